"""The embedding of the networks on nodes: a set's weights on fixed B-splines, then a regression.

The summaries are ridge predictions of the whitened parameters, their squares and products. The
regression is on the set's mean node weights and ln N. Its penalty is the covariance that counting
noise gives them, so it prefers the combinations that a Poisson process measures best.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from star.core.embeddings.embedding import Embedder, FittedEmbedding, Summaries
from star.core.embeddings.nodes import MAX_COLUMNS, MOMENT_OBJECTS, Nodes, count_nodes
from star.core.regression import with_products
from star.core.requests import Requests
from star.core.simulations import Simulations
from star.core.whitening import Whitening
from star.errors import ConfigError, SimulatorError
from star.problem.precision import needs_double
from star.seeding import stream

_ROWS = 8192
_SETS, _OBJECTS = 256, 2000  # catalogues that place the nodes, and objects from each
# What the covariance of one object's weights may use, for each training pair:
_COVARIANCE_SETS, _COVARIANCE_OBJECTS = 0.1, 100
_COVARIANCE_PAIRS = 200_000  # of nodes. An object with many columns has many.
_LEAST_TRUST = 0.25


@dataclass(frozen=True)
class FittedNodes(FittedEmbedding):
    features: Nodes
    objects: Whitening  # of the columns
    on_nodes: bool

    @property
    def keeps_objects(self) -> bool:
        return not self.on_nodes

    def compress(
        self, pooled: np.ndarray, sizes: np.ndarray, u: np.ndarray, ridge: float
    ) -> tuple[Summaries, np.ndarray]:
        """The penalty would pass on the noise of a cheaper covariance, so it is eased for one."""
        trust = max(_objects_per_pair(self.features) / _COVARIANCE_OBJECTS, _LEAST_TRUST)
        return RidgeSummaries.fit(pooled, sizes, u, self.features.covariance, ridge * trust)


@dataclass(frozen=True)
class NodeEmbedder(Embedder):
    nodes: tuple[int, ...]
    on_nodes: bool = True

    def check(self, columns: int) -> None:
        if columns > MAX_COLUMNS:
            raise ConfigError(f"simulator.columns: at most {MAX_COLUMNS} with this network")

    def most_features(self, columns: int, parameters: int) -> int:
        return count_nodes(columns, self.nodes)

    def fit(self, simulations: Simulations) -> FittedNodes:
        """Noise in the nodes' covariance moves the posterior, as noise in the training pairs does.

        So it is taken from many times as many objects as there are pairs.
        """
        _, sizes, sets = simulations.thinned(_SETS, _OBJECTS)
        pilot = stream(simulations.seed, "nodes").permutation(np.concatenate(sets))
        if len(pilot) < 20:
            raise SimulatorError(
                f"The simulator made only {len(pilot)} objects in {len(sets)} catalogues at survey "
                f"fraction {simulations.requests.fraction:g}. Lower the first schedule.k"
            )
        for j in np.flatnonzero(needs_double(pilot)):
            raise ConfigError(
                f"network: this one reads objects in single precision, which cannot hold column "
                f"{simulations.requests.simulator.columns[j]}. Use network=adaptive, or give that "
                "column a nearer zero point and a unit of its own size"
            )
        (nodes,) = simulations.workers.map([partial(Nodes.fit, pilot, self.nodes)], here=True)
        size, wanted = float(sizes.mean()), simulations.pairs * _objects_per_pair(nodes)
        count = max(int(min(wanted / size, _COVARIANCE_SETS * simulations.pairs)), _SETS)
        if min(wanted, count * size) > min(MOMENT_OBJECTS, 2 * len(pilot)):
            requests = simulations.first(count)
            share = wanted / (len(requests) * size)
            sums = [partial(_moments, part, nodes, share) for part in requests.shared_out()]
            nodes = nodes.with_moments(np.sum(list(simulations.workers.map(sums)), 0))
        return FittedNodes(nodes, size, Whitening.fit(pilot), self.on_nodes)


@dataclass(frozen=True)
class RidgeSummaries:
    mean: np.ndarray  # [node + 1]
    coefficients: np.ndarray  # [node + 1, summary]

    @classmethod
    def fit(
        cls,
        pooled: np.ndarray,
        sizes: np.ndarray,
        u: np.ndarray,
        covariance: np.ndarray,
        penalty: float,
    ) -> tuple["RidgeSummaries", np.ndarray]:
        """The regression, and each training set's summaries from a fit that left that set out.

        In-sample summaries would look more informative than they are, and whatever is trained
        on them would be overconfident on real data.
        """
        n = len(u)
        targets = with_products(u)
        targets = (targets - targets.mean(0)) / targets.std(0)
        mean = np.sum([x.sum(0) for _, x in _features(pooled, sizes, 0.0)], 0) / n
        gram = penalty * n * _counting_noise(covariance, max(float(sizes.mean()), 1.0))
        moments = np.zeros((len(mean), targets.shape[1]))
        for rows, x in _features(pooled, sizes, mean):
            gram += x.T @ x
            moments += x.T @ targets[rows]
        root = solve_triangular(np.linalg.cholesky(gram), np.eye(len(gram)), lower=True).T
        coefficients = root @ (root.T @ moments)
        left_out = np.empty_like(targets)
        for rows, x in _features(pooled, sizes, mean):
            leverage = np.square(x @ root).sum(1, keepdims=True) + 1 / n
            left_out[rows] = (x @ coefficients - leverage * targets[rows]) / (1 - leverage)
        return cls(mean, coefficients), left_out

    def __call__(self, pooled: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The summaries [B, summary] of sets that were not in the fit."""
        blocks = _features(pooled, sizes, self.mean)
        return np.concatenate([x @ self.coefficients for _, x in blocks])

    def __len__(self) -> int:
        return self.coefficients.shape[1]

    @property
    def fixed_size(self) -> int | None:
        size = float(np.expm1(self.mean[-1]))
        return round(size) if abs(self.coefficients[-1]).max() < 1e-6 else None

    def extremity(self, pooled: np.ndarray, size: int, d: int) -> float:
        """The predictions of the parameters come first. Those of products have heavy tails."""
        summaries = abs(self(pooled[None], np.array([size]))[0])
        return float(max(summaries[:d].max(), summaries[d:].max() / 3))


def _objects_per_pair(nodes: Nodes) -> float:
    return min(_COVARIANCE_OBJECTS, _COVARIANCE_PAIRS / nodes.nodes_per_object**2)


def _moments(requests: Requests, nodes: Nodes, share: float) -> np.ndarray:
    return nodes.moments(requests.some_objects(share))


def _features(
    pooled: np.ndarray, sizes: np.ndarray, mean: np.ndarray | float
) -> Iterator[tuple[slice, np.ndarray]]:
    for start in range(0, len(sizes), _ROWS):
        rows = slice(start, start + _ROWS)
        size = sizes[rows, None].astype(float)
        yield rows, np.hstack([pooled[rows] / np.maximum(size, 1), np.log1p(size)]) - mean


def _counting_noise(covariance: np.ndarray, size: float) -> np.ndarray:
    """The floor keeps a stray object on an almost empty node from swaying the summaries."""
    noise = np.zeros((len(covariance) + 1,) * 2)
    noise[:-1, :-1] = covariance + np.diag(
        0.01 * np.diag(covariance) + 0.02 * np.trace(covariance) / size + 1e-12
    )
    noise[-1, -1] = 1
    return noise / size
