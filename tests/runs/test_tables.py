"""Missing values, text, many columns or no objects, against posteriors in closed form."""

import textwrap

import numpy as np
import pytest
from scipy import stats

import star as package
from star.store.folder import Run

SMALL = {
    **{"workers": 1, "schedule.k": [1], "schedule.rounds": 0, "network.feature_steps": 150},
    **{"last_round.examples": 2500, "last_round.epochs": 20, "training.batch_size": 128},
    **{"truncation.samples": 3000, "truncation.effective_samples": 1000},
}


def assert_follows(draws, exact):
    assert draws.mean() == pytest.approx(exact.mean(), abs=0.35 * exact.std())
    assert draws.std() == pytest.approx(exact.std(), rel=0.15)


@pytest.mark.usefixtures("posterior_only")
def test_missing_values_text_and_units_from_a_file(star, tmp_path):
    (tmp_path / "simulator").mkdir()
    (tmp_path / "simulator" / "gappy.yaml").write_text(
        textwrap.dedent(
            """\
            # @package _global_
            simulator: {_target_: gappy_survey.simulate, columns: [speed, survey]}
            prior:
              mean: {uniform: [-0.5, 1.5]}
              lost: {uniform: [0.3, 0.9]}
              deep: {uniform: [0, 0.6]}
            """
        )
    )
    (tmp_path / "gappy_survey.py").write_text(
        textwrap.dedent(
            """\
            import numpy as np
            from astropy import units

            def simulate(theta, rng):
                speed = rng.normal(theta["mean"], 1, 80)
                speed[rng.random(80) < theta["lost"]] = np.nan
                survey = np.where(rng.random(80) < theta["deep"], "deep", "wide")
                return {"survey": survey, "speed": speed * units.Unit("km/s")}
            """
        )
    )
    rng = np.random.default_rng(0)
    speed, lost, deep = rng.normal(0.5, 1, 80), rng.random(80) < 0.6, rng.random(80) < 0.3
    cells = np.where(lost, "", (1000 * speed).astype(str)), np.where(deep, "deep", "wide")
    rows = ["speed [m/s],survey", *map(",".join, zip(*cells, strict=True))]
    (tmp_path / "data.csv").write_text("\n".join(rows))
    small = [f"{key}={value}" for key, value in SMALL.items()]
    where = "--config-dir", tmp_path, f"run_dir={tmp_path / 'run'}"
    data = f"data={tmp_path / 'data.csv'}"
    code, output = star("train", *where, "simulator=gappy", data, "logger=none", *small)
    assert code == 0, output
    posterior = Run.open(tmp_path / "run").posterior()
    assert_follows(posterior["mean"], stats.norm(speed[~lost].mean(), (~lost).sum() ** -0.5))
    assert_follows(posterior["lost"], stats.beta(1 + lost.sum(), 1 + (~lost).sum()))
    assert_follows(posterior["deep"], stats.beta(1 + deep.sum(), 1 + (~deep).sum()))


@pytest.mark.usefixtures("posterior_only")
@pytest.mark.slow
def test_thirty_columns():
    weights = np.linspace(-1, 1, 30)

    def simulate(theta, rng):
        return rng.normal(theta["a"] * weights, 1, (20, 30))

    catalogue, prior = (
        simulate({"a": 0.2}, np.random.default_rng(0)),
        {"a": {"uniform": [-0.2, 0.6]}},
    )
    settings = SMALL | {"last_round.examples": 7000, "last_round.epochs": 8}
    posterior = package.infer(simulate, catalogue, prior, run_dir=None, settings=settings)
    norm = weights @ weights
    assert_follows(
        posterior["a"], stats.norm(catalogue.mean(0) @ weights / norm, (20 * norm) ** -0.5)
    )


@pytest.mark.slow
def test_no_objects_give_an_upper_limit():
    def simulate(theta, rng):
        count = rng.poisson(theta["rate"])
        return {"mass": rng.normal(30, 5, count), "site": rng.choice(["north", "south"], count)}

    prior = {"rate": {"uniform": [0, 8]}}
    # One example in eight is empty, and the spread of 1,200 is known to 4 %.
    settings = SMALL | {"last_round.examples": 10_000, "last_round.epochs": 4}
    posterior = package.infer(simulate, [], prior, run_dir=None, settings=settings)
    assert_follows(posterior["rate"], stats.expon())
    assert np.quantile(posterior["rate"], 0.95) == pytest.approx(-np.log(0.05), rel=0.15)
    assert not posterior.warnings
