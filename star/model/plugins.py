"""A simulator from its config: a class with a `simulate` method, or a plain function."""

import importlib
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from star.errors import ConfigError, SimulatorError, StarError
from star.model.priors import Prior
from star.model.simulator import Simulator


class FunctionSimulator:
    """Wraps `function(theta, rng, **options)`, which may also take `fraction`.

    Without `fraction`, the whole survey is simulated and each object is kept with that
    probability: one subset of a random partition (eq. B.2).
    """

    def __init__(
        self,
        function: Callable[..., Any],
        prior: Prior,
        columns: Sequence[str],
        options: Mapping[str, Any],
    ) -> None:
        self.function, self.prior, self.columns = function, prior, tuple(columns)
        self.options = dict(options)
        self.scales = "fraction" in _arguments(function)
        _check_arguments(function, self.options, ["theta", "rng"] + ["fraction"] * self.scales)

    def simulate(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator
    ) -> np.ndarray:
        if self.scales:
            return self.function(theta=theta, fraction=fraction, rng=rng, **self.options)
        if fraction > 1:
            raise ValueError("a simulator with no `fraction` argument cannot enlarge its survey")
        whole = np.asanyarray(self.function(theta=theta, rng=rng, **self.options))
        return whole if fraction == 1 else whole[rng.random(len(whole)) < fraction]


def find(config: Mapping[str, Any]) -> Any:
    """The class or function that `_target_` names. Nothing else is ever called from a config."""
    path = str(config.get("_target_"))
    module, _, name = path.rpartition(".")
    if not module or module.startswith(".") or "__main__" in module.split("."):
        raise ConfigError(f"simulator._target_: expected MODULE.NAME, but is {path!r}")
    try:
        target = getattr(importlib.import_module(module), name, None)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise ConfigError(
                f"simulator._target_: no module {module}. Name the folder that holds it with "
                "--config-dir, or install it"
            ) from None
        raise SimulatorError(
            f"Importing {module} raised {type(error).__name__}: {error}"
        ) from error
    if inspect.isclass(target) and hasattr(target, "simulate"):
        return target
    if inspect.isfunction(target) and {"theta", "rng"} <= set(_arguments(target)):
        return target
    raise ConfigError(
        f"simulator._target_: {path} is neither a function of (theta, rng) nor a class with a "
        "simulate method"
    )


def columns_of(config: Mapping[str, Any]) -> tuple[str, ...]:
    """The columns of the simulator's catalogues, known before it is built."""
    columns = config.get("columns") or getattr(find(config), "columns", None)
    if (
        not isinstance(columns, list | tuple)
        or not columns
        or len(set(map(str, columns))) < len(columns)
    ):
        raise ConfigError("simulator.columns: list the names of the columns that it returns")
    return tuple(map(str, columns))


def build(config: Mapping[str, Any], prior: Prior, catalogue: np.ndarray | None) -> Simulator:
    """The simulator. One that has an argument `catalogue` is given the user's."""
    target = find(config)
    options = {key: value for key, value in config.items() if key not in ("_target_", "columns")}
    if "catalogue" in _arguments(target):
        if catalogue is None:
            raise ConfigError("data: this simulator takes its survey from a catalogue; give one")
        options["catalogue"] = catalogue.copy()  # The simulator may write into it.
    if inspect.isfunction(target):
        return FunctionSimulator(target, prior, columns_of(config), options)
    _check_arguments(target, options, ["prior"])
    try:
        simulator = target(prior=prior, **options)
    except StarError:
        raise
    except Exception as error:
        raise ConfigError(f"simulator: {type(error).__name__}: {error}") from error
    if is_built_in(simulator):
        return simulator
    return FunctionSimulator(simulator.simulate, prior, columns_of(config), {})


def is_built_in(simulator: object) -> bool:
    return type(simulator).__module__.startswith("star.simulators.")


def _arguments(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(function).parameters


def _check_arguments(
    target: Callable[..., Any], options: Mapping[str, Any], supplied: Sequence[str]
) -> None:
    arguments = _arguments(target)
    for key, value in options.items():
        if key not in arguments and all(a.kind != a.VAR_KEYWORD for a in arguments.values()):
            raise ConfigError(f"simulator.{key}: no such setting")
        numeric = key in arguments and arguments[key].annotation in (int, float, float | None)
        if numeric and value is None and arguments[key].default is None:
            continue
        if numeric and not (isinstance(value, int | float | np.number) and np.isfinite(value)):
            raise ConfigError(f"simulator.{key}: must be a number, but is {value!r}")
    try:
        inspect.signature(target).bind(**dict.fromkeys(supplied), **options)
    except TypeError as error:
        raise ConfigError(f"simulator: {error}") from None
