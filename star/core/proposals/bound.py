"""A union of ellipsoids around a posterior (appendix B.2.3)."""

from dataclasses import dataclass

import numpy as np
from dynesty.bounding import bounding_ellipsoids
from scipy.special import gammaln, logsumexp

from star.core.options import Truncation
from star.core.whitening import Whitening
from star.errors import InferenceError

REGROWTH = 1.5  # further enlargement around a posterior that pressed against its own bound
_FITTED = 3000  # points that shape the ellipsoids; more only slows the fit down
_MOST_FOR_A_UNION = 12  # parameters. With more, those points are too few to shape several.


@dataclass(frozen=True)
class Bound:
    """Ellipsoid e is the unit ball under  x ↦ centres[e] + factors[e] x."""

    centres: np.ndarray
    factors: np.ndarray

    @classmethod
    def around(
        cls, samples: np.ndarray, coverage: float, enlarge: float, split_gain: float
    ) -> "Bound":
        """Shape a bound on some of `samples` [n, d], in random order, and size it on the rest.

        It holds the share `coverage` of the held-out samples, and then every axis grows by the
        factor `enlarge`. Sizing on the fitted samples would cut the posterior's tails.

        A union has notches, which cut curved tails and which the next network must learn. So it is
        preferred to a single ellipsoid only if its volume is `split_gain` times smaller.
        """
        n, d = samples.shape
        if not np.isfinite(samples).all():
            raise InferenceError("No bound can be built: the posterior samples are not finite")
        fitted = np.unique(samples[: min(n // 3, _FITTED)], axis=0)
        seen = {point.tobytes() for point in fitted}
        held_out = samples[[point.tobytes() not in seen for point in samples]]
        if min(len(fitted), len(held_out)) < 20 * d:
            raise InferenceError(
                f"No bound can be built: only {len(np.unique(samples, axis=0))} of {n} posterior "
                "samples differ. Raise truncation.samples, or train on more examples"
            )
        if not np.ptp(fitted, axis=0).all() or _is_flat(fitted):
            raise InferenceError("No bound can be built: the posterior has collapsed to a surface")
        frame = Whitening.fit(fitted)

        def sized(centres: np.ndarray, factors: np.ndarray) -> Bound:
            shape = cls(frame.inverse(centres), frame.factor @ factors)
            radius = np.quantile(shape.radius(held_out), coverage, method="higher")
            return shape.scaled(enlarge * radius)

        single = sized(np.zeros((1, d)), np.eye(d)[None])
        if d > _MOST_FOR_A_UNION:
            return single
        ellipsoids = bounding_ellipsoids(frame.forward(fitted[:: len(fitted) // (300 * d) + 1]))
        union = sized(np.array(ellipsoids.ctrs), np.linalg.cholesky(np.array(ellipsoids.covs)))
        gain = single.log_summed_volume - union.log_summed_volume
        return union if gain > np.log(split_gain) else single

    def scaled(self, factor: float) -> "Bound":
        return Bound(self.centres, self.factors * factor)

    def radius(self, theta: np.ndarray) -> np.ndarray:
        """How far out `theta` [..., d] lies in its nearest ellipsoid: 1 is the surface."""
        return self._radii(theta).min(0)

    def contains(self, theta: np.ndarray) -> np.ndarray:
        return self.radius(theta) <= 1

    def uniform(self, attempts: int, rng: np.random.Generator) -> np.ndarray:
        """Uniform draws inside; fewer than `attempts` where ellipsoids overlap."""
        d, volumes = self.centres.shape[1], self._log_volumes
        ball = rng.standard_normal((attempts, d))
        ball *= rng.random((attempts, 1)) ** (1 / d) / np.linalg.norm(ball, axis=1, keepdims=True)
        which = rng.choice(len(volumes), attempts, p=np.exp(volumes - logsumexp(volumes)))
        theta = self.centres[which] + np.einsum("nij,nj->ni", self.factors[which], ball)
        return theta[rng.random(attempts) * (self._radii(theta) <= 1).sum(0) < 1]

    @property
    def log_summed_volume(self) -> float:
        """ln of the ellipsoids' volumes added up, overlaps and all."""
        return float(logsumexp(self._log_volumes))

    @property
    def _log_volumes(self) -> np.ndarray:
        d = self.centres.shape[1]
        return d / 2 * np.log(np.pi) - gammaln(d / 2 + 1) + np.linalg.slogdet(self.factors)[1]

    def _radii(self, theta: np.ndarray) -> np.ndarray:
        pairs = zip(self.centres, np.linalg.inv(self.factors), strict=True)
        return np.array([np.linalg.norm((theta - c) @ inverse.T, axis=-1) for c, inverse in pairs])


def bound_for(samples: np.ndarray, options: Truncation, k: int, pressed: bool) -> Bound:
    """Around the shuffled `samples` of a round at `k`, which may have `pressed` against its own."""
    enlarge = options.enlarge * (REGROWTH if pressed else 1)
    gain = options.split_gain_k1 if k == 1 else options.split_gain
    return Bound.around(samples, options.coverage, enlarge, gain)


def _is_flat(points: np.ndarray) -> bool:
    return np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(points, rowvar=False))).min() < 1e-11
