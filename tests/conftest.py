from pathlib import Path

import pytest
from hypothesis import settings

from star.priors import Prior
from star.simulators.supernova import Supernovae
from star.simulators.toy import GaussianToy

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference files beside the checkout. Tests that use it skip without it."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("no reference files beside the checkout")
    return folder


@pytest.fixture(scope="session")
def fiducial():
    return dict(M0=-19.5, Om0=0.3, w0=-1.0, R0=2.5, beta=1.5, sigma_z=0.04, sigma_m=0.1)


@pytest.fixture(scope="session")
def supernovae():
    rate = {"names": ["R0", "beta"], "mean": [2.5, 1.5], "cov": [[0.25, -0.24], [-0.24, 0.36]]}
    spec = {
        "M0": {"uniform": [-20, -19]},
        "Om0": {"uniform": [0, 1]},
        "w0": {"uniform": [-2, -0.5]},
        "rate": {"multivariate_normal": rate, "lower": [0, None]},
        "sigma_z": {"uniform": [0, 0.06]},
        "sigma_m": {"uniform": [0, 0.2]},
    }
    return Supernovae(Prior(spec))


@pytest.fixture(scope="session")
def toy():
    return GaussianToy(Prior({"mu": {"uniform": [-1, 1]}, "sigma": {"uniform": [0, 1]}}))
