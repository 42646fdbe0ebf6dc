"""A simulator whose columns are wanted in another order than its own."""

from collections.abc import Mapping, Sequence

import numpy as np

from star.model.simulator import Simulator, given_columns, scales


class Reordered:
    """Gives the `columns` of `simulator` in that order."""

    def __init__(self, simulator: Simulator, columns: Sequence[str]) -> None:
        self.simulator, self.prior, self.columns = simulator, simulator.prior, tuple(columns)
        self.given, self.scales = given_columns(simulator), scales(simulator)
        self._order = [simulator.columns.index(name) for name in columns]

    def simulate(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator
    ) -> np.ndarray:
        objects = np.asanyarray(self.simulator.simulate(theta, fraction, rng))
        sound = objects.shape[1:] == (len(self._order),)  # Any other shape is reported later.
        return objects[:, self._order] if sound else objects
