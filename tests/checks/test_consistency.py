"""The consistency check, with an exact posterior in the network's place."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from star.checks.check import Check, misfit_verdict, with_covariates
from star.checks.consistency import Comparison, check_consistency, held_out_errors
from star.checks.parts import Parts

COLUMNS, NAMES = ("survey", "z", "colour", "error", "mag"), ("offset", "slope")
Z = np.linspace(0.05, 1, 600)
SURVEY = np.array([1.0, 4, 15])[np.arange(600) % 3]
DESIGN = np.column_stack([np.ones(600), Z - Z.mean()])
NOISE = {"mag": 0.15, "error": 0.2}
PRECISION = DESIGN.T @ DESIGN * sum(noise**-2 for noise in NOISE.values())
SIGMA = np.diag(PRECISION) ** -0.5
PRIOR = 4 * SIGMA


def survey(theta, rng):
    """Both the magnitude and the log of its error bar grow with distance."""
    mag, log_error = (rng.normal(DESIGN @ theta, noise) for noise in NOISE.values())
    return np.column_stack([SURVEY, Z, rng.normal(size=600), 0.1 * np.exp(log_error), mag])


def answer(catalogue, read=("mag", "error")):
    """The exact posterior mean from the columns in `read`, in σ."""
    values = {"mag": catalogue[:, 4], "error": np.log(catalogue[:, 3] / 0.1)}
    precision = np.diag(PRIOR**-2) + DESIGN.T @ DESIGN * sum(NOISE[c] ** -2 for c in read)
    pull = DESIGN.T @ sum(values[c] / NOISE[c] ** 2 for c in read)
    return np.linalg.solve(precision, pull) / SIGMA


@pytest.fixture(scope="module")
def judge():
    rng = np.random.default_rng(0)
    tests = [survey(theta, rng) for theta in rng.normal(0, PRIOR, (1000, 2))]
    parts = Parts(np.concatenate(tests[:32]), COLUMNS, [0, 1])
    features, answers = [*map(parts.features, tests)], [*map(answer, tests)]
    return lambda catalogues: Comparison.of(
        parts.parts,
        np.array([*map(parts.features, catalogues), *features]),
        np.array([*map(answer, catalogues), *answers]),
        len(catalogues),
    )


def spoilt(count, column, factor=1.0, offset=0.0):
    rng = np.random.default_rng(1)
    catalogues = np.array([survey(np.zeros(2), rng) for _ in range(count)])
    catalogues[..., COLUMNS.index(column)] *= factor
    catalogues[..., COLUMNS.index(column)] += offset
    return catalogues


def failures(comparison):
    return np.mean(comparison.moved.any((1, 2)))


def first_suspects(comparison):
    rows = range(len(comparison.chances))
    return [comparison.parts[i].name for row in rows for i in comparison.suspects(row)[:1]]


def test_error_bars_that_are_a_little_off_are_flagged_with_their_true_shift(judge):
    catalogues = spoilt(40, "error", factor=np.where(SURVEY == 4, 1.12, 1.04))
    comparison = judge(catalogues)
    assert failures(comparison) >= 0.9
    names = [part.name for part in comparison.parts]
    named = [{names[i] for i in comparison.suspects(row)} for row in range(40)]
    assert np.mean(["column error" in each for each in named]) >= 0.85
    exact = [answer(c, ["mag"]) - answer(c) for c in catalogues]
    errors = comparison.shifts[:, names.index("column error")] - exact
    assert abs(errors.mean(0)).max() < 0.3 and errors.std(0).max() < 0.35
    check = check_consistency(NAMES, comparison)
    assert not check.passed and "column error" in check.meaning
    assert "Without the column error the answer shifts by: offset -" in check.finding


def test_one_surveys_zero_point_is_laid_at_its_door(judge):
    shift = 0.08 * (SURVEY == 15)
    catalogues = spoilt(20, "mag", offset=shift)
    catalogues[..., 3] *= np.exp(shift)  # Its columns agree with each other.
    assert first_suspects(judge(catalogues)) == ["objects with survey = 15"] * 20


def test_a_gross_misfit_that_the_answer_ignores_is_named_and_not_flagged(judge):
    comparison = judge(spoilt(100, "colour", factor=1.5, offset=1))
    assert failures(comparison) <= 0.04
    assert first_suspects(comparison).count("column colour") >= 95
    assert "traced to the column colour" in check_consistency(NAMES, comparison).finding


@pytest.mark.parametrize(("weight", "case"), [(0, "not_seen_to_move"), (0.5, "moves_answer")])
def test_a_covariates_population_moves_the_answer_only_if_the_network_reads_it(weight, case):
    rng = np.random.default_rng(0)
    stretch, corrected = rng.normal(size=(2, 1001, 600))
    corrected += rng.normal(0, 2 / 600**0.5, (1001, 1))
    stretch[0] += 0.4
    catalogues = np.stack([np.tile(Z, (1001, 1)), stretch, corrected - stretch], 2)
    parts = Parts(np.concatenate(catalogues[1:33]), ["z", "stretch", "mag"], [0])
    features = np.array([*map(parts.features, catalogues)])
    answers = (corrected + weight * stretch).mean(1, keepdims=True) * 600**0.5
    check = check_consistency(["offset"], Comparison.of(parts.parts, features, answers))
    fit = with_covariates(Check("misspecification", True, 0, "", "", ""), [check])
    assert misfit_verdict([check, fit])["misfit"] == case
    assert not (fit.passed and check.passed) and "column stretch" in check.finding
    assert ("if it is measured wrongly" in check.finding) == (weight == 0)


def test_sound_catalogues_rarely_fail(judge):
    rng = np.random.default_rng(2)
    comparison = judge([survey(theta, rng) for theta in rng.normal(0, PRIOR, (2000, 2))])
    assert 0.003 < comparison.shifted.any((1, 2)).mean() < 0.025
    assert not {"column z", "column survey"} & {part.name for part in comparison.parts}


def test_the_only_informative_column_neither_alarms_nor_blinds():
    rng = np.random.default_rng(0)
    mags = rng.normal(0, 0.1, (1001, 1)) + rng.normal(size=(1001, 600))
    mags[0] += 0.6 * (SURVEY == 4)
    catalogues = [np.column_stack([SURVEY, mag]) for mag in mags]
    parts = Parts(np.concatenate(catalogues[1:33]), ["survey", "mag"], [0])
    features, answers = np.array([*map(parts.features, catalogues)]), mags.mean(1) * 600**0.5
    check = check_consistency(["mean"], Comparison.of(parts.parts, features, answers[:, None]))
    assert check.details["suspects"] == ["objects with survey = 4"]
    assert [row["part"] for row in check.details["parts"] if not row["tested"]] == ["column mag"]


@settings(max_examples=20)
@given(st.sampled_from([1, 2, 3, 30]), st.sampled_from([0, 1, 4, 200]), st.data())
def test_a_part_that_is_left_out_cannot_be_seen(width, rows, data):
    rng, names = np.random.default_rng(0), [f"c{j}" for j in range(width)]
    known = data.draw(st.sets(st.integers(0, width - 1), max_size=min(width - 1, 3)))
    steps = data.draw(st.sampled_from([1e-9, 1, 100]))  # smooth, codes, or constant
    pooled = (rng.normal(size=(1000, width)) / steps).round()
    parts, catalogue = Parts(pooled, names, known), pooled[:rows]
    before, by_name = parts.features(catalogue), {part.name: part for part in parts.parts}
    assert np.isfinite(before).all()
    for j, name in enumerate(names):
        assert (f"column {name}" in by_name) == (j not in known)
        if j not in known:
            changed, index = catalogue.copy(), by_name[f"column {name}"].blind
            changed[:, j] = pooled[500 : 500 + rows, j]
            np.testing.assert_allclose(parts.features(changed)[index], before[index], atol=1e-5)


def test_leaving_out_a_group_is_dropping_its_rows():
    catalogue = survey(np.zeros(2), np.random.default_rng(0))
    parts = Parts(catalogue, COLUMNS, [0, 1])
    part = next(part for part in parts.parts if part.name == "objects with survey = 4")
    dropped = parts.features(catalogue[SURVEY != 4])[parts.parts[0].blind]
    np.testing.assert_allclose(parts.features(catalogue)[part.blind], dropped, atol=1e-6)


@pytest.mark.parametrize("features", [5, 60])
def test_an_examples_error_is_that_of_a_fit_without_it(features, monkeypatch):
    monkeypatch.setattr("star.checks.consistency._PENALTIES", np.full(7, 0.1))
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(31, features)), rng.normal(size=(31, 2))
    found = held_out_errors(x, y, 1)
    for row in (0, 7):
        rest = np.setdiff1d(np.arange(1, 31), row)
        a, b = x - x[rest].mean(0), y - y[rest].mean(0)
        fit = np.linalg.solve(a[rest].T @ a[rest] + 3 * np.eye(features), a[rest].T @ b[rest])
        np.testing.assert_allclose(found.error[row], a[row] @ fit - b[row])


@pytest.mark.parametrize(
    ("fits", "agrees", "telling", "case"),
    [
        (True, True, True, "none"),
        (True, False, True, "moves_answer"),
        (False, False, True, "moves_answer"),
        (False, True, True, "not_seen_to_move"),
        (False, True, False, "untested"),
    ],
)
def test_the_verdict_tells_the_cases_apart(fits, agrees, telling, case):
    fit = Check("misspecification", fits, 0, "", "", "")
    parts = Check("consistency", agrees, 0, "", "", "", {"telling": np.array([telling])})
    verdict = misfit_verdict([fit, parts])
    assert verdict["misfit"] == case and "right" not in verdict["verdict"]
