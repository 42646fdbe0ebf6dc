"""From an entry of the prior that names a chain to the density that a run stores for it."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from star.console import say
from star.errors import CatalogueError, ConfigError
from star.io.catalogue.table import listing
from star.io.chains import Chain, open_chain
from star.problem.priors.entries import blamed, box
from star.problem.priors.mixture_fit import effective_size, fit_mixture, seen_limits
from star.problem.schema.tables import TableError, named_entries
from star.store.fingerprint import digest

_SETTINGS = ("chain", "names", "weights", "burn_in", "lower", "upper")
_WEIGHTS = ("weight", "weights", "wt", "multiplicity")
_LOG_WEIGHTS = ("log_weight", "log_weights", "logweight", "logwt", "logw")
_BOOKKEEPING = {
    "chain",
    "draw",
    "minuslogpost",
    "minuslogprior",
    "chi2",
    "loglike",
    "logpost",
    "lp",
}
_MOST_PARAMETERS = 30


def with_density(key: str, entry: Mapping[str, Any]) -> dict[str, Any]:
    """The entry as plain data, with `fitted`: an entry that needs the chain no more."""
    for extra in set(entry) - set(_SETTINGS):
        raise ConfigError(f"prior.{key}.{extra}: not a setting of a chain prior")
    try:
        with blamed(key):
            fitted = _fitted(key, entry)
    except (CatalogueError, TableError) as error:
        raise ConfigError(f"prior.{key}.chain: {error}") from None
    if not isinstance(entry["chain"], str | os.PathLike):
        return {"chain": f"<{type(entry['chain']).__name__}>", "fitted": fitted}
    kept = {k: v for k, v in entry.items() if k != "weights" or isinstance(v, str)}
    return kept | {"fitted": fitted}


def _fitted(key: str, entry: Mapping[str, Any]) -> dict[str, Any]:
    given = [entry["names"]] if isinstance(entry.get("names"), str) else entry.get("names")
    listed = () if given is None else given
    pairs = given.items() if isinstance(given, Mapping) else zip(listed, listed, strict=True)
    sources = {str(name): str(source) for name, source in pairs}
    with open_chain(entry["chain"], list(sources.values())) as chain:
        sources = _sources(key, chain, sources, entry)
        x, weights = _draws(chain, list(sources.values()), entry)
    names = tuple(sources)
    own = [chain.limits.get(source, (None, None)) for source in sources.values()]
    stated = {end: _in_order(entry.get(end), names) for end in ("lower", "upper")}
    ranges = dict(zip(("lower", "upper"), zip(*own, strict=True), strict=True))
    _check_spread(names, x, weights)
    lower, upper = box(stated, len(names), *box(ranges, len(names)))
    inside = ((x >= lower) & (x <= upper)).all(1)
    x, weights = x[inside], weights[inside]
    _check_spread(names, x, weights)
    seen = np.array([seen_limits(column, weights) for column in x.T]).T
    near = np.isclose(seen, [lower, upper], 0, 0.1 * x.std(0))  # The stated limit then stands.
    lower = np.where(near[0], lower, np.maximum(lower, seen[0]))
    upper = np.where(near[1], upper, np.minimum(upper, seen[1]))
    mixture = fit_mixture(names, x, weights, lower, upper)
    spans = [
        name + f" ({low:g} to {high:g})" * bool(np.isfinite([low, high]).any())
        for name, low, high in zip(names, lower, upper, strict=True)
    ]
    say(f"Prior {key}: fitted to {len(x):,} rows of {', '.join(spans)}")
    density = {
        "names": list(names),
        "weights": _rounded(mixture.weights),
        "means": _rounded(mixture.means),
        "covs": _rounded(mixture.factors @ mixture.factors.swapaxes(1, 2)),
        "draws": digest([x, weights]),
    }
    ends = ([end if np.isfinite(end) else None for end in side.tolist()] for side in (lower, upper))
    return {"mixture": density, **dict(zip(("lower", "upper"), ends, strict=True))}


def _sources(
    key: str, chain: Chain, sources: dict[str, str], entry: Mapping[str, Any]
) -> dict[str, str]:
    """The chain's column for each parameter."""
    weights = entry.get("weights")
    others = {*_WEIGHTS, *_LOG_WEIGHTS, *_BOOKKEEPING}
    usable = [n for n in chain.names if n.lower() not in others and "__" not in n]
    usable = [n for n in usable if not (isinstance(weights, str | int) and n == str(weights))]
    if not sources:
        sampled = [name for name in usable if name not in chain.derived]
        sources = {key: key} if key in usable or not chain.named else {n: n for n in sampled}
    if not chain.named and not set(sources.values()) <= set(usable):
        if len(sources) != len(usable):
            raise ValueError(
                f"the chain's {len(usable)} columns have no names: list one for each under "
                "`names`, or choose by number from 1, as in names: {a: 3}"
            )
        sources = dict(zip(sources, usable, strict=True))
    for source in sources.values():
        if source not in chain.names:
            raise ValueError(
                f"the chain has no {source}, but {listing(chain.names)}. To rename, write "
                "names: {your name: the chain's}"
            )
    if not 0 < len(sources) <= _MOST_PARAMETERS:
        raise ValueError(f"choose 1 to {_MOST_PARAMETERS} of the chain's parameters with `names`")
    return sources


def _draws(
    chain: Chain, columns: list[str], entry: Mapping[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """The rows [n, column] after the burn-in, and their weights, all positive."""
    given, burn_in = entry.get("weights"), entry.get("burn_in", 0)
    if not (isinstance(burn_in, int | float) and 0 <= burn_in < 1):
        raise ValueError("burn_in is the share of each chain to drop, from 0 to below 1")
    if given is None:
        usual = [name for name in chain.names if name.lower() in _WEIGHTS + _LOG_WEIGHTS]
        given = next((name for name in usual if name not in columns), None)
    column = [str(given)] if isinstance(given, str | int) else []
    if column and column[0] not in chain.names:
        raise ValueError(f"the chain has no column {given} of weights, but {listing(chain.names)}")
    if len({*columns, *column}) < len(columns + column):
        raise ValueError("one of the chain's columns is used twice")
    parts = chain.read(columns + column)
    table = np.concatenate(parts)
    weights = table[:, -1] if column else np.ones(len(table)) if given is None else np.ravel(given)
    if column and column[0].lower() in _LOG_WEIGHTS:
        weights = np.exp(weights - weights.max())
    if len(weights) != len(table) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(f"expected {len(table):,} finite weights, none negative")
    kept = np.concatenate([np.arange(len(p)) >= burn_in * len(p) for p in parts]) & (weights > 0)
    for row, place in np.argwhere(~np.isfinite(table) & kept[:, None])[:1]:
        raise ValueError(f"row {row + 1} of the chain has no finite {columns[place]}")
    weights = weights[kept] / weights.max(initial=0)
    return table[kept, : len(columns)], weights.astype(float)


def _check_spread(names: tuple[str, ...], x: np.ndarray, weights: np.ndarray) -> None:
    size, least = effective_size(weights) if len(x) else 0, 50 * len(names)
    if size < least:
        raise ValueError(f"the chain is worth {size:.0f} equal draws, but {least} are needed")
    for name, column in zip(names, x.T, strict=True):
        if len(np.unique(column)) < 10:
            raise ValueError(
                f"{name} is constant or discrete in the chain; leave it out of `names`"
            )
    cov = np.atleast_2d(np.cov((x / x.std(0)).T, aweights=weights))
    if np.linalg.eigvalsh(cov)[0] < 1e-8:
        raise ValueError(
            f"one of {', '.join(names)} follows from the others; leave it out of `names`"
        )


def _in_order(limits: Any, names: tuple[str, ...]) -> Any:
    entries = named_entries(limits)
    for name in set(entries or ()) - set(names):
        raise ValueError(f"there is a limit for {name}, which is not one of {', '.join(names)}")
    return limits if entries is None else [entries.get(name) for name in names]


def _rounded(values: np.ndarray) -> list[Any]:
    """Without the last digits, which vary with the number of threads."""
    return np.vectorize(lambda x: float(f"{x:.10g}"))(values).tolist()
