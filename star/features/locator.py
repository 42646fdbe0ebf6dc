"""Where a set's parameters lie, by the likelihood that the features were learnt with.

No linear function of a set says where a narrow peak is. The mean of θ under that likelihood does.
It is only approximate, so it is also taken tempered, and serves as a summary and nothing more.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

_TEMPERATURES = (1.0, 5.0, 25.0)


@dataclass(frozen=True)
class Locator:
    u: np.ndarray  # [point, d]: whitened draws of the round's prior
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
        return len(_TEMPERATURES) * self.u.shape[1]

    def __call__(self, total: np.ndarray, size: int) -> np.ndarray:
        """The tempered means for a set of `size` objects whose φ sum to `total`."""
        logits = self.eta @ np.append(total, size).astype(np.float32)
        tempered = (logits - logits.max()) / np.array(_TEMPERATURES, np.float32)[:, None]
        weights = np.exp(np.maximum(tempered, -50))
        return (weights @ self.u / weights.sum(1, keepdims=True)).ravel()
