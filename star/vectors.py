"""Vector parameters. The inference sees one number for each element, named as ArviZ names it.

>>> elements("m", (1, 2))
['m[0, 0]', 'm[0, 1]']
>>> gathered({"a": 1.0, "b[0]": 2.0, "b[1]": 3.0})
{'a': 1.0, 'b': array([2., 3.])}
"""

import re
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from typing import Any

import numpy as np

Index = tuple[int, ...]
_ELEMENT = re.compile(r"(.+)\[ *(\d{1,9}(?: *, *\d{1,9})*) *\]", re.ASCII)


def element(name: str, index: Iterable[int]) -> str:
    """With no index, it is `name` itself."""
    listed = ", ".join(map(str, index))
    return f"{name}[{listed}]" if listed else name


def elements(name: str, shape: Iterable[int]) -> list[str]:
    return [element(name, index) for index in np.ndindex(*shape)]


@cache
def split(name: str) -> tuple[str, Index]:
    """The inverse of `element`."""
    found = _ELEMENT.fullmatch(name)
    return (found[1], tuple(map(int, found[2].split(",")))) if found else (name, ())


def members(name: str, names: Iterable[str]) -> list[str]:
    """Those of `names` that `name` stands for: itself, however it is spaced, or its elements."""
    own = split(str(name))
    return [each for each in names if own in (split(each), (split(each)[0], ()))]


def variables(names: Iterable[str]) -> dict[str, dict[Index, str]]:
    """For each scalar or vector, the names of its elements by their indices."""
    found: dict[str, dict[Index, str]] = {}
    for name in names:
        variable, index = split(name)
        found.setdefault(variable, {})[index] = name
    return found


def shape_of(indices: Iterable[Index]) -> Index:
    """The least that holds them."""
    return tuple(max(axis) + 1 for axis in zip(*indices, strict=True))


def gathered(values: Mapping[str, Any]) -> Mapping[str, Any]:
    """With each vector's elements in one new array [..., *shape], and NaN for any that it lacks."""
    layout = _layout(tuple(values))
    if all(not shape for shape, _, _ in layout.values()):
        return values
    found = {}
    for variable, (shape, names, places) in layout.items():
        if not shape:
            found[variable] = values[variable]
            continue
        x = np.array([values[name] for name in names])
        whole = len(names) == np.prod(shape)
        size = (*x.shape[1:], *shape)
        found[variable] = np.empty(size, x.dtype) if whole else np.full(size, np.nan)
        found[variable][..., *places] = np.moveaxis(x, 0, -1)
    return found


@lru_cache(64)
def _layout(names: tuple[str, ...]) -> dict[str, tuple[Index, list[str], np.ndarray]]:
    return {
        variable: (shape_of(own), list(own.values()), np.transpose(list(own)))
        for variable, own in variables(names).items()
    }


def flattened(values: Mapping[str, Any]) -> dict[str, Any]:
    """With each array or list as its elements. A None in one leaves that element out."""
    found: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, list | tuple) or np.ndim(value):
            cells = np.array(value if isinstance(value, list | tuple) else value.tolist(), object)
            found |= {element(name, i): x for i, x in np.ndenumerate(cells) if x is not None}
        else:
            found[element(*split(name)) if isinstance(name, str) else name] = value
    return found


def spread(values: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """`flattened`, and with one number for a vector among `names` given to all of its elements."""
    flat, known = flattened(values), variables(names)
    return {
        each: flat.get(each, value)
        for name, value in flat.items()
        for each in known.get(name, {(): name}).values()
    }


def listed(names: Iterable[str]) -> str:
    """For a message, with a long vector as its first and last elements."""
    runs = (list(own.values()) for own in variables(names).values())
    return ", ".join(", ".join(run) if len(run) < 4 else f"{run[0]} to {run[-1]}" for run in runs)
