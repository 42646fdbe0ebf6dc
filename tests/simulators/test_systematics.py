"""A release's covariance: its forms, its refusals, and the draws that objects share."""

import gzip

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from hypothesis import given, settings
from hypothesis import strategies as st

from star.core.proposals.bound import Bound
from star.errors import StarError
from star.io.catalogue import write_catalogue
from star.io.covariance import read_bin_redshifts, read_covariance
from star.simulators.systematics import Calibration
from star.store.folder import Run

MATRIX = np.array([[4, 1, -1], [1, 3, 0.5], [-1, 0.5, 2]]) * 1e-4
THETA = {"Om0": 0.3, "M0": -19.3}
COLUMNS = "z_hat", "m_err", "m_hat"


def lines(rows, separator=" ", form="{:.6e}"):
    return "".join(separator.join(map(form.format, row)) + "\n" for row in rows)


RELEASED = "3\n" + lines(MATRIX.reshape(-1, 1))


@pytest.mark.parametrize(
    "content",
    [
        RELEASED.encode(),
        gzip.compress(RELEASED.encode(), mtime=0),
        RELEASED.replace("e", "D").replace("\n", "\r\n").encode("utf-16"),
        ("3\n" + lines(MATRIX)).encode(),
        ("# mag²\n\n" + lines(MATRIX, "\t")).encode(),
        ("a,b,c\n" + lines(MATRIX, ",")).encode("utf-8-sig"),
        lines(MATRIX.reshape(-1, 1)).encode(),
    ],
)
def test_every_form_of_text_gives_the_same_matrix(tmp_path, content):
    (tmp_path / "cov").write_bytes(content)
    np.testing.assert_allclose(read_covariance(tmp_path / "cov"), MATRIX)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no square"),
        (RELEASED[:-14], "9 entries should follow, but 8 do"),
        (lines(MATRIX[:2]), "2 × 3 numbers"),
        (lines(np.triu(MATRIX)), "not symmetric"),
        ("1 nan\nnan 1\n", "nan in row 1, column 2"),
        ("2\n1\nx\n0\n1\n", "not all numbers: 'x'"),
        (lines(MATRIX - 2e-4 * np.eye(3)), "not positive semi-definite"),
        (lines(np.eye(4)), "has 4 rows, but the data file has 3"),
        (np.array([None]), "not an array of real numbers"),
    ],
)
def test_a_bad_matrix_is_refused_with_the_cause(tmp_path, content, words):
    path = tmp_path / "cov.npy"
    path.write_text(content) if isinstance(content, str) else np.save(path, content)
    with pytest.raises(StarError, match=words):
        Calibration(path, None, np.ones(3, bool))


@pytest.mark.parametrize("form", ["{:.4e}", "{:.6f}"])
def test_rounding_is_no_reason_to_refuse(tmp_path, form):
    shifts = np.random.default_rng(0).normal(0, 0.003, (60, 3))
    (tmp_path / "cov").write_text(lines(shifts @ shifts.T, form=form))
    assert np.linalg.eigvalsh(read_covariance(tmp_path / "cov"))[0] < -1e-10
    Calibration(tmp_path / "cov", None, np.ones(60, bool))


@pytest.mark.parametrize(
    "text", ["0.1\n0.5\n", "#name zcmb zhel\n0 0.1 0.2\n1 0.5 0.6\n", "z\n0.1\n0.5\n"]
)
def test_the_bins_redshifts_are_found(tmp_path, text):
    (tmp_path / "bins").write_text(text)
    assert read_bin_redshifts(tmp_path / "bins").tolist() == [0.1, 0.5]


@settings(max_examples=12)
@given(st.integers(1, 8), st.integers(0, 8), st.integers(0, 2**32))
def test_draws_have_the_covariance_of_the_rows_kept(tmp_path_factory, size, rank, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("cov") / "cov.npy"
    shifts, kept = rng.normal(0, 0.02, (size, rank)), rng.random(size) < 0.7
    kept[0] = True
    np.save(path, matrix := shifts @ shifts.T)
    calibration, rows = Calibration(path, None, kept), np.arange(kept.sum())
    draws = np.array([calibration.draw(rows, rows, rng) for _ in range(3000)])
    np.testing.assert_allclose(
        draws.T @ draws / 3000, matrix[kept][:, kept], atol=matrix.max() / 10
    )


def scatter(problem):
    rng = np.random.default_rng(0)
    return np.cov(
        [problem.simulator.simulate(THETA, 1.0, rng)[:, 2] for _ in range(3000)], rowvar=0
    )


@pytest.mark.parametrize("total", [False, True])
def test_a_covariance_follows_rows_that_are_missing(problem, tmp_path, capsys, total):
    (tmp_path / "data").write_text("z dmb mb\n.1 .1 19\n.2 .1 nan\n.3 .1 21\n.4 -9 22\n.5 .1 23\n")
    matrix = np.diag([1.0, 50, 2, 50, 3]) * 0.01 + 0.005
    np.save(tmp_path / "cov.npy", matrix)
    options = dict(covariance=str(tmp_path / "cov.npy"), covariance_is_total=total)
    made = problem("hubble_diagram", tmp_path / "data", {"drop_missing": True}, **options)
    expected = matrix[::2, ::2] + (not total) * 0.01 * np.eye(3)
    np.testing.assert_allclose(scatter(made), expected, atol=0.003)
    assert ("m_err adds again" in capsys.readouterr().err) != total


def test_bins_in_any_order_are_interpolated_and_held_at_the_ends(problem, tmp_path):
    write_catalogue(tmp_path / "data", COLUMNS, [[z, 1e-4, 20] for z in (0.05, 0.2, 0.3, 0.9)])
    (tmp_path / "bins").write_text("0.4\n0.2\n")
    (tmp_path / "cov").write_text("2\n0.04\n0\n0\n0.01\n")
    files = dict(covariance=str(tmp_path / "cov"), covariance_redshifts=str(tmp_path / "bins"))
    shifts = np.array([[0.1, 0], [0.1, 0], [0.05, 0.1], [0, 0.2]])
    made = problem("hubble_diagram", tmp_path / "data", **files)
    np.testing.assert_allclose(scatter(made), shifts @ shifts.T, atol=0.002)
    (tmp_path / "bins").write_text("0.4\n0.2\n0.1\n")
    with pytest.raises(StarError, match=r"has 2 rows, but .* has 3 bins"):
        problem("hubble_diagram", tmp_path / "data", **files)


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_early_bounds_hold_the_exact_posterior_though_subsets_share_a_draw(star, tmp_path):
    rng, bins = np.random.default_rng(0), np.array([0.02, 0.4, 1.0])
    z, matrix = rng.uniform(0.02, 1.0, 500), np.diag([0.04, 0.02, 0.04]) ** 2
    grid = np.linspace(0.05, 0.7, 131)
    mu = np.array([FlatLambdaCDM(70, matter).distmod(z).value for matter in grid])
    m = rng.normal(mu[50] - 19.3 + np.interp(z, bins, [0.05, 0, -0.05]), 0.1)
    write_catalogue(tmp_path / "data", COLUMNS, np.column_stack([z, np.full(500, 0.1), m]))
    np.savetxt(tmp_path / "bins", bins)
    np.savetxt(tmp_path / "cov", matrix)
    files = (
        f"simulator.covariance={tmp_path}/cov",
        f"simulator.covariance_redshifts={tmp_path}/bins",
    )
    stage = "schedule.k=[5,1]", "schedule.rounds=2", "stage=k5", "training.examples=2000"
    stage += ("network.feature_steps=150",)
    common = "simulator=hubble_diagram", "logger=none", "workers=1", f"run_dir={tmp_path}"
    code, output = star("train", *common, f"data={tmp_path / 'data'}", *files, *stage)
    assert code == 0, output

    spread = np.column_stack([np.interp(z, bins, unit) for unit in np.eye(3)])
    precision = np.linalg.inv(spread @ matrix @ spread.T + 0.01 * np.eye(500))
    offsets = (m - mu) @ precision.sum(1) / precision.sum()
    residuals = m - mu - offsets[:, None]
    weights = np.exp(-0.5 * ((chi := (residuals @ precision * residuals).sum(1)) - chi.min()))
    chosen = rng.choice(len(grid), 5000, p=weights / weights.sum())
    exact = {"Om0": grid[chosen], "M0": rng.normal(offsets[chosen], precision.sum() ** -0.5)}
    run = Run.open(tmp_path)
    draws = np.column_stack([exact[name] for name in run.prior.names])
    assert {record["k"] for record in run.rounds} == {5}
    for record in run.rounds:
        bound = Bound(**run.stored("truncation", record).section("bound"))
        assert bound.contains(draws).mean() > 0.995
    assert bound.contains(run.prior.sample(5000, rng)).mean() < 0.15
