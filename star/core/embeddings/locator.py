"""Where a set's parameters lie, by the likelihood that the features were learnt with.

No linear function of a set says where a narrow peak is. The mean of θ under that likelihood does.
It is only approximate, so it is also taken tempered, and serves as a summary and nothing more.
So do the odds of the proposal's far tails, which say whether there is another peak elsewhere.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

_TEMPERATURES = (1.0, 5.0, 25.0)
_CERTAIN = 12.0  # the largest ln odds that matter


@dataclass(frozen=True)
class Locator:
    """Any points of `eta` beyond those of `u` are draws from the far tails."""

    u: np.ndarray  # [point, d]: whitened draws from the core of the round's proposal
    eta: np.ndarray  # [point, feature + 1]: ln p(x | θ) = (φ(x), 1)·eta + b(x)

    @classmethod
    def fit(cls, u: np.ndarray, eta: np.ndarray, phi: np.ndarray) -> "Locator":
        """`eta` is normalised anew, on the features `phi` [M, feature] of pooled objects."""
        eta = eta - eta.mean(0)
        for _ in range(3):
            totals = np.zeros(len(eta))
            for part in np.array_split(phi, len(phi) // 500 + 1):
                logits = part @ eta[:, :-1].T + eta[:, -1]
                shares = np.exp(np.maximum(logits - logits.max(1, keepdims=True), -50))
                totals += 1 / shares.sum(1) @ shares
            eta[:, -1] -= np.log(totals) - logsumexp(np.log(totals), b=1 / len(eta))
        return cls(u.astype(np.float32), eta)

    def __len__(self) -> int:
        return len(_TEMPERATURES) * self.u.shape[1] + (len(self.eta) > len(self.u))

    def __call__(self, total: np.ndarray, size: int) -> np.ndarray:
        """The tempered means and the odds, for a set of `size` objects whose φ sum to `total`."""
        logits = self.eta @ np.append(total, size).astype(np.float32)
        core, tails = logits[: len(self.u)], logits[len(self.u) :]
        tempered = (core - core.max()) / np.array(_TEMPERATURES, np.float32)[:, None]
        weights = np.exp(np.maximum(tempered, -50))
        means = (weights @ self.u / weights.sum(1, keepdims=True)).ravel()
        if not len(tails):
            return means
        odds = np.exp(np.clip(tails - core.max(), -50, 50)).sum() / weights[0].sum()
        return np.append(means, np.clip(np.log(odds), -_CERTAIN, _CERTAIN))
