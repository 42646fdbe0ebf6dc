"""Learning φ object by object:  ln p(x | θ) ≈ φ(x)·η(θ) + a(θ) + b(x).

A batch holds a few objects from each of many catalogues, and the loss is that of guessing which
catalogue each came from, so b cancels. Where the fit is good, Σ φ(x) and N are close to sufficient.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from star.core.embeddings.encoder import CODE, KNOTS, WIDTH, Encoder
from star.core.whitening import Whitening

_CATALOGUES, _OBJECTS = 64, 1024  # in a batch
_CELLS = 2 * KNOTS  # of a single column's histogram
_LEVELS = (8, 32, KNOTS)  # A code is a sum of broken lines with these numbers of pieces.
_RATE = 0.01
_DECAY = 0.5  # of the codes, which otherwise gather noise where nothing narrow needs them


@dataclass(frozen=True)
class LabelledObjects:
    """Standardised `objects` of catalogues with `sizes` ≥ 1, one after another, made at `theta`."""

    theta: np.ndarray
    sizes: np.ndarray
    objects: np.ndarray

    def whitened(self) -> np.ndarray:
        """The parameters [object, d] that each was made at."""
        return Whitening.fit(self.theta).forward(self.theta).repeat(self.sizes, 0)

    def some(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Up to so many random objects, and their `whitened` parameters."""
        rows = rng.permutation(len(self.objects))[:count]
        return self.objects[rows], self.whitened()[rows]


class Batch(NamedTuple):
    objects: np.ndarray  # their numbers
    catalogues: np.ndarray  # theirs
    owners: Tensor  # [object]: its place among the catalogues; or [object, catalogue]: weights


class Codes(nn.Module):
    """Values at every knot [row, KNOTS + 1, CODE], as a sum over resolutions."""

    spread: Tensor

    def __init__(self, rows: int) -> None:
        super().__init__()
        places = np.linspace(0, 1, KNOTS + 1)[:, None]
        hats = [np.maximum(1 - abs(places * n - np.arange(n + 1)), 0) for n in _LEVELS]
        self.register_buffer("spread", torch.tensor(np.hstack(hats), dtype=torch.float32))
        self.values = nn.Parameter(torch.zeros(self.spread.shape[1], rows * CODE))

    def table(self) -> Tensor:
        return (self.spread @ self.values).view(KNOTS + 1, -1, CODE).transpose(0, 1)

    def forward(self, place: Tensor) -> Tensor:
        """The codes [N, CODE row] at `place` [N, row], counted in knots."""
        table, below = self.table().reshape(-1, CODE), place.long()
        index = (below + (KNOTS + 1) * torch.arange(place.shape[1])).flatten()
        left, right = table.index_select(0, index), table.index_select(0, index + 1)
        return left.lerp(right, (place - below).reshape(-1, 1)).view(len(place), -1)


class Natural(nn.Module):
    """η(θ) and a(θ), side by side."""

    def __init__(self, theta: np.ndarray) -> None:
        super().__init__()
        d, self._frame, self._ordered = theta.shape[1], Whitening.fit(theta), np.sort(theta.T)
        self.codes = Codes(d)
        self.direct = nn.Linear(d, WIDTH + 1)
        self.mlp = nn.Sequential(
            nn.Linear((1 + CODE) * d, 64), nn.SiLU(), nn.Linear(64, 64), nn.SiLU()
        ).append(nn.Linear(64, WIDTH + 1))
        with torch.no_grad():
            for parameter in (*self.direct.parameters(), *self.mlp[-1].parameters()):
                parameter.mul_(0.1)

    def locate(self, theta: np.ndarray) -> tuple[Tensor, Tensor]:
        places = np.linspace(0, KNOTS - 1e-3, self._ordered.shape[1])
        ranks = [np.interp(x, row, places) for x, row in zip(theta.T, self._ordered, strict=True)]
        return torch.tensor(self._frame.forward(theta)).float(), torch.tensor(
            np.array(ranks).T
        ).float()

    def forward(self, u: Tensor, place: Tensor) -> Tensor:
        return self.direct(u) + self.mlp(torch.cat([u, self.codes(place)], 1))


class Adam:
    """AdamW on one flat vector. PyTorch's own would cost every worker seconds of imports."""

    def __init__(self, layers: list[nn.Parameter], codes: list[nn.Parameter]) -> None:
        self._parameters, self._steps = [*layers, *codes], 0
        self._values = parameters_to_vector(self._parameters).detach()
        vector_to_parameters(self._values, self._parameters)  # They are now views of it.
        self._mean, self._square = torch.zeros(2, len(self._values))
        self._decay = torch.full_like(self._values, _DECAY)
        self._decay[: sum(layer.numel() for layer in layers)] = 0.01

    def step(self, loss: Tensor, rate: float) -> None:
        parts = torch.autograd.grad(loss, self._parameters)
        gradient = torch.cat([part.flatten() for part in parts])
        gradient *= (2 / gradient.norm()).clamp(max=1)
        self._steps += 1
        mean = self._mean.lerp_(gradient, 0.1) / (1 - 0.9**self._steps)
        square = self._square.lerp_(gradient.square(), 0.02) / (1 - 0.98**self._steps)
        self._values -= rate * (mean / (square.sqrt() + 1e-8) + self._decay * self._values)


def rate_at(step: int, steps: int) -> float:
    """The learning rate: a short rise, and half a cosine."""
    share = (step + 0.5) / steps
    return _RATE * min(share / 0.05, 1) * (1 + math.cos(math.pi * share)) / 2


def learn(
    labelled: LabelledObjects, steps: int, rng: np.random.Generator
) -> tuple[Encoder, Natural]:
    x, sizes = labelled.objects, labelled.sizes
    with torch.random.fork_rng([]):
        torch.manual_seed(int(rng.integers(2**63)))
        encoder, natural, codes = Encoder(x.shape[1]), Natural(labelled.theta), Codes(x.shape[1])
    u, shown = natural.locate(labelled.theta)[0], rng.permutation(len(x))[:200_000]
    encoder.adapt(x[shown], u.numpy()[np.arange(len(sizes)).repeat(sizes)[shown]])
    plain, place = encoder.locate(x)
    batches = object_batches(sizes, _OBJECTS, rng)
    if is_binned(x.shape[1], float(np.median(sizes))):
        cells = (place[:, 0].numpy() * (_CELLS // KNOTS)).astype(int)
        means = np.bincount(cells, x[:, 0], _CELLS) / np.bincount(cells, None, _CELLS).clip(1)
        plain, place = encoder.locate(means[:, None].astype(np.float32))
        batches = _histogram_batches(cells, sizes, rng)

    def features(objects: np.ndarray) -> Tensor:
        index = torch.from_numpy(objects)
        return encoder(plain.index_select(0, index), codes(place.index_select(0, index)))[0]

    descend(features, [encoder], codes, natural, labelled.theta, batches, steps)
    encoder.freeze(codes.table())
    return encoder, natural


def is_binned(columns: int, size: float) -> bool:
    """Whether a step learns from whole catalogues of that `size`, as histograms.

    It then sees many times more objects at the same cost, which a faint feature needs.
    """
    return columns == 1 and size > _OBJECTS / _CATALOGUES


def object_batches(sizes: np.ndarray, objects: int, rng: np.random.Generator) -> Iterator[Batch]:
    """Of about so many `objects`, which are numbered through catalogues of such `sizes`."""
    each = int(np.clip(np.median(sizes), 1, objects // _CATALOGUES))
    count, starts = min(objects // each, 256, len(sizes)), sizes.cumsum() - sizes
    owner = torch.arange(count).repeat_interleave(each)
    while True:
        sets = rng.choice(len(sizes), count, replace=False)
        rows = starts[sets, None] + rng.integers(sizes[sets, None], size=(count, each))
        yield Batch(rows.ravel(), sets, owner)


def _histogram_batches(
    cells: np.ndarray, sizes: np.ndarray, rng: np.random.Generator
) -> Iterator[Batch]:
    """Each of the `cells` that the objects fall in stands for them all."""
    count, owners = min(_CATALOGUES, len(sizes)), np.arange(len(sizes)).repeat(sizes)
    counts = np.bincount(owners * _CELLS + cells, minlength=len(sizes) * _CELLS)
    shares = torch.tensor(counts.reshape(-1, _CELLS) / sizes[:, None] * _CELLS / count).float()
    while True:
        sets = rng.choice(len(sizes), count, replace=False)
        yield Batch(np.arange(_CELLS), sets, shares[sets].T)


def descend(
    features: Callable[[np.ndarray], Tensor],
    modules: Sequence[nn.Module],
    codes: Codes,
    natural: Natural,
    theta: np.ndarray,
    batches: Iterator[Batch],
    steps: int,
) -> None:
    """Train the `modules` and `codes` by which `features` gives φ of the objects of some numbers.

    The catalogues were made at `theta`.
    """
    (u, rank), coded = natural.locate(theta), [codes.values, natural.codes.values]
    layers = [p for m in (*modules, natural) for p in m.parameters() if p is not coded[1]]
    adam = Adam(layers, coded)
    for step in range(steps):
        objects, sets, owners = next(batches)
        phi, chosen = features(objects), torch.from_numpy(sets)
        eta = natural(u[chosen], rank[chosen])
        loss = cross_entropy(torch.addmm(eta[:, -1], phi, eta[:, :-1].T), owners)
        adam.step(loss, rate_at(step, steps))
