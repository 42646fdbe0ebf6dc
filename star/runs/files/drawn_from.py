"""The distribution that a table's parameters are said to come from."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from star.errors import ConfigError
from star.problem.priors.entries import parse
from star.problem.priors.prior import Prior
from star.problem.priors.shapes import JOINT, expanded
from star.vectors import members

# Designs that fill a box evenly, as `_word` gives their names.
_EVEN = "uniform", "box", "latinhypercube", "latin", "lhs", "lhc", "sobol", "halton"


def drawn_from(statement: Any, prior: Prior, theta: np.ndarray) -> Prior:
    """Parameters that the `statement` leaves out follow the prior.

    The prior's constraints are part of it if all of `theta` [row, d] obey them.
    """
    try:
        spec = _over(prior, expanded(_entries(statement, prior)))
        stated = Prior(spec, prior.fixed, (), prior.nuisance)
        values = prior.fixed | dict(zip(prior.names, theta.T, strict=True))
        obeyed = [c.text for c in prior.conditions if np.all(c.holds(values))]
        stated = Prior(spec, prior.fixed, obeyed, prior.nuisance) if obeyed else stated
    except ConfigError as error:
        raise ConfigError(str(error).replace("prior.", "simulator.drawn_from.", 1)) from None
    if stated.names != prior.names:
        raise ConfigError(
            "simulator.drawn_from: a joint distribution must name parameters that follow each "
            f"other in the prior, in its order: {', '.join(prior.names)}"
        )
    return stated


def _word(text: Any) -> str:
    return "".join(filter(str.isalpha, str(text))).lower()


def _entries(statement: Any, prior: Prior) -> dict[str, Any]:
    if statement is None or statement == "prior":
        return {}
    if isinstance(statement, str) and _word(statement) in _EVEN:
        statement = dict.fromkeys(prior.names, statement)
    if not isinstance(statement, Mapping):
        raise ConfigError(
            "simulator.drawn_from: give prior, latin_hypercube, or parameters with their "
            f"distributions as in {{{prior.names[0]}: {{uniform: [0, 1]}}}}, not {statement!r}"
        )
    entries: dict[str, Any] = {}
    for key, entry in statement.items():
        if key not in prior.names and _word(key) in _EVEN and isinstance(entry, Mapping):
            entries |= _entries(entry, prior)
        elif entry is not None and entry != "prior":
            names = members(key, prior.names) if _is_of_one(key, entry) else []
            entries |= {name: _entry(name, entry, prior) for name in names or [key]}
    return entries


def _is_of_one(key: str, entry: Any) -> bool:
    """Whether it is of one number. For a vector it then holds for each element."""
    if not isinstance(entry, Mapping):
        return isinstance(entry, str) or not any(isinstance(x, Mapping) for x in np.ravel(entry))
    return list(expanded({key: entry})) == [key] and not {*entry} & {*JOINT}


def _entry(key: str, entry: Any, prior: Prior) -> Any:
    if isinstance(entry, str) and _word(entry) in _EVEN and key in prior.names:
        i = prior.names.index(key)
        entry = [float(prior.lower[i]), float(prior.upper[i])]
        if not np.isfinite(entry).all():
            raise ConfigError(f"prior.{key}: its prior has no limits, so give them: [low, high]")
    if isinstance(entry, list | tuple) and _is_of_one(key, entry):
        return {"uniform": list(entry)}
    if isinstance(entry, Mapping):
        return {"uniform" if _word(kind) in _EVEN else kind: x for kind, x in entry.items()}
    return entry


def _over(prior: Prior, entries: Mapping[str, Any]) -> dict[str, Any]:
    """The prior's entries, with `entries` in the places of those that they replace."""
    owners = {name: key for key, entry in entries.items() for name in parse(key, entry).names}
    for name, key in owners.items():
        if name not in prior.names:
            raise ConfigError(
                f"prior.{key}: {name} is not one of the inferred parameters "
                f"{', '.join(prior.names)}. A nuisance parameter must follow its prior"
            )
    spec: dict[str, Any] = {}
    for key, entry in prior.spec.items():
        names = [name for name in parse(key, entry).names if name not in prior.fixed]
        if not set(names) & set(owners):
            spec[key] = entry
        elif left := [name for name in names if name not in owners]:
            raise ConfigError(f"prior.{left[0]}: give it too, since its prior is a joint one")
        else:
            spec |= {owners[name]: entries[owners[name]] for name in names}
    return spec
