"""q(z | x, θ, s): the distribution of an object's latent value.

A continuous z is a mixture of Gaussians in its normal score, around a linear regression. So its
draws keep its range, and any value that many objects share. A categorical z has a probability for
each value. An object of several rows is also read by a small deep set, since the population's
embedding may have dropped what tells of z.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.special import softmax
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, silu

from star.core.embeddings.columns import Columns
from star.core.estimators.soap import Soap
from star.core.latents.examples import Examples, row_indices
from star.core.normal_scores import NormalScores
from star.core.whitening import Whitening

MOST_VALUES = 30  # of a column of numbers that counts as categorical
_WIDTH, _ROW_WIDTH, _COMPONENTS = 96, 32, 5
_SHARED = 4  # combinations of the summaries. With more, it would learn each catalogue by heart.
_BATCH, _BATCH_ROWS, _RATE, _DECAY = 1024, 4096, 0.005, 0.02
_STEPS, _EPOCHS, _CHECKS = (300, 1500), 8, 15
_FOR_SCALES, _FOR_VALIDATION = 200_000, 20_000  # objects
_EVALUATIONS, _FEWEST_THETA = 2_000_000, 20  # for one catalogue's draws
_AT_ONCE = 8192  # objects


class _Scales:
    """Each column twice: as normal scores, which resolve where objects crowd, and as it is."""

    def __init__(self, values: np.ndarray) -> None:
        values = values[:: len(values) // _FOR_SCALES + 1] if len(values) else np.zeros((1, 0))
        self._scores = [NormalScores(column) for column in values.T]
        self._columns = Columns.fit(values) if values.shape[1] else None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if self._columns is None:
            return np.zeros((len(values), 0), np.float32)
        scores = [own.of(column) for own, column in zip(self._scores, values.T, strict=True)]
        plain = 3 * np.arcsinh(self._columns(values) / 3)
        return np.column_stack([*scores, plain]).astype(np.float32)


@dataclass(frozen=True)
class _Inputs:
    objects: Tensor  # [n, any]
    rows: Tensor
    lengths: np.ndarray

    @cached_property
    def _starts(self) -> np.ndarray:
        return self.lengths.cumsum() - self.lengths

    def __getitem__(self, chosen: np.ndarray) -> "_Inputs":
        rows = self.rows[row_indices(self._starts, self.lengths, chosen)]
        return _Inputs(self.objects[chosen], rows, self.lengths[chosen])


class _Network(nn.Module):
    def __init__(self, inputs: _Inputs, parameters: int, summaries: int, outputs: int) -> None:
        super().__init__()
        width, self._typical = inputs.objects.shape[1], max(float(inputs.lengths.mean()), 1)
        self.own, self.last = nn.Linear(width, _WIDTH), nn.Linear(_WIDTH, outputs)
        self.hidden = nn.ModuleList(nn.Linear(_WIDTH, _WIDTH) for _ in range(3))
        self.theta = nn.Linear(parameters, _WIDTH, bias=False)
        self.summaries = nn.Linear(summaries, _SHARED, bias=False)
        self.shared = nn.Linear(_SHARED, _WIDTH, bias=False)
        self.grouped = bool(inputs.lengths.any())
        if self.grouped:
            self.row, self.whole = (nn.Linear(n, _ROW_WIDTH) for n in (inputs.rows.shape[1], width))
            self.again = nn.ModuleList(nn.Linear(_ROW_WIDTH, _ROW_WIDTH) for _ in range(2))
            self.pooled = nn.Linear(2 * _ROW_WIDTH, _WIDTH)
        for layer in (self.theta, self.summaries):
            nn.init.zeros_(layer.weight)
        self.last.weight.data *= 0.1

    def of_objects(self, inputs: _Inputs) -> Tensor:
        """The part of the first layer that no parameter changes."""
        if not self.grouped:
            return self.own(inputs.objects)
        lengths = torch.from_numpy(inputs.lengths)
        owners = torch.repeat_interleave(lengths)
        rows = silu(self.row(inputs.rows) + self.whole(inputs.objects).index_select(0, owners))
        for layer in self.again:
            rows = rows + silu(layer(rows))
        sums = rows.new_zeros(len(lengths), _ROW_WIDTH).index_add_(0, owners, rows)
        pooled = torch.cat([sums / lengths[:, None], sums / self._typical], 1)
        return self.own(inputs.objects) + self.pooled(pooled)

    def forward(self, own: Tensor, theta: Tensor, summaries: Tensor) -> Tensor:
        hidden = silu(own + self.theta(theta) + self.shared(self.summaries(summaries)))
        for layer in self.hidden:
            hidden = hidden + silu(layer(hidden))
        return self.last(hidden)


class _Categorical:
    def __init__(self, z: np.ndarray) -> None:
        self.values, codes = np.unique(z, return_inverse=True)
        self.outputs, self._codes = len(self.values), torch.from_numpy(codes)
        self._log_shares = torch.tensor(np.log(np.bincount(codes) / len(z)), dtype=torch.float32)

    def loss(self, out: Tensor, objects: Tensor, chosen: np.ndarray) -> Tensor:
        return cross_entropy(out + self._log_shares, self._codes[chosen])

    def draw(self, out: Tensor, objects: Tensor, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.values[_chosen((out + self._log_shares).numpy(), n, rng)]


class _Continuous:
    outputs = 3 * _COMPONENTS

    def __init__(self, z: np.ndarray, objects: np.ndarray) -> None:
        self._scale, self._whole = NormalScores(z), not (z % 1).any()
        x, y = (a[:: len(z) // _FOR_SCALES + 1] for a in (objects, self._scale.scores))
        x = np.column_stack([x, np.ones(len(x))])
        fit = np.linalg.solve(x.T @ x + 1e-4 * len(x) * np.eye(x.shape[1]), x.T @ y)
        self._fit, self._sd = torch.tensor(fit, dtype=torch.float32), float((y - x @ fit).std())
        self._scores = torch.tensor(self._scale.scores, dtype=torch.float32)

    def loss(self, out: Tensor, objects: Tensor, chosen: np.ndarray) -> Tensor:
        logits, means, log_sds = self._mixture(out, objects)
        offsets = (self._scores[chosen, None] - means) / log_sds.exp()
        return -(logits.log_softmax(1) - log_sds - offsets.square() / 2).logsumexp(1).mean()

    def draw(self, out: Tensor, objects: Tensor, n: int, rng: np.random.Generator) -> np.ndarray:
        logits, means, log_sds = (each.numpy() for each in self._mixture(out, objects))
        picks = np.arange(len(logits)), _chosen(logits, n, rng)
        noise = rng.standard_normal((n, len(logits)), np.float32)
        values = self._scale.values(means[picks] + np.exp(log_sds)[picks] * noise)
        return values.round() if self._whole else values

    def _mixture(self, out: Tensor, objects: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        logits, offsets, log_sds = out.chunk(3, 1)
        means = (objects @ self._fit[:-1] + self._fit[-1])[:, None] + self._sd * offsets
        return logits, means, math.log(self._sd + 1e-6) + log_sds.clamp(-8, 8)


class LatentNetwork:
    """Of the latent column number `column` of `examples`, whose catalogues were made at `theta`.

    It is not trained on the objects that are `held` out.
    """

    def __init__(
        self,
        examples: Examples,
        theta: np.ndarray,
        column: int,
        is_text: bool,
        held: np.ndarray,
        rng: np.random.Generator,
        progress: Callable[[float], None],
    ) -> None:
        self._frame, self._shared = Whitening.fit(theta), Columns.fit(examples.summaries)
        self._scales = _Scales(examples.objects), _Scales(examples.rows)
        self._range = examples.objects.min(0), examples.objects.max(0)
        inputs, z = self._inputs(examples), examples.latent[:, column]
        self.is_categorical = is_text or len(np.unique(z)) <= min(MOST_VALUES, len(z) / 10)
        self._head = (
            _Categorical(z) if self.is_categorical else _Continuous(z, inputs.objects.numpy())
        )
        with torch.random.fork_rng([]):
            torch.manual_seed(int(rng.integers(2**63)))
            self._network = _Network(inputs, theta.shape[1], len(self._shared), self._head.outputs)
        shared = self._conditions(theta, examples.summaries)

        def loss(chosen: np.ndarray) -> Tensor:
            own, known = inputs[chosen], (x[examples.catalogues[chosen]] for x in shared)
            out = self._network(self._network.of_objects(own), *known)
            return self._head.loss(out, own.objects, chosen)

        size = int(np.clip(_BATCH_ROWS / max(inputs.lengths.mean(), 1), 128, _BATCH))
        validation = rng.permutation(np.flatnonzero(held))[: _FOR_VALIDATION * size // _BATCH]
        _descend(self._network, loss, np.flatnonzero(~held), validation, size, rng, progress)

    def unfamiliar(self, examples: Examples) -> np.ndarray:
        """Which objects lie outside the range of those that it was trained on."""
        return ((examples.objects < self._range[0]) | (examples.objects > self._range[1])).any(1)

    @torch.inference_mode()
    def given(
        self, examples: Examples, theta: np.ndarray, n: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draws [n, object], each object under the parameters `theta` of its own catalogue."""
        inputs, shared = self._inputs(examples), self._conditions(theta, examples.summaries)
        known = (x[examples.catalogues] for x in shared)
        out = self._network(self._network.of_objects(inputs), *known)
        return self._head.draw(out, inputs.objects, n, rng)

    @torch.inference_mode()
    def marginal(
        self,
        examples: Examples,
        theta: np.ndarray,
        rng: np.random.Generator,
        progress: Callable[[float], None],
    ) -> np.ndarray:
        """Draws [n, object] for one catalogue. Each has one of `theta` [n, d] for all objects.

        The draws of a large catalogue share fewer values of θ, which then matters little.
        """
        inputs, total = self._inputs(examples), len(examples.objects)
        used = theta[: max(_EVALUATIONS // max(total, 1), _FEWEST_THETA)]
        u, summaries = self._conditions(used, examples.summaries)
        draws = np.empty((len(theta), total))
        for start in range(0, total, _AT_ONCE):
            part = inputs[np.arange(start, min(start + _AT_ONCE, total))]
            own = self._network.of_objects(part)
            for j in range(len(used)):
                block = draws[j :: len(used), start : start + _AT_ONCE]
                out = self._network(own, u[j], summaries[0])
                block[:] = self._head.draw(out, part.objects, len(block), rng)
            progress(min((start + _AT_ONCE) / total, 1))
        return draws

    def _inputs(self, examples: Examples) -> _Inputs:
        objects, rows = self._scales[0](examples.objects), self._scales[1](examples.rows)
        return _Inputs(torch.from_numpy(objects), torch.from_numpy(rows), examples.lengths)

    def _conditions(self, theta: np.ndarray, summaries: np.ndarray) -> tuple[Tensor, Tensor]:
        u = torch.tensor(self._frame.forward(theta), dtype=torch.float32)
        return u, torch.from_numpy(self._shared(summaries).clip(-4, 4))


def _descend(
    network: nn.Module,
    loss: Callable[[np.ndarray], Tensor],
    training: np.ndarray,
    validation: np.ndarray,
    size: int,
    rng: np.random.Generator,
    progress: Callable[[float], None],
) -> None:
    """It leaves `network` with the weights that did best on the objects `validation`."""
    steps = int(np.clip(_EPOCHS * len(training) / size, *_STEPS)) // _CHECKS * _CHECKS
    optimiser, best, kept = Soap(network.parameters(), _DECAY), math.inf, network.state_dict()
    for step in range(1, steps + 1):
        optimiser.param_groups[0]["lr"] = _RATE * min(step / 20, 1 - (step - 1) / steps)
        optimiser.zero_grad()
        loss(rng.choice(training, size)).backward()
        optimiser.step()
        if step % (steps // _CHECKS) == 0:
            progress(step / steps)
            with torch.no_grad():
                if (score := float(loss(validation))) < best:
                    best, kept = score, {k: v.clone() for k, v in network.state_dict().items()}
    network.load_state_dict(kept)


def _chosen(logits: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """[n, object]: indices drawn with each object's probabilities."""
    levels, chosen = rng.random((n, len(logits)), np.float32), np.zeros((n, len(logits)), np.int16)
    for edge in softmax(logits, 1).cumsum(1).T[:-1]:
        chosen += levels > edge
    return chosen
