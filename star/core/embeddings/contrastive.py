"""Learning φ object by object:  ln p(x | θ) ≈ φ(x)·η(θ) + a(θ) + b(x).

A batch holds a few objects from each of many catalogues, and the loss is that of guessing which
catalogue each came from, so b cancels. Where the fit is good, Σ φ(x) and N are close to sufficient.

Where a set's parameters lie, by the likelihood that the features were learnt with.

No linear function of a set says where a narrow peak is. The mean of θ under that likelihood does.
It is only approximate, so it is also taken tempered, and serves as a summary and nothing more.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import logsumexp
from torch import Tensor, nn
from torch.nn.functional import cross_entropy
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from star.core.embeddings.encoder import CODE, KNOTS, WIDTH, Encoder
from star.core.whitening import Whitening

_CATALOGUES, _OBJECTS = 64, 1024  # in a batch
_LEVELS = (8, 32, KNOTS)  # A code is a sum of broken lines with these numbers of pieces.
_RATE = 0.01
_DECAY = 0.5  # of the codes, which otherwise gather noise where nothing narrow needs them
_TEMPERATURES = (1.0, 5.0, 25.0)


@dataclass(frozen=True)
class LabelledObjects:
    """Standardised `objects` of catalogues with `sizes` ≥ 1, one after another, made at `theta`."""

    theta: np.ndarray
    sizes: np.ndarray
    objects: np.ndarray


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

    def features(objects: np.ndarray) -> Tensor:
        index = torch.from_numpy(objects)
        return encoder(plain.index_select(0, index), codes(place.index_select(0, index)))[0]

    descend(features, [encoder], codes, natural, labelled.theta, sizes, steps, rng)
    encoder.freeze(codes.table())
    return encoder, natural


def descend(
    features: Callable[[np.ndarray], Tensor],
    modules: Sequence[nn.Module],
    codes: Codes,
    natural: Natural,
    theta: np.ndarray,
    sizes: np.ndarray,
    steps: int,
    rng: np.random.Generator,
    batch: int = _OBJECTS,
) -> None:
    """Train the `modules` and `codes` by which `features` gives φ of the objects of some numbers.

    Those are counted through catalogues of such `sizes`, which were made at `theta`.
    """
    (u, rank), coded = natural.locate(theta), [codes.values, natural.codes.values]
    layers = [p for m in (*modules, natural) for p in m.parameters() if p is not coded[1]]
    adam = Adam(layers, coded)
    each = int(np.clip(np.median(sizes), 1, batch // _CATALOGUES))
    count, starts = min(batch // each, 256, len(sizes)), sizes.cumsum() - sizes
    owner = torch.arange(count).repeat_interleave(each)
    for step in range(steps):
        sets = rng.choice(len(sizes), count, replace=False)
        rows = starts[sets, None] + rng.integers(sizes[sets, None], size=(count, each))
        phi, chosen = features(rows.ravel()), torch.from_numpy(sets)
        eta = natural(u[chosen], rank[chosen])
        loss = cross_entropy(torch.addmm(eta[:, -1], phi, eta[:, :-1].T), owner)
        adam.step(loss, rate_at(step, steps))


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
