"""Further catalogues through a trained network, against posteriors known in closed form."""

import shutil
from pathlib import Path

import arviz
import numpy as np
import pytest
from scipy import stats

import star as package
from star.errors import CatalogueError, InferenceError, StarError
from star.inputs.other_catalogue import require_same_given
from star.report.page import write_report
from star.store.folder import Run

FIXTURES = Path(__file__).parents[1] / "fixtures"
SIZE = 400
SD = SIZE**-0.5


def simulate(theta, rng):
    return rng.normal(theta["mu"], 1, SIZE)


DATA = simulate({"mu": 0.3}, np.random.default_rng(0))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A focused run of a lambda, which nothing can import. Few of its pairs lie 4 σ out."""
    folder, prior = tmp_path_factory.mktemp("apply") / "run", {"mu": {"uniform": [-1, 1]}}
    settings = {"workers": 1, "training.examples": 1000, "last_round.examples": 18_000}
    settings |= {"network.feature_steps": 100, "schedule.rounds": 1, "last_round.epochs": 6}
    model = lambda theta, rng: simulate(theta, rng)  # noqa: E731
    package.infer(model, DATA, prior, run_dir=folder, columns=["x"], settings=settings)
    return folder


@pytest.fixture(scope="module")
def result(folder):
    return package.load(folder)


def assert_exact(posterior, catalogue):
    sd = len(catalogue) ** -0.5
    assert posterior["mu"].mean() == pytest.approx(catalogue.mean(), abs=0.2 * sd)
    assert posterior["mu"].std() == pytest.approx(sd, rel=0.1)


def test_changed_catalogues_and_fresh_mocks_get_their_exact_posteriors(result):
    rng = np.random.default_rng(1)
    mocks = [simulate({"mu": 0.3}, rng) for _ in range(3)]
    shifted = [DATA + shift * SD for shift in (0, 1, -1, 2.5, -2.5)]
    for catalogue in [*shifted, *mocks, DATA[8:], np.append(DATA, rng.normal(0.3, 1, 8))]:
        applied = result.apply(catalogue)
        assert_exact(applied, catalogue)
        assert applied.warnings == [] and applied.verdict is None
    with pytest.warns(UserWarning, match="widths are off by about 4%"):
        assert_exact(result.apply(DATA[32:]), DATA[32:])


def test_what_is_not_refused_on_the_way_out_is_right(result):
    errors = set()
    for shift in (4, -4, 5, -5, 6, -6, 8, -8, 12):
        try:
            assert_exact(result.apply(DATA + shift * SD), DATA + shift * SD)
            assert abs(shift) < 12
        except (InferenceError, CatalogueError) as error:
            assert "Train on it" in str(error)
            errors.add(type(error))
    assert errors == {InferenceError, CatalogueError}


def with_its_moments(values):
    return DATA.mean() + DATA.std() * stats.zscore(values)


@pytest.mark.parametrize(
    ("catalogue", "cause"),
    [
        (DATA[:200], "has 200 objects, but every training set had 400"),
        (DATA * 1000, "units"),
        (DATA.mean() + 1.5 * (DATA - DATA.mean()), "unlike every simulation"),
        (with_its_moments(np.sign(DATA - 0.3) + 0.3 * DATA[::-1]), "unlike every simulation"),
        (with_its_moments(np.exp(0.7 * DATA)), "unlike every simulation"),
    ],
    ids=["size", "units", "wider", "two peaks", "skewed"],
)
def test_a_catalogue_unlike_the_training_sets_is_refused(result, catalogue, cause):
    with pytest.raises(CatalogueError, match=cause):
        result.apply(catalogue)


def test_the_command_writes_a_posterior_and_loses_no_file(star, folder, tmp_path):
    data, out = tmp_path / "other one.csv", tmp_path / "other.nc"
    np.savetxt(data, DATA + SD, header="value", comments="")
    command = "apply", f"run_dir={folder}", f"data={data}", "columns.x=value"
    out.write_text("mine")
    for _ in range(2):
        code, output = star(*command, f"out={out}")
        assert code == 0, output
    assert [path.read_text() for path in tmp_path.glob("other.previous-*")] == ["mine"]
    theirs, ours = (arviz.from_netcdf(path).posterior for path in (folder / "posterior.nc", out))
    assert ours.sizes == theirs.sizes and list(ours) == list(theirs)
    assert np.array_equal(ours["mu"].values.ravel(), package.load(out)["mu"])
    assert_exact(package.load(out), DATA + SD)
    for taken in (folder / "posterior.nc", folder / "cache" / "a.nc", data, tmp_path):
        code, output = star(*command, f"out={taken}")
        assert code == 2 and output.startswith("Error: out:")
    np.savetxt(data, DATA + 1, header="value", comments="")
    assert star(*command, f"out={tmp_path / 'far.nc'}")[0] == 2
    assert not (tmp_path / "far.nc").exists()
    assert "data=FILE" in star("apply", f"run_dir={folder}")[1]


def test_without_its_simulations_a_run_still_applies_and_refuses(folder, tmp_path):
    bare = shutil.copytree(folder, tmp_path / "run", ignore=shutil.ignore_patterns("examples-*"))
    result = package.load(bare)
    with pytest.warns(UserWarning, match="simulations are gone"):
        assert_exact(result.apply(DATA + SD), DATA + SD)
    for catalogue in (DATA[:200], DATA * 1000, DATA + 1):
        with pytest.raises(StarError, match="Train on it"):
            result.apply(catalogue)


@pytest.mark.filterwarnings("ignore:The run's simulations are gone")
@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_run_of_each_format_gives_its_own_posterior_again(monkeypatch, version):
    monkeypatch.syspath_prepend(FIXTURES)
    folder = FIXTURES / f"format_{version}"
    result, catalogue = package.load(folder), Run.open(folder).catalogue()
    again, sd = result.apply(catalogue), result.flat.std(0)
    assert (abs(again.flat.mean(0) - result.flat.mean(0)) < 0.2 * sd).all()
    assert again.flat.std(0) == pytest.approx(sd, rel=0.15)
    with pytest.raises(CatalogueError, match="units"):
        result.apply(catalogue * 1000)


@pytest.mark.parametrize(
    "record",
    [
        {"given": ["z_hat", "m_err"]},
        {"simulator": {"_target_": "gone.simulate", "given": ["z_hat", "m_err"]}},
        {"simulator": {"_target_": "star.simulators.hubble_diagram.HubbleDiagram"}},
    ],
)
def test_other_given_columns_are_refused(record):
    manifest = Run.open(FIXTURES / "format_2").manifest | {"columns": ["z_hat", "m_err", "m_hat"]}
    manifest["settings"]["simulator"] |= record.get("simulator", {})
    run, own = Run(FIXTURES, manifest | record), np.random.default_rng(0).random((50, 3))
    require_same_given(run, own, (own[::-1] + np.array([0, 0, 1])).astype("f4"))
    repaired = np.column_stack([own[::-1, 0], own[:, 1:]])
    others = {"m_err changed": own * [1, 1.01, 1], "49 rows": own[1:], "paired": repaired}
    for cause, other in others.items():
        with pytest.raises(CatalogueError, match=f"other given columns.*{cause}"):
            require_same_given(run, own, other)


@pytest.mark.usefixtures("posterior_only")
@pytest.mark.slow
def test_one_wide_training_serves_a_hundred_mocks_and_keeps_off_failures(tmp_path):
    def count(theta, rng):
        if theta["rate"] > 160:
            raise OverflowError
        return rng.random(rng.poisson(theta["rate"]))

    rng, prior = np.random.default_rng(0), {"rate": {"uniform": [40, 200]}}
    settings = {"schedule.k": [1], "schedule.rounds": 0, "last_round.examples": 6000}
    settings |= {"last_round.epochs": 10}
    settings |= {"workers": 1, "network.feature_steps": 20, "failures": "impossible"}
    settings |= {"truncation.samples": 1000, "truncation.effective_samples": 500}
    wide = package.infer(count, rng.random(100), prior, run_dir=tmp_path, settings=settings)
    ranks, exact, refused = [], [], 0
    for truth in rng.uniform(40, 160, 100):
        mock = count({"rate": truth}, rng)
        try:
            ranks.append(np.mean(wide.apply(mock)["rate"] < truth))
        except StarError:
            refused += 1
            continue
        low, below, high = stats.gamma(len(mock) + 1).cdf([40, truth, 160])
        exact.append((below - low) / (high - low))
    assert refused <= 2
    assert stats.kstest(ranks, "uniform").pvalue > 0.01
    assert np.mean(abs(np.subtract(ranks, exact))) < 0.03
    assert wide.apply(rng.random(160))["rate"].max() < 161
    page = write_report(Run.open(tmp_path)).read_text(encoding="utf-8")
    assert f"Failed calls: {Run.open(tmp_path).rounds[0]['failed']:,} in round 1." in page
