"""Units, text and missing values become the same numbers on both sides, or are refused."""

import json
import sys
import unicodedata
import warnings
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas
import pyarrow
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, QTable, Table
from hypothesis import given as for_any
from hypothesis import strategies as st

from star.errors import CatalogueError, ConfigError, SimulatorError, StarError
from star.inputs.mock_table import mock_table
from star.inputs.other_catalogue import other_catalogue
from star.inputs.problem import configured_problem, stored_problem
from star.io.catalogue.writer import write_mock
from star.problem import calls
from star.problem.priors.prior import Prior
from star.problem.schema.encoding import Encoding, Kind
from star.problem.schema.unsimulated import require_simulated
from star.problem.simulator import given_columns, simulate
from star.seeding import stream
from star.store.folder import Run

FIXTURE = Run.open(Path(__file__).parents[2] / "fixtures" / "format_1")
PRIOR, THETA = {"a": {"uniform": [0, 1]}}, {"a": 0.5}
DRAWS = np.sort(Prior(PRIOR).sample(12, stream(0, "probe"))[:, 0])  # at which a problem is set up
X, Z, SURVEY = [1.0, 2.0, 3.0], [0.25, None, 0.75], ["SDSS", "DES", "SDSS"]
PLAIN = {"x": X, "z": Z, "survey": SURVEY}
ENCODED = [[1, 0, 0.25, 1], [2, 1, 0.25, 0], [3, 0, 0.75, 1]]  # x, z missing, z, survey
MASKED = MaskedColumn([0.25, 7, 0.75], mask=[0, 1, 0])
FORMS = {
    "lists": PLAIN,
    "arrays": {"x": np.array(X), "z": np.array(Z, float), "survey": np.array(SURVEY, "S")},
    "frame": pandas.DataFrame(PLAIN),
    "nullable": pandas.DataFrame(PLAIN).convert_dtypes().astype({"survey": "category"}),
    "records": pandas.DataFrame(PLAIN).to_records(index=False),
    "astropy": Table(PLAIN | {"z": MASKED}),
    "masked records": Table(PLAIN | {"z": MASKED}).as_array(),
    "arrow": pyarrow.table(PLAIN),
    "dicts": [dict(zip(PLAIN, row, strict=True)) for row in zip(X, Z, SURVEY, strict=True)],
    "tuples": list(zip(X, Z, SURVEY, strict=True)),
    "stacked": np.column_stack([X, np.array(Z, float), SURVEY]),
}


def returning(result):
    return lambda theta, rng: result


def made(problem, theta=THETA):
    return simulate(problem.simulator, theta, 1, 0).tolist()


@pytest.fixture
def met(stated):
    """The problem, once the simulator is known to make all that the catalogue has."""

    def problem_of(function, catalogue, **keywords):
        problem, _ = stated(function, catalogue, PRIOR, **keywords)
        require_simulated(problem.simulator, problem.unsimulated, 200)
        return problem

    return problem_of


@pytest.fixture
def configured(monkeypatch, tmp_path):
    """The problem of a function and a file, and a run that stores it."""
    module = ModuleType("users_tables")
    monkeypatch.setitem(sys.modules, "users_tables", module)

    def problem_of(function, data, columns=tuple(PLAIN), simulator=(), **others):
        module.model = function
        if isinstance(data, str):
            (tmp_path / "data").write_text(data, encoding="utf-8")
        config = {"_target_": "users_tables.model", "columns": list(columns), **dict(simulator)}
        path = data and str(tmp_path / "data")
        update = {"simulator": config, "data": path, "prior": PRIOR, "truth": THETA, "groups": None}
        settings = FIXTURE.settings.model_copy(update=update | {"columns": {}} | others)
        problem = configured_problem(settings)
        require_simulated(problem.simulator, problem.unsimulated, 20)
        stored = {
            "settings": settings.model_dump(mode="json"),
            "columns": problem.simulator.columns,
        }
        run = Run(tmp_path, FIXTURE.manifest | json.loads(json.dumps(stored)))
        run.save_catalogue(problem.catalogue)
        return problem, run

    return problem_of


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_table_gives_the_same_numbers_on_either_side(met, form):
    for result, catalogue in [(FORMS[form], PLAIN), (PLAIN, FORMS[form])]:
        problem = met(returning(result), catalogue, columns=list(PLAIN))
        assert problem.simulator.columns == ("x", "z missing", "z", "survey")
        assert made(problem) == problem.catalogue.tolist() == ENCODED


@for_any(st.lists(st.tuples(*[st.none() | st.floats(-9, 9)] * 2, st.sampled_from(["", "a", "b"]))))
def test_the_encoding_loses_nothing(rows):
    kinds = Kind("x", fill=0.0), Kind("y", fill=1.0), Kind("t", categories=("a", "b"), fill=0.0)
    encoding = Encoding(kinds)
    encoding = Encoding.recorded({"_encoding_": json.loads(json.dumps(encoding.record()))}, ())
    table = {name: [row[j] for row in rows] for j, name in enumerate("xyt")}
    objects = encoding.filled(encoding.numbers(table))
    x, y, t = encoding.unfilled(objects).T
    assert np.isfinite(objects).all() and kinds[2].cells(t).tolist() == table["t"]
    assert np.array_equal([x, y], np.array([table["x"], table["y"]], float), equal_nan=True)


@pytest.mark.parametrize(
    "saved",
    [
        "x,z,survey\n1,0.25,SDSS\n2,,DES\n3,0.75,SDSS\n",
        'survey ; z ; x\n"SDSS" ; 0,25 ; 1\n DES ; NA ; 2\nSDSS ; 0,75 ; 3\n',
        "# x z survey\n1 0.25 SDSS\n2 -99 DES\n3 0.75 'SDSS'\n",
        *("ascii.ecsv", "ascii.ipac", "fits", "votable", "parquet"),
    ],
)
def test_files_give_them_too_and_a_stored_run_repeats_them(configured, tmp_path, saved):
    result = PLAIN | {"x": X * u.km}
    if "\n" not in saved:
        table = Table(PLAIN | {"x": (X * u.km), "z": MASKED})
        table.write(tmp_path / "data", format=saved)
        result, saved = PLAIN | {"x": (X * u.km).to("m")}, True
    problem, run = configured(returning(result), saved)
    again = stored_problem(run)
    assert made(problem) == made(again) == problem.catalogue.tolist() == ENCODED
    assert again.simulator_digest == problem.simulator_digest
    del sys.modules["users_tables"].model
    for source in (tmp_path / "data", FORMS["tuples"], QTable(PLAIN | {"x": (X * u.km).to("m")})):
        assert other_catalogue(run, source).tolist() == ENCODED
    assert other_catalogue(run, tmp_path / "data").tolist() == ENCODED
    assert other_catalogue(run, []).shape == (0, 4)
    for change, cause in [
        ({"survey": ["LSST"] * 3}, "survey = 'LSST'"),
        ({"x": Z}, "no missing cells in x"),
        ({"x": X * u.s}, "x in s, which cannot be converted to km"),
    ]:
        with pytest.raises(CatalogueError, match=cause):
            other_catalogue(run, PLAIN | change)


@pytest.mark.parametrize(
    "text",
    [
        "d [kpc],n\n2,1\n",
        "d (kpc)\tn\n2\t1\n",
        "# d [kpc] n\n2 1\n",
        "d,n\n[kpc],\n2,1\n",
        "#RESOURCE=a\nd\tn\nkpc\t\n---\t---\n2\t1\n",
    ],
)
def test_a_text_file_may_state_a_unit(configured, text):
    problem, _ = configured(returning({"d": [2000] * u.pc}), text, ["d"])
    assert made(problem) == problem.catalogue.tolist() == [[2]]


def test_units_are_converted_refused_or_noted(met, capsys):
    metres = returning({"x": [1000.0] * u.m})
    assert made(met(metres, QTable({"x": [1.0] * u.km}))) == [[1]]
    assert made(met(returning([1000.0] * u.m), [1.0] * u.km)) == [[1]]
    assert made(met(returning({"m": [20.0] * u.ABmag}), {"m": [20.0] * u.mag})) == [[20]]
    with pytest.raises(CatalogueError, match="x is in s in the catalogue and in m in the sim"):
        met(metres, {"x": [1.0] * u.s})
    capsys.readouterr()
    assert made(met(metres, {"x": [1.0]})) == [[1000]]
    assert "the simulator's is in m" in capsys.readouterr().err
    declared = {"settings": {"simulator.units": {"x": "m"}}}
    assert met(returning([5.0]), {"x": [1.0] * u.km}, **declared).catalogue.tolist() == [[1000]]
    assert made(met(lambda theta, rng, units: [len(units)], {"x": [1.0]}, **declared)) == [[1]]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (
            "x,z,survey\n1,0.5,DES\n-99,,DES\n",
            r"Only the catalogue .* x.*line 3.*drop_missing=true",
        ),
        ("x,z,survey\n1,0.5,DES\n2,,NA\n", "Only the catalogue has missing cells in survey"),
        ("x,z,survey\n1,0.5,des\n2,,DES\n", "Only the catalogue has survey = 'des'.*'SDSS'"),
        ("x,z,survey\n1,0.5,DES\n>2,,DES\n", r"x is not a number in row 2 \(line 3\)"),
        ("x,z,survey\n1,0.5,1\n2,,2\n", "survey holds text, such as 'DES'"),
    ],
)
def test_what_only_the_catalogue_has_is_refused(configured, data, cause):
    with pytest.raises(CatalogueError, match=cause):
        configured(returning(PLAIN), data)


@pytest.mark.parametrize(
    "labels", [["T", "F"], ["none", "spiral"], ["01", "2b"], ["01", "02"], ["é", "b"]]
)
def test_labels_that_look_like_something_else(configured, labels):
    every = {"x": [1.0] * 3, "kind": [*labels, "rare"]}
    problem, _ = configured(
        returning(every),
        unicodedata.normalize("NFD", "x,kind\n1,{}\n1,{}\n".format(*labels)),
        every,
    )
    assert made(problem)[:2] == problem.catalogue.tolist()
    assert len({row[-1] for row in made(problem)}) == 3 and problem.catalogue.shape == (2, 2)


def rarely(usual, rare):
    return lambda theta, rng: rare if theta["a"] < DRAWS[0] else usual


def test_a_category_that_was_never_seen_has_a_code_of_its_own(met):
    problem = met(rarely({"s": ["a", "b"]}, {"s": ["a", "c"]}), {"s": ["a"]})
    assert (made(problem), made(problem, {"a": 0})) == ([[0], [1]], [[0], [2]])


def test_missing_values_that_only_the_simulator_makes_never_pass_in_silence(met):
    whole, holed = {"x": X, "z": X}, {"x": X, "z": Z}
    with pytest.warns(
        UserWarning, match="leaves missing values .* in z, and the catalogue has none"
    ):
        problem = met(returning(holed), whole)
    assert [row[1] for row in made(problem)] == [0, 1, 0] and not problem.catalogue[:, 1].any()
    broken = [returning({"x": X, "z": [np.nan] * 3}), returning({"x": Z, "z": Z})]
    for function in [*broken, rarely(whole, holed)]:
        with pytest.raises(SimulatorError, match="nan in column"):
            made(met(function, whole), {"a": 0})
    with pytest.raises(SimulatorError, match="nan in column z"):
        made(met(returning(holed), whole, settings={"simulator.gaps": []}))
    with pytest.raises(SimulatorError, match="nan in column x"):
        made(met(rarely(holed, {"x": Z, "z": Z}), holed), {"a": 0})
    with warnings.catch_warnings(action="error"):
        problem = met(rarely(whole, holed), whole, settings={"simulator.gaps": ["z"]})
    assert [row[1] for row in made(problem, {"a": 0})] == [0, 1, 0]


def test_drop_missing_drops_the_same_rows_on_both_sides(met, configured):
    with pytest.warns(UserWarning, match="dropped"):
        problem = met(returning(PLAIN), PLAIN, settings={"drop_missing": True})
    data = "x,z,survey\n1,0.25,SDSS\n2,,DES\n3,0.75,SDSS\n4,0.5,\n"
    for found in (problem, configured(returning(PLAIN), data, drop_missing=True)[0]):
        assert made(found) == found.catalogue.tolist() == [[1, 0.25, 0], [3, 0.75, 0]]


def test_given_columns_reach_the_simulator_as_the_catalogue_has_them(configured):
    def model(theta, given, rng):
        return given | {"x": np.isnan(given["z"]) + 10.0 * (given["survey"] == "none")}

    data = "x,z,survey\n0,0.25,DES\n1,,\n10,0.75,none\n"
    problem, run = configured(model, data, simulator={"given": ["z", "survey"]})
    assert made(problem) == made(stored_problem(run)) == problem.catalogue.tolist()
    assert set(given_columns(problem.simulator)) == set(problem.simulator.columns) - {"x"}


def test_setting_up_takes_few_calls_and_may_pass_over_failures(met):
    def fragile(theta, rng):
        return PLAIN if theta["a"] < DRAWS[1] else 1 / 0

    settings = {"failures": "impossible"}
    assert met(fragile, PLAIN, settings=settings).catalogue.tolist() == ENCODED
    assert calls.made() == 12
    with pytest.raises(SimulatorError, match="ZeroDivisionError"):
        met(fragile, PLAIN, columns=list(PLAIN))


@pytest.mark.parametrize(
    "empty",
    [
        [],
        np.empty((0, 2)),
        pandas.DataFrame(),
        pandas.DataFrame(columns=["y", "x"]),
        {"x": [], "y": []},
    ],
)
def test_a_catalogue_may_have_no_objects(met, empty):
    for result in ({"x": X, "y": ["a", "b", "a"]}, np.ones((3, 2))):
        assert met(returning(result), empty).catalogue.shape == (0, 2)


@pytest.mark.parametrize(
    "saved",
    [
        "x,y\n",
        "# x y",
        "VARNAMES: CID x y\n",
        "ascii.ecsv",
        "ascii.ipac",
        "fits",
        "votable",
        "parquet",
    ],
)
def test_so_may_a_file(configured, tmp_path, saved):
    if "x y" not in saved and "," not in saved:
        saved = Table(names=["x", "y"]).write(tmp_path / "data", format=saved) is None
    assert configured(returning(np.ones((3, 2))), saved, "xy")[0].catalogue.shape == (0, 2)
    with pytest.raises(StarError, match="no rows"):
        configured(lambda theta, given, rng: [], saved, "xy", {"given": ["x"]})


def test_a_mock_is_written_as_the_simulator_made_it(configured, tmp_path):
    function = returning(PLAIN | {"x": X * u.km})
    problem, run = configured(function, None)
    assert problem.catalogue[:, [0, 1, 3]].tolist() == [[1, 0, 1], [2, 1, 0], [3, 0, 1]]
    write_mock(tmp_path / "mock.csv", *mock_table(run.settings, Prior(PRIOR), THETA))
    written = (tmp_path / "mock.csv").read_text()
    assert written == "x [km],z,survey\n1.0,0.25,SDSS\n2.0,nan,DES\n3.0,0.75,SDSS\n"


@pytest.mark.parametrize(
    "setting", [{"gaps": "x"}, {"gaps": ["q"]}, {"units": {"x": 1}}, {"gaps": []}]
)
def test_a_wrong_declaration_is_refused(configured, setting):
    with pytest.raises(ConfigError, match=rf"^simulator\.{next(iter(setting))}: "):
        configured(returning(PLAIN), "x,z,survey\n1,,DES\n", simulator=setting)
