"""Figures 7 and 8: the data term and the selection correction nearly cancel."""

from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from star.paper.cancellation import Cancellation, supernova_cancellation, toy_cancellation
from star.paper.drawing import MATTER, W0, credible_regions
from star.paper.surface import Surface
from star.plots.style import BLUE, GREEN, ORANGE, VERMILION
from star.seeding import stream
from star.simulators.supernova import Supernovae
from star.simulators.toy import GaussianToy


def figure_7(simulator: GaussianToy, fiducial: Mapping[str, float], seed: int = 0) -> Figure:
    """One catalogue of the Gaussian toy."""
    catalogue = simulator.simulate(fiducial, 1.0, stream(seed, "figure 7"))
    terms = toy_cancellation(simulator, catalogue)
    truth = fiducial["mu"], fiducial["sigma"]
    return _draw(terms, truth, (r"$\mu$", r"$\sigma$"), f"{len(catalogue)} selected objects")


def figure_8(simulator: Supernovae, fiducial: Mapping[str, float], seed: int = 0) -> Figure:
    """A fiftieth of the survey, with exact redshifts."""
    catalogue = simulator.simulate({**fiducial, "sigma_z": 0.0}, 1 / 50, stream(seed, "figure 8"))
    terms, naive = supernova_cancellation(simulator, fiducial, catalogue)
    truth = fiducial["Om0"], fiducial.get("w0", -1)
    return _draw(terms, truth, (MATTER, W0), f"{len(catalogue):,} selected supernovae", naive)


def _draw(
    terms: Cancellation,
    truth: tuple[float, float],
    labels: tuple[str, str],
    sample: str,
    naive: Surface | None = None,
) -> Figure:
    figure = Figure(figsize=(11, 5.2), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    best = terms.total.values.argmax()
    titles = (
        r"Data term, $\sum \ln p(d\,|\,\theta)$",
        r"Correction, $-N \ln p(\mathrm{selected}\,|\,\theta)$",
    )
    for axes, term, colour, title, span in zip(
        panels, terms, (VERMILION, BLUE), titles, terms.spans(), strict=True
    ):
        values = term.values - term.values.flat[best]
        steps = 10 ** np.floor(np.log10(max(span, 1))) * np.array([0.5, 1, 3, 10])
        levels = np.concatenate([-steps[::-1], steps])
        lines = axes.contour(term.x, term.y, values, levels, colors=colour, linewidths=0.9)
        axes.clabel(lines, fmt="%g", fontsize=8, manual=_label_places(lines, term))
        handles: list[Artist] = [credible_regions(axes, terms.total, GREEN, "both terms")]
        if naive is not None:
            handles.append(credible_regions(axes, naive, ORANGE, "magnitudes alone, uncorrected"))
        handles += axes.plot(*truth, "k*", markersize=11, label="truth")
        axes.set(
            xlabel=labels[0], title=f"{title}\nchanges by {span:.0f} where the sum changes by 2"
        )
    panels[0].set_ylabel(labels[1])
    handles.append(
        Line2D([], [], color="k", linewidth=0.9, label="term, minus its value at the best fit")
    )
    figure.legend(handles=handles, loc="outside lower center", ncols=4, title=sample)
    return figure


def _label_places(lines: ContourSet, term: Surface) -> list[tuple[float, float]]:
    """A point on each contour, low in the panel, clear of its frame and of the next one's."""
    corner, size = np.array([term.x[0], term.y[0]]), np.array([np.ptp(term.x), np.ptp(term.y)])
    places = []
    for index, path in enumerate(lines.get_paths()):
        points = np.asarray(path.vertices)
        points = points[(np.abs((points - corner) / size - 0.5) < 0.45).all(1)]
        if len(points):
            height = corner[1] + size[1] * (0.08 + 0.1 * (index % 2))
            places.append(tuple(points[np.abs(points[:, 1] - height).argmin()]))
    return places
