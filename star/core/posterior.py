"""An amortised posterior: an embedding, a ratio estimator, and the proposal to divide out."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from star.core.domain import Domain
from star.core.embeddings.embedding import Summaries
from star.core.estimators.ratio import RatioEstimator
from star.core.failures import Failures
from star.core.proposals.proposal import Proposal
from star.core.requests import Features
from star.core.sets import Sets
from star.core.support import SupportBounds
from star.core.whitening import Whitening

_POINTS = 2**13  # evaluated at a time


@dataclass(frozen=True)
class Posterior:
    """One round's posterior, for any catalogue. `theta` is always in the prior's order.

    The network has seen nothing outside `proposal`, so the posterior is zero there.
    """

    estimator: RatioEstimator
    order: np.ndarray  # the prior's indices, in group order
    frame: Whitening
    features: Features
    summaries: Summaries
    proposal: Proposal
    failures: Failures | None = None
    domain: Domain | None = None

    def __post_init__(self) -> None:
        prior = self.proposal.prior
        exclusions = self.failures.exclusions(prior.names) if self.failures else []
        periodic = {prior.names[i] for i in self.proposal.chart.indices}
        every: list[Any] = [*prior.conditions, *exclusions]
        if cuts := [cut for cut in every if not cut.names & periodic]:
            self.estimator.support = SupportBounds(prior, self.order, self.frame, cuts)

    def on(self, device: str) -> "Posterior":
        """A copy on `device`, or else on the CPU: a run from a GPU opens anywhere."""
        device = device if getattr(torch, device).is_available() else "cpu"
        return replace(self, estimator=deepcopy(self.estimator).to(device))

    def log_correction(self, theta: np.ndarray) -> np.ndarray:
        """Turns the estimator's log posterior into the one under the true prior."""
        correction = self.proposal.log_correction(theta)
        if self.failures is None:
            return correction
        impossible = self.failures.rules_out(self.proposal.chart.wrap(theta))
        return np.where(impossible, -np.inf, correction)

    def covers(self, sets: Sets) -> np.ndarray:
        """Whether the network was trained for each of `sets`."""
        summaries = sets.summaries.cpu().numpy()
        return self.domain.holds(summaries) if self.domain else np.ones(len(summaries), bool)

    def whiten(self, theta: np.ndarray) -> np.ndarray:
        return self.frame.forward(self.proposal.chart.unwrap(theta)[..., self.order])

    def unwhiten(self, u: np.ndarray) -> np.ndarray:
        return self.frame.inverse(u)[..., np.argsort(self.order)]

    def tensor(self, x: np.ndarray) -> torch.Tensor:
        return torch.tensor(x, dtype=torch.float32, device=self.estimator.factor.device)

    def describe(self, catalogues: Sequence[np.ndarray]) -> Sets:
        """Catalogues as the estimator reads them."""
        pooled = np.array([self.features(catalogue) for catalogue in catalogues])
        objects = np.concatenate(catalogues) if self.estimator.reads == "objects" else None
        return self.sets(pooled, np.array([self.features.count(c) for c in catalogues]), objects)

    def sets(self, pooled: np.ndarray, sizes: np.ndarray, objects: np.ndarray | None) -> Sets:
        """The same, for catalogues that are already pooled."""
        return Sets(
            torch.tensor(sizes, device=self.estimator.factor.device),
            self.tensor(self.summaries(pooled, sizes)),
            self.tensor(pooled),
            None if objects is None else self.tensor(objects),
        )

    @torch.inference_mode()
    def log_prob(self, theta: np.ndarray, sets: Sets) -> np.ndarray:
        """The unnormalised log posterior [B, K] at `theta` [B, K, d]."""
        points = self.tensor(self.whiten(theta)).split(max(_POINTS // len(theta), 1), 1)
        parts = [self.estimator.log_joint(u, sets) for u in points]
        log_p = torch.cat(parts, 1).cpu().double().numpy() - self.frame.log_volume
        return log_p + self.log_correction(theta)
