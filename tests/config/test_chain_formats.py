"""Chains laid out as their samplers write them. Each is of a = 0.30 ± 0.03."""

import gzip

import numpy as np
import pytest
from getdist import MCSamples
from scipy import stats

from star.config import chain_prior
from star.config.prior import fitted
from star.errors import ConfigError
from star.problem.priors import mixture_fit
from star.problem.priors.prior import Prior

N = 1000
UNIT = np.random.default_rng(0).permutation((np.arange(N) + 0.5) / N)
DRAWS, FLAT, HOT = (
    stats.norm.ppf(UNIT, 0.3, 0.03),
    0.1 + 0.5 * UNIT,
    stats.norm.ppf(UNIT, 0.3, 0.06),
)
OTHER, ONES = np.random.default_rng(1).normal(size=N), np.ones(N)
A = "cosmological_parameters--a"


def log_p(x):
    return stats.norm.logpdf(x, 0.3, 0.03)


@pytest.fixture
def read(monkeypatch):
    """Checks the first parameter, and gives the prior and what was printed."""
    said = []
    monkeypatch.setattr(chain_prior, "say", said.append)
    monkeypatch.setattr(mixture_fit, "_MOST_COMPONENTS", 1)

    def checked(chain, offset=0.0, **options):
        said.clear()
        prior = Prior({"old": fitted("old", {"chain": chain, **options})["fitted"]})
        a = prior.sample(20_000, np.random.default_rng(0))[:, 0] - offset
        assert (a.mean(), a.std()) == pytest.approx((0.3, 0.03), abs=0.002)
        return prior, " ".join(said)

    return checked


def cosmosis(path, sampler, columns, end=""):
    lines = [
        "#" + "\t".join(name for name, _ in columns),
        f"#sampler={sampler}\n#n_varied=1\n## START_OF_VALUES_INI\n## [cosmological_parameters]",
        "## a = 0.1  0.3  0.9 ; varied\n## h0 = 0.7\n## \n## END_OF_VALUES_INI",
        *("\t".join(map(str, row)) for row in zip(*(x for _, x in columns), strict=True)),
    ]
    path.write_text("\n".join(lines) + f"\n{end}#complete=1\n")
    return path


@pytest.mark.parametrize("old", ["old_weight", "old_log_weight"])
def test_a_cosmosis_importance_chain_has_the_product_of_both_weights(tmp_path, read, old):
    half = log_p(FLAT) / 2
    before, new = half if "log" in old else np.exp(half), np.where(FLAT > 0.55, np.nan, half)
    columns = [(A, FLAT), ("cosmological_parameters--SIGMA_8", OTHER), ("prior", OTHER)]
    columns += [(old, before), ("old_post", half), ("log_weight", new), ("prior", ONES)]
    prior, said = read(cosmosis(tmp_path / "c.txt", "importance", [*columns, ("post", half)]))
    assert (prior.names, prior.lower[0], prior.upper[0]) == (("a",), 0.1, 0.9)
    assert old in said and "× exp(log_weight)" in said


def test_a_cosmosis_nested_chain_is_its_last_rows_also_if_gzipped(tmp_path, read):
    x, weights = np.append(FLAT, FLAT), np.append(ONES, np.exp(log_p(FLAT)))
    columns = [(A, x), ("like", weights), ("post", weights), ("weight", weights)]
    path = cosmosis(tmp_path / "c.txt", "multinest", columns, f"#nsample={N}\n")
    (tmp_path / "c.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert read(tmp_path / "c.gz", names={"Om0": A})[0].names == ("Om0",)
    assert read(tmp_path / "c", names={"Om0": "a"})[0].names == ("Om0",)


def test_a_cosmosis_grid_is_no_chain(tmp_path, read):
    path = cosmosis(tmp_path / "c.txt", "grid", [(A, FLAT), ("post", log_p(FLAT))])
    with pytest.raises(ConfigError, match="grid sampler does not draw from the posterior"):
        read(path)
    assert "weights that were given" in read(path, weights=np.exp(log_p(FLAT)))[1]


def cobaya(folder, x, minus_log_post, further):
    table = np.column_stack([ONES, minus_log_post, x, OTHER + 9, x + OTHER**2, ONES, ONES])
    for i, rows in enumerate(np.split(table, 2), 1):
        header = "weight minuslogpost a b c minuslogprior__0 chi2"
        np.savetxt(folder / f"run.{i}.txt", rows, header=header)
    (folder / "run.updated.yaml").write_text(
        "likelihood: {own: {external: !!python/name:__main__.own ''}}\n"
        "params:\n  a: {prior: {min: 1e-3, max: 2}}\n  fixed: 3\n  c: {derived: true, min: 0}\n"
        f"  b: {{prior: {{dist: halfnorm, loc: 1, scale: 20}}}}\n{further}"
    )


@pytest.mark.parametrize("name", ["run", "run.2.txt", "run.updated.yaml"])
def test_cobaya_gives_its_sampled_parameters_their_limits_and_all_files(tmp_path, read, name):
    cobaya(tmp_path, DRAWS, ONES, "sampler: {mcmc: null}")
    prior, said = read(tmp_path / name)
    assert prior.names == ("a", "b") and "1,000 rows in 2 chains" in said
    assert (prior.lower.tolist(), prior.upper.tolist()) == ([1e-3, 1], [2, np.inf])


def test_a_hot_chain_is_cooled_once_or_refused(tmp_path, read):
    hot = "sampler: {mcmc: {temperature: 4}}\n"
    cobaya(tmp_path, HOT, -log_p(HOT) / 4, hot)
    assert "cooled from temperature 4" in read(tmp_path / "run")[1]
    samples = MCSamples(samples=HOT[:, None], loglikes=-log_p(HOT) / 4, names=["a"], temperature=4)
    samples.saveAsText(str(tmp_path / "saved"))
    assert "cooled" in read(samples)[1] and "cooled" in read(tmp_path / "saved")[1]
    samples.cool()
    assert "cooled" not in read(samples)[1]
    cobaya(tmp_path, DRAWS, -log_p(DRAWS), hot + "post: {suffix: cool}")
    assert "cooled" not in read(tmp_path / "run")[1]
    cobaya(tmp_path, HOT, ONES, hot)
    with pytest.raises(ConfigError, match="temperature 4, and cannot be cooled"):
        read(tmp_path / "run")


@pytest.mark.parametrize("files", [["log"], ["names"], ["log", "names"]])
@pytest.mark.parametrize("name", ["", "2024-01-01_500_", "2024-01-01_500__1.txt"])
def test_montepython_is_multiplied_by_its_scales(tmp_path, read, files, name):
    table = np.column_stack([ONES, ONES, 100 * DRAWS, OTHER, OTHER**2])
    np.savetxt(tmp_path / "2024-01-01_500__1.txt", table, footer="After 9 accepted steps: update")
    if "names" in files:
        labels = "a \t 10^{-2}a \n100theta \t 100\\theta \nH0 \t H0 \n"
        (tmp_path / "2024-01-01_500_.paramnames").write_text(labels)
    if "log" in files:
        (tmp_path / "log.param").write_text(
            "data.parameters['H0'] = [0, None, None, 0, 1, 'derived']\n"
            "#data.parameters['old'] = [1, None, None, 1, 1, 'cosmo']\n"
            "data.parameters['a']   = [30, 10, -1, 3, 0.01, 'cosmo']  # scaled\n"
            "data.parameters['N_ur'] = [2, None, None, 0, 1, 'cosmo']\n"
            "data.parameters['100*theta'] = [1, None, None, 1, 1, 'cosmo']\n"
        )
    theta = "100*theta" if "log" in files else "100theta"
    prior, said = read(tmp_path / name, names={"a": "a", "theta": theta})
    assert prior.lower[0] == (0.1 if "log" in files else -np.inf) and prior.upper[0] == np.inf
    assert "a was multiplied by its scale, 0.01" in said and "theta was" not in said


def test_a_parameter_called_weight_is_no_weight(tmp_path, read):
    arviz, weight = pytest.importorskip("arviz"), np.exp(6 * DRAWS + OTHER / 99)
    data = arviz.from_dict(posterior={"a": DRAWS[None], "weight": weight[None]})
    data.to_netcdf(tmp_path / "a.nc")
    samples = MCSamples(samples=np.column_stack([DRAWS, weight]), names=["a", "weight"])
    samples.saveAsText(str(tmp_path / "saved"))
    for chain in (data, tmp_path / "a.nc", arviz.extract(data), samples, tmp_path / "saved"):
        assert read(chain, names=["a"])[0].names == ("a",)
    assert read(data)[0].names == ("a", "weight") and "with equal weights" in read(data)[1]


def test_the_burn_in_leaves_the_start_of_each_chain_in_any_layout(read):
    arviz, x = pytest.importorskip("arviz"), np.hstack([np.full((4, 250), 9), DRAWS.reshape(4, -1)])
    shuffled = arviz.extract(arviz.from_dict(posterior={"a": x}), rng=0)
    for chain in (x[..., None], x.T[..., None], shuffled):
        assert "1,000 rows" in read(chain, names=["a"], burn_in=0.5)[1]


def test_a_chains_vector_is_a_vector_parameter(read):
    x = np.column_stack([DRAWS, OTHER])[None]
    data = pytest.importorskip("arviz").from_dict(posterior={"beta": x})
    assert read(data)[0].names == ("beta[0]", "beta[1]")
    assert read(data, names={"b": "beta"})[0].names == ("b[0]", "b[1]")
    assert read(data, names={"a": "beta[0]"})[0].names == ("a",)


def test_a_kernel_density_and_a_chain_of_gps_times(read):
    read(stats.gaussian_kde(DRAWS, 0.05), names=["a"])
    read(DRAWS + 1126259462, 1126259462, names=["a"])
