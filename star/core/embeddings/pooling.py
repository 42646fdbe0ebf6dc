"""An inner deep set, which turns the rows of each object into one row.

That row starts with plain statistics: each column's mean, ln of the number of rows, and the spread
of each column that varies within objects. Those of a mixed model follow, and then a few numbers
from the deep set. There each of the object's rows passes through an encoder, and then through a
layer that also sees the mean of them all, so that an epoch can be read against its own light curve.
Both are summed over the object.

It is trained by the features' own loss, under a head that is then thrown away.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from star.core.embeddings.columns import Columns
from star.core.embeddings.contrastive import Codes, Natural, descend, object_batches
from star.core.embeddings.encoder import WIDTH, Encoder
from star.core.embeddings.neighbours import Rows
from star.core.embeddings.portable import Portable
from star.core.embeddings.random_effects import RandomEffects, rows_of

_WIDTH = 32  # of the layers that every row passes through
_BATCH_ROWS, _BATCH_OBJECTS = 3000, (128, 1024)
_ROWS = 16_384  # that pass through the network at a time, unless one object has more


class InnerSet(Portable):
    typical: Tensor  # number of rows

    def __init__(self, columns: int, statistics: int, outputs: int) -> None:
        super().__init__()
        self.register_buffer("typical", torch.ones(()))
        self.encoder = Encoder(columns, _WIDTH)
        self.own, self.shared = nn.Linear(_WIDTH, _WIDTH), nn.Linear(_WIDTH + statistics, _WIDTH)
        self.first = nn.Linear(2 * _WIDTH + statistics, WIDTH)
        self.second, self.last = nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, outputs)

    @staticmethod
    def sizes(arrays: Mapping[str, np.ndarray]) -> tuple[int, ...]:
        statistics = arrays["shared.weight"].shape[1] - _WIDTH
        return len(arrays["encoder.knots"]), statistics, len(arrays["last.bias"])

    def forward(self, encoded: Tensor, lengths: Tensor, statistics: Tensor) -> Tensor:
        """From the `encoded` rows of objects of those `lengths`, one object after another."""
        owners, weights = torch.repeat_interleave(lengths), 2 / (lengths + self.typical)[:, None]

        def pooled(rows: Tensor) -> Tensor:
            return rows.new_zeros(len(lengths), _WIDTH).index_add_(0, owners, rows) * weights

        known = torch.cat([pooled(encoded), statistics], 1)
        again = silu(self.own(encoded) + self.shared(known).index_select(0, owners))
        hidden = silu(self.first(torch.cat([pooled(again), known], 1)))
        return self.last(hidden + silu(self.second(hidden)))


@dataclass(frozen=True)
class Pooling:
    varying: np.ndarray  # the columns that vary within objects
    spreads: np.ndarray  # [varying]: how much, typically
    modelled: np.ndarray  # the columns that the mixed model reads, with its response last
    effects: RandomEffects
    rows: Columns  # the scales of the rows, and of their offsets from their objects' means
    objects: Columns  # those of the statistics
    network: InnerSet

    @classmethod
    def fit(
        cls, theta: np.ndarray, sets: Sequence[Rows], own: int, steps: int, rng: np.random.Generator
    ) -> "Pooling":
        """From the catalogues `sets`, none of them empty, that were made at `theta`.

        Their first `own` columns are the catalogue's, and any others the rows' surroundings.
        """
        parts = [_by_object(each) for each in sets]
        values, lengths = (np.concatenate(column) for column in zip(*parts, strict=True))
        sizes = np.array([len(part[1]) for part in parts])
        spreads = within_spreads(values, lengths)
        varying = np.flatnonzero(spreads > 1e-9 * abs(values).max(0))
        rows, statistics = _described(values, lengths, varying, spreads[varying])
        response = max(varying[varying < own], default=own - 1)
        offsets = values.shape[1] + np.flatnonzero(varying < response)
        modelled = np.array([*np.delete(np.arange(own), response), *offsets, response])
        effects = RandomEffects.fit(rows[:, modelled], lengths, steps // 2, rng)
        statistics = np.hstack([statistics, _in_blocks(effects, rows[:, modelled], lengths)])
        scales = [Columns.fit(rng.permutation(x)[:100_000]) for x in (rows, statistics)]
        inputs = scales[0](rows), lengths, _bounded(scales[1](statistics))
        network = _learn(theta, sizes, *inputs, steps // 2, rng)
        return cls(varying, spreads[varying], modelled, effects, scales[0], scales[1], network)

    @torch.inference_mode()
    def __call__(self, rows: Rows) -> np.ndarray:
        """[object, any]. The first columns are the means of those of `rows`."""
        if not len(rows.values):
            return np.empty((0, len(self.objects) + self.network.last.out_features))
        values, lengths = _by_object(rows)
        values, statistics = _described(values, lengths, self.varying, self.spreads)
        effects = _in_blocks(self.effects, values[:, self.modelled], lengths)
        statistics = np.hstack([statistics, effects])
        known = _bounded(self.objects(statistics))
        return np.hstack([statistics, _in_blocks(self._learnt, self.rows(values), lengths, known)])

    def _learnt(self, x: np.ndarray, lengths: np.ndarray, known: Tensor) -> np.ndarray:
        encoded = torch.from_numpy(self.network.encoder.phi(x))
        return self.network(encoded, torch.from_numpy(lengths), known).numpy()


def _in_blocks(
    each: Callable[..., np.ndarray], rows: np.ndarray, lengths: np.ndarray, *others: Tensor
) -> np.ndarray:
    """`each(rows, lengths, *others)` for a few objects at a time. `others` go by object."""
    starts = np.append(0, lengths.cumsum())
    cuts = [*np.unique(starts[:-1] // _ROWS, return_index=True)[1], len(lengths)]
    return np.concatenate(
        [
            each(rows[starts[a] : starts[b]], lengths[a:b], *(other[a:b] for other in others))
            for a, b in pairwise(cuts)
        ]
    )


def _by_object(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The rows, one object after another, and how many each has."""
    assert rows.owners is not None
    return rows.values[np.argsort(rows.owners, kind="stable")], np.bincount(rows.owners)


def _centred(values: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The objects' means, and the rows' offsets from them."""
    means = np.add.reduceat(values, lengths.cumsum() - lengths) / lengths[:, None]
    return means, values - means.repeat(lengths, 0)


def within_spreads(values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    return _centred(values, lengths)[1].std(0)


def _described(
    values: np.ndarray, lengths: np.ndarray, varying: np.ndarray, spreads: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows with their offsets, and the objects' plain statistics."""
    means, offsets = _centred(values, lengths)
    offsets = offsets[:, varying]
    squares = np.add.reduceat(np.square(offsets), lengths.cumsum() - lengths)
    own = np.arcsinh(np.sqrt(squares / np.maximum(lengths - 1, 1)[:, None]) / spreads)
    return np.hstack([values, offsets]), np.column_stack([means, np.log(lengths), own])


def _bounded(x: np.ndarray) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(x / np.sqrt(1 + np.square(x) / 36)))


def _learn(
    theta: np.ndarray,
    sizes: np.ndarray,
    x: np.ndarray,
    lengths: np.ndarray,
    statistics: Tensor,
    steps: int,
    rng: np.random.Generator,
) -> InnerSet:
    """Catalogues of those `sizes` have objects of those `lengths`, whose rows are `x`."""
    outputs = min(theta.shape[1] + 1, 10)
    with torch.random.fork_rng([]):
        torch.manual_seed(int(rng.integers(2**63)))
        network, natural = InnerSet(x.shape[1], statistics.shape[1], outputs), Natural(theta)
        codes, inputs = Codes(x.shape[1]), outputs + statistics.shape[1]
        gate, head = nn.Linear(inputs, WIDTH), nn.Linear(inputs, WIDTH)
    encoder, shown = network.encoder, rng.permutation(len(x))[:200_000]
    made_at = natural.locate(theta)[0].numpy()[np.arange(len(sizes)).repeat(sizes).repeat(lengths)]
    encoder.adapt(x[shown], made_at[shown])
    network.typical.fill_(lengths.mean())
    (plain, place), starts = encoder.locate(x), lengths.cumsum() - lengths

    def features(objects: np.ndarray) -> Tensor:
        own = lengths[objects]
        index, known = rows_of(starts[objects], own), statistics[torch.from_numpy(objects)]
        encoded = encoder(plain.index_select(0, index), codes(place.index_select(0, index)))[0]
        row = torch.cat([network(encoded, torch.from_numpy(own), known), known], 1)
        return silu(head(row)) * (1 + gate(row))

    batch = int(np.clip(_BATCH_ROWS / lengths.mean(), *_BATCH_OBJECTS))
    batches = object_batches(sizes, batch, rng)
    descend(features, [network, head, gate], codes, natural, theta, batches, steps)
    encoder.freeze(codes.table())
    return InnerSet.from_arrays(network.to_arrays())  # No longer views of one vector.
