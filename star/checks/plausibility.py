"""Stop before any training if nothing in the prior could have made the catalogue."""

from collections.abc import Sequence

import numpy as np

from star.checks.rows import CheckedRows
from star.errors import CatalogueError
from star.notation import interval, resolved
from star.problem.simulator import Simulator

DRAWS = 400
_MOST = 20_000  # objects that an outline is taken from
_MARGIN = 0.5  # of the range that the prior's catalogues span
_FEWEST = 30  # objects that give a usable median
_SPREAD = (0.16, 0.5, 0.84)


def outline(objects: np.ndarray) -> tuple[int, np.ndarray]:
    """A catalogue's size, and a few quantiles of each column."""
    empty = np.full((len(_SPREAD), objects.shape[1]), np.nan)
    some = objects[:: len(objects) // _MOST + 1]
    return len(objects), np.quantile(some, _SPREAD, axis=0) if len(objects) else empty


def require_plausible(
    simulator: Simulator, catalogue: np.ndarray, k: int, outlines: Sequence[tuple[int, np.ndarray]]
) -> None:
    """Compare one k-th of the catalogue with the `outlines` of such sets, drawn from the prior.

    Given columns, and with them the number of rows, are the catalogue's own and are not judged.
    The outlines are of `CheckedRows`.
    """
    if len(outlines) < _FEWEST:
        return
    rows = CheckedRows.of(simulator, catalogue)
    given, catalogue = tuple(rows.columns[j] for j in rows.given), rows(catalogue)
    sizes, shapes = map(np.array, zip(*outlines, strict=True))
    filled = sizes > 0
    if len(catalogue) >= _FEWEST and filled.sum() >= max(len(sizes) / 4, _FEWEST):
        shape = np.quantile(catalogue, _SPREAD, axis=0)
        _check_columns(rows.columns, given, shape[1], shapes[filled, 1])
        if np.median(sizes) >= _FEWEST and not given and filled.sum() >= 10 * (1 + shape.size):
            _check_size_given_shape(
                len(catalogue), k, shape, sizes[filled], shapes[filled], rows.noun
            )
    size = len(catalogue) / k
    # A prior that reaches down to no objects shows it in how far apart its smallest sizes lie.
    smallest, eighth = np.sort(sizes)[[0, 7]]
    least = min(smallest / 3 - 5, smallest - 2 * (eighth - smallest))
    if not given and not least <= size <= 3 * sizes.max() + 10:
        raise _wrong_size(
            len(catalogue), k * sizes.min(), k * sizes.max(), "the prior allows", rows.noun
        )


def _check_columns(
    columns: tuple[str, ...], given: tuple[str, ...], medians: np.ndarray, simulated: np.ndarray
) -> None:
    for name, median, values in zip(columns, medians, simulated.T, strict=True):
        low, high = values.min(), values.max()
        slack = _MARGIN * (high - low)
        if name not in given and high > low and not low - slack <= median <= high + slack:
            raise CatalogueError(
                f"Column {name} has median {resolved(median, high - low, 4)}, but the prior only "
                f"makes medians from {interval(low, high, 4)}. "
                "Is it the wrong column, in other units or on another "
                "zero point (distance moduli given as magnitudes, say), or from another survey?"
            )


def _check_size_given_shape(
    size: int, k: int, shape: np.ndarray, sizes: np.ndarray, shapes: np.ndarray, noun: str
) -> None:
    """The prior allows a wide range of sizes, but far fewer among catalogues of one shape."""
    simulated = shapes.reshape(len(shapes), -1)
    nearest = np.clip(shape.ravel(), simulated.min(0), simulated.max(0))
    design = np.column_stack([np.ones(len(sizes)), simulated - nearest])
    fit = np.linalg.lstsq(design, np.log(k * sizes), rcond=1e-8)[0]
    residuals = np.log(k * sizes) - design @ fit
    slack = max(0.25 * np.ptp(residuals), 0.1)
    low, high = np.exp(fit[0] + residuals.min() - slack), np.exp(fit[0] + residuals.max() + slack)
    if not low <= size <= high:
        raise _wrong_size(size, low, high, "catalogues like it from the prior have", noun)


def _wrong_size(size: int, low: float, high: float, where: str, noun: str) -> CatalogueError:
    return CatalogueError(
        f"The catalogue has {size:,} {noun}, but {where} {low:,.0f} to {high:,.0f}. The survey "
        f"is probably {'larger' if size > high else 'smaller'} than configured: set "
        "survey_fraction, or the simulator's own survey size"
    )
