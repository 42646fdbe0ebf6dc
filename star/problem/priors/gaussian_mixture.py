"""A factor of the prior that is a sum of Gaussians, cut to a box: what a chain becomes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from star.errors import ConfigError
from star.problem.priors.factors import Normal


@dataclass(frozen=True)
class Mixture:
    """Component k is the unit normal under  z ↦ means[k] + factors[k] z,  lower triangular."""

    names: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    weights: np.ndarray
    means: np.ndarray
    factors: np.ndarray

    @classmethod
    def of(cls, factor: "Normal | Mixture") -> "Mixture":
        if isinstance(factor, Mixture):
            return factor
        shape = np.ones(1), factor.mean[None], np.linalg.cholesky(factor.cov)[None]
        return cls(factor.names, factor.lower, factor.upper, *shape)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        kept = np.empty((0, len(self.names)))
        for attempt in range(1000):
            x = self.uncut(max(n, min(4**attempt, 1000)), rng)
            kept = np.concatenate([kept, x[((x >= self.lower) & (x <= self.upper)).all(1)]])
            if len(kept) >= n:
                return kept[:n]
        raise ConfigError(f"prior.{self.names[0]}: its limits leave almost none of its density")

    def uncut(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draws [n, d] that ignore the limits."""
        which = np.searchsorted(self.weights.cumsum()[:-1], rng.random(n))
        x = rng.standard_normal((n, len(self.names)))
        for k in set(which.tolist()):
            x[which == k] = self.means[k] + x[which == k] @ self.factors[k].T
        return x

    def log_prob(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            heights = np.log(self.weights) - _log_volumes(self.factors)
        parts = zip(heights, self.means, np.linalg.inv(self.factors), strict=True)
        terms = (h - 0.5 * np.square((x - mean) @ inverse.T).sum(-1) for h, mean, inverse in parts)
        return reduce(np.logaddexp, terms)

    def marginal(self, names: Collection[str]) -> "Mixture":
        """Of `names`, in this mixture's order. The limits of the others are ignored."""
        kept = np.flatnonzero([name in names for name in self.names])
        return self.taken(kept)

    def given(self, fixed: Mapping[str, float]) -> "Mixture":
        known = np.array([name in fixed for name in self.names])
        if not (m := int(known.sum())):
            return self
        joint = self.taken(np.argsort(~known, kind="stable"))
        offsets = np.array([fixed[name] for name in joint.names[:m]]) - joint.means[:, :m]
        z = np.linalg.solve(joint.factors[:, :m, :m], offsets[..., None])
        log_p = -0.5 * np.square(z).sum((1, 2)) - _log_volumes(joint.factors[:, :m, :m])
        weights = self.weights * np.exp(log_p - log_p[self.weights > 0].max()).clip(max=1)
        return Mixture(
            joint.names[m:],
            joint.lower[m:],
            joint.upper[m:],
            weights / weights.sum(),
            joint.means[:, m:] + (joint.factors[:, m:, :m] @ z)[..., 0],
            joint.factors[:, m:, m:],
        )

    def taken(self, index: np.ndarray) -> "Mixture":
        """Of the parameters at those places, in that order."""
        rows = self.factors[:, index]
        factors = np.linalg.cholesky(rows @ rows.swapaxes(1, 2))
        box = tuple(self.names[i] for i in index), self.lower[index], self.upper[index]
        return Mixture(*box, self.weights, self.means[:, index], factors)


def _log_volumes(factors: np.ndarray) -> np.ndarray:
    return np.log(factors.diagonal(0, 1, 2)).sum(1)
