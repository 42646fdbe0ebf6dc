"""Simulators around a user's own, whose output they encode or reorder as the catalogue's is."""

from collections.abc import Mapping, Sequence

import numpy as np

from star.problem.schema.encoding import Encoding
from star.problem.simulator import Simulator, given_columns, scales


class Encoded:
    """Missing values are filled and flagged. The flags of a given column are given too."""

    def __init__(self, simulator: Simulator, encoding: Encoding) -> None:
        self.simulator, self.encoding = simulator, encoding
        self.prior, self.columns, self.scales = simulator.prior, encoding.columns, scales(simulator)
        given = given_columns(simulator)
        self.given = (*given, *(encoding.flags[name] for name in given if name in encoding.flags))

    def simulate(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator
    ) -> np.ndarray:
        return self.encoding.filled(self.simulator.simulate(theta, fraction, rng))


def encoded(simulator: Simulator, encoding: Encoding) -> Simulator:
    return simulator if encoding.is_plain else Encoded(simulator, encoding)


def encoding_of(simulator: Simulator) -> Encoding:
    if isinstance(simulator, Encoded):
        return simulator.encoding
    return Encoding.plain(simulator.columns)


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
