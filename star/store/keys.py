"""A step's key, derived from the call itself, so that there is no list to keep up to date.

It covers the value of every argument, and the source of every module of this package that the
function, or any class among its arguments, imports directly or not. Only two things are left out:
a `Service`, and a dataclass's fields with `compare=False`. What cannot be described is an error.
"""

import dataclasses
import inspect
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch

from star.core.estimators.architecture import state_arrays
from star.core.options import Section
from star.core.runtime import Service
from star.problem.priors.prior import Prior
from star.store.fingerprint import code_digest, digest, object_digest, source_digest

_SIMULATOR = "the simulator (its code, settings or prior)"


def named_arguments(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> dict[str, Any]:
    """With `self` first, for a method."""
    own = {"self": function.__self__} if inspect.ismethod(function) else {}
    return own | inspect.signature(function).bind(*args, **kwargs).arguments


@dataclasses.dataclass(frozen=True)
class Keys:
    """The `simulator` is known by its digest, which was taken before it was first called."""

    simulator: Any = None
    simulator_digest: str = ""

    def inputs(
        self, kind: str, function: Callable[..., Any], arguments: Mapping[str, Any]
    ) -> dict[str, Any]:
        """All that determines the step, under names that can tell a user what has changed."""
        if "<" in function.__qualname__:
            raise TypeError(f"{function.__qualname__} may depend on more than its arguments")
        walk = _Walk(self, {function.__module__})
        labels = {name: f"the {name.replace('_', ' ')}" for name in arguments}
        labels["self"] = f"the {kind}'s settings"
        values = {labels[name]: digest(walk.describe(value)) for name, value in arguments.items()}
        code = [function.__qualname__, code_digest(*sorted(walk.modules))]
        code.append(source_digest("star.store.formats"))  # Every result passes through it.
        return {**walk.named, **values, "this package's code": digest(code)}


@dataclasses.dataclass
class _Walk:
    """Turns values into plain ones. Options and the simulator go to `named` instead."""

    keys: Keys
    modules: set[str]
    named: dict[str, list[Any]] = dataclasses.field(default_factory=lambda: defaultdict(list))

    def describe(self, value: Any) -> Any:
        if value is None or isinstance(value, str | int | float | np.generic | np.ndarray):
            return value
        if isinstance(value, Service):
            return None
        if value is self.keys.simulator:
            self.named[_SIMULATOR] = [self.keys.simulator_digest]
            return "simulator"
        if inspect.isclass(value):  # A user's own embedding or estimator.
            return object_digest(value)
        kind = type(value)
        self.modules |= {c.__module__ for c in kind.__mro__ if c.__module__.startswith("star.")}
        return [kind.__name__, self._parts(value)]

    def _parts(self, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [self.describe(item) for item in value]
        if isinstance(value, Mapping):
            return {str(key): self.describe(item) for key, item in value.items()}
        if isinstance(value, Section):
            for key, item in value.model_dump(mode="json").items():
                self.named[f"{type(value).__name__.lower()}.{key}"].append(item)
            return None
        if isinstance(value, Prior):
            stated = value.spec, value.names, value.fixed, value.constraints, value.nuisance
            return [*stated, value.lower, value.upper]
        if isinstance(value, torch.nn.Module):
            return state_arrays(value)
        if dataclasses.is_dataclass(value):
            fields = [field.name for field in dataclasses.fields(value) if field.compare]
            return {name: self.describe(getattr(value, name)) for name in fields}
        raise TypeError(f"No key can be derived from a {type(value).__name__}: make it a dataclass")
