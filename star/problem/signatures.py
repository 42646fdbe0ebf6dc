"""Checks that a user's function or class can be called as it will be."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from star.errors import ConfigError


def arguments_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(function).parameters


def check_arguments(
    target: Callable[..., Any], options: Mapping[str, Any], supplied: Sequence[str]
) -> None:
    """`options` are the user's settings, and `supplied` names what the pipeline passes."""
    arguments = arguments_of(target)
    for key, value in options.items():
        if key not in arguments and all(a.kind != a.VAR_KEYWORD for a in arguments.values()):
            raise ConfigError(f"simulator.{key}: no such setting")
        numeric = key in arguments and arguments[key].annotation in (int, float, float | None)
        if numeric and value is None and arguments[key].default is None:
            continue
        if numeric and not (isinstance(value, int | float | np.number) and np.isfinite(value)):
            raise ConfigError(f"simulator.{key}: must be a number, but is {value!r}")
    takes_given = "given" in arguments and arguments["given"].default is inspect.Parameter.empty
    if takes_given and "given" not in (*supplied, *options):
        raise ConfigError("simulator.given: it takes an argument `given`, so list those columns")
    try:
        inspect.signature(target).bind(**dict.fromkeys(supplied), **options)
    except TypeError as error:
        raise ConfigError(f"simulator: {error}") from None
