"""Selection (section 3.2): an object is kept if it is brighter than one random depth of its band.

The band is the one that holds the rest-frame B peak, 4385 Å × (1 + true z).
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

BANDS = ("g", "r", "i", "z", "y")
BAND_EDGES = np.array([5520.0, 6910.0, 8180.0, 9220.0]) / 4385.0 - 1  # in true redshift
QUANTILES = np.linspace(0.0, 1.0, 1001)


def band_of(z: np.ndarray) -> np.ndarray:
    """The index into `BANDS` at true redshift `z`."""
    return np.searchsorted(BAND_EDGES, z, side="right")


@dataclass(frozen=True)
class Selection:
    """`depths` [band, quantile] are limiting magnitudes at `QUANTILES`, linear in between."""

    depths: np.ndarray

    @classmethod
    def lsst(cls, offset: float) -> "Selection":
        """LSST's single-visit depths, made deeper by `offset` magnitudes."""
        path = Path(__file__).with_name("lsst_depths.csv")
        table = np.genfromtxt(path, delimiter=",", names=True, skip_header=2)
        depths = [np.interp(QUANTILES, table["quantile"], table[band]) for band in BANDS]
        return cls(np.array(depths) + offset)

    def probability(self, band: int, m_hat: np.ndarray) -> np.ndarray:
        """p(selected | band, m_hat)."""
        return 1 - np.interp(m_hat, self.depths[band], QUANTILES)

    def draw(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One depth for each true redshift."""
        position = rng.random(len(z)) * (len(QUANTILES) - 1)
        band, below = band_of(z), position.astype(int)
        shallow, deep = self.depths[band, below], self.depths[band, below + 1]
        return shallow + (position - below) * (deep - shallow)
