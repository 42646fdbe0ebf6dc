"""Wherever a table with names meets another, the names decide."""

import pickle
import shutil
import subprocess
import sys
import warnings
from collections import namedtuple
from pathlib import Path

import numpy as np
import pandas
import pyarrow
import pytest
from astropy.table import MaskedColumn, QTable, Table
from hypothesis import given
from hypothesis import strategies as st

from star import infer
from star.checks.predictive import predictive
from star.core.requests import Requests
from star.errors import StarError
from star.io.posterior import write_posterior
from star.problem.plugins import FunctionSimulator
from star.problem.priors.prior import Prior
from star.problem.simulator import simulate
from star.samples import Samples
from star.store.fingerprint import simulator_digest
from star.store.folder import Run

PRIOR = {"a": {"uniform": [-1, 1]}, "b": {"uniform": [-1, 1]}}
THETA = {"a": 0.0, "b": 0.0}
VALUE = {"x": 1.0, "y": 2.0, "z": 3.0, "u": 1.0, "v": 2.0, "X": 1.0, "Y": 2.0}
KINDS = {
    "dict": dict,
    "frame": pandas.DataFrame,
    "records": lambda columns: np.rec.fromarrays(list(columns.values()), names=list(columns)),
    "astropy": Table,
    "quantities": lambda columns: QTable(columns, units=dict.fromkeys(columns, "m")),
    "arrow": pyarrow.table,
    "dicts": lambda columns: pandas.DataFrame(columns).to_dict("records"),
    "named tuple": lambda columns: namedtuple("Columns", columns)(**columns),
}


def table(names):
    """Each column is known by its value. Digits make a plain array of them."""
    if names.isdigit():
        return np.tile([float(digit) for digit in names], (4, 1))
    return {name: np.full(4, VALUE[name]) for name in names}


def wrapped(function, columns="xy", warn=pytest.fail):
    return FunctionSimulator(function, Prior(PRIOR), list(columns), {}, warn)


@pytest.mark.parametrize("kind", KINDS)
@given(st.permutations("xyz"), st.sampled_from([1, 0.5, 1e-9]))
def test_any_table_in_any_order_gives_the_same_objects(kind, order, fraction):
    columns = dict(zip("xyz", np.arange(60.0).reshape(3, -1), strict=True))
    named = wrapped(lambda theta, rng: KINDS[kind]({name: columns[name] for name in order}))
    plain = wrapped(lambda theta, rng: np.column_stack([columns["x"], columns["y"]]))
    assert np.array_equal(*(simulate(s, THETA, fraction, 0) for s in (named, plain)))


@pytest.mark.parametrize("kind", KINDS)
def test_any_table_is_a_catalogue(stated, kind):
    problem, _ = stated(lambda theta, rng: table("xy"), KINDS[kind](table("yx")), PRIOR)
    assert problem.simulator.columns == ("x", "y")
    assert np.array_equal(problem.catalogue, table("12"))


@pytest.mark.parametrize(
    ("catalogue", "returned", "columns", "used", "doubts"),
    [
        ("yx", "21", None, [2, 1], 0),
        ("21", "yx", None, [2, 1], 0),
        ("12", "yx", "xy", [1, 2], 0),
        ("yx", "12", "xy", [1, 2], 0),
        ("zyx", "12", "xy", [1, 2], 0),
        ("zyx", "zxy", "yx", [2, 1], 0),
        ("yx", "xzy", None, [1, 2], 0),
        ("zyx", "xy", None, [1, 2], 1),
        ("uv", "xy", None, [1, 2], 1),
        ("xv", "xy", None, [1, 2], 1),
        ("uv", "yx", "xy", [1, 2], 1),
        ("yx", "uv", "xy", [1, 2], 1),
        ("yx", "xy", "uv", [1, 2], 2),
    ],
)
def test_both_sides_hold_the_same_columns(stated, catalogue, returned, columns, used, doubts):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        keywords = {"columns": columns and list(columns)}
        problem, _ = stated(lambda theta, rng: table(returned), table(catalogue), PRIOR, **keywords)
        simulated = [simulate(problem.simulator, THETA, 1, 0)[0].tolist() for _ in range(3)]
    assert simulated == [problem.catalogue[0].tolist()] * 3 == [used] * 3
    assert len(caught) == doubts


@pytest.mark.parametrize(
    ("catalogue", "returned", "columns", "cause"),
    [
        ("vx", "xy", None, "neither by name nor by position"),
        ("YX", "xy", None, "neither by name nor by position"),
        ("vx", "12", "xy", "^columns: .* neither by name nor by position"),
        ("vx", "xy", "XY", "neither by name nor by position"),
        ("yx", "xv", "uz", "neither by name nor by position"),
        ("xzv", "12", "xy", "^columns: .* without y"),
        ("xy", "xzv", None, "without y"),
    ],
)
def test_a_match_in_doubt_is_refused(stated, catalogue, returned, columns, cause):
    with pytest.raises(StarError, match=cause), warnings.catch_warnings(action="ignore"):
        keywords = {"columns": columns and list(columns)}
        problem, _ = stated(lambda theta, rng: table(returned), table(catalogue), PRIOR, **keywords)
        simulate(problem.simulator, THETA, 1, 0)


def test_unused_columns_may_hold_anything_and_given_ones_are_kept(stated):
    catalogue = pandas.DataFrame({"name": list("abcd"), **table("yzx"), "gaps": np.nan})
    with pytest.warns(UserWarning, match="does not return name, z, gaps"):
        problem, _ = stated(
            lambda theta, given, rng: {"y": 2 * given["x"]}, catalogue, PRIOR, given=["x"]
        )
    assert np.array_equal(problem.catalogue, table("12"))
    assert np.array_equal(simulate(problem.simulator, THETA, 1, 0), table("12"))


def test_names_are_found_after_empty_results(stated):
    results = iter([[], pandas.DataFrame()])
    problem, _ = stated(lambda theta, rng: next(results, table("xy")), table("yx"), PRIOR)
    assert problem.simulator.columns == ("x", "y")


def test_other_names_are_matched_once_for_every_later_call_and_process():
    def shuffled(theta, rng):
        return table("".join(rng.permutation(["u", "v"])))

    doubts = []
    simulator = wrapped(shuffled, warn=doubts.append)
    digest, first = simulator_digest(simulator), simulate(simulator, THETA, 1, 0)
    simulator._names = pickle.loads(pickle.dumps(simulator._names))
    assert all(np.array_equal(simulate(simulator, THETA, 1, seed), first) for seed in range(20))
    assert len(doubts) == 1 and simulator._names._warn.__self__ == doubts
    assert simulator_digest(simulator) == digest


@pytest.mark.parametrize(
    ("result", "rows"),
    [
        (pandas.DataFrame(table("12")), 4),
        (pandas.DataFrame(table("312")).iloc[:, 1:], 4),
        (Table(table("12")), 4),
        (np.rec.fromarrays(table("12").T), 4),
        (pandas.DataFrame(), 0),
        (pandas.DataFrame(table("yx"))[:0], 0),
        ({}, 0),
    ],
)
def test_default_labels_and_empty_tables_need_no_warning(result, rows):
    objects = simulate(wrapped(lambda theta, rng: result), THETA, 1, 0)
    assert np.array_equal(objects, table("12")[:rows])


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (pandas.DataFrame(table("12"), columns=["x", "x"]), "two columns named x"),
        ({"x": [1, 2], "y": [1]}, "unequal lengths"),
        ({"x": [1], "y": ["one"]}, "column y that is not real numbers"),
        ({"x": [1], "y": [[1, 2]]}, "column y of shape"),
        (Table({"x": [1, 2], "y": MaskedColumn([1, 2], mask=[0, 1])}), "nan .*y"),
        (pandas.DataFrame({"x": [1, 2], "y": pandas.array([1, None])}), "nan .*y"),
    ],
)
def test_a_bad_table_is_refused_on_either_side(tmp_path, bad, cause):
    with pytest.raises(StarError, match=f"simulator returned .*{cause}"):
        simulate(wrapped(lambda theta, rng: bad), THETA, 1, 0)
    with pytest.raises(StarError, match=f"catalogue has .*{cause}"):
        infer(lambda theta, rng: table("12"), bad, PRIOR, run_dir=tmp_path, settings={"workers": 1})


def test_a_series_is_one_column(stated):
    series = pandas.Series([1.0, 2.0], name="x")
    problem, _ = stated(lambda theta, rng: series, pandas.DataFrame({"x": series}), PRIOR)
    assert np.array_equal(simulate(problem.simulator, THETA, 1, 0), problem.catalogue)
    assert stated(lambda theta, rng: [1.0], series, PRIOR)[0].simulator.columns == ("x",)


MEAN = pandas.Series({"c": 3.0, "a": 1.0, "b": 2.0})
COV = pandas.DataFrame([[1, 0.1, 0.2], [0.1, 2, 0.3], [0.2, 0.3, 3]], list("abc"), list("abc"))


@pytest.mark.parametrize(
    "cov",
    [
        COV.loc[list("bca"), list("cba")],
        COV.loc[list("cab"), list("cab")].reset_index(drop=True),
        COV.loc[list("cab"), list("cab")].set_axis(range(3), axis=1),
        COV.loc[list("cab"), list("bac")].to_dict(),
        Table.from_pandas(COV.loc[list("cab"), list("cab")]),
    ],
)
def test_a_priors_mean_covariance_and_limits_go_by_name(stated, cov):
    def spec(mean, cov, lower):
        normal = {"names": ["a", "b", "c"], "mean": mean, "cov": cov}
        return {"all": {"multivariate_normal": normal, "lower": lower}}

    named, plain = spec(MEAN, cov, {"c": 0}), spec([1, 2, 3], COV.values.tolist(), [None, None, 0])
    assert Prior(named).spec == plain == stated(lambda theta, rng: [], [1.0], named)[1].prior


def test_a_prior_with_other_names():
    def prior(names):
        return {"all": {"multivariate_normal": {"mean": MEAN, "cov": COV, **names}}}

    assert Prior(prior({})).names == ("c", "a", "b")
    with pytest.raises(StarError, match=r"prior\.all: its mean has .* neither by name nor"):
        Prior(prior({"names": ["a", "b", "d"]}))


def test_predictions_take_a_posteriors_parameters_by_name():
    simulator = wrapped(lambda theta, rng: [[theta["a"], theta["b"]]])
    posterior = Samples(("b", "a"), np.array([[[0.2, 0.1]]]))
    (objects,) = predictive(Requests.none(simulator), posterior, 1, np.random.default_rng(0))
    assert objects.tolist() == [[0.1, 0.2]]


def test_no_table_library_is_imported():
    code = (
        "import sys, star.model.observed; sys.exit(bool({'pandas', 'astropy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_stored_posterior_is_read_by_name(tmp_path):
    run = Run.open(shutil.copytree(Path(__file__).parents[2] / "fixtures/format_1", tmp_path / "r"))
    before = run.posterior()
    flipped = Samples(before.names[::-1], before.chains[..., ::-1])
    write_posterior(run.folder / "posterior.nc", flipped, {})
    assert run.posterior().names == ("mu", "sigma")
    assert np.array_equal(run.posterior().chains, before.chains)
