"""The two terms of a likelihood with selection, which nearly cancel (appendix A; figures 7, 8).

ln L = Σ ln p(d | θ) − N ln p(selected | θ)    (eq. A.1, given the number of objects N)
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.special import log_ndtr

from star.baselines.biases import magnitude
from star.baselines.processes import SupernovaProcess
from star.errors import ConfigError
from star.paper.surface import MATTER, W0, Surface, credible_regions
from star.plots.style import BLUE, GREEN, ORANGE, VERMILION
from star.seeding import stream
from star.simulators.rates import BIN_CENTRES, BIN_WIDTH, redshift_density
from star.simulators.supernova import Supernovae
from star.simulators.toy import GaussianToy


class Cancellation(NamedTuple):
    """The data term, which ignores selection, and the correction for it."""

    data: Surface
    correction: Surface

    @property
    def total(self) -> Surface:
        return Surface(self.data.x, self.data.y, self.data.values + self.correction.values)

    def spans(self) -> tuple[float, float]:
        """By how much each term changes across the region where their sum changes by 2."""
        region = self.total.values > self.total.values.max() - 2
        data, correction = (float(np.ptp(term.values[region])) for term in self)
        return data, correction


def toy_cancellation(toy: GaussianToy, catalogue: np.ndarray) -> Cancellation:
    """Over (mu, sigma), in the paper's prior range (eqs. A.2 and A.3)."""
    d, mu, sigma = catalogue[:, 0], np.linspace(-1, 1, 401), np.linspace(0.0025, 0.9975, 200)
    spread = np.hypot(sigma, toy.noise)[:, None]
    data = -np.log(spread) - (d.var() + (d.mean() - mu) ** 2) / (2 * spread**2)
    correction = -log_ndtr(mu / spread)
    return Cancellation(Surface(mu, sigma, len(d) * data), Surface(mu, sigma, len(d) * correction))


def supernova_cancellation(
    simulator: Supernovae, fiducial: Mapping[str, float], catalogue: np.ndarray
) -> tuple[Cancellation, Surface]:
    """Over (Om0, w0) about `fiducial`, which also gives the other parameters.

    `catalogue` has exact redshifts (eqs. A.4 and A.5). The second result is the naive
    log-likelihood of its magnitudes alone.
    """
    z, m_hat = np.asarray(catalogue, dtype=float).T
    if not len(z) or z.min() <= 0:
        raise ConfigError("sigma_z: the catalogue must hold objects with exact redshifts")
    counts = np.bincount((z / BIN_WIDTH).astype(int), minlength=len(BIN_CENTRES))
    process = SupernovaProcess(simulator.area_time, simulator.selection)
    size = 31
    matter = np.linspace(max(fiducial["Om0"] - 0.12, 0), fiducial["Om0"] + 0.12, size)
    w0 = fiducial.get("w0", -1) + np.linspace(-0.35, 0.25, size)
    data, correction, magnitudes = np.empty((3, size, size))
    for row, column in np.ndindex(size, size):
        theta = dict(fiducial) | {"Om0": float(matter[column]), "w0": float(w0[row])}
        numbers = redshift_density(BIN_CENTRES, theta, simulator.area_time) * BIN_WIDTH
        pulls = (m_hat - magnitude(theta, z)) / theta["sigma_m"]
        magnitudes[row, column] = -(pulls @ pulls) / 2
        data[row, column] = magnitudes[row, column] + counts @ np.log(numbers / numbers.sum())
        correction[row, column] = -len(z) * np.log(process.expected(theta) / numbers.sum())
    fine = [Surface(matter, w0, term).refined(401) for term in (data, correction, magnitudes)]
    return Cancellation(fine[0], fine[1]), fine[2]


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
