"""A linear mixed model of an object's rows, learnt from simulated objects without their θ.

The last column y is a mean, plus a few basis functions whose amplitudes z differ between objects,
plus noise. All three are learnt functions of the other columns x, such as a time and a band:

y = m(x) + b(x)·z + σ(x) ε,    z and ε unit normals.

For such a model, all that an object says of its population lies in the posterior mean and
covariance of its z, and in its χ². Those are only offered as statistics, so a model that fits badly
costs information and biases nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import silu

from star.core.embeddings.columns import Columns
from star.core.embeddings.contrastive import Adam, rate_at

RANK = 3
_WIDTH = 32
_BATCH_ROWS = 2000


@dataclass(frozen=True)
class RandomEffects:
    scales: Columns
    first: np.ndarray  # [column, _WIDTH]: each layer's weights, with its biases as the last row
    second: np.ndarray
    last: np.ndarray

    @classmethod
    def fit(
        cls, rows: np.ndarray, lengths: np.ndarray, steps: int, rng: np.random.Generator
    ) -> "RandomEffects":
        """By maximum likelihood. The `rows` are those of objects of such `lengths`, in turn."""
        scales = Columns.fit(rng.permutation(rows)[:100_000])
        x, starts = _inputs(scales(rows)), lengths.cumsum() - lengths
        shapes = [(x.shape[1], _WIDTH), (_WIDTH + 1, _WIDTH), (_WIDTH + 1, RANK + 2)]
        drawn = [rng.normal(0, shape[0] ** -0.5, shape).astype(np.float32) for shape in shapes]
        layers = [torch.nn.Parameter(torch.from_numpy(weights)) for weights in drawn]
        adam, batch = Adam(layers, []), max(int(_BATCH_ROWS / lengths.mean()), 16)
        for step in range(steps):
            objects = rng.integers(len(lengths), size=batch)
            index = rows_of(starts[objects], lengths[objects])
            _, factor, square, noise = _solved(layers, x[index], lengths[objects])
            loss = square.sum() / 2 + noise + factor.diagonal(0, 1, 2).log().sum()
            adam.step(loss / len(index), rate_at(step, steps))
        return cls(scales, *(layer.detach().numpy().copy() for layer in layers))

    @torch.inference_mode()
    def __call__(self, rows: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """[object, any]: the mean of z, its covariance, and the misfit that it leaves."""
        layers = [torch.tensor(layer) for layer in (self.first, self.second, self.last)]
        pull, factor, square, _ = _solved(layers, _inputs(self.scales(rows)), lengths)
        covariance = torch.cholesky_inverse(factor).numpy()
        mean, (i, j) = (covariance @ pull.numpy())[..., 0], np.triu_indices(RANK)
        expected = lengths - RANK + np.trace(covariance, 0, 1, 2)
        misfit = square.numpy() - np.square(mean).sum(1) - expected
        return np.column_stack([mean, covariance[:, i, j], misfit])


def rows_of(starts: np.ndarray, lengths: np.ndarray) -> Tensor:
    """The indices of the rows of objects that have those `starts` and `lengths`."""
    offsets = (starts - lengths.cumsum() + lengths).repeat(lengths)
    return torch.from_numpy(offsets + np.arange(len(offsets)))


def _inputs(x: np.ndarray) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(x.clip(-30, 30)))


def _solved(
    layers: Sequence[Tensor], rows: Tensor, lengths: np.ndarray
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Each object's Σ b (y − m) / σ², Cholesky factor of z's precision, and χ²; and Σ ln σ."""
    hidden = rows[:, :-1]
    for layer in layers[:-1]:
        hidden = silu(torch.addmm(layer[-1], hidden, layer[:-1]))
    out = torch.addmm(layers[-1][-1], hidden, layers[-1][:-1])
    log_noise = out[:, 0].clamp(-7, 5)
    terms = torch.cat([out[:, 2:], rows[:, -1:] - out[:, 1:2]], 1) / log_noise.exp()[:, None]
    terms, owners = terms.double(), torch.repeat_interleave(torch.from_numpy(lengths))
    products = (terms[:, :, None] * terms[:, None]).flatten(1)
    gram = terms.new_zeros(len(lengths), products.shape[1]).index_add_(0, owners, products)
    gram = gram.view(-1, RANK + 1, RANK + 1)
    factor, pull = torch.linalg.cholesky(gram[:, :-1, :-1] + torch.eye(RANK)), gram[:, :-1, -1:]
    explained = torch.linalg.solve_triangular(factor, pull, upper=False).square().sum((1, 2))
    return pull, factor, gram[:, -1, -1] - explained, log_noise.sum()
