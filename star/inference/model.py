"""A ratio estimator with all that turns parameters and catalogues into its inputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from star.features.adaptive import AdaptiveFeatures
from star.features.compression import Compression
from star.features.nodes import Nodes
from star.features.sets import Sets
from star.features.summaries import Summariser
from star.features.whitening import Whitening
from star.inference.constrained_prior import ConstrainedPrior
from star.inference.failures import Failures
from star.inference.walls import Walls
from star.networks.estimator import RatioEstimator

_POINTS = 2**13  # evaluated at a time


@dataclass(frozen=True)
class Model:
    """One round's posterior, for any catalogue. `theta` is always in the prior's order.

    The network has seen nothing outside `region`, so the posterior is zero there.
    """

    estimator: RatioEstimator
    order: np.ndarray  # the prior's indices, in group order
    frame: Whitening
    nodes: Nodes | AdaptiveFeatures
    summariser: Summariser | Compression
    region: ConstrainedPrior
    failures: Failures | None = None

    def __post_init__(self) -> None:
        prior = self.region.prior
        exclusions = self.failures.exclusions(prior.names) if self.failures else []
        if prior.conditions or exclusions:
            self.estimator.walls = Walls(prior, self.order, self.frame, exclusions)

    def log_correction(self, theta: np.ndarray) -> np.ndarray:
        """Turns the estimator's log posterior into the one under the true prior."""
        correction = self.region.log_correction(theta)
        if self.failures is None:
            return correction
        return np.where(self.failures.rules_out(theta), -np.inf, correction)

    def whiten(self, theta: np.ndarray) -> np.ndarray:
        return self.frame.forward(theta[..., self.order])

    def unwhiten(self, u: np.ndarray) -> np.ndarray:
        return self.frame.inverse(u)[..., np.argsort(self.order)]

    def tensor(self, x: np.ndarray) -> torch.Tensor:
        return torch.tensor(x, dtype=torch.float32, device=self.estimator.factor.device)

    def describe(self, catalogues: Sequence[np.ndarray]) -> Sets:
        """Catalogues as the estimator reads them."""
        weights = np.array([self.nodes.weights(catalogue) for catalogue in catalogues])
        objects = np.concatenate(catalogues) if self.estimator.reads == "objects" else None
        return self.sets(weights, np.array([len(c) for c in catalogues]), objects)

    def sets(self, weights: np.ndarray, sizes: np.ndarray, objects: np.ndarray | None) -> Sets:
        """The same, for catalogues that are already reduced."""
        return Sets(
            torch.tensor(sizes, device=self.estimator.factor.device),
            self.tensor(self.summariser(weights, sizes)),
            self.tensor(weights),
            None if objects is None else self.tensor(objects),
        )

    @torch.inference_mode()
    def log_prob(self, theta: np.ndarray, sets: Sets) -> np.ndarray:
        """The unnormalised log posterior [B, K] at `theta` [B, K, d]."""
        groups = range(len(self.estimator.groups))
        parts = [
            torch.stack([self.estimator.log_conditional(g, u, sets) for g in groups]).sum(0)
            for u in self.tensor(self.whiten(theta)).split(max(_POINTS // len(theta), 1), 1)
        ]
        log_p = torch.cat(parts, 1).cpu().double().numpy() - self.frame.log_volume
        return log_p + self.log_correction(theta)
