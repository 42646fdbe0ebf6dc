"""What the inference needs from a forward model."""

import errno
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from star.errors import ConfigError, MachineError, SimulatorError
from star.problem import calls, global_generators
from star.problem.priors.prior import Prior
from star.problem.schema.encoding import Encoding
from star.problem.schema.tables import TableError
from star.problem.structure import Structure
from star.seeding import stream
from star.vectors import split

_EXHAUSTED = errno.ENOMEM, errno.ENOSPC, errno.EDQUOT, errno.EMFILE, errno.ENFILE


class Simulator(Protocol):
    """A prior over named parameters, and a way to draw the catalogue that a survey would see."""

    prior: Prior
    columns: tuple[str, ...]

    def simulate(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator
    ) -> np.ndarray:
        """The selected objects [N, len(columns)] of `fraction` of the survey. N may be 0."""
        ...


class Sample(NamedTuple):
    """One call for the whole survey."""

    theta: Mapping[str, float]
    seed: int
    catalogue: np.ndarray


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

    def failure(what: str, kind: type[SimulatorError] = SimulatorError) -> SimulatorError:
        return kind(f"The simulator {what}, {calls.described(quoted, fraction, seed)}")

    theta = simulator.prior.for_simulator(theta, seed)
    quoted = _quotable(theta, simulator.prior)
    try:
        result = _called(simulator, theta, fraction, seed)
        catalogue = np.asarray(result)
        if catalogue.dtype != np.float32:
            catalogue = catalogue.astype(np.float64, casting="same_kind", copy=False)
    except TableError as error:
        raise failure(f"returned {error}") from None
    except calls.Overdue as overdue:
        what = f"ran for longer than simulator_timeout = {overdue.seconds:g} s"
        raise failure(what, SimulatorError if overdue.tolerated else MachineError) from overdue
    except SystemExit as error:
        raise failure(raised(error)) from error
    except Exception as error:
        raise failure(
            raised(error), MachineError if _of_machine(error) else SimulatorError
        ) from error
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


def outcome(
    simulator: Simulator, theta: Mapping[str, float], fraction: float, seed: int
) -> np.ndarray | None:
    """The same, but None where the simulator fails through no fault of the machine."""
    try:
        return simulate(simulator, theta, fraction, seed)
    except MachineError:
        raise
    except SimulatorError:
        return None


def raised(error: BaseException) -> str:
    """What a user's code did, as the predicate of a sentence."""
    if isinstance(error, SystemExit):
        code = "" if error.code is None else repr(error.code)
        return f"raised SystemExit, as sys.exit({code}) does"
    return f"raised {type(error).__name__}: {error}".removesuffix(": ")


def mock(
    simulator: Simulator, truth: Mapping[str, float], fraction: float, seed: int
) -> np.ndarray:
    """A catalogue to analyse, from a stream that no training example uses."""
    check_survey_fraction(simulator, fraction)
    theta = simulator.prior.fixed | dict(truth)
    return simulate(simulator, theta, fraction, int(stream(seed, "mock").integers(2**63)))


def _called(simulator: Simulator, theta: Mapping[str, Any], fraction: float, seed: int) -> Any:
    """It gets a copy of `theta`, which it may change."""
    listener, had_torch = calls.of_thread.listener, "torch" in sys.modules
    own: Any = {name: x.copy() if isinstance(x, np.ndarray) else x for name, x in theta.items()}
    calls.add(1)
    with global_generators.restored():
        global_generators.seed_all(seed)
        try:
            listener.begin(_quotable(theta, simulator.prior), fraction, seed)
            result = simulator.simulate(own, fraction, np.random.default_rng(seed))
            listener.end()
        except BaseException as error:
            listener.end(isinstance(error, KeyboardInterrupt))
            raise
    if not had_torch and "torch" in sys.modules:  # The call imported it, so that had no seed.
        return _called(simulator, theta, fraction, seed)
    return result


def _quotable(theta: Mapping[str, Any], prior: Prior) -> Mapping[str, Any]:
    """Later rounds simulate near the posterior, so a call's parameters would give it away."""
    if not prior.blind:
        return theta
    return {**theta, **{split(name)[0]: "blinded" for name in prior.blind}}


def _of_machine(error: BaseException | None) -> bool:
    """Whether it, or what caused it, is a lack of memory or disk. PyTorch has errors of its own."""
    if error is None:
        return False
    lacking = isinstance(error, OSError) and error.errno in _EXHAUSTED
    named = type(error).__name__ == "OutOfMemoryError" or "can't allocate memory" in str(error)
    return isinstance(error, MemoryError) or lacking or named or _of_machine(error.__cause__)
