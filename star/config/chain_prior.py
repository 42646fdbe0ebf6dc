"""From an entry of the prior that names a chain to the density that a run stores for it."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from star.console import say
from star.errors import CatalogueError, ConfigError
from star.io.catalogue.table import listing
from star.io.chains import Chain, open_chain
from star.io.chains.weights import Weighting, weight_columns
from star.notation import interval
from star.problem.priors.entries import blamed, box
from star.problem.priors.mixture_fit import effective_size, fit_mixture, seen_limits, stored_numbers
from star.problem.schema.tables import TableError, named_entries
from star.store.fingerprint import digest
from star.vectors import element, members, split, spread

_SETTINGS = ("chain", "names", "weights", "burn_in", "lower", "upper")
_BOOKKEEPING = "chain", "draw", "minuslogpost", "minuslogprior", "chi2", "loglike", "logpost", "lp"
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
        weighting = Weighting.of(chain, entry.get("weights"), list(sources.values()))
        x, weights, count = _draws(chain, list(sources.values()), weighting, entry)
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
        name + f" ({interval(low, high)})" * bool(np.isfinite([low, high]).any())
        for name, low, high in zip(names, lower, upper, strict=True)
    ]
    rows = f"{len(x):,} rows" + f" in {count} chains" * (count > 1)
    say(f"Prior {key}: fitted to {rows} of {', '.join(spans)}, with {weighting}")
    for name in (name for name in sources.values() if name in chain.scales):
        say(f"Prior {key}: {name} was multiplied by its scale, {chain.scales[name]:g}")
    density: dict[str, Any] = {"names": list(names), **stored_numbers(mixture, x.std(0))}
    density["draws"] = digest([x, weights])
    ends = ([end if np.isfinite(end) else None for end in side.tolist()] for side in (lower, upper))
    return {"mixture": density, **dict(zip(("lower", "upper"), ends, strict=True))}


def _sources(
    key: str, chain: Chain, sources: dict[str, str], entry: Mapping[str, Any]
) -> dict[str, str]:
    """The chain's column for each parameter."""
    given = entry.get("weights")
    others = {*weight_columns(chain), str(given) if isinstance(given, str | int) else ""}
    usable = [n for n in chain.names if n.lower() not in _BOOKKEEPING and "__" not in n]
    usable = [name for name in usable if name not in others]
    short = _short_names(usable)
    if not sources:
        sampled = {n: source for n, source in short.items() if source not in chain.derived}
        sources = {key: key} if members(key, short) or not chain.named else sampled
    if not chain.named and not set(sources.values()) <= set(usable):
        if len(sources) != len(usable):
            raise ValueError(
                f"the chain's {len(usable)} columns have no names: list one for each under "
                "`names`, or choose by number from 1, as in names: {a: 3}"
            )
        sources = dict(zip(sources, usable, strict=True))
    known, found = {**short, **chain.aliases, **{name: name for name in chain.names}}, {}
    for name, source in sources.items():
        if not (columns := members(source, known)):
            raise ValueError(
                f"the chain has no {source}, but {listing(chain.names)}. To rename, write "
                "names: {your name: the chain's}"
            )
        for column in columns:  # A vector's name stands for all of its elements.
            index = () if split(source)[1] else split(column)[1]
            found[element(split(name)[0], split(name)[1] + index)] = known[column]
    if not 0 < len(found) <= _MOST_PARAMETERS:
        raise ValueError(f"choose 1 to {_MOST_PARAMETERS} of the chain's parameters with `names`")
    return found


def _short_names(columns: list[str]) -> dict[str, str]:
    """The parameters among `columns`. CosmoSIS's SECTION--NAME go by NAME, if that is enough."""
    parameters = [name for name in columns if "--" in name] or columns
    ends = [name.rpartition("--")[2] for name in parameters]
    return {
        end if ends.count(end) == 1 else name.replace("--", "_"): name
        for name, end in zip(parameters, ends, strict=True)
    }


def _draws(
    chain: Chain, columns: list[str], weighting: Weighting, entry: Mapping[str, Any]
) -> tuple[np.ndarray, np.ndarray, int]:
    """The rows [n, column] after the burn-in, their weights, all positive, and how many chains."""
    burn_in = entry.get("burn_in", 0)
    if not (isinstance(burn_in, int | float) and 0 <= burn_in < 1):
        raise ValueError("burn_in is the share of each chain to drop, from 0 to below 1")
    if len({*columns, *weighting.columns}) < len(columns + weighting.columns):
        raise ValueError("one of the chain's columns is used twice")
    parts = chain.read(columns + weighting.columns)
    table, factors = np.hsplit(np.concatenate(parts), [len(columns)])
    weights = weighting(factors)
    kept = np.concatenate([np.arange(len(p)) >= burn_in * len(p) for p in parts]) & (weights > 0)
    for row, place in np.argwhere(~np.isfinite(table) & kept[:, None])[:1]:
        raise ValueError(f"row {row + 1} of the chain has no finite {columns[place]}")
    return table[kept], weights[kept] / weights.max(initial=0), sum(len(p) > 0 for p in parts)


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
    entries = entries and spread(entries, names)
    for name in set(entries or ()) - set(names):
        raise ValueError(f"there is a limit for {name}, which is not one of {', '.join(names)}")
    return limits if entries is None else [entries.get(name) for name in names]
