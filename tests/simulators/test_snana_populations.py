"""Hosts, dust and contaminants, against a nearby survey that is simulated by brute force."""

import numpy as np
import pytest

from star.errors import StarError

TRUTH = dict(Om0=0.3, M0=-19.3, alpha=0.14, beta_c=2.0, gamma=0.0, sigma_extra=0.0)
DUST = dict(RV_low=(2, 3.4), RV_high=(1.2, 2.4), EBV_low=(0.04, 0.09), EBV_high=(0.05, 0.12))
PRIOR = {name: {"uniform": [x - 0.1, x + 0.1]} for name, x in TRUTH.items()}


@pytest.fixture(scope="module")
def dusty(observe):
    """Massive hosts have a lower R_V, and stretch falls with mass on either side of the step."""

    def make(n, seed, mass=10.4, ratios=(2.8, 1.6), reddening=0.07, others=0.0):
        rng = np.random.default_rng(seed)
        t = observe(rng.uniform(0.02, 0.08, n), rng, 5)
        n = len(t["zHD"])
        m = t["HOST_LOGMASS"] = rng.normal(mass, 0.7, n)
        x1, c = rng.normal(-0.4 * (m - 10), 0.7), rng.normal(-0.08, 0.04, n)
        ratio, red = rng.normal(np.where(m < 10, *ratios), 0.5), rng.exponential(reddening, n)
        true = t["SIM_DLMAG"] - 19.3 - 0.14 * x1 + 2 * c
        t |= dict(SIM_x1=x1, SIM_c=c, SIM_mB=true, SIM_beta=np.full(n, 2.0))
        t |= dict(SIM_RV=ratio.clip(0.1), SIM_AV=ratio.clip(0.1) * red)
        t |= dict(x1=rng.normal(x1, 0.2), c=rng.normal(c + red, 0.02))
        other = rng.random(n) < others
        t["mB"] = rng.normal(true + t["SIM_AV"] + red + other, 0.05 + 0.3 * other)
        t |= {name: np.where(other, -9, t[name]) for name in ("SIM_x1", "SIM_c", "SIM_mB")}
        t["PROB_IA"] = np.where(other, rng.beta(1, 3, n), rng.beta(5, 1, n))
        kept = (abs(t["c"]) < 0.3) & (abs(t["x1"]) < 3)
        return {name: column[kept] for name, column in t.items()}

    return make


@pytest.fixture
def build(problem, fitres, tmp_path):
    def simulator(library, data, priors=None, **options):
        files = fitres(tmp_path / "library", library), fitres(tmp_path / "data", data)
        options |= dict(library=str(files[0]), peculiar_velocity=0, lensing=0)
        prior = PRIOR | {name: {"uniform": list(ends)} for name, ends in (priors or {}).items()}
        return problem("snana", files[1], {"prior": prior}, **options).simulator

    return simulator


def mocks(simulator, count=20, **theta):
    rng = np.random.default_rng(0)
    made = np.concatenate([simulator.simulate(TRUTH | theta, 1.0, rng) for _ in range(count)])
    return dict(zip(simulator.columns, made.T, strict=True))


def residual(table):
    z = table["zHD"]
    return table["mB"] + 0.14 * table["x1"] - 3 * table["c"] - 5 * np.log10(z * (1 + 0.775 * z))


def test_the_datas_mix_of_hosts_is_followed_or_else_the_run_warns(build, dusty, capsys):
    library, data = dusty(6000, 0), dusty(1500, 1, mass=9.5)
    matched = mocks(build(library, data))
    assert "other host masses" not in capsys.readouterr().err
    assert matched["x1"].mean() == pytest.approx(data["x1"].mean(), abs=0.06)
    assert residual(matched).mean() == pytest.approx(residual(data).mean(), abs=0.01)
    unmatched = mocks(build(library, data, match_host=False))
    assert "other host masses than the data in survey 5" in capsys.readouterr().err
    assert residual(data).mean() - residual(unmatched).mean() > 0.025


def test_a_small_library_makes_catalogues_scatter_more(build, dusty):
    def scatter(rows):
        made = mocks(build(dusty(rows, 0), dusty(800, 1)), 150)
        means = made["x1"].reshape(150, -1).mean(1)
        return means.std() * (len(made["x1"]) / 150) ** 0.5 / 0.73

    assert scatter(400) == pytest.approx((1 + 800 / 400) ** 0.5, rel=0.2)
    assert scatter(6000) == pytest.approx(1.06, rel=0.2)


def test_other_dust_comes_from_reweighting(build, dusty, capsys):
    data = dusty(5000, 1, ratios=(2.3, 2.0), reddening=0.09)
    high, red = data["HOST_LOGMASS"] >= 10, data["SIM_AV"] / data["SIM_RV"]
    sides = {"low": ~high, "high": high}
    dust = {f"RV_{side}": data["SIM_RV"][rows].mean() for side, rows in sides.items()}
    dust |= {f"EBV_{side}": red[rows].mean() for side, rows in sides.items()}
    library = dusty(10_000, 0)
    made = mocks(build(library, data, DUST), 6, **dust)
    for side in (False, True):
        ours, theirs = ((t["HOST_LOGMASS"] >= 10) == side for t in (made, data))
        assert made["c"][ours].mean() == pytest.approx(red[theirs].mean() - 0.08, abs=0.004)
        slopes = [
            np.polyfit(t["c"][r], residual(t)[r], 1) for t, r in ((made, ours), (data, theirs))
        ]
        assert (abs(slopes[0] - slopes[1]) < [0.13, 0.012]).all()
    capsys.readouterr()
    build(library, dusty(500, 1), {"RV_high": (1.2, 3.5)})
    assert "at RV_high = 3.4" in capsys.readouterr().err


def test_dust_cannot_be_inferred_from_a_library_with_none(build, observe):
    rng = np.random.default_rng(0)
    plain = observe(rng.uniform(0.02, 0.08, 500), rng, 5)
    with pytest.raises(StarError, match="RV_low: the library has no spread of SIM_RV"):
        build(plain, plain, DUST)


def test_contaminants_have_their_share_and_their_probability(build, dusty, capsys):
    library, data = dusty(6000, 0, others=0.05), dusty(3000, 1, others=0.15)
    simulator = build(library, data, {"f_contam": (0, 0.3)}, probability="PROB_IA")
    share = np.mean(data["SIM_c"] == -9)
    made, ignored = (mocks(simulator, 8, f_contam=f) for f in (share, 0))
    assert residual(made).mean() == pytest.approx(residual(data).mean(), abs=0.015)
    assert residual(data).mean() - residual(ignored).mean() > 0.1
    assert 0 <= made["PROB_IA"].min() < made["PROB_IA"].max() <= 1
    ours, theirs = (residual(t)[t["PROB_IA"] > 0.5].std() for t in (made, data))
    assert ours == pytest.approx(theirs, rel=0.15)
    build(library, data, data_cuts={"PROB_IA": [0.5, None]})
    said = capsys.readouterr().err
    assert "held at the library's share" in said and "only the data are cut on PROB_IA" in said


@pytest.mark.parametrize("column", ["SIM_LENSDMU", "SIM_MUSHIFT"])
def test_shifts_that_the_library_holds_are_taken_out(build, dusty, column):
    library, data = dusty(4000, 0), dusty(500, 1)
    shift = np.random.default_rng(2).normal(0.1, 0.2, len(library["mB"]))
    shifted = library | {"mB": library["mB"] + shift, column: shift}
    plain, other = (residual(mocks(build(rows, data))) for rows in (library, shifted))
    assert (other.mean(), other.std()) == pytest.approx((plain.mean(), plain.std()), abs=0.006)


def test_mocks_of_held_out_rows_are_whole_rows_of_one_half_and_agree_with_the_model(build, dusty):
    library, data = dusty(3000, 0), dusty(600, 1, mass=9.8)
    simulator = build(library, data, hold_out=True)
    ours, held = mocks(simulator, 30), mocks(simulator.from_held_out(TRUTH), 30)
    rows = np.isin(np.round(simulator.library.y[:, 0], 9), np.round(held["x1"], 9))
    assert np.isin(held["x1"], simulator.library.y[:, 0]).all() and 0.35 < rows.mean() <= 0.5
    assert residual(held).mean() == pytest.approx(residual(ours).mean(), abs=0.008)


def test_a_rows_weight_says_no_more_of_its_dust_than_its_fit_does(build, dusty):
    """Else a network could learn which rows have a large R_V. A supernova with no dust hides it."""
    library = dusty(6000, 0)
    population = build(library, dusty(300, 1), DUST).source.population
    means = dict(zip(DUST, population.means, strict=True))
    weights = np.log(population.weights(means | {"RV_high": 2.0}))
    ratio, high = library["SIM_RV"], library["HOST_LOGMASS"] >= 10
    clear, red = (high & rows for rows in (library["SIM_AV"] < 0.02, library["c"] > 0.1))
    assert abs(np.polyfit(ratio[clear], weights[clear], 1)[0]) < 0.1
    assert np.polyfit(ratio[red], weights[red], 1)[0] > 0.7
