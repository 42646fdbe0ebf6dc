"""An encoder's features summed over a set, which is most of what a large catalogue costs.

Every one of them is linear in  M = Σ (1, w) hᵀ,  so only that small matrix is accumulated.
"""

from copy import deepcopy
from functools import cached_property

import numpy as np
import torch
from numpy import float32 as f32
from torch.nn.functional import pad

from star.compiled import compiled
from star.core.embeddings.encoder import CODE, KNOTS, SOFT, Encoder
from star.core.embeddings.vectorised import FAST, ROWS, exp, multiply

_BLOCK = 128  # objects at a time on a CPU, so that the layers stay in its cache
_WORTH_SENDING, _BATCH = 10_000, 2**17  # objects for a GPU: the fewest, and the most at a time


class EncoderSums:
    """PyTorch sums large sets on a `device`, if it can be had. One compiled loop does the rest."""

    def __init__(self, encoder: Encoder, device: str | None = None) -> None:
        self._encoder, arrays = encoder, encoder.to_arrays()
        self._device = device if device and getattr(torch, device).is_available() else None
        first, second, self._gate = (
            np.column_stack([arrays[f"{layer}.bias"], arrays[f"{layer}.weight"]])
            for layer in ("first", "second", "gate")
        )
        table = np.dstack([arrays["scores"], arrays["codes"]])
        # At least 1 + 2 c rows, in whole tiles. The further ones do no harm.
        whitening = np.pad(arrays["whitening"].T, ((0, ROWS - 2 * len(table) % ROWS), (0, 0)))
        self._arrays = arrays["knots"], table, whitening.copy(), first, second.T.copy()
        self._directions = arrays["directions"]

    def __len__(self) -> int:
        return len(self._encoder)

    def each(self, x: np.ndarray) -> np.ndarray:
        return self._encoder.each(x)

    def total(self, x: np.ndarray) -> np.ndarray:
        """`each(x).sum(0)`, without forming it."""
        m = None
        if self._device and len(x) >= _WORTH_SENDING:
            try:
                m = _in_batches(self._on_device, x)
            except RuntimeError:  # Many workers can fill one GPU's memory.
                self._device = None
        if m is None:
            m = _accumulate(np.ascontiguousarray(x.T), *self._arrays)
        return np.vstack([(self._gate.T * m).sum(0), m[0], self._directions.T @ m[1:]]).ravel()

    @cached_property
    def _on_device(self) -> Encoder:
        return deepcopy(self._encoder).to(self._device)


@torch.inference_mode()
def _in_batches(encoder: Encoder, x: np.ndarray) -> np.ndarray:
    knots, out = encoder.knots, np.zeros((1 + 2 * x.shape[1], encoder.second.out_features))
    table = torch.cat([encoder.scores[..., None], encoder.codes], -1)
    columns = torch.arange(len(knots), device=knots.device)
    for start in range(0, len(x), _BATCH):
        values = torch.tensor(x[start : start + _BATCH], device=knots.device)
        above = torch.searchsorted(knots, values.T.contiguous(), right=True).T.clamp(1, KNOTS)
        left, right = knots[columns, above - 1], knots[columns, above]
        share = ((values - left) / (right - left).clamp(min=1e-20)).clamp(0, 0.9999)
        found = table[columns, above - 1].lerp(table[columns, above], share[..., None])
        _, hidden, white = encoder(torch.cat([values, found[..., 0]], 1), found[..., 1:].flatten(1))
        out += (pad(white, (1, 0), value=1).T @ hidden).cpu().numpy()
    return out


@compiled(**FAST)
def _accumulate(
    x: np.ndarray,
    knots: np.ndarray,
    table: np.ndarray,
    whitening: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> np.ndarray:
    """M for the objects `x` [column, N]. Each layer's input starts with a row of ones."""
    (c, n), width, rows = x.shape, len(first), len(whitening)
    plain, inputs = np.zeros((2 * c, _BLOCK), f32), np.ones((first.shape[1], _BLOCK), f32)
    inner, hidden = np.ones((1 + width, _BLOCK), f32), np.empty((_BLOCK, width), f32)
    part, out = np.empty((rows, width), f32), np.zeros((rows, width))
    white, below = np.empty((rows, _BLOCK), f32), np.empty(_BLOCK, np.uint32)
    for start in range(0, n, _BLOCK):
        count = min(_BLOCK, n - start)
        for j in range(c):
            coded = inputs[1 + 2 * c + CODE * j :]
            _look_up(x[j, start : start + count], knots[j], table[j], below, plain[j::c], coded)
        multiply(whitening, plain, white)
        _soften(white[: 2 * c].reshape(-1), inputs[1:].reshape(-1))
        multiply(first, inputs, inner[1:])
        _silu(inner[1:].reshape(-1))
        multiply(inner.T, second, hidden)
        _silu(hidden.reshape(-1))
        multiply(inputs[:rows, :count], hidden, part)
        for i in range(rows):
            for j in range(width):
                out[i, j] += part[i, j]
    return out[: 1 + 2 * c]


@compiled(**FAST)
def _look_up(
    x: np.ndarray,
    knots: np.ndarray,
    table: np.ndarray,
    below: np.ndarray,
    plain: np.ndarray,
    coded: np.ndarray,
) -> None:
    """Fill in one column's values and normal scores, `plain` [2, object], and its codes."""
    below[:], step = 0, np.uint32(KNOTS // 2)
    while step:  # One halving for all objects at a time: nothing branches, or waits.
        for i in range(len(x)):
            below[i] += step * np.uint32(knots[np.uint32(below[i] + step)] <= x[i])
        step = np.uint32(step >> 1)
    for i in range(len(x)):
        k, after = below[i], np.uint32(below[i] + 1)
        share = (x[i] - knots[k]) / max(knots[after] - knots[k], f32(1e-20))
        share = min(max(share, f32(0)), f32(0.9999))
        plain[0, i], plain[1, i] = x[i], table[k, 0] + share * (table[after, 0] - table[k, 0])
        for a in range(1, 1 + CODE):
            coded[a - 1, i] = table[k, a] + share * (table[after, a] - table[k, a])


@compiled(**FAST)
def _soften(x: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(x)):
        out[i] = x[i] / np.sqrt(f32(1) + x[i] * x[i] * f32(SOFT**-2))


@compiled(**FAST)
def _silu(x: np.ndarray) -> None:
    for i in range(len(x)):
        x[i] /= f32(1) + exp(-x[i])
