"""From the user's files to a stored run: what is read, what is dropped, and what is refused."""

import json
import shutil

import numpy as np
import pytest

from star.errors import StarError
from star.inputs.problem import configured_catalogue, stored_problem
from star.store.folder import Run

TRUTH = dict(Om0=0.3, M0=-19.3, alpha=0.14, beta_c=3.0, gamma=0.05, sigma_extra=0.02)
LOST = [0, 1, 2, 3, 4, 5, 6, 7]


@pytest.fixture(scope="module")
def table(observe):
    """150 objects, of which the rows `LOST` are not to be used."""
    rng = np.random.default_rng(3)
    parts = observe(rng.uniform(0.25, 0.6, 150), rng), observe(rng.uniform(0.03, 0.07, 60), rng, 6)
    table = {name: np.append(parts[0][name][:100], parts[1][name][:50]) for name in parts[0]}
    table["x1"][0], table["x1ERR"][:3] = 3.5, 1.2
    table["IDSURVEY"][3:5], table["zHD"][5:7], table["mB"][7] = 77, (0.05, 1.4), -9
    table["HOST_LOGMASS"][8] = -9
    return {name: column for name, column in table.items() if not name.startswith("SIM")}


@pytest.fixture(scope="module")
def data(tmp_path_factory, table, fitres):
    return fitres(tmp_path_factory.mktemp("data") / "data.FITRES", table)


@pytest.fixture
def snana(problem, library, data):
    usual = dict(library=f"{library}/*", pooled_surveys=[[5, 6]])
    return lambda data=data, **options: problem("snana", data, **usual | options)


def mock(problem, seed=0):
    return problem.simulator.simulate(TRUTH, 1.0, np.random.default_rng(seed))


def test_every_dropped_object_is_counted_once_with_its_reason(snana, table, capsys):
    catalogue = snana().catalogue
    said = capsys.readouterr().err
    for words in (
        "Dropped 1 object outside -3 ≤ x1 ≤ 3",
        "Dropped 2 objects outside 0 ≤ x1ERR ≤ 1",
        "Dropped 0 objects outside 0 ≤ PKMJDERR ≤ 2",
        "Warning: dropped 1 object with no valid",
        "Warning: dropped 2 objects of survey 77, which the library lacks",
        "dropped 2 objects of survey 1 at distances that the library lacks (z = 0.05, 1.4)",
        "no host mass",
        "Kept 142 of 150",
    ):
        assert words in said
    assert "small" not in said
    np.testing.assert_allclose(catalogue[:, -1], np.delete(table["mB"], LOST), rtol=1e-6)
    assert set(catalogue[:, 1]) == {1, 5}
    np.testing.assert_array_equal(catalogue[:, 3], catalogue[:, 2] >= 10)


def test_cuts_act_on_the_library_too(snana):
    made = snana(cuts={"c": [None, 0.0], "x1": None})
    assert made.catalogue[:, -2].max() <= 0
    colours = np.concatenate([mock(made, seed)[:, -2] for seed in range(20)])
    assert colours.max() < 0 and colours.mean() < -0.04


def test_the_releases_bias_correction_is_never_read(snana, table, fitres, tmp_path):
    junk = np.random.default_rng(0).choice([np.nan, -999, 40], 150)
    corrected = dict.fromkeys(["MU", "MURES", "MUERR", "biasCor_mu", "biasCor_mB"], junk)
    plain, other = snana(), snana(fitres(tmp_path / "data", corrected | table))
    np.testing.assert_array_equal(plain.catalogue, other.catalogue)
    assert plain.simulator_digest == other.simulator_digest


def test_the_measured_values_do_not_reach_the_simulations(snana, table, fitres, tmp_path):
    moved = table | {"c": table["c"] / 2, "mB": table["mB"] + 1}
    np.testing.assert_array_equal(mock(snana()), mock(snana(fitres(tmp_path / "data", moved))))


def test_a_library_is_known_by_its_content_however_it_is_named(snana, library, tmp_path):
    copy = shutil.copytree(library, tmp_path / "odd [1]")
    files = [str(copy / name) for name in ("deep.FITRES", "near.FITRES.gz", "deep.FITRES")]
    before = snana(library=files).simulator_digest
    assert before == snana().simulator_digest
    with open(files[0], "a") as file:
        file.write("# edited\n")
    assert snana(library=files).simulator_digest != before


def test_a_small_library_and_its_unusable_rows_are_named(snana, observe, fitres, tmp_path, capsys):
    rng = np.random.default_rng(0)
    rows = observe(rng.uniform(0.02, 0.08, 200), rng, 5)
    rows["SIM_x1"][:3] = -9
    snana(library=str(fitres(tmp_path / "small", rows)), match_host=False)
    said = capsys.readouterr().err
    assert f"{len(rows['mB']) - 3} rows for 50 objects of survey 5" in said
    assert "left out 3 rows of the library" in said


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"library": None}, "simulator.library: name"),
        ({"library": "nowhere/*"}, "no file matches"),
        ({"library": "."}, "is a folder"),
        ({"cuts": {"MURES": [-1, 1]}}, "never read"),
        ({"cuts": {"x1": [3, -3]}}, "simulator.cuts.x1"),
        ({"cuts": {"x1": 3}}, "simulator.cuts.x1"),
        ({"cuts": {"FITPROB": [0, 1]}}, "has no column FITPROB"),
        ({"cuts": {"x1": [7, 8]}}, "no row"),
        ({"cuts": {"zHD": [0.7, 0.8]}}, "all 150 objects were dropped"),
        ({"pooled_surveys": [5, 6]}, "lists of codes"),
        ({"pooled_surveys": [[5, 6], [6, 1]]}, "more than once"),
        ({"lensing": -1}, "simulator.lensing"),
        ({"step_mass": "high"}, "simulator.step_mass"),
    ],
)
def test_bad_settings_are_refused_with_their_cause(snana, options, words):
    with pytest.raises(StarError, match=words):
        snana(**options)


def test_real_data_are_no_library(snana, data):
    with pytest.raises(StarError, match=r"data\.FITRES: has no column SIM_ZCMB"):
        snana(library=str(data))


def test_a_mock_reads_back_as_data(star, library, data, tmp_path):
    common = "simulator=snana", f"simulator.library={library}/*", "simulator.pooled_surveys=[[5,6]]"
    code, output = star("simulate", *common, f"data={data}", f"out={tmp_path / 'mock.csv'}")
    assert code == 0, output
    code, output = star("inspect", *common, f"data={tmp_path / 'mock.csv'}")
    assert "no column x1ERR or PKMJDERR" in output
    assert json.loads(output[output.index("{") :])["rows"] == 142


def test_a_stored_run_rebuilds_its_simulator_anywhere(star, library, data, tmp_path, monkeypatch):
    """With relative paths, and a covariance whose rows are the data file's, which has moved."""
    home = tmp_path / "home"
    shutil.copytree(library, home / "sims")
    shutil.copy(data, home / "data")
    variances = np.zeros(150)
    variances[20] = 9.0
    np.save(home / "cov.npy", np.diag(variances))
    monkeypatch.chdir(home)
    files = "data=data", "simulator.library=sims/*", "simulator.covariance=cov.npy"
    fixed = [f"fixed.{name}={TRUTH[name]}" for name in TRUTH if name != "M0"]
    tiny = "experiment=tiny", "simulator=snana", "schedule.k=[1]", "logger=none", "workers=1"
    code, output = star("train", *tiny, *files, *fixed, "schedule.rounds=0", "run_dir=../run")
    assert code == 0, output

    monkeypatch.chdir(tmp_path)
    (home / "data").rename("moved")
    run = Run.open(tmp_path / "run")
    stored = stored_problem(run)
    assert stored.simulator_digest == run.manifest["simulator"]
    spread = np.std([mock(stored, seed)[:, -1] for seed in range(30)], axis=0)
    assert np.flatnonzero(spread > 1).tolist() == [20 - len(LOST)]
    again = configured_catalogue(run.settings.model_copy(update={"data": "moved"}))
    np.testing.assert_array_equal(again.values, stored.catalogue)

    (home / "sims").rename("sims")
    with pytest.raises(StarError, match=r"no file matches .*home"):
        stored_problem(run)
    (home / "cov.npy").rename("cov.npy")
    assert stored_problem(run).simulator_digest == run.manifest["simulator"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "needs one with a library"),
        (["simulator=snana"], "give data=FILE"),
        (["mocks=1"], "mocks"),
    ],
)
def test_recovery_needs_a_library_and_the_datas_given_columns(star, arguments, words):
    code, output = star("recover", *arguments)
    assert code == 2 and words in output
