"""Features for thin structure that no column follows: a stream, an arc, a narrow sequence.

A network learns such structure slowly, from the little that one object says about θ. A Gaussian
mixture finds it in the objects' density alone. Let r be a component's share in an object, and z
the object's place in units of that component. Then r, r z and r z zᵀ are the scores of the
component's weight, centre and shape: its Fisher vector (Perronnin & Dance 2007).

Only the components that say something about θ which the encoder does not are kept.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import float32 as f32
from scipy import sparse
from scipy.special import chdtri

from star.compiled import compiled
from star.core.embeddings.partition import Partition
from star.core.embeddings.vectorised import FAST, exp

MOST_FEATURES = 420
_MOST_COLUMNS = 6  # those that the partition cuts most often
_BATCH, _AVERAGED = 10_000, 12  # objects in a step of the fit; its last steps, which are averaged
_REACH = 10.0  # standard deviations, at which a value is clipped
_THINNEST = 3e-3  # standard deviations
_LEAST_SHARE = 0.01  # Smaller ones count as none, so an object has few terms.
_CHANCE = 1e-4  # that a component which says nothing is kept
_BLOCK = 256


@dataclass(frozen=True)
class Components:
    """Component k has  z = roots[k] (x[columns] − centres[k]),  and a density exp(peaks[k] − z²/2).

    The first `kept` of them give features.
    """

    columns: np.ndarray
    centres: np.ndarray  # [component, column]
    roots: np.ndarray  # [component, column, column], lower triangular
    peaks: np.ndarray  # [component]
    kept: np.ndarray

    @classmethod
    def fit(cls, x: np.ndarray, start: Partition, steps: int) -> "Components":
        """By expectation and maximisation on shuffled, standardised objects `x`.

        It starts from a partition's leaves, which crowd where objects depend on θ.
        """
        columns, leaves = start.most_cut(x.shape[1])[:_MOST_COLUMNS], start.leaves(x)
        x = _values(x, columns)
        rows = np.vstack([np.ones(x.shape[1]), x])
        products = (rows[:, None] * rows).reshape(-1, x.shape[1]).T
        members = sparse.csr_array((np.ones(len(leaves)), (leaves, np.arange(len(leaves)))))
        moments = members @ products * min(_BATCH / len(leaves), 1)
        batches = np.array_split(np.arange(len(leaves)), -(-len(leaves) // _BATCH))
        for step in range(steps):
            batch = batches[step % len(batches)]
            shares = cls._of(columns, moments)._shares(x.take(batch, 1))
            moments += (shares[:-1] @ products[batch] - moments) / max(step + _AVERAGED - steps, 1)
        return cls._of(columns, moments)

    @classmethod
    def _of(cls, columns: np.ndarray, moments: np.ndarray) -> "Components":
        """From each one's Σ r (1, x)(1, x)ᵀ. A last, broad one takes whatever lies far from all."""
        eye = np.eye(len(columns))
        moments = moments.reshape(-1, 1 + len(eye), 1 + len(eye))
        moments = np.concatenate([moments, np.diag([1, *[_REACH] * len(eye)])[None]])
        counts = moments[:, :1, :1] + 1e-6
        centres = moments[:, :1, 1:] / counts
        covariances = moments[:, 1:, 1:] / counts - centres * centres.mT
        factors = np.linalg.cholesky(covariances + eye * (_THINNEST**2 + 0.01 / counts))
        peaks = np.log(counts[:, 0, 0]) - np.log(np.diagonal(factors, 0, 1, 2)).sum(1)
        centres, roots = centres[:, 0].astype(f32), np.linalg.inv(factors).astype(f32)
        return cls(columns, centres, roots, peaks.astype(f32), np.array(len(counts) - 1))

    def informative(self, x: np.ndarray, residuals: np.ndarray) -> "Components | None":
        """Keeping those that predict the `residuals` [object, d] of the θ that made objects `x`.

        A feature adds as much noise as it has degrees of freedom, so it must explain twice that.
        """
        residuals, gains = residuals / (residuals.std(0) + 1e-12), np.zeros(len(self.peaks))
        products = np.zeros((self.kept, self._each, self._each + residuals.shape[1]))
        for start in range(0, len(x), _BATCH):
            objects, components, values = self._entries(x[start : start + _BATCH])
            both = np.hstack([values, residuals[start + objects]], dtype=float)
            for k, own in enumerate(np.split(both, components.searchsorted(range(1, self.kept)))):
                products[k] += own[:, : self._each].T @ own
        for k, product in enumerate(products):
            variances, axes = np.linalg.eigh(product[:, : self._each])
            axes = axes[:, variances > 1] / np.sqrt(variances[variances > 1])
            explained = axes.T @ product[:, self._each :]
            if freedom := explained.size:
                gains[k] = np.square(explained).sum() - max(2 * freedom, chdtri(freedom, _CHANCE))
        order, kept = np.argsort(-gains), min(np.sum(gains > 0), MOST_FEATURES // self._each)
        parts = {name: getattr(self, name)[order] for name in ("centres", "roots", "peaks")}
        return replace(self, **parts, kept=np.array(kept)) if kept else None

    def __len__(self) -> int:
        return int(self.kept) * self._each

    def terms(self, x: np.ndarray) -> sparse.csr_array:
        """Each object's features, [N, feature]."""
        objects, components, values = self._entries(x)
        places = objects.repeat(self._each), components[:, None] * self._each + range(self._each)
        return sparse.csr_array(
            (values.ravel(), (places[0], places[1].ravel())), (len(x), len(self))
        )

    def total(self, x: np.ndarray) -> np.ndarray:
        """`terms(x).sum(0)`"""
        out = np.zeros((self.kept, self._each))
        for start in range(0, len(x), _BATCH):
            _add(out, *self._entries(x[start : start + _BATCH])[1:])
        return out.ravel()

    @property
    def _each(self) -> int:
        return (len(self.columns) + 1) * (len(self.columns) + 2) // 2

    def _shares(self, values: np.ndarray) -> np.ndarray:
        return _shares(values, self.centres, self.roots, self.peaks, len(self.peaks))

    def _entries(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each object that a kept component has a share in: both numbers, and the features.

        They are in the order of the components.
        """
        values, frames = _values(x, self.columns), (self.centres, self.roots)
        return _entries(values, *frames, _shares(values, *frames, self.peaks, int(self.kept)))


def _values(x: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(x.T[columns].clip(-_REACH, _REACH), f32)


@compiled(**FAST)
def _shares(
    x: np.ndarray, centres: np.ndarray, roots: np.ndarray, peaks: np.ndarray, first: int
) -> np.ndarray:
    """[component, N] of the `first` few components, in the objects `x` [column, N]."""
    (c, n), count = x.shape, len(peaks)
    out, logs = np.empty((first, n), f32), np.empty((count, _BLOCK), f32)
    z, top, total = np.empty(_BLOCK, f32), np.empty(_BLOCK, f32), np.empty(_BLOCK, f32)
    block = np.zeros((c, _BLOCK), f32)
    for start in range(0, n, _BLOCK):
        size = min(_BLOCK, n - start)
        top[:], total[:] = -1e30, 0
        for b in range(c):
            for i in range(size):
                block[b, i] = x[b, start + i]
        for k in range(count):
            logs[k] = peaks[k]
            for a in range(c):
                z[:] = 0
                for b in range(a + 1):
                    root, centre = roots[k, a, b], centres[k, b]
                    for i in range(_BLOCK):
                        z[i] += root * (block[b, i] - centre)
                for i in range(_BLOCK):
                    logs[k, i] -= f32(0.5) * z[i] * z[i]
            for i in range(_BLOCK):
                top[i] = max(top[i], logs[k, i])
        for k in range(count):
            for i in range(_BLOCK):
                logs[k, i] = exp(logs[k, i] - top[i])
                total[i] += logs[k, i]
        for k in range(first):
            row = out[k, start : start + size]
            for i in range(size):
                row[i] = logs[k, i] / total[i]
    return out


@compiled(**FAST)
def _entries(
    x: np.ndarray, centres: np.ndarray, roots: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The products are those of Hermite polynomials, which are uncorrelated within a component."""
    c, (components, objects) = len(x), np.nonzero(shares > f32(_LEAST_SHARE))
    values, z = np.empty((len(objects), (c + 1) * (c + 2) // 2), f32), np.empty(c, f32)
    for entry, (k, i) in enumerate(zip(components, objects)):  # noqa: B905
        share, place = shares[k, i] - f32(_LEAST_SHARE), 1 + c
        values[entry, 0] = share
        for a in range(c):
            z[a] = 0
            for b in range(a + 1):
                z[a] += roots[k, a, b] * (x[b, i] - centres[k, b])
            values[entry, 1 + a] = share * z[a]
            for b in range(a + 1):
                values[entry, place] = share * (z[a] * z[b] - f32(a == b))
                place += 1
    return objects, components, values


@compiled
def _add(out: np.ndarray, components: np.ndarray, values: np.ndarray) -> None:
    for entry, k in enumerate(components):
        for j in range(values.shape[1]):
            out[k, j] += values[entry, j]
