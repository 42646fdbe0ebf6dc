"""Bias correction pulls a fit towards its fiducial cosmology (figure 11).

Each mock is corrected under the one fiducial model, and fitted with eq. C.6 on a grid of (Om0, w0)
with M0 marginalised.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from star.baselines.chi_square import KNOTS, BiasCorrection, ChiSquare, usable
from star.paper.surface import MATTER, W0, Surface, credible_regions
from star.plots.style import BLUE, GREEN, GREY, ORANGE, PURPLE, VERMILION
from star.seeding import stream
from star.simulators.cosmology import Cosmology
from star.simulators.supernova import Supernovae

_CORNERS = {(-1, -1): BLUE, (1, 1): VERMILION, (-1, 1): GREEN, (1, -1): PURPLE, (0, 0): ORANGE}


class CorrectedFits:
    """Bias-corrected fits under one fiducial model, with flat priors on the paper's ranges."""

    def __init__(self, simulator: Supernovae, fiducial: Mapping[str, float]) -> None:
        self.simulator, self.fiducial = simulator, dict(fiducial)
        self.centre = np.array([fiducial["Om0"], fiducial.get("w0", -1)])
        self._correction = BiasCorrection.of(simulator, fiducial)
        # χ² is smooth enough to interpolate, but changes fastest at small Om0.
        self._matter, self._w0 = np.linspace(0, 1, 81) ** 2, np.linspace(-2, -0.5, 41)
        self._moduli = _moduli(self.fiducial, self._matter, self._w0)

    def fit(self, catalogue: np.ndarray) -> Surface:
        """The posterior of (Om0, w0)."""
        z_hat, m_hat = usable(catalogue)
        chi_square = ChiSquare.of(z_hat, m_hat + self._correction(z_hat), self.fiducial)
        return Surface(self._matter, self._w0, chi_square.marginal(self._moduli)).refined(500)

    def fit_mock(self, truth: np.ndarray, fraction: float, rng: np.random.Generator) -> Surface:
        """The same for a mock at `truth` = (Om0, w0), with the other parameters fiducial."""
        theta = self.fiducial | {"Om0": truth[0], "w0": truth[1]}
        return self.fit(self.simulator.simulate(theta, fraction, rng))


class PullMap(NamedTuple):
    """One mock for each true cosmology. Arrays start with the axes [w0, Om0]."""

    truths: np.ndarray  # [..., 2]
    means: np.ndarray  # [..., 2]
    bias: np.ndarray  # the distance between the two, in units of the posterior's covariance
    pull: float  # 0: the fits follow the truth across the degeneracy; 1: they ignore it


def pull_map(fits: CorrectedFits, rng: np.random.Generator, size: int = 9) -> PullMap:
    """Fits of `size`² whole surveys, over Om0 ± 0.05 and w0 ± 0.2 about the fiducial model."""
    steps = np.linspace(-1, 1, size)
    truths = fits.centre + np.stack(np.meshgrid(0.05 * steps, 0.2 * steps), axis=-1)
    truths[..., 0] = np.maximum(truths[..., 0], 0)
    means, bias = np.empty_like(truths), np.empty((size, size))
    for index in np.ndindex(size, size):
        posterior = fits.fit_mock(truths[index], 1.0, rng)
        means[index], bias[index] = posterior.moments()[0], posterior.distance(truths[index])
    true, fitted = (_across(fits.fiducial, points.reshape(-1, 2)) for points in (truths, means))
    return PullMap(truths, means, bias, float(1 - np.polyfit(true, fitted, 1)[0]))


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


def _across(fiducial: Mapping[str, float], points: np.ndarray) -> np.ndarray:
    """μ(0.8) − μ(0.3): the degeneracy is, closely, a curve along which this is constant."""
    models = (Cosmology.of({**fiducial, "Om0": matter, "w0": w0}) for matter, w0 in points)
    return np.array([np.diff(model.distance_modulus(np.array([0.3, 0.8])))[0] for model in models])


def _moduli(fiducial: Mapping[str, float], matter: np.ndarray, w0: np.ndarray) -> np.ndarray:
    """μ at `KNOTS`, [w0, Om0, knot]."""
    models = [[Cosmology.of({**fiducial, "Om0": x, "w0": y}) for x in matter] for y in w0]
    return np.array([[model.distance_modulus(KNOTS) for model in row] for row in models])
