"""The exact posterior of the built-in simulators: the judge of the neural inference.

ln L = Σ ln λ(object) − ∬ λ,    for the intensity λ of selected objects
"""

from collections.abc import Callable, Mapping

import numpy as np

from star.baselines.inputs import checked_catalogue
from star.baselines.large_catalogues import Weighted, sample_process
from star.baselines.processes import Process, SupernovaProcess, ToyProcess
from star.baselines.sampling import DRAWS
from star.errors import CatalogueError, ConfigError
from star.problem.simulator import Simulator
from star.samples import Samples
from star.simulators.supernova import Supernovae
from star.simulators.toy import GaussianToy


def log_likelihood(
    simulator: Simulator, catalogue: np.ndarray, fraction: float
) -> Callable[[Mapping[str, float]], float]:
    """The unbinned ln L of `catalogue` [N, C], taken as `fraction` of the survey."""
    process, objects = _process(simulator, catalogue, fraction)
    return Weighted(process, objects, np.ones(len(objects)))


def exact_posterior(
    simulator: Simulator,
    catalogue: np.ndarray,
    fraction: float,
    rng: np.random.Generator,
    progress: Callable[[str], None] | None = None,
    draws: int = DRAWS,
) -> Samples:
    """Nearly independent draws under the simulator's prior, or InferenceError if unconverged."""
    process, objects = _process(simulator, catalogue, fraction)
    return sample_process(process, objects, simulator.prior, draws, rng, progress)


def _process(
    simulator: Simulator, catalogue: np.ndarray, fraction: float
) -> tuple[Process, np.ndarray]:
    # A subclass may simulate anything, so its parent's likelihood would be confidently wrong.
    if type(simulator) is Supernovae:
        process: Process = SupernovaProcess(simulator.area_time * fraction, simulator.selection)
    elif type(simulator) is GaussianToy:
        process = ToyProcess(simulator, fraction)
    else:
        raise ConfigError(
            f"simulator: {type(simulator).__name__} has no exact likelihood; "
            "only Supernovae and GaussianToy themselves do"
        )
    if not fraction > 0:
        raise ConfigError("fraction: must be positive")
    catalogue = checked_catalogue(catalogue, simulator.columns)
    objects = process.objects(catalogue)
    impossible = ~process.selectable(objects)
    if impossible.any():
        row = int(impossible.argmax())
        raise CatalogueError(
            f"Row {row + 1} ({simulator.columns[-1]} = {catalogue[row, -1]:g}) "
            "can never pass the simulator's selection"
        )
    return process, objects
