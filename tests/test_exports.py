"""Vectors, and numbers of any size, in tables and in the files for other tools."""

import numpy as np
import pytest
from getdist import loadMCSamples
from hypothesis import given, settings
from hypothesis import strategies as st

from star.checks.chains import check_agreement
from star.core.whitening import Whitening
from star.io.posterior import read_posterior, write_getdist, write_posterior
from star.notation import interval, measured
from star.problem.precision import needs_double, rounded
from star.problem.priors.prior import Prior
from star.report.page import latex_table
from star.result import Result
from star.samples import table_rows

GPS = 1126259462.0
PRIOR = Prior(
    {
        "t0": {"uniform": [GPS + 0.3, GPS + 0.31]},
        "L": {"uniform": [1e40, 2e40]},
        "flux": {"uniform": [1e-50, 2e-50]},
        "phase": {"uniform": [0, 1], "periodic": True},
        "m": {"normal": [0, 1], "shape": [2, 2]},
    }
)
DRAWS = PRIOR.sample(200, np.random.default_rng(0))
RESULT = Result(
    PRIOR.names,
    DRAWS.reshape(2, 100, -1),
    _limits={"t0": [GPS + 0.3, GPS + 0.31], "phase": [0, 1]},
    periods={"phase": (0, 1)},
)


def test_getdist_gets_every_digit_the_limits_and_the_periods(tmp_path):
    write_getdist(tmp_path / "chain", RESULT, PRIOR, {})
    for samples in (loadMCSamples(str(tmp_path / "chain"), no_cache=True), RESULT.to_getdist()):
        assert np.array_equal(samples.samples, DRAWS)
        assert samples.ranges.getUpper("t0") == GPS + 0.31 and samples.ranges.periodic == {"phase"}
        assert np.array_equal(samples["m[1,0]"], RESULT["m"][:, 1, 0])


def test_arviz_gets_a_vector_as_one_variable_and_names_its_elements_alike(tmp_path):
    arviz = pytest.importorskip("arviz")
    write_posterior(tmp_path / "a.nc", RESULT, {})
    for data in (arviz.from_netcdf(tmp_path / "a.nc"), RESULT.to_arviz()):
        assert data.posterior["m"].dims == ("chain", "draw", "m_dim_0", "m_dim_1")
        means = arviz.summary(data, kind="stats", round_to="none")["mean"].to_dict()
        assert means == pytest.approx(dict(zip(PRIOR.names, DRAWS.mean(0), strict=True)), 1e-14, 0)
    stored = read_posterior(tmp_path / "a.nc")[0]
    assert stored.names == RESULT.names and np.array_equal(stored.chains, RESULT.chains)


def test_a_vector_with_a_fixed_element_keeps_its_indices(tmp_path):
    part = Result(("x[0]", "x[2]"), DRAWS[None, :, :2])
    write_posterior(tmp_path / "a.nc", part, {})
    assert read_posterior(tmp_path / "a.nc")[0].names == part.names
    assert np.isnan(part["x"][:, 1]).all() and np.array_equal(part["x"][:, 2], DRAWS[:, 1])


def test_tables_are_short_and_keep_the_precision():
    rows = {row[0]: row[1:3] for row in table_rows(RESULT, None)}
    assert rows["L"][1] == "0.29e+40" and rows["flux"][0].endswith("e-50")
    assert rows["t0"][0].startswith("1126259462.30") and "m[0, 1]" in rows
    assert r"\pm 0.29) \times 10^{40}" in latex_table(RESULT, {})
    assert r"${\mu}_{0,1}$" in latex_table(RESULT, {"m": r"\mu"})


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.floats(-150, 150), st.floats(-13, 3), st.sampled_from([-1, 1]))
def test_a_printed_number_is_within_a_tenth_of_its_width(power, relative, sign):
    x, sd = sign * 10**power, 10 ** (power + relative)
    assert len(measured(x, sd)) < 25 and abs(float(measured(x, sd)) - x) < 0.1 * sd
    low, high = map(float, interval(x, x + sd).split(" to "))
    assert abs(low - x) < 0.1 * sd and abs(high - x - sd) < 0.1 * sd


def test_rounding_keeps_the_columns_that_single_precision_would_lose():
    table = np.column_stack([DRAWS[:, :4], np.full(200, 0.1), np.zeros(200)])
    assert needs_double(table).tolist() == [True] * 3 + [False] * 3
    assert np.array_equal(rounded(table)[:, :3], table[:, :3])
    assert np.array_equal(rounded(table)[:, 3:], table[:, 3:].astype("f4"))


def test_a_corner_plot_has_short_ticks_for_numbers_of_any_size():
    texts = [text.get_text() for text in RESULT.corner(["t0", "L", "m[0,1]"]).axes[0].texts]
    ticks = [text for text in texts if "$" not in text]
    assert len(ticks) >= 10 and max(map(len, ticks)) < 7
    assert {r"$\mathrm{t0}$ − 1126259462.3", r"$\mathrm{L}$  $[10^{40}]$"} <= set(texts)


def test_many_gps_times_are_averaged_without_a_bias():
    draws = GPS + 0.409 + np.random.default_rng(0).normal(0, 1e-4, (20_000, 2))
    assert abs(Whitening.fit(draws).forward(draws).mean(0)).max() < 0.01
    samples = Result(("a", "b"), draws[None])
    assert check_agreement(samples, draws, np.full(len(draws), 1 / len(draws))).passed
