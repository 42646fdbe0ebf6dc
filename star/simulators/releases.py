"""What every release of supernovae needs: each one counted once, and its heliocentric redshift."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from star.console import say
from star.problem.cuts import Drop

DETAILS = "CID", "IDSURVEY", "zHEL", "RA", "DEC", "PKMJD"  # used where a file has them
_SAME_REDSHIFT = 0.005
_SAME_PLACE = np.radians(5 / 3600)
_SAME_PEAK = 10.0  # days
_MOST_DOPPLER = 0.05  # in ln(1 + z). No motion gives more, so such a zHEL is a placeholder.


def doppler(table: Mapping[str, np.ndarray], z: np.ndarray) -> np.ndarray:
    """What to take off the magnitudes [mag], since d_L = (1 + zHEL) D(z) and not (1 + z) D(z)."""
    heliocentric = _numbers(table, "zHEL", len(z))
    known = (heliocentric > 0) & (z > 0)
    ratio = np.log1p(np.where(known, heliocentric, 0)) - np.log1p(np.where(known, z, 0))
    shift = np.where(abs(ratio) < _MOST_DOPPLER, 5 / np.log(10) * ratio, 0)
    if shift.any():
        say(f"Corrected the magnitudes for zHEL, by at most {abs(shift).max():.4f} mag")
    return shift


def repeats(table: Mapping[str, np.ndarray], z: np.ndarray, left: np.ndarray) -> list[Drop]:
    """Among the rows `left`, all light curves of a supernova but its first.

    Two are of one supernova if they agree in redshift, and in name or else in place and time.
    """
    later = np.zeros(len(z), bool)
    if "CID" in table:
        earlier: dict[str, list[float]] = {}
        for row in np.flatnonzero(left):
            if name := str(table["CID"][row]).casefold():
                others = earlier.setdefault(name, [])
                later[row] = any(abs(z[row] - other) < _SAME_REDSHIFT for other in others)
                others += [] if later[row] else [z[row]]
    ra, dec, peak = (_numbers(table, name, len(z)) for name in ("RA", "DEC", "PKMJD"))
    rows = np.flatnonzero(left & (ra > 0) & (abs(dec) <= 90) & (peak > 0))
    ra, dec = np.radians(ra[rows]), np.radians(dec[rows])
    sky = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    places = np.column_stack([sky / _SAME_PLACE, peak[rows] / _SAME_PEAK, z[rows] / _SAME_REDSHIFT])
    later[rows[KDTree(places).query_pairs(1, np.inf, output_type="ndarray")[:, 1]]] = True
    reason = "as further light curves of a supernova that counts once"
    return [Drop(reason, later)] if later.any() else []


def _numbers(table: Mapping[str, np.ndarray], name: str, count: int) -> np.ndarray:
    """NaN if there is no such column of numbers."""
    column = table.get(name)
    return column if column is not None and column.dtype.kind == "f" else np.full(count, np.nan)
