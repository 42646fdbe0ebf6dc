"""A simulator from its config: a class with a `simulate` method, or a plain function."""

import importlib
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from star import console
from star.errors import ConfigError, SimulatorError, StarError
from star.problem.given import GivenColumns, GivenFunction, check_given
from star.problem.priors.prior import Prior
from star.problem.schema import latent
from star.problem.schema.encoding import KEY
from star.problem.schema.latent import Latent, checked_latent, require_observed
from star.problem.schema.tables import OutputNames, TableError, match
from star.problem.signatures import arguments_of, check_arguments
from star.problem.simulator import Simulator, raised
from star.problem.structure import KEYS, roles_of

_NOT_OPTIONS = ("_target_", "_origin_", KEY, latent.KEY, "columns", "given")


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
        warn: Callable[[str], None] = console.warn,
    ) -> None:
        self.function, self.prior, self.columns = function, prior, tuple(columns)
        self.options, self._names = dict(options), OutputNames(columns, (), warn)
        self.scales = "fraction" in arguments_of(function)
        check_arguments(function, self.options, ["theta", "rng"] + ["fraction"] * self.scales)

    def simulate(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator
    ) -> np.ndarray:
        if self.scales:
            return self._call(theta=theta, fraction=fraction, rng=rng)
        if fraction > 1:
            raise ValueError("a simulator with no `fraction` argument cannot enlarge its survey")
        whole = self._call(theta=theta, rng=rng)
        return whole if fraction == 1 else self._names.subset(whole, fraction, rng)

    def _call(self, **arguments: Any) -> np.ndarray:
        result = self.function(**arguments, **self.options)
        named = self._names.numbers(result)
        # A copy, since the function may write its next result into the same buffer.
        return np.asanyarray(result if named is None else named[1]).copy("K")


def find(config: Mapping[str, Any]) -> Any:
    """The class or function that `_target_` names. Nothing else is ever called from a config."""
    path = str(config.get("_target_"))
    module, _, name = path.rpartition(".")
    if not module or module.startswith(".") or "__main__" in module.split("."):
        raise ConfigError(f"simulator._target_: expected MODULE.NAME, but is {path!r}")
    try:
        target = getattr(importlib.import_module(module), name, None)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise ConfigError(
                f"simulator._target_: no module {module}. Name the folder that holds it with "
                "--config-dir, or install it"
            ) from None
        raise SimulatorError(f"Importing {module} {raised(error)}") from error
    if inspect.isclass(target) and hasattr(target, "simulate"):
        return target
    if inspect.isfunction(target) and {"theta", "rng"} <= set(arguments_of(target)):
        return target
    raise ConfigError(
        f"simulator._target_: {path} is neither a function of (theta, rng) nor a class with a "
        "simulate method"
    )


def columns_of(config: Mapping[str, Any]) -> tuple[str, ...]:
    """The columns of the simulator's catalogues, known before it is built."""
    hidden = latent_names(config, find(config))
    if not (columns := tuple(name for name in _listed_columns(config) if name not in hidden)):
        raise ConfigError("simulator.latent: every column is latent, so none is observed")
    return columns


def latent_names(config: Mapping[str, Any], target: Callable[..., Any]) -> list[str]:
    """Those that the settings declare."""
    if latent.KEY in config:
        return list(config[latent.KEY])
    if not (is_built_in(target) or "latent" in _declaring(target)):
        return []
    names = checked_latent(config.get("latent"), "simulator.latent")
    offered = getattr(target, "latent", ()) if is_built_in(target) else names
    for name in (name for name in names if name not in offered):
        known = f"only {', '.join(offered)}" if offered else "none"
        raise ConfigError(f"simulator.latent: this simulator has no {name}; it has {known}")
    return names


def _listed_columns(config: Mapping[str, Any]) -> tuple[str, ...]:
    """If its class lists the same names as the config, the class knows their order."""
    target = find(config)
    varies = hasattr(target, "columns_for")  # Its settings add columns.
    own = target.columns_for(config) if varies else getattr(target, "columns", None)
    columns = config.get("columns") or own
    if (
        not isinstance(columns, list | tuple)
        or not columns
        or len(set(map(str, columns))) < len(columns)
    ):
        raise ConfigError("simulator.columns: list the names of the columns that it returns")
    listed, declared = tuple(map(str, columns)), _names(own)
    return declared if sorted(declared) == sorted(listed) else listed


def options_of(config: Mapping[str, Any], target: Callable[..., Any]) -> dict[str, Any]:
    """The settings that are passed to the simulator."""
    ours = *_NOT_OPTIONS, *_declaring(target), *["latent"] * is_built_in(target)
    return {key: value for key, value in config.items() if key not in ours}


def declarations(
    config: Mapping[str, Any], target: Callable[..., Any], columns: Sequence[str]
) -> dict[str, Any]:
    """`gaps`, the columns that may lack values; the `units` of those of bare numbers; and the
    `roles` of those in `group_by` and `neighbours`.
    """
    found = {key: config[key] for key in _declaring(target) if config.get(key) is not None}
    found.pop("latent", None)
    roles = roles_of({key: found.pop(key, None) for key in KEYS}, columns, "simulator.")
    if not isinstance(found.get("gaps", []), list | tuple):
        raise ConfigError("simulator.gaps: must be a list of columns' names")
    units = found.get("units", {})
    if not isinstance(units, Mapping) or not all(isinstance(u, str) for u in units.values()):
        raise ConfigError("simulator.units: must give each column's unit as text, as in {x: km}")
    for key, names in found.items():
        for name in (name for name in names if name not in columns):
            raise ConfigError(
                f"simulator.{key}: {name} is not one of the columns {', '.join(columns)}"
            )
    return found | {"roles": roles}


def _declaring(target: Callable[..., Any]) -> list[str]:
    """A simulator that takes a setting of such a name keeps it for itself."""
    arguments = arguments_of(target)
    if is_built_in(target) or any(a.kind == a.VAR_KEYWORD for a in arguments.values()):
        return []
    return [key for key in ("gaps", "units", "latent", *KEYS) if key not in arguments]


def output_names(simulator: Any) -> OutputNames:
    """Of a simulator that is not built in. Each of its results passes through them."""
    return simulator._names


def build(config: Mapping[str, Any], prior: Prior, catalogue: np.ndarray | None) -> Simulator:
    """The simulator. One that has an argument `catalogue` is given the user's."""
    target = find(config)
    names = latent_names(config, target)
    require_observed(_names(config.get("given")), names, "simulator.given")
    simulator = _built(config, prior, catalogue)
    if names and not is_built_in(target):
        declared = Latent.declared(names, _listed_columns(config))
        output_names(simulator).latent = Latent(config.get(latent.KEY) or declared.places)
    return simulator


def _built(config: Mapping[str, Any], prior: Prior, catalogue: np.ndarray | None) -> Simulator:
    target, columns = find(config), columns_of(config)
    options = options_of(config, target)
    if "catalogue" in arguments_of(target):
        options["catalogue"] = _required(catalogue).copy()  # The simulator may write into it.
    listed = config.get("given")
    given = () if listed is None else check_given(listed, columns, "simulator.given")
    if inspect.isfunction(target):
        return wrap(target, prior, columns, options, given, catalogue)
    check_arguments(target, options, ["prior"])
    try:
        simulator = target(prior=prior, **options)
    except StarError:
        raise
    except (Exception, SystemExit) as error:
        raise ConfigError(f"simulator: {type(error).__name__}: {error}") from error
    _check_own_columns(_names(getattr(simulator, "columns", None)), columns)
    if isinstance(simulator, GivenColumns):
        if listed is not None and set(given) != set(simulator.given):
            raise ConfigError(
                f"simulator.given: for this one they are {', '.join(simulator.given)}"
            )
        if is_built_in(simulator) or type(simulator).simulate is GivenColumns.simulate:
            return simulator
    elif listed is None:
        given = check_given(declared_given(simulator), columns, "simulator.given")
    if is_built_in(simulator) and not given:
        return simulator
    return wrap(simulator.simulate, prior, columns, {}, given, catalogue)


def wrap(
    function: Callable[..., Any],
    prior: Prior,
    columns: Sequence[str],
    options: Mapping[str, Any],
    given: Sequence[str],
    catalogue: np.ndarray | None,
    warn: Callable[[str], None] = console.warn,
) -> FunctionSimulator | GivenFunction:
    """`function` as a simulator, with the `given` columns taken from `catalogue`."""
    if given:
        return GivenFunction(function, prior, columns, options, given, _required(catalogue), warn)
    return FunctionSimulator(function, prior, columns, options, warn)


def declared_given(model: object) -> Any:
    """Its attribute `given`, unless that is something else than names."""
    given = getattr(model, "given", ())
    named = isinstance(given, str | list | tuple) and all(isinstance(n, str) for n in given)
    return given if named else ()


def is_built_in(simulator: object) -> bool:
    if isinstance(simulator, GivenFunction):
        simulator = getattr(simulator.function, "__self__", simulator.function)
    return str(getattr(simulator, "__module__", "")).startswith("star.simulators.")


def _names(columns: Any) -> tuple[str, ...]:
    return tuple(map(str, columns)) if isinstance(columns, list | tuple) else ()


def _check_own_columns(own: tuple[str, ...], listed: tuple[str, ...]) -> None:
    """Where a model names its columns too, the config must not contradict it."""
    if len(own) != len(listed):  # Inherited, perhaps. The shape of its result will tell.
        return
    try:
        sources, doubt = match(own, listed)
    except TableError as error:
        raise ConfigError(f"simulator.columns: the simulator has {error}") from None
    if tuple(sources) != own:
        raise ConfigError(f"simulator.columns: list them in its own order, {', '.join(own)}")
    if doubt:
        console.warn(f"The simulator has {doubt}")


def _required(catalogue: np.ndarray | None) -> np.ndarray:
    if catalogue is None:
        raise ConfigError("data: this simulator takes its survey from a catalogue; give one")
    return catalogue
