"""Priors over named parameters: a product of independent factors, some parameters fixed."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from star.console import warn
from star.errors import ConfigError
from star.model.prior_tables import aligned

_KINDS = ("uniform", "log_uniform", "normal", "multivariate_normal")


@dataclass(frozen=True)
class _Flat:
    """Uniform in one parameter, or in its logarithm."""

    names: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    logarithmic: bool

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        if self.logarithmic:
            return np.exp(rng.uniform(np.log(self.lower), np.log(self.upper), (n, 1)))
        return rng.uniform(self.lower, self.upper, (n, 1))

    def log_prob(self, x: np.ndarray) -> np.ndarray:
        if self.logarithmic:
            return -np.log(np.maximum(x[..., 0], self.lower[0]))
        return np.zeros(x.shape[:-1])


@dataclass(frozen=True)
class _Normal:
    """A normal distribution in one or more parameters, cut to a box."""

    names: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    mean: np.ndarray
    cov: np.ndarray

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        kept = np.empty((0, len(self.names)))
        for _ in range(1000):
            x = rng.multivariate_normal(self.mean, self.cov, max(n, 1000), method="cholesky")
            kept = np.concatenate([kept, x[((x >= self.lower) & (x <= self.upper)).all(1)]])
            if len(kept) >= n:
                return kept[:n]
        raise ConfigError(f"prior.{self.names[0]}: its limits leave almost none of the normal")

    def log_prob(self, x: np.ndarray) -> np.ndarray:
        offset = x - self.mean
        return -0.5 * ((offset @ np.linalg.inv(self.cov)) * offset).sum(-1)

    def given(self, fixed: Mapping[str, float]) -> "_Normal":
        known = np.array([name in fixed for name in self.names])
        values = np.array([fixed[name] for name in self.names if name in fixed])
        gain = self.cov[~known][:, known] @ np.linalg.inv(self.cov[known][:, known])
        return _Normal(
            tuple(name for name in self.names if name not in fixed),
            self.lower[~known],
            self.upper[~known],
            self.mean[~known] + gain @ (values - self.mean[known]),
            self.cov[~known][:, ~known] - gain @ self.cov[known][:, ~known],
        )


class Prior:
    """The prior written in the `prior` and `fixed` sections of a config.

    `names` are the free parameters, in the order of the last axis of every `theta`.

    >>> prior = Prior({"a": {"uniform": [0, 1]}, "b": {"normal": [0, 2]}}, fixed={"b": 3})
    >>> prior.names, prior.named(np.array([0.5]))
    (('a',), {'a': 0.5, 'b': 3.0})
    """

    def __init__(self, spec: Mapping[str, Any], fixed: Mapping[str, float] | None = None) -> None:
        self.spec = {k: aligned(k, entry, warn) for k, entry in spec.items() if entry is not None}
        self.fixed = {name: float(value) for name, value in (fixed or {}).items()}
        factors = [_parse(key, entry) for key, entry in self.spec.items()]
        every = [name for factor in factors for name in factor.names]
        for name in every:
            if every.count(name) > 1:
                raise ConfigError(f"prior.{name}: the parameter has two priors")
            if not re.fullmatch(r"[A-Za-z]\w*", str(name), re.ASCII) or name in ("chain", "draw"):
                raise ConfigError(
                    f"prior.{name}: a name is a letter, then letters, digits or underscores; "
                    "'chain' and 'draw' are taken"
                )
        for name in set(self.fixed) - set(every):
            raise ConfigError(f"fixed.{name}: not one of the parameters {', '.join(every)}")
        self._factors = [
            factor.given(self.fixed) if isinstance(factor, _Normal) else factor
            for factor in factors
            if not set(factor.names) <= set(self.fixed)
        ]
        if not self._factors:
            raise ConfigError("prior: no parameter is left free")
        self.names = tuple(name for factor in self._factors for name in factor.names)
        self.lower = np.concatenate([factor.lower for factor in self._factors])
        self.upper = np.concatenate([factor.upper for factor in self._factors])

    @property
    def blocks(self) -> list[np.ndarray]:
        """The parameters' indices, in groups that are independent of each other."""
        edges = np.cumsum([len(factor.names) for factor in self._factors])[:-1]
        return np.split(np.arange(len(self.names)), edges)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws, [n, d]."""
        return np.concatenate([factor.sample(n, rng) for factor in self._factors], axis=1)

    def log_prob(self, theta: np.ndarray) -> np.ndarray:
        """The log density of `theta` [..., d] up to a constant, at most 0 for normal factors."""
        edges = np.cumsum([len(factor.names) for factor in self._factors])[:-1]
        parts = zip(self._factors, np.split(theta, edges, axis=-1), strict=True)
        inside = ((theta >= self.lower) & (theta <= self.upper)).all(-1)
        return np.where(inside, sum(factor.log_prob(x) for factor, x in parts), -np.inf)

    def named(self, theta: np.ndarray) -> dict[str, float]:
        """One point [d] by name, with the fixed parameters: what a simulator is given."""
        return dict(zip(self.names, theta.tolist(), strict=True)) | self.fixed

    def completed(self, theta: Mapping[str, float], seed: int) -> Mapping[str, float]:
        """All that a simulator is given in the call with `seed`."""
        return theta


def _parse(key: str, entry: Any) -> _Flat | _Normal:
    if hasattr(entry, "rvs") or type(entry).__module__.startswith("scipy."):
        raise ConfigError(
            f"prior.{key}: a scipy distribution is not supported; give one of {', '.join(_KINDS)}, "
            "as in {'normal': [0, 1]}"
        )
    kinds = [kind for kind in _KINDS if isinstance(entry, Mapping) and kind in entry]
    if len(kinds) != 1:
        raise ConfigError(
            f"prior.{key}: give exactly one of {', '.join(_KINDS)}; "
            f"to hold it at a value, use fixed.{key}=VALUE"
        )
    kind = kinds[0]
    for extra in set(entry) - {kind} - ({"lower", "upper"} if "normal" in kind else set()):
        raise ConfigError(f"prior.{key}.{extra}: not a setting of a {kind} prior")
    try:
        return _normal(key, kind, entry) if "normal" in kind else _flat(key, kind, entry[kind])
    except KeyError as error:
        raise ConfigError(f"prior.{key}.{kind}: {error} is missing") from None
    except (TypeError, ValueError, IndexError, OverflowError) as error:
        raise ConfigError(f"prior.{key}.{kind}: {error}") from None


def _pair(values: Any, meaning: str) -> np.ndarray:
    pair = np.asarray(values, dtype=float)
    if pair.shape != (2,) or not np.isfinite(pair).all():
        raise ValueError(f"expected two finite numbers, {meaning}")
    return pair


def _flat(name: str, kind: str, values: Any) -> _Flat:
    limits = _pair(values, "[lower, upper]")
    if limits[0] >= limits[1]:
        raise ValueError("the lower limit must be below the upper one")
    if kind == "log_uniform" and limits[0] <= 0:
        raise ValueError("the limits must be positive")
    return _Flat((name,), limits[:1], limits[1:], kind == "log_uniform")


def _normal(key: str, kind: str, entry: Mapping[str, Any]) -> _Normal:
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
        if not np.allclose(cov, cov.T) or not np.linalg.eigvalsh(cov).min() > 0:
            raise ValueError("cov must be symmetric and positive definite")
    lower = _limits(entry.get("lower"), -np.inf, len(names))
    upper = _limits(entry.get("upper"), np.inf, len(names))
    if not (lower < upper).all():
        raise ValueError("the lower limit must be below the upper one")
    return _Normal(names, lower, upper, mean, cov)


def _limits(given: Any, none: float, size: int) -> np.ndarray:
    values = list(given) if np.ndim(given) else [given] * size
    if len(values) != size:
        raise ValueError(f"expected {size} limits, one for each name")
    return np.array([none if value is None else value for value in values], dtype=float)
