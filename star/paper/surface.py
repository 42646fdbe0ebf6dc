"""A log-likelihood tabulated over two parameters, and its credible regions in a figure."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch
from scipy.interpolate import RectBivariateSpline
from scipy.special import softmax

MATTER, W0 = r"$\Omega_{\mathrm{m}0}$", "$w_0$"


@dataclass(frozen=True)
class Surface:
    """`values` [y, x]. Moments and levels take every point as equally likely beforehand."""

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray

    def refined(self, size: int) -> "Surface":
        """The same on `size`² evenly spaced points, by cubic interpolation."""
        x, y = (np.linspace(grid[0], grid[-1], size) for grid in (self.x, self.y))
        return Surface(x, y, RectBivariateSpline(self.y, self.x, self.values)(y, x))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean [2] and covariance [2, 2] of (x, y)."""
        points = np.stack(np.meshgrid(self.x, self.y)).reshape(2, -1)
        weights = softmax(self.values.ravel())
        return points @ weights, np.cov(points, aweights=weights, ddof=0)

    def distance(self, point: np.ndarray) -> float:
        """How far the mean is from `point`, in units of the covariance."""
        mean, cov = self.moments()
        return float(np.sqrt((mean - point) @ np.linalg.solve(cov, mean - point)))

    def level(self, sigmas: float) -> float:
        """The contour that holds as much as `sigmas` of a normal does: 39 % for 1, 86 % for 2."""
        ordered = np.sort(self.values.ravel())[::-1]
        held = np.cumsum(softmax(ordered))
        return float(ordered[np.searchsorted(held, -np.expm1(-(sigmas**2) / 2))])

    def at(self, point: np.ndarray) -> float:
        """The value at the grid point nearest to (x, y)."""
        column, row = np.abs(self.x - point[0]).argmin(), np.abs(self.y - point[1]).argmin()
        return float(self.values[row, column])


def credible_regions(axes: Axes, posterior: Surface, colour: str, label: str = "") -> Patch:
    """Fill the 1σ and 2σ regions (39 % and 86 %), and return their entry for a legend."""
    grid = posterior.x, posterior.y, posterior.values
    outer, inner = posterior.level(2), posterior.level(1)
    for level in (outer, inner):
        axes.contourf(*grid, [level, posterior.values.max() + 1], colors=[to_rgba(colour, 0.45)])
    axes.contour(*grid, [outer], colors=colour, linewidths=0.8, linestyles="solid")
    return Patch(facecolor=to_rgba(colour, 0.7), label=label)
