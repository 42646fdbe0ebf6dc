"""The learnt features φ(x) of one object.

Each column enters three times: whitened as it stands, which exposes linear relations; whitened as
a normal score, which does the same for monotonic ones; and as a learnt code that is interpolated
between knots, which resolves narrow features. With w the whitened inputs,

φ = h(w, codes) ⊙ (1 + G w),

since a score is often a weight times a predictor. Beside φ, h is pooled with each of G's leading
directions, so that a later regression on far more objects can mend that last product.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d
from scipy.special import chdtri, ndtri
from torch import Tensor, nn
from torch.nn.functional import pad, silu

from star.compiled import compiled
from star.core.embeddings.portable import Portable

WIDTH = 64
KNOTS = 256  # intervals along each column
_BINS = 512  # in which a column is searched for narrow features
CODE = 4  # numbers in a column's code
SOFT = 6.0  # the most that a whitened input can be
_BLOCK = 1024  # objects at a time, so that the layers stay in the processor's cache


class Encoder(Portable):
    knots: Tensor  # [column, KNOTS + 1]
    scores: Tensor  # [column, KNOTS + 1]: the normal score at each knot
    whitening: Tensor  # [2 column, 2 column]
    codes: Tensor  # [column, KNOTS + 1, CODE]
    directions: Tensor  # [2 column, direction]

    def __init__(self, columns: int, width: int = WIDTH) -> None:
        super().__init__()
        self.register_buffer("knots", torch.zeros(columns, KNOTS + 1))
        self.register_buffer("scores", torch.zeros(columns, KNOTS + 1))
        self.register_buffer("whitening", torch.eye(2 * columns))
        self.register_buffer("codes", torch.zeros(columns, KNOTS + 1, CODE))
        self.register_buffer("directions", torch.zeros(2 * columns, count_directions(columns)))
        self.first = nn.Linear((2 + CODE) * columns, width)
        self.second = nn.Linear(width, width)
        self.gate = nn.Linear(2 * columns, width)
        nn.init.ones_(self.gate.bias)

    @staticmethod
    def sizes(arrays: Mapping[str, np.ndarray]) -> tuple[int, ...]:
        return len(arrays["knots"]), len(arrays["gate.bias"])

    def adapt(self, x: np.ndarray, u: np.ndarray) -> None:
        """From standardised objects [M, column], shuffled, made at whitened parameters `u`."""
        c = x.shape[1]
        for j, order in enumerate(np.argsort(x.T)):
            column = x[order, j].astype(float)
            knots = _knots(column, u[order])
            ranks = sum(np.searchsorted(column, knots, side) for side in ("left", "right")) / 2
            self.knots[j] = torch.from_numpy(knots)
            self.scores[j] = torch.from_numpy(ndtri((ranks + 0.5) / (len(column) + 1)))
        plain = self.locate(x[:50_000])[0].clamp(-8, 8).double().numpy()
        for part in (slice(0, c), slice(c, None)):
            variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(plain[:, part].T)))
            root = axes / np.sqrt(variances.clip(0) + 1e-4) @ axes.T
            self.whitening[part, part] = torch.from_numpy(root)

    def locate(self, x: np.ndarray) -> tuple[Tensor, Tensor]:
        """Values and normal scores [N, 2 column], and places among all knots [N, column]."""
        plain, place = _locate(np.ascontiguousarray(x), self.knots.numpy(), self.scores.numpy())
        return torch.from_numpy(plain), torch.from_numpy(place)

    def forward(self, plain: Tensor, coded: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """φ, h and w from `locate`'s first result and the objects' codes [N, CODE column]."""
        white = plain @ self.whitening
        white = white * (1 + white.square() / SOFT**2).rsqrt()
        hidden = silu(self.second(silu(self.first(torch.cat([white, coded], 1)))))
        return hidden * self.gate(white), hidden, white

    @torch.no_grad()
    def freeze(self, codes: Tensor) -> None:
        """End the training, which kept the `codes` in another form."""
        self.codes.copy_(codes)
        self.directions.copy_(torch.linalg.svd(self.gate.weight)[2][: self.directions.shape[1]].T)

    def __len__(self) -> int:
        """The number of features, of which φ is the first WIDTH."""
        return WIDTH * (2 + self.directions.shape[1])

    def phi(self, x: np.ndarray) -> np.ndarray:
        """φ [N, WIDTH] of one or more standardised objects."""
        return np.concatenate([phi for phi, _, _ in self._blocks(x)])

    def each(self, x: np.ndarray) -> np.ndarray:
        """All their features, [N, feature]."""
        parts = [
            np.hstack([phi, (factors[..., None] * hidden[:, None]).reshape(len(phi), -1)])
            for phi, hidden, factors in self._blocks(x)
        ]
        return np.concatenate(parts)

    @torch.inference_mode()
    def _blocks(self, x: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for start in range(0, len(x), _BLOCK):
            plain, place = self.locate(x[start : start + _BLOCK])
            coded = torch.from_numpy(_interpolate(self.codes.numpy(), place.numpy()))
            phi, hidden, white = self.forward(plain, coded)
            yield phi.numpy(), hidden.numpy(), pad(white @ self.directions, (1, 0), value=1).numpy()


def count_directions(columns: int) -> int:
    return min(columns * 5 // 4, 8)


def _knots(ordered: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Evenly spaced in the sum of rank, value and detail: no crowd, tail or line goes without."""
    value, rank = np.arcsinh(ordered / 3), np.linspace(0, 1, len(ordered))
    place = rank + (value - value[0]) / max(np.ptp(value), 1e-30)
    place += np.interp(rank, np.linspace(0, 1, _BINS + 1), _detail(u))
    return np.interp(np.linspace(0, place[-1], KNOTS + 1), place, ordered)


def _detail(u: np.ndarray) -> np.ndarray:
    """A running total, up to 1, of where the mean of `u` [M, d] changes abruptly along its rows."""
    each, d = len(u) // _BINS, u.shape[1]
    if each < 20:
        return np.zeros(_BINS + 1)
    means = u[np.arange(_BINS)[:, None] * len(u) // _BINS + np.arange(each)].mean(1) * each**0.5
    bumps = np.square(means - uniform_filter1d(means, 15, 0, mode="nearest")).sum(1)
    significant = uniform_filter1d(np.maximum(bumps - chdtri(d, 1e-4), 0) ** 0.25, 5).clip(0)
    return np.append(0, significant.cumsum()) / max(significant.sum(), 20)


@compiled
def _locate(x: np.ndarray, knots: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n, c = x.shape
    plain, place = np.empty((n, 2 * c), np.float32), np.empty((n, c), np.float32)
    below = np.empty(n, np.uint32)
    for j in range(c):
        row, column, step = knots[j], np.ascontiguousarray(x[:, j]), KNOTS // 2
        below[:] = 0
        while step:  # One halving for all objects at a time: nothing branches, or waits.
            for i in range(n):
                below[i] += np.uint32(step) * (row[below[i] + np.uint32(step)] <= column[i])
            step //= 2
        for i in range(n):
            k = below[i]
            share = (column[i] - row[k]) / max(row[k + 1] - row[k], np.float32(1e-20))
            share = min(max(share, np.float32(0)), np.float32(0.9999))
            plain[i, j], place[i, j] = column[i], k + share
            plain[i, c + j] = scores[j, k] + share * (scores[j, k + 1] - scores[j, k])
    return plain, place


@compiled
def _interpolate(codes: np.ndarray, place: np.ndarray) -> np.ndarray:
    n, c = place.shape
    out = np.empty((n, c * CODE), np.float32)
    for i in range(n):
        for j in range(c):
            k = np.uint32(place[i, j])
            share = place[i, j] - np.float32(k)
            for a in range(CODE):
                out[i, j * CODE + a] = (1 - share) * codes[j, k, a] + share * codes[j, k + 1, a]
    return out
