"""The true prior inside a bound, and zero outside it."""

from dataclasses import dataclass

import numpy as np

from star.errors import InferenceError
from star.inference.bound import Bound
from star.priors import Prior

_BATCH = 50_000
_LEAST_ACCEPTANCE = 1e-4


@dataclass(frozen=True)
class ConstrainedPrior:
    """With no `bound`, it is the prior itself."""

    prior: Prior
    bound: Bound | None

    def contains(self, theta: np.ndarray) -> np.ndarray:
        inside = np.isfinite(self.prior.log_prob(theta))
        return inside if self.bound is None else inside & self.bound.contains(theta)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws [n, d], by rejection from the prior or from the bound.

        Whichever accepts more is used. Unlike a Markov chain, this needs no thinning and cannot
        miss a separate ellipsoid.
        """
        if self.bound is None:
            return self.prior.sample(n, rng)
        log_p = self.prior.log_prob(self.bound.uniform(_BATCH, rng))
        ceiling = max(float(log_p.max()), -1e300)
        from_bound = np.exp(log_p - ceiling).sum() / _BATCH
        from_prior = self.bound.contains(self.prior.sample(_BATCH, rng)).mean()
        if max(from_bound, from_prior) < _LEAST_ACCEPTANCE:
            raise InferenceError(
                "The bound holds almost none of the prior: the catalogue may lie far outside "
                "what the prior allows"
            )
        kept: list[np.ndarray] = []
        while sum(map(len, kept)) < n:
            if from_prior > from_bound:
                theta = self.prior.sample(_BATCH, rng)
                kept.append(theta[self.bound.contains(theta)])
                continue
            theta = self.bound.uniform(_BATCH, rng)
            log_p = self.prior.log_prob(theta)
            if log_p.max() > ceiling:  # The earlier draws were accepted too readily.
                kept, ceiling = [], log_p.max() + 0.2
            kept.append(theta[rng.random(len(theta)) < np.exp(log_p - ceiling)])
        return np.concatenate(kept)[:n]

    def log_volume(self, rng: np.random.Generator) -> float:
        """ln of the volume of the bound within the prior's limits, by Monte Carlo."""
        assert self.bound is not None
        inside = np.isfinite(self.prior.log_prob(self.bound.uniform(_BATCH, rng))).sum()
        return self.bound.log_summed_volume + float(np.log(max(inside, 1) / _BATCH))
