"""Do mocks from outside the model give their truth back?   pull = (mean − truth) / sd"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from star.problem.priors.prior import Prior
from star.samples import Samples
from star.seeding import stream

_MOST_MEAN, _SCATTER = 0.6, (0.6, 1.4)  # These always pass. Few mocks are allowed more.
_FALSE_ALARM = 1e-3  # for each limit of the scatter
_SHARED = 0.3  # The library's halves leave all mocks an offset of about this many sd.
_NEAR_LIMIT, _MOSTLY_PRIOR = 2.5, 0.6  # in sd of the posterior; its sd over the prior's


@dataclass(frozen=True)
class Recovery:
    """Of one parameter. Where its prior shapes its posterior, pulls need not be N(0, 1)."""

    name: str
    truth: float
    means: np.ndarray  # [mock]
    sds: np.ndarray  # [mock]
    judged: bool

    @property
    def pulls(self) -> np.ndarray:
        return (self.means - self.truth) / self.sds

    @property
    def scatter(self) -> float:
        return float(self.pulls.std(ddof=1))

    @property
    def most_mean(self) -> float:
        return max(_MOST_MEAN, 3 * (1 / len(self.means) + _SHARED**2) ** 0.5)

    @property
    def fault(self) -> str | None:
        free = len(self.means) - 1
        low, high = np.sqrt(chdtri(free, [1 - _FALSE_ALARM, _FALSE_ALARM]) / free)
        faults = {
            "biased": abs(self.pulls.mean()) > self.most_mean,
            "errors too small": self.scatter > max(high, _SCATTER[1]),
            "errors too large": self.scatter < min(low, _SCATTER[0]),
        }
        return next((fault for fault, found in faults.items() if found and self.judged), None)

    @property
    def verdict(self) -> str:
        return self.fault or ("recovered" if self.judged else "not judged: shaped by its prior")


def recoveries(
    prior: Prior, truth: Mapping[str, float], posteriors: Sequence[Samples]
) -> list[Recovery]:
    widths, found = prior.sample(2000, stream(0, "recovery")).std(0), []
    for name, lower, upper, width in zip(
        prior.names, prior.lower, prior.upper, widths, strict=True
    ):
        means, sds = np.array([(p[name].mean(), p[name].std()) for p in posteriors]).T
        room, sd = min(truth[name] - lower, upper - truth[name]), np.median(sds)
        judged = bool(room > _NEAR_LIMIT * sd and sd < _MOSTLY_PRIOR * width)
        found.append(Recovery(name, truth[name], means, sds, judged))
    return found
