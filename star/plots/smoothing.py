"""Quick densities of one or two parameters: a histogram, smoothed by a Gaussian kernel.

The kernel is the one with which half of the draws best predict the other half. So narrow modes
stay apart, a thin ridge stays thin, and a flat posterior comes out flat up to the prior's limits.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import fft

from star.problem.priors.prior import Prior
from star.samples import Samples

_DRAWS = 20_000
_TAIL = 0.001
_BINS = {1: 256, 2: 64}
_WIDTHS = {1: 0.12 / 1.6 ** np.arange(8), 2: 0.12 / 1.8 ** np.arange(6)}  # of the span


class Densities:
    """`spans` holds each parameter's range: nearly all draws, and nothing beyond the prior."""

    def __init__(self, samples: Samples, names: Sequence[str], prior: Prior) -> None:
        step = -(-len(samples.flat) // _DRAWS)
        self.spans: dict[str, tuple[float, float]] = {}
        self._unit: dict[str, np.ndarray] = {}
        limits = dict(zip(prior.names, zip(prior.lower, prior.upper, strict=True), strict=True))
        for name in names:
            x = samples[name][::step]  # A derived parameter may end as abruptly as a prior does.
            lower, upper = limits.get(name, (x.min(), x.max()) if np.ptp(x) else (-np.inf, np.inf))
            low, high = np.quantile(x, [_TAIL, 1 - _TAIL])
            margin = 0.08 * (high - low) or 1e-6 * (abs(low) or 1)
            low, high = max(low - margin, lower), min(high + margin, upper)
            self.spans[name], self._unit[name] = (low, high), (x - low) / (high - low)
        # Repeats of a draw stay together, or they would predict each other.
        distinct = np.unique(self._unit[names[0]], return_inverse=True)[1]
        self._half = np.random.default_rng(0).integers(2, size=len(distinct))[distinct]

    def of(self, *names: str) -> np.ndarray:
        """The density at evenly spaced points from end to end of the spans, 1 at its peak."""
        unit, bins = np.array([self._unit[name] for name in names]), _BINS[len(names)]
        inside = ((unit >= 0) & (unit <= 1)).all(0)
        shape, padded = (bins,) * len(names), (3 * bins // 2,) * len(names)
        cells = np.minimum(unit[:, inside] * bins, bins - 1).astype(int)
        index = np.ravel_multi_index((self._half[inside], *cells), (2, *shape))
        halves = np.bincount(index, minlength=2 * bins ** len(names)).reshape(2, *shape)
        kernels, axes = _kernels(cells, bins, padded[0]), range(-len(names), 0)

        def smooth(counts: np.ndarray, kernel: np.ndarray) -> np.ndarray:
            spectrum = fft.rfftn(counts.astype(np.float32), padded) * kernel
            return np.maximum(fft.irfftn(spectrum, padded, axes)[..., *map(slice, shape)], 0)

        within = smooth(np.ones(shape), kernels)  # the share of a kernel that the edges leave
        trials = (smooth(halves[0], kernels) / within).reshape(len(kernels), -1) + 1e-3
        best = (np.log(trials / trials.sum(1, keepdims=True)) @ halves[1].ravel()).argmax()
        density = smooth(halves.sum(0), kernels[best]) / within[best]
        return density / max(density.max(), 1e-30)


def _kernels(cells: np.ndarray, bins: int, padded: int) -> np.ndarray:
    """Fourier transforms of kernels of each width: round, and leaning as the draws do."""
    waves = np.ix_(*[fft.fftfreq(padded)] * (len(cells) - 1), fft.rfftfreq(padded))
    forms = [reduce(np.add, map(np.square, waves))]
    if len(cells) == 2 and cells.std(1).all() and abs(lean := np.corrcoef(cells)[0, 1]) > 0.5:
        forms.append(forms[0] + 2 * lean * waves[0] * waves[1])
    widths = bins * _WIDTHS[len(cells)]
    exponents = [-2 * (np.pi * width) ** 2 * form for form in forms for width in widths]
    return np.exp(np.maximum(exponents, -30), dtype=np.float32)


def contour_levels(density: np.ndarray) -> list[float]:
    """The heights above which lie 86 % and 39 %: 2σ and 1σ in two dimensions.

    Noise alone would place them on a plateau, so that gets only its outline.
    """
    heights = np.sort(density, axis=None)
    outer, inner = np.interp([0.135, 0.607], heights.cumsum() / heights.sum(), heights)
    return [0.5] if outer > 0.7 else [float(outer), float(inner)]
