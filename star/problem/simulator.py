"""What the inference needs from a forward model."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from star.errors import ConfigError, SimulatorError
from star.problem import calls
from star.problem.priors.prior import Prior
from star.problem.schema.encoding import Encoding
from star.problem.schema.tables import TableError
from star.problem.structure import Structure
from star.seeding import stream


class Simulator(Protocol):
    """A prior over named parameters, and a way to draw the catalogue that a survey would see."""

    prior: Prior
    columns: tuple[str, ...]

    def simulate(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator
    ) -> np.ndarray:
        """The selected objects [N, len(columns)] of `fraction` of the survey. N may be 0."""
        ...


def given_columns(simulator: Simulator) -> tuple[str, ...]:
    """The columns that it copies from the catalogue instead of modelling them."""
    return tuple(getattr(simulator, "given", ()))


def structure_of(simulator: Simulator) -> Structure:
    """Which of its rows belong together."""
    encoding = getattr(simulator, "encoding", None)
    return encoding.structure if isinstance(encoding, Encoding) else Structure()


def scales(simulator: Simulator) -> bool:
    """Whether a subset costs less than a whole catalogue."""
    return bool(getattr(simulator, "scales", True))


def check_survey_fraction(simulator: Simulator, fraction: float) -> None:
    if fraction != 1 and (given := given_columns(simulator)):
        raise ConfigError(
            f"survey_fraction: must be 1, but is {fraction:g}. With given columns "
            f"({', '.join(given)}) the catalogue's own rows are the survey"
        )


def simulate(
    simulator: Simulator, theta: Mapping[str, float], fraction: float, seed: int
) -> np.ndarray:
    """One checked catalogue. A failure is reported with all that is needed to repeat it."""

    def failure(what: str) -> SimulatorError:
        return SimulatorError(
            f"The simulator {what}, at parameters {dict(theta)}, survey fraction {fraction:g} "
            f"and rng=numpy.random.default_rng({seed})"
        )

    calls.add(1)
    theta = simulator.prior.for_simulator(theta, seed)
    try:
        result = simulator.simulate(theta, fraction, np.random.default_rng(seed))
        catalogue = np.asarray(result)
        if catalogue.dtype != np.float32:
            catalogue = catalogue.astype(np.float64, casting="same_kind", copy=False)
    except TableError as error:
        raise failure(f"returned {error}") from None
    except Exception as error:
        raise failure(f"raised {type(error).__name__}: {error}") from error
    if np.ma.is_masked(result):
        raise failure("returned masked values instead of only the selected rows")
    width = len(simulator.columns)
    if catalogue.ndim == 1 and (width == 1 or catalogue.size == 0):
        catalogue = catalogue.reshape(-1, width)
    if catalogue.ndim != 2 or catalogue.shape[1] != width:
        raise failure(f"returned shape {catalogue.shape} instead of (N, {width})")
    if not np.isfinite(catalogue).all():
        row, column = np.argwhere(~np.isfinite(catalogue))[0]
        value, name = catalogue[row, column], simulator.columns[column]
        hint = " (if that marks a missing cell, list the column in simulator.gaps)"
        raise failure(f"returned {value} in column {name}{hint if np.isnan(value) else ''}")
    return catalogue


def mock(
    simulator: Simulator, truth: Mapping[str, float], fraction: float, seed: int
) -> np.ndarray:
    """A catalogue to analyse, from a stream that no training example uses."""
    check_survey_fraction(simulator, fraction)
    theta = simulator.prior.fixed | dict(truth)
    return simulate(simulator, theta, fraction, int(stream(seed, "mock").integers(2**63)))
