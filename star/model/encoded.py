"""A simulator whose gaps are filled and marked, as the catalogue's are."""

from collections.abc import Mapping

import numpy as np

from star.model.encoding import Encoding
from star.model.simulator import Simulator, given_columns, scales


class Encoded:
    """Where a given column has its gaps is given too."""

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
