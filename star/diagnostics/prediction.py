"""The catalogue beside what its posterior predicts: for supernovae, the Hubble diagram."""

from dataclasses import dataclass

import numpy as np

from star.model.simulator import Simulator, posterior_predictive
from star.samples import Samples


@dataclass(frozen=True)
class Prediction:
    """In bins of the first column: the count and the last column's mean.

    Row 0 of `counts` and `means` is the catalogue. The others are replicates.
    """

    edges: np.ndarray
    counts: np.ndarray
    means: np.ndarray

    @classmethod
    def of(
        cls,
        simulator: Simulator,
        catalogue: np.ndarray,
        posterior: Samples,
        fraction: float,
        rng: np.random.Generator,
        replicates: int = 200,
    ) -> "Prediction":
        low, high = np.quantile(catalogue[:, 0], [0.002, 0.998])
        bins = int(np.clip(len(catalogue) ** 0.5 / 2, 5, 30))
        edges = np.linspace(low, high if high > low else low + 1, bins + 1)

        def binned(objects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            counts = np.histogram(objects[:, 0], edges)[0]
            sums = np.histogram(objects[:, 0], edges, weights=objects[:, -1].astype(float))[0]
            return counts, sums / np.where(counts, counts, np.nan)

        predicted = posterior_predictive(simulator, posterior, fraction, replicates, rng)
        counts, means = zip(binned(catalogue), *map(binned, predicted), strict=True)
        return cls(edges, np.array(counts), np.array(means))
