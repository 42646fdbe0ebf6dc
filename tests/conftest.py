import contextlib
import importlib
import io
import math
import shutil
import signal
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest
from filelock import FileLock
from hydra._internal.hydra import Hydra
from hypothesis import Phase, settings

from star.cli.main import COMMANDS, main
from star.problem.priors.prior import Prior
from star.simulators.supernova import Supernovae
from star.simulators.toy import GaussianToy

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, phases=[Phase.generate]
)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """ArviZ writes a file on the day's first import, and fails if two processes do so at once."""
    with warnings.catch_warnings(action="ignore"):
        importlib.import_module("arviz")


def pytest_collection_modifyitems(items):
    """Whole runs come first, so that the test processes end together."""
    items.sort(key=lambda item: not item.nodeid.startswith(("tests/runs/", "tests/sweeps/")))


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


@pytest.fixture(scope="session")
def tiny():
    """Overrides for a whole schedule on the toy model in a few seconds."""
    return ["experiment=tiny", "logger=none", "workers=1"]


@pytest.fixture(scope="session")
def star():
    """Run a command in this process. Gives its exit code and everything that it printed."""

    composed_mode = Hydra.get_mode

    def get_mode(self, config_name, overrides):
        """Hydra composes each config a second time for this, though only a sweep's sets it."""
        plain = config_name in COMMANDS and not any("hydra" in text for text in overrides)
        return None if plain else composed_mode(self, config_name, overrides)

    def run(*arguments):
        output, code = io.StringIO(), 0
        handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
        with (
            contextlib.redirect_stdout(output),
            contextlib.redirect_stderr(output),
            mock.patch.object(Hydra, "get_mode", get_mode),
        ):
            try:
                main([str(argument) for argument in arguments])
            except SystemExit as stop:
                code = stop.code
        for number, handler in handlers.items():
            signal.signal(number, handler)
        return code, output.getvalue()

    return run


@pytest.fixture(scope="session")
def once(tmp_path_factory, star, worker_id):
    """Run commands in a folder of some name, unless another of the test processes has done so."""
    base = tmp_path_factory.getbasetemp()
    base = base if worker_id == "master" else base.parent

    def run(name, *commands):
        folder, done = base / name / "run", base / f"{name}.done"
        with FileLock(base / f"{name}.lock"):
            for command in () if done.exists() else commands:
                code, output = star(*command, f"run_dir={folder}")
                assert code == 0, output
            done.touch()
        return folder

    return run


@pytest.fixture(scope="session")
def tiny_run(once, tiny):
    """A finished run. Tests that write to it use `run_copy`."""
    return once("tiny", ["train", *tiny])


@pytest.fixture
def run_copy(tiny_run, tmp_path):
    return Path(shutil.copytree(tiny_run, tmp_path / "run"))


@pytest.fixture(scope="session")
def toy_run(once):
    """A run with enough examples to be accurate, and its exact baseline."""
    sizes = "training.examples=2000", "last_round.examples=10000", "network.feature_steps=200"
    return once("toy", ["train", "simulator=toy", "logger=none", "workers=1", *sizes], ["baseline"])


@pytest.fixture
def blank_figures():
    """For tests that look at no figure. Each is still put together, but is saved as one pixel."""
    from matplotlib.image import imsave

    def save(figure, file, **options):
        imsave(file, [[0.0]], format="png")

    with mock.patch("matplotlib.figure.Figure.savefig", save):
        yield


@pytest.fixture(scope="session")
def without_sharpness():
    """A context in which a run does not end by looking for lost information. No draw changes."""
    return partial(mock.patch, "star.checks.sharpness._FEWEST_SETS", math.inf)


@pytest.fixture
def posterior_only(blank_figures, without_sharpness):
    """For tests of a posterior that read neither its figures nor its warnings."""
    with without_sharpness():
        yield


@pytest.fixture
def brief_sharpness():
    """Validation learns its reference embedding briefly. That check is only ever advisory."""
    from star.checks.sharpness import REFERENCE, sharpness

    brief = partial(sharpness, reference=replace(REFERENCE, steps=50))
    with mock.patch("star.runs.validation.sharpness", brief):
        yield


class Stated(Exception):
    pass


@pytest.fixture
def stated(monkeypatch):
    """`star.infer` up to where it would train. Gives the problem and the settings."""
    from star import api

    def train(settings, problem, *others):
        raise Stated(problem, settings)

    def infer(*arguments, **keywords):
        try:
            api.infer(*arguments, **keywords)
        except Stated as stated:
            return stated.args

    ranks = SimpleNamespace(is_rank_zero=True)
    monkeypatch.setattr(api, "assemble", lambda trainer: contextlib.nullcontext(ranks))
    monkeypatch.setattr(api, "train", train)
    monkeypatch.setattr(api, "train_in_memory", train)
    return infer
