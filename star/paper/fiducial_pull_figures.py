"""Figure 11: bias correction is pulled towards its fiducial model."""

from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from star.paper.drawing import MATTER, W0, credible_regions
from star.paper.fiducial_pull import CorrectedFits, pull_map
from star.plots.style import BLUE, GREEN, GREY, ORANGE, PURPLE, VERMILION
from star.seeding import stream
from star.simulators.supernova import Supernovae

_CORNERS = {(-1, -1): BLUE, (1, 1): VERMILION, (-1, 1): GREEN, (1, -1): PURPLE, (0, 0): ORANGE}


def figure_11(
    simulator: Supernovae, fiducial: Mapping[str, float], seed: int = 0, size: int = 9
) -> Figure:
    """Fits of five mocks, and the bias of `size`² more, all corrected under `fiducial`."""
    rng, fits = stream(seed, "figure 11"), CorrectedFits(simulator, fiducial)
    figure = Figure(figsize=(11, 5.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    small = fits.fit_mock(fits.centre, 0.01, rng)
    handles: list[Artist] = [
        credible_regions(left, small, GREY, "fiducial mock, 1 % of the survey")
    ]
    for corner, colour in _CORNERS.items():
        truth = np.maximum(fits.centre + np.multiply(corner, [0.05, 0.2]), [0, -np.inf])
        posterior = fits.fit_mock(truth, 1.0, rng)
        credible_regions(left, posterior, colour)
        arrow = {"arrowstyle": "->", "linewidth": 0.8, "shrinkA": 5, "shrinkB": 0}
        left.annotate("", tuple(posterior.moments()[0]), tuple(truth), arrowprops=arrow, zorder=4)
        left.plot(*truth, "X", color=colour, markeredgecolor="k", markersize=9, zorder=5)
    cross = Line2D([], [], color="w", marker="X", markeredgecolor="k", markersize=9)
    cross.set_label("truth of a whole survey, with an arrow to its fit")
    left.set(xlim=fits.centre[0] + np.array([-0.2, 0.12]), xlabel=MATTER, ylabel=W0)
    left.set(ylim=fits.centre[1] + np.array([-0.55, 0.5]), title="Bias-corrected posteriors")

    pulls = pull_map(fits, rng, size)
    image = right.pcolormesh(*np.moveaxis(pulls.truths, -1, 0), pulls.bias, cmap="cividis", vmin=0)
    figure.colorbar(image, ax=right, label=r"distance from the fit to the truth [$\sigma$]")
    star = right.plot(
        *fits.centre, "w*", markeredgecolor="k", markersize=13, label="fiducial model"
    )
    right.set(xlabel=f"true {MATTER}", ylabel=f"true {W0}")
    right.set_title(f"Pull towards the fiducial degeneracy: {pulls.pull:.0%}")
    figure.legend(handles=[*handles, cross, *star], loc="outside lower center", ncols=3)
    return figure
