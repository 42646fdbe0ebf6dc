"""Another experiment's chain: GetDist's or ArviZ's, or a plain table; a file or an object."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from star.io.catalogue.columns import key
from star.io.catalogue.formats import load, naming, open_table
from star.io.catalogue.numbers import read_columns
from star.problem.schema.tables import named_columns, stacked
from star.samples import Samples


@dataclass(frozen=True)
class Chain:
    """`read(names)` gives one array [row, name] for each of its Markov chains."""

    names: list[str]
    read: Callable[[Sequence[str]], list[np.ndarray]]
    limits: Mapping[str, Sequence[float | None]] = field(default_factory=dict)
    derived: Sequence[str] = ()
    named: bool = True


def is_chain(value: Any) -> bool:
    """Whether `value` can only be meant as a chain."""
    marks = ("getParamNames", "posterior", "data_vars", "colnames", "columns")
    found = not isinstance(value, dict) and any(hasattr(value, mark) for mark in marks)
    return found or isinstance(value, Samples | os.PathLike)


@contextmanager
def open_chain(source: Any, wanted: Sequence[str]) -> Iterator[Chain]:
    """`wanted` names some of its columns, which helps to find the header of a text file."""
    if not isinstance(source, str | os.PathLike):
        yield _of_object(source)
        return
    path = Path(source).expanduser()
    with naming(path):
        if found := _getdist_files(path) or _arviz_file(path):
            yield found
        else:
            with _table_file(path, wanted) as table:
                yield table


def _of_object(source: Any) -> Chain:
    if hasattr(source, "getParamNames"):
        listed = source.getParamNames().names
        columns = {p.name: x for p, x in zip(listed, source.samples.T, strict=True)}
        weights = np.ones(len(source.samples)) if source.weights is None else source.weights
        limits = {n: (source.ranges.getLower(n), source.ranges.getUpper(n)) for n in columns}
        ends = getattr(source, "chain_offsets", None)
        parts = np.split(np.arange(len(weights)), [] if ends is None else ends)
        chain = _of_columns(columns | {"weight": weights}, parts)
        return Chain(chain.names, chain.read, limits, [p.name for p in listed if p.isDerived])
    if isinstance(source, Samples):
        return _of_variables({n: source.chains[..., i] for i, n in enumerate(source.names)})
    if hasattr(group := getattr(source, "posterior", source), "data_vars"):
        arrays = group.data_vars.items()
        return _of_variables({n: x.transpose("chain", "draw", ...).values for n, x in arrays})
    if (table := named_columns(source)) is not None:
        return _of_columns(table)
    draws = np.asarray(source, dtype=float)
    if draws.ndim not in (1, 2, 3):
        raise ValueError("expected a file, a table, an array of draws, or GetDist's or ArviZ's")
    draws = draws.reshape(-1, draws.shape[-1] if draws.ndim > 1 else 1)
    chain = _of_columns({str(i): x for i, x in enumerate(draws.T, 1)})
    return Chain(chain.names, chain.read, named=False)


def _of_columns(columns: Mapping[str, Any], parts: Sequence[Any] = (slice(None),)) -> Chain:
    def read(names: Sequence[str]) -> list[np.ndarray]:
        table = stacked({name: np.ravel(columns[name]) for name in names})
        return [table[rows] for rows in parts]

    return Chain(list(columns), read)


def _of_variables(variables: Mapping[str, np.ndarray]) -> Chain:
    """From arrays [chain, draw, ...]. The entries of a vector are named as in `beta[0]`."""
    columns = {
        str(name) + f"[{','.join(map(str, index))}]" * bool(index): x[:, :, *index]
        for name, x in variables.items()
        for index in np.ndindex(x.shape[2:])
    }
    return Chain(list(columns), lambda names: list(np.stack([columns[n] for n in names], -1)))


def _arviz_file(path: Path) -> Chain | None:
    with path.open("rb") as file:
        if file.read(4) != b"\x89HDF":
            return None
    with netCDF4.Dataset(path) as data:
        found = data.groups.get("posterior", data).variables.items()
        drawn = {n: x for n, x in found if x.dimensions[:2] == ("chain", "draw")}
        arrays = {name: np.ma.filled(x[:].astype(float), np.nan) for name, x in drawn.items()}
    return _of_variables(arrays) if arrays else None


def _getdist_files(path: Path) -> Chain | None:
    """By its root or by one of its files. Cobaya's have their names in a header instead."""
    root = re.sub(r"\.(txt|paramnames)$", "", path.name)
    if path.is_file() and not path.with_name(f"{root}.paramnames").exists():
        root = re.sub(r"[._]\d+$", "", root)
    described, ranges = (path.with_name(f"{root}.{end}") for end in ("paramnames", "ranges"))
    if path.is_file() and not described.exists():
        return None
    pattern = re.compile(rf"{re.escape(root)}([._]\d+)?\.txt")
    files = sorted(file for file in path.parent.iterdir() if pattern.fullmatch(file.name))
    files = [path] if path in files and path.stem != root else files
    if not files or (path.is_file() and path not in (*files, described)):
        return None
    if described.exists():
        listed = ["weight", "minuslogpost", *(words[0] for words in _lines(described))]
    else:
        listed = " ".join(next(_lines(files[0], comments=True), [])).lstrip("#").split()
    names = [name.rstrip("*") for name in listed]
    limits = {
        name: [None if end in ("N", "None") else float(end) for end in ends[:2]]
        for name, *ends in (_lines(ranges) if ranges.exists() else ())
    }

    def read(wanted: Sequence[str]) -> list[np.ndarray]:
        places = [names.index(name) for name in wanted]
        return [np.loadtxt(file, usecols=places, ndmin=2, encoding="utf-8-sig") for file in files]

    return Chain(names, read, limits, [name[:-1] for name in listed if name.endswith("*")])


def _lines(path: Path, comments: bool = False) -> Iterator[list[str]]:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        yield from (w for w in map(str.split, file) if w and (comments or w[0][0] != "#"))


@contextmanager
def _table_file(path: Path, wanted: Sequence[str]) -> Iterator[Chain]:
    with open_table(load(path), [{key(name)} for name in wanted], path) as table:

        def read(names: Sequence[str]) -> list[np.ndarray]:
            return [read_columns(table, [table.names.index(name) for name in names], names)[0]]

        yield Chain(table.names, read, named=table.named)
