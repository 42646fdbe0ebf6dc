"""From a set's many sums to a few summaries that keep their information.

Let z be the sums in units of their counting noise. For independent objects, all that z says about
θ lies along the few directions in which its mean moves. Those are found in two ways: by regressing
z on θ, and as the directions in which z varies more than counting explains. The second catches
curvature, symmetric modes, and draws that all objects share.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh, solve

from star.core.regression import select, with_products

_FOLDS = 8
_ROWS = 4096
_MOST_EXCESS = 24  # directions of excess variance
_RIDGE = 0.05  # times the counting noise
_CONTRAST_RIDGE, _OUTLYING = 0.3, 8.0  # in variances, and standard deviations, of each sum
_STEADY = 0.15  # Up to this scatter in ln N, the summaries are linear in the sums themselves.
_SIGNIFICANT = 16.0  # squared standard errors at which a statistic is kept


@dataclass(frozen=True)
class Compression:
    mean: np.ndarray  # [sum]: of one object's terms
    size: np.ndarray  # the typical N if it is steady, and else 0
    projection: np.ndarray  # [sum, direction]
    kept: np.ndarray  # which of ln N and the statistics are summaries
    limits: np.ndarray  # [2, kept]: their range in training, beyond which they are not believed
    centre: np.ndarray  # [summary]
    scale: np.ndarray  # [summary]

    @classmethod
    def fit(
        cls,
        pooled: np.ndarray,
        sizes: np.ndarray,
        u: np.ndarray,
        covariance: np.ndarray,
        penalty: float,
        dependent: bool = False,
    ) -> tuple["Compression", np.ndarray]:
        """The compression, and each training set's summaries from a fit that left that set out.

        `covariance` is the covariance of one object's terms of the sums, which lead `pooled`. It
        is only a guide to the sums' own if the objects are `dependent`.
        """
        count, typical = len(covariance), max(float(np.median(sizes)), 1.0)
        mean = pooled[:, :count].sum(0, dtype=float) / max(sizes.sum(), 1)
        size = np.array(typical if np.log1p(sizes).std() < _STEADY else 0.0)
        whiten = _whitening(covariance, typical, penalty)
        trust = np.sqrt(np.minimum(sizes / typical, 1)) if not size else np.ones(len(sizes))
        folds = np.array_split(np.arange(len(u)), _FOLDS)
        z = np.empty((len(u), count), np.float32)
        for block, offsets in _offsets(pooled, sizes, mean, size):
            z[block] = offsets.astype(np.float32) @ whiten
        centre = np.average(z, 0, trust**2 + 1e-12).astype(np.float32)
        targets = (u - np.average(u, 0, trust**2 + 1e-12)) * trust[:, None]
        grams, slopes = [], []
        for rows in folds:
            part = (z[rows] - centre) * trust[rows, None].astype(np.float32)
            grams.append((part.T @ part).astype(float))
            slopes.append(part.T @ targets[rows])
        gram, slope = np.sum(grams, 0), np.sum(slopes, 0)
        ridge = _RIDGE * len(u) if dependent else None
        leading = _leading(gram, slope, ridge)
        excess = _excess(gram, leading, len(u))
        directions = np.hstack([slope / len(u), leading[:, u.shape[1] :], excess])
        projected = np.empty((len(u), directions.shape[1]))
        for rows, own_gram, own_slope in zip(folds, grams, slopes, strict=True):
            others = _refitted(gram - own_gram, slope - own_slope, excess, directions, ridge)
            projected[rows] = (z[rows] - centre) @ others + centre @ directions
        rest = _rest(pooled[:, count:], sizes)
        kept = _informative(projected, rest, u)
        summaries = np.hstack([projected, rest[:, kept]])
        centre, scale = summaries.mean(0), summaries.std(0)
        scale = np.where(scale > 1e-12, scale, np.inf)
        fitted = cls(mean, size, whiten @ directions, kept, _limits(rest[:, kept]), centre, scale)
        return fitted, (summaries - centre) / scale

    @classmethod
    def of_statistics(
        cls, pooled: np.ndarray, sizes: np.ndarray
    ) -> tuple["Compression", np.ndarray]:
        """For vectors that are no sums: ln N and every entry that varies, standardised."""
        rest = _rest(pooled, sizes)
        kept = np.flatnonzero(np.ptp(rest, axis=0) > 0)
        summaries, size = rest[:, kept], np.array(max(float(np.median(sizes)), 1.0))
        centre, scale = summaries.mean(0), summaries.std(0)
        fitted = cls(np.empty(0), size, np.empty((0, 0)), kept, _limits(summaries), centre, scale)
        return fitted, (summaries - centre) / scale

    def with_contrast(
        self,
        pooled: np.ndarray,
        sizes: np.ndarray,
        summaries: np.ndarray,
        usual: np.ndarray,
        odd: np.ndarray,
    ) -> tuple["Compression", np.ndarray]:
        """With one more summary: Fisher's discriminant between the sets `usual` and `odd`.

        Then come the `summaries` with its value for every set, from a fit that left that set out.
        """
        blocks = _offsets(pooled, sizes, self.mean, self.size)
        z = np.concatenate([offsets.astype(np.float32) for _, offsets in blocks])
        mean, sd = z[usual].mean(0), z[usual].std(0)
        sd = np.where(sd > 1e-6 * sd.max(), sd, np.inf).astype(np.float32)
        z -= mean
        z /= sd
        folds = np.arange(len(z)) % _FOLDS
        grams = [(part := z[usual[folds[usual] == fold]]).T @ part for fold in range(_FOLDS)]
        whole = np.sum(grams, 0, dtype=float) + _CONTRAST_RIDGE * len(usual) * np.eye(len(sd))

        def direction(gram: np.ndarray, rows: np.ndarray) -> np.ndarray:
            difference = z[rows].clip(-_OUTLYING, _OUTLYING).sum(0, dtype=float)
            found = solve(gram, difference, assume_a="pos")
            return found / np.sqrt(found @ whole @ found / len(usual) + 1e-300)

        values = z @ (own := direction(whole, odd))
        for fold, gram in enumerate(grams):
            rows = np.append(usual, odd)[folds[np.append(usual, odd)] == fold]
            values[rows] = z[rows] @ direction(whole - gram, odd[folds[odd] != fold])
        at, scale = self.projection.shape[1], values[usual].std() or np.inf
        extended = replace(
            self,
            projection=np.column_stack([self.projection, own / sd]),
            centre=np.insert(self.centre, at, mean @ (own / sd)),
            scale=np.insert(self.scale, at, scale),
        )
        return extended, np.insert(summaries, at, values / scale, 1)

    def __call__(self, pooled: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The summaries [B, summary] of sets that were not in the fit."""
        blocks = _offsets(pooled, sizes, self.mean, self.size)
        projected = np.concatenate([offsets @ self.projection for _, offsets in blocks])
        rest = _rest(pooled[:, len(self.mean) :], sizes)[:, self.kept].clip(*self.limits)
        return (np.hstack([projected, rest]) - self.centre) / self.scale

    def __len__(self) -> int:
        return len(self.centre)

    @property
    def fixed_size(self) -> int | None:
        return None if 0 in self.kept else round(float(self.size))

    def extremity(self, pooled: np.ndarray, size: int, d: int) -> float:
        """Infinite if a statistic lies beyond what is believed."""
        pooled, sizes = pooled[None], np.array([size])
        rest = _rest(pooled[:, len(self.mean) :], sizes)[:, self.kept]
        clamped = (rest != rest.clip(*self.limits)).any()
        return np.inf if clamped else float(abs(self(pooled, sizes)).max())


def _limits(statistics: np.ndarray) -> np.ndarray:
    low, high = statistics.min(0), statistics.max(0)
    return np.array([low - 0.1 * (high - low), high + 0.1 * (high - low)])


def _offsets(
    pooled: np.ndarray, sizes: np.ndarray, mean: np.ndarray, size: np.ndarray
) -> Iterator[tuple[slice, np.ndarray]]:
    for start in range(0, len(sizes), _ROWS):
        rows = slice(start, start + _ROWS)
        n = sizes[rows, None]
        yield rows, (pooled[rows, : len(mean)] - n * mean) / (size or np.maximum(n, 1))


def _rest(statistics: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.column_stack([np.log1p(sizes), statistics])


def _whitening(covariance: np.ndarray, size: float, penalty: float) -> np.ndarray:
    """The floor stops rounding, or a stray object where few belong, from swaying the summaries."""
    floor = np.sqrt(penalty * (3e-6 * np.diag(covariance).clip(0) + 0.002 / size) + 1e-10)
    variances, axes = np.linalg.eigh(covariance / np.outer(floor, floor))
    return (axes / floor[:, None] * np.sqrt(size / (1 + variances.clip(0)))).astype(np.float32)


def _leading(gram: np.ndarray, slope: np.ndarray, ridge: float | None) -> np.ndarray:
    """A basis of the slopes, and then of what varies with them.

    A shared draw may mimic a parameter almost exactly. The little that tells them apart is too
    faint to show as a direction of excess variance, but is correlated with the slope's.

    With a `ridge`, the regression of θ on the sums follows. It needs no model of their noise.
    """
    basis = np.linalg.qr(slope)[0]
    parts = [basis, gram @ basis]
    if ridge is not None:
        parts.append(solve(gram + ridge * np.eye(len(gram)), basis, assume_a="pos"))
    return np.linalg.qr(np.hstack(parts))[0]


def _apart(basis: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The columns of `x`, less their parts along an orthonormal `basis`."""
    return x - basis @ (basis.T @ x)


def _excess(gram: np.ndarray, leading: np.ndarray, n: int) -> np.ndarray:
    """The further directions whose variance is past the Marchenko–Pastur edge of pure noise."""
    rest = _apart(leading, _apart(leading, gram / n).T)
    most = min(_MOST_EXCESS, len(rest))
    variances, axes = eigh(rest, subset_by_index=(len(rest) - most, len(rest) - 1))
    noisy = np.clip(np.trace(rest) - variances.sum(), 0, len(rest))  # Many sums repeat others.
    return axes[:, variances > 1.1 * (1 + np.sqrt(noisy / n)) ** 2]


def _refitted(
    gram: np.ndarray,
    slope: np.ndarray,
    excess: np.ndarray,
    directions: np.ndarray,
    ridge: float | None,
) -> np.ndarray:
    """The directions from `gram` and `slope` alone, mixed so as to mean what `directions` do."""
    leading = _leading(gram, slope, ridge)
    for _ in range(4):
        excess = np.linalg.qr(_apart(leading, gram @ _apart(leading, excess)))[0]
    own = np.linalg.qr(np.hstack([leading, excess]))[0]
    weighted = own.T @ gram
    return own @ np.linalg.lstsq(weighted @ own, weighted @ directions, rcond=1e-12)[0]


def _informative(projected: np.ndarray, rest: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Which columns of `rest` add to a quadratic in `projected` in predicting u or its squares."""
    products = with_products(projected[:, : u.shape[1]]) if u.shape[1] <= 8 else projected**2
    x = np.hstack([projected, products, rest])
    known = x.shape[1] - rest.shape[1]
    x = (x - x.mean(0)) / np.where(x.std(0) > 1e-7 * abs(x).max(0), x.std(0), np.inf)
    costs = np.where(np.arange(x.shape[1]) < known, 0, _SIGNIFICANT)
    gram, used = x.T @ x, np.zeros(x.shape[1], bool)
    for y in np.hstack([u, u**2]).T:
        y = y - y.mean()
        used |= select(gram, y @ x, y @ y, len(y), costs)[0] != 0
    used[known] = gram[known, known] > 0  # ln N sets every width.
    return np.flatnonzero(used[known:])
