"""The forward model, against a survey simulated by brute force."""

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM

TRUTH = dict(Om0=0.3, M0=-19.3, alpha=0.14, beta_c=3.0, gamma=0.0, sigma_extra=0.0)
PLAIN = dict(peculiar_velocity=0, lensing=0, pooled_surveys=[[5, 6]])


@pytest.fixture
def at(problem, library, fitres, tmp_path):
    """(x1, c, mB) of many objects at one redshift, as a function of the parameters."""

    def build(z, survey=1, mass=9.0, **options):
        table = dict(zHD=z, IDSURVEY=survey, HOST_LOGMASS=mass, x1=0, c=0, mB=20)
        data = fitres(tmp_path / "data", {name: np.full(1000, x) for name, x in table.items()})
        options = PLAIN | {"library": f"{library}/*", "match_host": False} | options
        simulator = problem("snana", data, **options).simulator

        def draw(**theta):
            rng = np.random.default_rng(0)
            mocks = [simulator.simulate(TRUTH | theta, 1.0, rng) for _ in range(20)]
            return np.concatenate(mocks)[:, -3:]

        return draw

    return build


def fits(table):
    return np.column_stack([table["x1"], table["c"], table["mB"]])


@pytest.mark.parametrize(("matter", "absolute"), [(0.3, -19.3), (0.7, -19.3), (0.3, -19.15)])
def test_selection_follows_brightness_into_other_cosmologies(at, observe, matter, absolute):
    z, rng = 0.62, np.random.default_rng(1)
    true = fits(observe(np.full(60_000, z), rng, matter=matter, absolute=absolute))
    drawn = at(z)(Om0=matter, M0=absolute)
    unselected = FlatLambdaCDM(70, matter).distmod(z).value + absolute
    assert unselected - true[:, 2].mean() > 0.05  # Selection matters.
    assert (abs(drawn.mean(0) - true.mean(0)) < [0.06, 0.004, 0.02]).all()
    np.testing.assert_allclose(drawn.std(0), true.std(0), rtol=0.08)


def test_slopes_act_on_the_true_stretch_and_colour(at, observe):
    true = fits(observe(np.full(60_000, 0.3), np.random.default_rng(1), alpha=0.25, beta=4.5))
    slopes = [
        np.linalg.lstsq(x[:, :2] - x[:, :2].mean(0), x[:, 2] - x[:, 2].mean())[0]
        for x in (at(0.3)(alpha=0.25, beta_c=4.5), true)
    ]
    assert slopes[1][1] < 4  # Noise in the colours flattens it.
    np.testing.assert_allclose(*slopes, rtol=0.04)


def test_massive_hosts_are_brighter_by_the_step(at):
    low, high = (at(0.35, 1, mass, step_mass=10.5)(gamma=0.1) for mass in (10.4, 10.6))
    assert (low - high).mean(0) @ [0.14, -3, 1] == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize(
    ("z", "survey", "options", "theta", "added"),
    [
        (0.025, 5, {"peculiar_velocity": 600}, {}, 5 * np.log10(np.e) * 600 / (3e5 * 0.025)),
        (0.3, 1, {"lensing": 0.5}, {}, 0.15),
        (0.3, 1, {}, {"sigma_extra": 0.12}, 0.12),
    ],
)
def test_each_scatter_adds_what_it_says(at, z, survey, options, theta, added):
    plain, more = at(z, survey)(), at(z, survey, **options)(**theta)
    assert np.std(more[:, 2] - plain[:, 2]) == pytest.approx(added, rel=0.03)


def test_the_librarys_own_truth_is_taken_out(at, observe, fitres, tmp_path):
    """It has another cosmology and M, a grid of slopes and a step, and gives the same mocks."""
    rng, n = np.random.default_rng(2), 8000
    grid = dict(alpha=rng.choice([0.05, 0.25], n), beta=rng.choice([2, 5], n))
    grid["step"] = rng.choice([-0.1, 0.2], n)
    other = observe(rng.uniform(0.02, 0.08, n), rng, 5, matter=0.9, absolute=-18.9, **grid)
    drawn = at(0.05, 5, library=str(fitres(tmp_path / "other", other)))()
    true = fits(observe(np.full(20_000, 0.05), rng, 5))
    ours, theirs = (x @ [0.14, -3.0, 1] for x in (drawn, true))
    assert ours.mean() == pytest.approx(theirs.mean(), abs=0.01)
    assert ours.std() == pytest.approx(theirs.std(), rel=0.04)


def test_far_outside_the_library_magnitudes_still_follow_the_distance(at):
    draw = at(0.6)
    faint, fainter = (draw(M0=absolute)[:, 2].mean() for absolute in (-17.0, -16.0))
    assert fainter - faint == pytest.approx(1)


@pytest.mark.parametrize(
    ("data", "files", "theta"),
    [
        ("pantheon/sim_fitres/sim_combG100.*", "pantheon/sim_fitres/*G101?.*", (0.154, 3.1)),
        ("pantheonplus_SIM_0001.*", "pantheonplus_SIM_0001.*", (0.145, 2.01)),
    ],
)
def test_a_releases_mock_is_reproduced_at_its_truth(shared, problem, data, files, theta):
    (path,) = (shared / "data").glob(data)
    pooled = {"pooled_surveys": [[5, 61, 62, 63, 64, 65, 66]]}
    made = problem("snana", path, library=str(shared / "data" / files), **PLAIN | pooled)
    truth = TRUTH | dict(M0=-19.365, alpha=theta[0], beta_c=theta[1])
    rng, weights = np.random.default_rng(0), [0.15, -3.1, 1]
    mocks = np.array(
        [made.simulator.simulate(truth, 1.0, rng)[:, -3:] @ weights for _ in range(200)]
    )
    pulls = (made.catalogue[:, -3:] @ weights - mocks.mean(0)) / mocks.std(0)
    assert abs(pulls.mean()) < 3 / np.sqrt(len(pulls))
    assert pulls.std() == pytest.approx(1, abs=0.08)
