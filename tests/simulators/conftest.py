"""A magnitude-limited survey with known truth, simulated by brute force and saved as FITRES."""

import gzip

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from star.config import CONFIG_FOLDER
from star.inputs.problem import configured_problem
from star.settings import Settings, checked


@pytest.fixture(scope="session")
def observe():
    """The selected of one supernova at each `z`. Only survey 1 has a limit: 23.5 mag."""

    def observe(z, rng, survey=1, matter=0.3, absolute=-19.3, alpha=0.14, beta=3.0, step=0.0):
        n, grid = len(z), np.geomspace(0.005, 2, 400)
        mu = np.interp(np.log(z), np.log(grid), FlatLambdaCDM(70, matter).distmod(grid).value)
        x1, c = rng.normal(0, 0.9, n), rng.exponential(0.06, n) + rng.normal(-0.06, 0.04, n)
        true = mu + absolute - alpha * x1 + beta * c
        table = dict(zHD=z, IDSURVEY=survey, HOST_LOGMASS=rng.normal(10, 1, n))
        table |= dict(
            x1=rng.normal(x1, 0.3), c=rng.normal(c, 0.03), mB=rng.normal(true + step, 0.1)
        )
        table |= dict(x1ERR=0.3, PKMJDERR=0.5, SIM_ZCMB=z, SIM_DLMAG=mu, SIM_mB=true)
        table |= dict(SIM_x1=x1, SIM_c=c, SIM_alpha=alpha, SIM_beta=beta)
        table |= dict(SIM_gammaDM=step) if np.any(step) else {}
        seen = (table["mB"] < rng.normal(23.5, 0.1, n)) | (survey != 1)
        seen &= (abs(table["x1"]) < 2.99) & (abs(table["c"]) < 0.299)
        return {name: np.broadcast_to(x, n)[seen].astype(float) for name, x in table.items()}

    return observe


@pytest.fixture(scope="session")
def fitres():
    def write(path, *tables):
        names = list(tables[0])
        rows = np.concatenate([np.column_stack([t[name] for name in names]) for t in tables])
        with (gzip.open if path.suffix == ".gz" else open)(path, "wt") as file:
            file.write(f"# A test\nVARNAMES: {' '.join(names)}\n")
            np.savetxt(file, rows, "SN:" + " %.7g" * len(names))
        return path

    return write


@pytest.fixture(scope="session")
def library(tmp_path_factory, observe, fitres):
    """A folder with the deep survey 1 in one file, and the nearby surveys 5 and 6 in another."""
    folder, rng = tmp_path_factory.mktemp("library"), np.random.default_rng(0)
    fitres(folder / "deep.FITRES", observe(rng.uniform(0.2, 0.85, 20_000), rng))
    near = [observe(rng.uniform(0.02, 0.08, 800), rng, survey) for survey in (5, 6)]
    fitres(folder / "near.FITRES.gz", *near)
    return folder


@pytest.fixture(scope="session")
def problem():
    """A problem from a data file, `top`-level settings, and those of the simulator."""
    composed = {}

    def build(simulator, data, top=None, **options):
        if simulator not in composed:
            with initialize_config_dir(str(CONFIG_FOLDER), version_base="1.3"):
                composed[simulator] = OmegaConf.to_object(
                    compose("run", [f"simulator={simulator}"])
                )
        config = composed[simulator] | {"data": str(data)} | (top or {})
        config["simulator"] = config["simulator"] | options
        return configured_problem(checked(Settings, config))

    return build
