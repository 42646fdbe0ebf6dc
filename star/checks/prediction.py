"""The catalogue beside what its posterior predicts: for supernovae, the Hubble diagram."""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from star.checks.column_kinds import leading_column
from star.checks.predictive import predictive
from star.checks.rows import CheckedRows
from star.core.requests import Requests
from star.errors import SimulatorError
from star.problem.simulator import Simulator
from star.samples import Samples

_FEW, _POOLED = 100, 20_000  # objects


@dataclass(frozen=True)
class Prediction:
    """In bins of column `x`: the count and the mean of column `y`.

    They are the first and the last, or else the leading given column and the last modelled one.
    They count among the columns of `CheckedRows`. Row 0 of `counts` and `means` is the catalogue.
    The others are replicates.
    """

    edges: np.ndarray
    counts: np.ndarray
    means: np.ndarray
    x: int = 0
    y: int = -1
    counted: bool = True  # False where the counts are given

    @classmethod
    def of(
        cls,
        simulator: Simulator,
        catalogue: np.ndarray,
        posterior: Samples,
        fraction: float,
        rng: np.random.Generator,
        replicates: int = 200,
        may_fail: bool = False,
    ) -> "Prediction":
        rows, held = CheckedRows.of(simulator, catalogue), []
        like, catalogue = rows.seen(Requests.none(simulator, fraction, may_fail)), rows(catalogue)
        own = len(simulator.columns) - (rows.structure.label is not None)
        given = [j for j in rows.given if j < own]
        predicted = iter(predictive(like, posterior, replicates, rng))
        for objects in predicted:  # The first ones also choose the axes.
            held.append(objects)
            if sum(map(len, held)) >= _POOLED:
                break
        if not held:
            raise SimulatorError(f"The simulator failed at all of {replicates} posterior draws")
        pooled = np.concatenate(held if any(map(len, held)) else [catalogue], dtype=float)
        y = max(set(range(own)) - set(given), default=own)
        x = leading_column(pooled[:, :own], given) if given else 0
        x = given[0] if given and x == y else x
        low, high = np.quantile(catalogue[:, x], [0.002, 0.998])
        if len(catalogue) < _FEW:  # They span too little by themselves, and none may be lost.
            spanned = [*catalogue[:, x], *np.quantile(pooled[:, x], [0.01, 0.99])]
            low, high = min(spanned), max(spanned)
        bins = int(np.clip(len(catalogue) ** 0.5 / 2, 5, 30))
        edges = np.linspace(low, high if high > low else low + 1, bins + 1)

        def binned(objects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            counts = np.histogram(objects[:, x], edges)[0]
            sums = np.histogram(objects[:, x], edges, weights=objects[:, y].astype(float))[0]
            return counts, sums / np.where(counts, counts, np.nan)

        counts, means = zip(*map(binned, chain([catalogue], held, predicted)), strict=True)
        return cls(edges, np.array(counts), np.array(means), x, y, x not in given)
