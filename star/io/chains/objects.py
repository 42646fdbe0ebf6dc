"""Chains that are held in memory, and ArviZ's file of one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from star.io.chains.chain import MINUS_LOG_POST, Chain, with_weights
from star.problem.priors.from_scipy import kde_draws
from star.problem.schema.tables import named_columns, stacked
from star.samples import Samples
from star.vectors import element

_WHOLE = (slice(None),)


def object_chain(source: Any) -> Chain:
    if hasattr(source, "getParamNames"):
        return _of_getdist(source)
    if isinstance(source, Samples):
        return _of_variables({n: source.chains[..., i] for i, n in enumerate(source.names)})
    if hasattr(group := getattr(source, "posterior", source), "dims"):
        return _of_xarray(group)
    if hasattr(source, "covariance_factor"):
        source = kde_draws(source)
    if (table := named_columns(source)) is not None:
        return _of_columns(table)
    draws = np.asarray(source, dtype=float)
    if draws.ndim not in (1, 2, 3):
        raise ValueError("expected a file, a table, an array of draws, or GetDist's or ArviZ's")
    rows = draws.reshape(-1, draws.shape[-1] if draws.ndim > 1 else 1)
    # The longer axis is that of the draws. emcee's [step, walker, d] is in their order already.
    chains = len(draws) if draws.ndim == 3 and len(draws) <= draws.shape[1] else 1
    columns = {str(i): x for i, x in enumerate(rows.T, 1)}
    return replace(_of_columns(columns, np.split(np.arange(len(rows)), chains)), named=False)


def arviz_chain(path: Path) -> Chain | None:
    with path.open("rb") as file:
        if file.read(4) != b"\x89HDF":
            return None
    with netCDF4.Dataset(path) as data:
        found = data.groups.get("posterior", data).variables.items()
        drawn = {n: x for n, x in found if x.dimensions[:2] == ("chain", "draw")}
        arrays = {name: np.ma.filled(x[:].astype(float), np.nan) for name, x in drawn.items()}
    return _of_variables(arrays) if arrays else None


def _of_getdist(source: Any) -> Chain:
    listed, rows = source.getParamNames().names, len(source.samples)
    names = with_weights([p.name for p in listed])
    weights = np.ones(rows) if source.weights is None else source.weights
    minus_log = np.zeros(rows) if source.loglikes is None else source.loglikes
    columns = dict(zip(names, [weights, minus_log, *source.samples.T], strict=True))
    ends = getattr(source, "chain_offsets", None)
    stated = getattr(getattr(source, "properties", None), "params", {})
    return replace(
        _of_columns(columns, np.split(np.arange(rows), [] if ends is None else ends)),
        limits={n: (source.ranges.getLower(n), source.ranges.getUpper(n)) for n in names},
        derived=[MINUS_LOG_POST, *(p.name for p in listed if p.isDerived)],
        weights=names[:1],
        temperature=float(stated.get("temperature", 1)),
    )


def _of_xarray(group: Any) -> Chain:
    """A dataset or one variable, over `chain` and `draw`, or over `sample` as from az.extract."""
    arrays = dict(group.data_vars) if hasattr(group, "data_vars") else {group.name: group}
    axes = [axis for axis in ("chain", "draw") if axis in group.dims] or ["sample"]
    drawn = {n: x.transpose(*axes, ...).values for n, x in arrays.items() if {*axes} <= {*x.dims}}
    if not drawn:
        raise ValueError("expected variables over `chain` and `draw`, or over `sample`")
    if len(axes) == 2:
        return _of_variables(drawn)
    parts: Sequence[Any] = _WHOLE
    if axes == ["sample"] and {"chain", "draw"} <= set(group.coords):  # They may be shuffled.
        chain, order = group["chain"].values, np.argsort(group["draw"].values, kind="stable")
        parts = [order[chain[order] == each] for each in np.unique(chain)]
    return replace(_of_columns(_elements(drawn, 1), parts), weights=())


def _of_columns(columns: Mapping[str, Any], parts: Sequence[Any] = _WHOLE) -> Chain:
    def read(names: Sequence[str]) -> list[np.ndarray]:
        table = stacked({name: np.ravel(columns[name]) for name in names})
        return [table[rows] for rows in parts]

    return Chain(list(columns), read)


def _of_variables(variables: Mapping[str, np.ndarray]) -> Chain:
    """From equally weighted draws [chain, draw, ...]."""
    columns = _elements(variables, 2)
    return Chain(
        list(columns), lambda names: list(np.stack([columns[n] for n in names], -1)), weights=()
    )


def _elements(variables: Mapping[str, np.ndarray], leading: int) -> dict[str, np.ndarray]:
    return {
        element(str(name), index): x[..., *index]
        for name, x in variables.items()
        for index in np.ndindex(x.shape[leading:])
    }
