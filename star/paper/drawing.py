"""The labels and contours that the paper's figures share."""

from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from star.paper.surface import Surface

MATTER, W0 = r"$\Omega_{\mathrm{m}0}$", "$w_0$"


def credible_regions(axes: Axes, posterior: Surface, colour: str, label: str = "") -> Patch:
    """Fill the 1σ and 2σ regions (39 % and 86 %), and return their entry for a legend."""
    grid = posterior.x, posterior.y, posterior.values
    outer, inner = posterior.level(2), posterior.level(1)
    for level in (outer, inner):
        axes.contourf(*grid, [level, posterior.values.max() + 1], colors=[to_rgba(colour, 0.45)])
    axes.contour(*grid, [outer], colors=colour, linewidths=0.8, linestyles="solid")
    return Patch(facecolor=to_rgba(colour, 0.7), label=label)
