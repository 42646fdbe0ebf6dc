"""The catalogues that a network is trained for.

Most draws in a proposal's far tails give catalogues that are nothing like those of its core. They
say nothing about a posterior in the core, yet a network that has to fit them keeps faint, broad
components everywhere, which 1 / T then magnifies. So they are left out. The choice looks at the
catalogue alone and never at θ, so it changes no posterior. The pairs that remain in the tails are
those that could be mistaken for the core's, and they are what a posterior's tails are learnt from.
"""

from dataclasses import dataclass

import numpy as np

_KEPT = 0.998  # of the core's own pairs
_FEWEST = 30  # pairs in a mode


@dataclass(frozen=True)
class Domain:
    """Summaries s for which  |(s − centres[m]) shrinks[m]| ≤ 1  in some mode m."""

    centres: np.ndarray  # [mode, summary]
    shrinks: np.ndarray  # [mode, summary, summary]

    @classmethod
    def around(cls, summaries: np.ndarray, modes: np.ndarray) -> "Domain":
        """From the `summaries` [n, summary] of pairs in the cores of those `modes`."""
        groups = [summaries[modes == mode] for mode in np.unique(modes)]
        centres, shrinks = [], []
        for group in [group for group in groups if len(group) >= _FEWEST] or [summaries]:
            variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(group.T)))
            shrink = axes / np.sqrt(variances.clip(0) + 1e-4 * variances.max() + 1e-12)
            radii = np.linalg.norm((group - group.mean(0)) @ shrink, axis=1)
            centres.append(group.mean(0))
            shrinks.append(shrink / max(np.quantile(radii, _KEPT), 1))
        return cls(np.array(centres), np.array(shrinks))

    def holds(self, summaries: np.ndarray) -> np.ndarray:
        """For each of [B, summary]. Further summaries, of other networks, are ignored."""
        offsets = summaries[None, :, : self.centres.shape[1]] - self.centres[:, None]
        return (np.linalg.norm(offsets @ self.shrinks, axis=-1) <= 1).any(0)
