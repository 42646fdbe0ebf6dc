"""From one entry of a config's `prior` to its factor."""

import difflib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from star.errors import ConfigError
from star.problem.priors.adapters import plain_entry
from star.problem.priors.dirichlet import Dirichlet
from star.problem.priors.distributions import Choice, Histogram, Named, family
from star.problem.priors.factors import Factor, Flat, Normal
from star.problem.priors.from_torch import torch_entry
from star.problem.priors.gaussian_mixture import Mixture

_OWN = (
    *("uniform", "log_uniform", "normal", "multivariate_normal"),
    *("histogram", "choice", "mixture", "dirichlet"),
)
_LIMITS = ("lower", "upper")
_PLACE = ("loc", "scale")


@contextmanager
def blamed(key: str) -> Iterator[None]:
    """Turn what a wrong value raises into one line that starts with `prior.<key>`."""
    try:
        yield
    except KeyError as error:
        raise ConfigError(f"prior.{key}: {error} is missing") from None
    except (TypeError, ValueError, IndexError, OverflowError, NotImplementedError) as error:
        raise ConfigError(f"prior.{key}: {' '.join(str(error).split())}") from None


def plain(key: str, entry: Any) -> Any:
    """`entry` as JSON can hold it, with no object of scipy's or PyTorch's and no null key."""
    with blamed(key):
        entry = plain_entry(entry)
    if isinstance(entry, list):
        return [plain(key, item) for item in entry]
    if not isinstance(entry, Mapping):
        return entry
    others = {*_OWN, *_LIMITS} if "chain" not in entry else set(entry)
    return {k: v if k in others else _spelt(v) for k, v in entry.items() if v is not None}


def _spelt(value: Any) -> Any:
    """With any infinite argument as text, as in `truncnorm: [0, "inf"]`."""
    if isinstance(value, Mapping):
        return {name: _spelt(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_spelt(item) for item in value]
    return str(value) if isinstance(value, float) and np.isinf(value) else value


def is_periodic(entry: Any) -> bool:
    return isinstance(entry, Mapping) and bool(entry.get("periodic"))


def parse(key: str, entry: Any) -> Factor:
    if not (isinstance(entry, Mapping) and "periodic" in entry):
        return _factor(key, entry)
    if not isinstance(entry["periodic"], bool):
        raise ConfigError(f"prior.{key}.periodic: must be true or false")
    factor = _factor(key, {name: value for name, value in entry.items() if name != "periodic"})
    if entry["periodic"] and not (
        len(names_of(factor)) == 1 and np.isfinite(factor.upper - factor.lower)
    ):
        raise ConfigError(f"prior.{key}.periodic: needs one parameter with two finite limits")
    return factor


def _factor(key: str, entry: Any) -> Factor:
    kinds = [k for k in entry if k not in _LIMITS + _PLACE] if isinstance(entry, Mapping) else []
    if len(kinds) > 1:
        kinds = [kind for kind in kinds if kind in _OWN or family(str(kind))]
    if len(kinds) != 1:
        raise ConfigError(
            f"prior.{key}: give exactly one of {', '.join(_OWN[:4])}, chain, or a distribution of "
            f"scipy.stats or torch.distributions; to hold it at a value, use fixed.{key}=VALUE"
        )
    kind = kinds[0]
    allowed = (
        () if kind in (*_OWN[:2], "choice", "dirichlet") else _LIMITS + _PLACE * (kind not in _OWN)
    )
    for extra in set(entry) - {kind, *allowed}:
        raise ConfigError(f"prior.{key}.{extra}: not a setting of a {kind} prior")
    with blamed(f"{key}.{kind}"):
        if kind in ("uniform", "log_uniform"):
            return _flat(key, kind, entry[kind])
        if kind in ("normal", "multivariate_normal"):
            return _normal(key, kind, entry)
        if kind in ("histogram", "choice"):
            return _histogram(key, entry) if kind == "histogram" else _choice(key, entry[kind])
        if kind == "dirichlet":
            return _dirichlet(entry[kind])
        return _mixture(entry) if kind == "mixture" else _by_name(key, str(kind), entry)


def _pair(values: Any, meaning: str) -> np.ndarray:
    pair = np.asarray(values, dtype=float)
    if pair.shape != (2,) or not np.isfinite(pair).all():
        raise ValueError(f"expected two finite numbers, {meaning}")
    return pair


def _flat(name: str, kind: str, values: Any) -> Flat:
    limits = _pair(values, "[lower, upper]")
    if limits[0] >= limits[1]:
        raise ValueError("the lower limit must be below the upper one")
    if kind == "log_uniform" and limits[0] <= 0:
        raise ValueError("the limits must be positive")
    return Flat((name,), limits[:1], limits[1:], kind == "log_uniform")


def _normal(key: str, kind: str, entry: Mapping[str, Any]) -> Normal:
    if kind == "normal":
        centre, sd = _pair(entry[kind], "[mean, standard deviation]")
        if sd <= 0:
            raise ValueError("the standard deviation must be positive")
        names, mean, cov = (key,), np.array([centre]), np.array([[sd**2]])
    else:
        names = tuple(entry[kind]["names"])
        mean, cov = (np.asarray(entry[kind][part], dtype=float) for part in ("mean", "cov"))
        if mean.shape != (len(names),) or cov.shape != (len(names),) * 2:
            raise ValueError(f"mean and cov must match the {len(names)} names")
        if not (np.isfinite(mean).all() and np.isfinite(cov).all()):
            raise ValueError("mean and cov must be finite")
        sd = np.sqrt(np.where(cov.diagonal() > 0, cov.diagonal(), 1))
        unit = cov / sd / sd[:, None]  # so that the parameters' units do not matter
        if not np.allclose(unit, unit.T, atol=1e-6) or not np.linalg.eigvalsh(unit).min() > 0:
            raise ValueError("cov must be symmetric and positive definite")
    return Normal(names, *box(entry, len(names)), mean, cov)


def _mixture(entry: Mapping[str, Any]) -> Mixture:
    names = tuple(entry["mixture"]["names"])
    means, covs = (np.asarray(entry["mixture"][part], dtype=float) for part in ("means", "covs"))
    if means.shape[1:] != (len(names),) or covs.shape != (*means.shape, len(names)):
        raise ValueError(f"each of means and covs must match the {len(names)} names")
    if not (np.isfinite(means).all() and np.isfinite(covs).all()):
        raise ValueError("means and covs must be finite")
    weights = _masses(entry["mixture"]["weights"], len(means))
    return Mixture(names, *box(entry, len(names)), weights, means, np.linalg.cholesky(covs))


def _dirichlet(given: Mapping[str, Any]) -> Dirichlet:
    names, alpha = tuple(given["names"]), np.asarray(given["alpha"], dtype=float)
    if len(names) < 2 or alpha.shape != (len(names),) or not ((alpha > 0) & (alpha < np.inf)).all():
        raise ValueError("expected a positive concentration for each of two or more shares")
    return Dirichlet(names[:-1], names[-1], alpha)


def names_of(factor: Factor) -> tuple[str, ...]:
    """All the parameters that its entry states."""
    return (*factor.names, factor.last) if isinstance(factor, Dirichlet) else factor.names


def _histogram(key: str, entry: Mapping[str, Any]) -> Histogram:
    edges = np.asarray(entry["histogram"]["edges"], dtype=float)
    if edges.ndim != 1 or not (np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
        raise ValueError("edges must be a list of finite numbers that increase")
    masses = _masses(entry["histogram"]["weights"], len(edges) - 1)
    filled = np.flatnonzero(masses)
    support = edges[filled[0]], edges[filled[-1] + 1]
    return _holding(Histogram((key,), *box(entry, 1, *support), edges, masses))


def _choice(key: str, given: Any) -> Choice:
    values = np.asarray(given["values"] if isinstance(given, Mapping) else given)
    if values.ndim != 1 or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise ValueError("expected a list of numbers")
    weights = given.get("weights") if isinstance(given, Mapping) else None
    masses = _masses(np.ones(len(values)) if weights is None else weights, len(values))
    return Choice((key,), values.min(keepdims=True), values.max(keepdims=True), values, masses)


def _by_name(key: str, kind: str, entry: Mapping[str, Any]) -> Factor:
    name, given = kind.rpartition(".")[2], entry[kind]
    rest = {k: value for k, value in entry.items() if k != kind}
    if (own := family(name)) is None:
        if name[:1].isupper() and (translated := torch_entry(name, given)):
            return parse(key, translated | rest)
        from scipy import stats

        like = difflib.get_close_matches(
            name, [*_OWN, "chain", *filter(family, dir(stats))], 3, 0.5
        )
        raise ValueError(
            "no such distribution" + f"; did you mean {' or '.join(like)}?" * bool(like)
        )
    shapes = (own.shapes or "").replace(",", " ").split()
    takes = [*shapes, *_PLACE[: 1 if hasattr(own, "pmf") else 2]]
    if not isinstance(given, Mapping):
        listed = np.array(given, ndmin=1).tolist()  # A lone further number is seldom meant as loc.
        fits = len(listed) in (len(shapes), len(takes))
        given = dict(zip(takes, listed, strict=False)) if fits else {"": 0}
    arguments = {**given, **{k: rest[k] for k in _PLACE if k in rest}}
    if not set(shapes) <= set(arguments) <= set(takes):
        raise ValueError(f"name its arguments, as in {{{', '.join(f'{k}: …' for k in takes)}}}")
    arguments = {k: x if isinstance(x, int) else float(x) for k, x in arguments.items()}
    low, high = own.support(**arguments)
    if np.isnan([low, high]).any() or not np.isfinite([arguments.get(k, 0) for k in _PLACE]).all():
        raise ValueError("its arguments are outside their allowed range")
    name = "vonmises_line" if name == "vonmises" else name  # One turn, and not all of them.
    low, high = family(name).support(**arguments)
    lower, upper = box(entry, 1, low, high)
    factor = Named((key,), lower, upper, name, arguments, bool(lower[0] > low or upper[0] < high))
    if factor.cut and factor.discrete:
        raise ValueError("a discrete distribution takes no limits; list its values with `choice`")
    return _holding(factor) if factor.cut else factor


def _holding(factor: Any) -> Any:
    if not np.ptp(factor.cdf(np.array([factor.lower, factor.upper]))) > 1e-10:
        raise ValueError("its limits leave almost none of it")
    return factor


def _masses(weights: Any, count: int) -> np.ndarray:
    masses = np.asarray(weights, dtype=float)
    if masses.shape != (count,) or (masses < 0).any() or not 0 < masses.sum() < np.inf:
        raise ValueError(f"expected {count} weights, none negative and not all zero")
    return masses / masses.sum()


def box(
    entry: Mapping[str, Any], size: int, low: Any = -np.inf, high: Any = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """The entry's `lower` and `upper`, kept within `low` and `high`."""
    lower = np.maximum(_limits(entry.get("lower"), -np.inf, size), low)
    upper = np.minimum(_limits(entry.get("upper"), np.inf, size), high)
    if not (lower < upper).all() and (np.any(low != high) or set(entry) & set(_LIMITS)):
        raise ValueError("the lower limit must be below the upper one")
    return lower, upper


def _limits(given: Any, none: float, size: int) -> np.ndarray:
    values = list(given) if np.ndim(given) else [given] * size
    if len(values) != size:
        raise ValueError(f"expected {size} limits, one for each name")
    return np.array([none if value is None else value for value in values], dtype=float)
