"""From the entry of a vector parameter to plain entries for its elements."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from star.errors import ConfigError
from star.problem.priors.entries import blamed, parse
from star.problem.priors.from_torch import torch_entry
from star.vectors import Index, element, split

_MOST_ELEMENTS = 10_000
JOINT = {"multivariate_normal": "mean", "mixture": "means", "dirichlet": "alpha"}
_BY_ELEMENT = "lower", "upper", "loc", "scale"
_WHOLE = "histogram", "choice", "periodic", "chain"  # Their lists are not one item to an element.

Entries = Iterator[tuple[str, Any]]


def expanded(spec: Mapping[str, Any]) -> dict[str, Any]:
    """Every entry is then of one parameter, or of several that it names."""
    found: dict[str, Any] = {}
    for stated, entry in spec.items():
        with blamed(stated):
            for key, own in _entries(stated, entry) if entry is not None else ():
                if key in found:
                    raise ConfigError(f"prior.{key}: the parameter has two priors; drop one")
                found[key] = own
    return found


def _entries(key: str, entry: Any) -> Entries:
    if isinstance(entry, list) and entry and all(isinstance(e, Mapping | list) for e in entry):
        for i, item in enumerate(entry):
            yield from _entries(_within(key, (i,)), item)
    elif not isinstance(entry, Mapping):
        yield key, entry
    elif kind := next((kind for kind in JOINT if kind in entry), None):
        yield from _joint(key, kind, entry)
    elif (translated := _from_torch(entry)) is not None:
        yield from _entries(key, translated)
    else:
        yield from _independent(key, entry)


def _within(key: str, index: Index) -> str:
    return element(split(key)[0], split(key)[1] + index) if index else key


def _shape(entry: Mapping[str, Any], *own: Index) -> Index:
    """The stated one, or else that of the arguments, which must fit it."""
    stated = entry.get("shape")
    sizes = np.ravel(() if stated is None else stated).tolist()
    if not all(type(size) is int and size > 0 for size in sizes):
        raise ValueError(f"shape must be a positive whole number or a list of them, not {stated!r}")
    if math.prod(sizes) <= _MOST_ELEMENTS:
        try:
            shape = np.broadcast_shapes(tuple(sizes), *own)
        except ValueError:
            shape = None
        if shape is None or (stated is not None and shape != tuple(sizes)):
            found = " and ".join(str(list(each)) for each in dict.fromkeys(own) if each)
            wanted = "each other" if stated is None else f"its shape {sizes}"
            raise ValueError(f"its arguments have the shapes {found}, which do not fit {wanted}")
        if math.prod(shape) <= _MOST_ELEMENTS:
            return shape
    raise ValueError(f"a vector may have at most {_MOST_ELEMENTS:,} elements")


def _independent(key: str, entry: Mapping[str, Any]) -> Entries:
    """Each argument may be an array, and they are broadcast together."""
    rest = {name: value for name, value in entry.items() if name != "shape"}
    own: list[Index] = []
    _each_argument(rest, lambda x: own.append(np.shape(x)))
    shape = _shape(entry, *own)
    if "shape" not in entry and math.prod(shape) == 1:
        yield key, entry
        return
    _check_not_pairs(key, rest)
    for index in np.ndindex(shape):
        yield _within(key, index), _each_argument(rest, lambda x, i=index: _cell(x, shape, i))


def _cell(value: Any, shape: Index, index: Index) -> Any:
    return np.broadcast_to(np.array(value, object), shape)[index] if np.ndim(value) else value


def _each_argument(entry: Mapping[str, Any], change: Any) -> dict[str, Any]:
    def changed(name: str, given: Any) -> Any:
        if name in _WHOLE:
            return given
        if isinstance(given, Mapping):
            return {argument: change(x) for argument, x in given.items()}
        listed = name not in _BY_ELEMENT and (isinstance(given, list | tuple) or np.ndim(given))
        return [change(x) for x in given] if listed else change(given)

    return {name: changed(name, given) for name, given in entry.items()}


def _check_not_pairs(key: str, entry: Mapping[str, Any]) -> None:
    """[[0, 1], [2, 3]] could be the two arguments, or each element's pair of them."""
    for kind in {"uniform", "log_uniform", "normal"} & set(entry):
        rows = [np.ravel(row).tolist() for row in entry[kind]] if np.iterable(entry[kind]) else []
        if [len(row) for row in rows] == [2, 2] and rows[0][1] != rows[1][0]:
            with suppress(ConfigError):
                for row in rows:
                    parse(key, {kind: row})
                raise ValueError(
                    f"{rows} can be read in two ways. List the elements' priors, as in "
                    f"[{{{kind}: […]}}, {{{kind}: […]}}]"
                )


def _joint(key: str, kind: str, entry: Mapping[str, Any]) -> Entries:
    """One that names no parameters is of the vector `key`. A longer `shape` repeats it."""
    given, part = entry[kind], JOINT[kind]
    given = {part: given} if kind == "dirichlet" and not isinstance(given, Mapping) else given
    if not isinstance(given, Mapping) or "names" in given:
        yield key, entry
        return
    own = np.shape(given[part])[kind == "mixture" :]
    if not own:  # One number serves for all.
        own = np.shape(given.get("cov", 0))[:1] or _shape(entry)[-1:]
    if not own:
        raise ValueError(f"give a list as its {part}, or a shape")
    shape = _shape(entry, own)
    if kind != "mixture":
        given = {**given, part: np.broadcast_to(given[part], own).ravel().tolist()}
    rest = {name: value for name, value in entry.items() if name != "shape"}
    for index in np.ndindex(shape[: -len(own)]):
        names = [_within(key, index + inner) for inner in np.ndindex(own)]
        yield _within(key, index), rest | {kind: {"names": names, **given}}


def _from_torch(entry: Mapping[str, Any]) -> Any:
    """The entry for a class of PyTorch's by name, if its arguments make it a vector's."""
    for kind, given in entry.items():
        name = str(kind).rpartition(".")[2]
        arguments = given.values() if isinstance(given, Mapping) else given
        arrays = np.iterable(arguments) and any(map(np.ndim, arguments))
        if not (name == "Dirichlet" or (name[:1].isupper() and arrays)):
            continue
        translated = torch_entry(name, given)
        rest = {other: value for other, value in entry.items() if other != kind}
        if not isinstance(translated, list):
            return translated and translated | rest
        cells = np.array(translated, object)
        if set(cells.flat[0]) & set(JOINT):
            return np.vectorize(lambda cell, rest=rest: cell | rest)(cells).tolist()
        shape = _shape(rest, cells.shape)
        rest.pop("shape", None)
        own = [
            _cell(cells, shape, i) | {k: _cell(x, shape, i) for k, x in rest.items()}
            for i in np.ndindex(shape)
        ]
        return np.reshape(np.array(own, object), shape).tolist()
    return None
