"""Figures 3, 4 and 10: selection, and the Malmquist and Eddington biases."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import binned_statistic, norm

from star.baselines.biases import (
    completeness,
    linearised_scatter,
    magnitude,
    magnitude_bias,
    selection_probability,
    two_point_mean,
)
from star.plots.style import BLUE, GREEN, ORANGE, SKY, VERMILION
from star.seeding import stream
from star.simulators.rates import redshift_density
from star.simulators.selection import BAND_EDGES, BANDS
from star.simulators.supernova import Population, Supernovae

_Z_SHOWN = 1.2
_POINTS_SHOWN = 20_000


def figure_3(simulator: Supernovae, fiducial: Mapping[str, float]) -> Figure:
    """The numbers of all and of selected supernovae, and the selection probability."""
    figure = Figure(figsize=(7.5, 7), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 3])
    survey = completeness(simulator, fiducial)
    z, density, probability = (column[survey.z < _Z_SHOWN] for column in survey[:3])
    count = np.trapezoid(survey.density * survey.probability, survey.z)
    top.plot(z, density / 1e3, color=ORANGE, label="all")
    top.plot(z, density * probability / 1e3, color=GREEN, label=f"selected: {count:,.0f}")
    top.set(ylabel=r"$\mathrm{d}\langle N\rangle/\mathrm{d}z$ [thousands]", ylim=(0, None))
    ratio = top.twinx()
    ratio.plot(z, probability, "k--", linewidth=1, label="selected fraction")
    ratio.set(ylabel=r"$p(\mathrm{selected}\,|\,z)$", ylim=(0, 1.05))
    top.legend(handles=[*top.lines, *ratio.lines], loc="center left", frameon=False)

    depths = simulator.selection.depths
    m_hat = np.linspace(depths.min() - 0.5, depths.max() + 0.2, 300)
    kept = selection_probability(simulator, z, np.tile(m_hat, (len(z), 1))).T
    image = bottom.pcolormesh(z, m_hat, kept, cmap="cividis_r", vmin=0, vmax=1, rasterized=True)
    figure.colorbar(image, ax=bottom, label=r"$p(\mathrm{selected}\,|\,z,\hat m)$", pad=0.02)
    levels = [0.1, 0.5, 0.9]
    lines = bottom.contour(z, m_hat, kept, levels, colors=["k", "k", "w"], linewidths=0.7)
    places = [(0.13, np.quantile(depths[0], 1 - level)) for level in levels]
    bottom.clabel(lines, manual=places, fontsize=8)
    m, reach = magnitude(fiducial, z), 3 * fiducial["sigma_m"]
    bottom.fill_between(z, m - reach, m + reach, color="w", alpha=0.4, linewidth=0)
    bottom.plot(z, m, color=VERMILION, label=r"fiducial model $\pm 3\sigma_m$")
    bottom.legend(loc="lower center", framealpha=1)
    bottom.set(xlim=(0, _Z_SHOWN), ylim=m_hat[[0, -1]])
    bottom.set(xlabel="true redshift $z$", ylabel=r"measured magnitude $\hat m$ [mag]")
    edges = np.array([0, *BAND_EDGES, _Z_SHOWN])
    names = bottom.secondary_xaxis("top")
    names.set_xticks((edges[1:] + edges[:-1]) / 2, [f"${band}$ band" for band in BANDS])
    names.tick_params(length=0)
    return figure


def figure_4(simulator: Supernovae, fiducial: Mapping[str, float], seed: int = 0) -> Figure:
    """A mock's Hubble residuals against true redshift, and against measured redshift."""
    population = simulator.population(fiducial, 1.0, stream(seed, "figure 4"))
    figure = Figure(figsize=(11, 4.8), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    _residuals(left, simulator, {**fiducial, "sigma_z": 0.0}, population.z, population)
    _residuals(right, simulator, fiducial, population.z_hat, population)
    left.set(xlabel="true redshift $z$", ylabel=r"$(\hat m - m_\mathrm{fid})\,/\,\sigma$")
    left.set_title(r"Malmquist bias alone, $\sigma = \sigma_m$")
    right.set_xlabel(r"measured redshift $\hat z$")
    right.set_title(r"Malmquist and Eddington bias, $\sigma^2 = \sigma_m^2 + \Delta\mu_z^2$")
    figure.legend(*right.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _residuals(
    axes: Axes,
    simulator: Supernovae,
    theta: Mapping[str, float],
    redshift: np.ndarray,
    population: Population,
) -> None:
    shown = (redshift > 0) & (redshift < _Z_SHOWN)
    z, m_hat, selected = redshift[shown], population.m_hat[shown], population.selected[shown]
    pulls = (m_hat - magnitude(theta, z)) / linearised_scatter(theta, z)
    drawn = np.arange(len(z)) % (len(z) // _POINTS_SHOWN + 1) == 0
    edges, grid = np.linspace(0, _Z_SHOWN, 31), np.linspace(0.01, _Z_SHOWN, 240)
    centres = (edges[1:] + edges[:-1]) / 2
    for name, colour, marker in (("all", ORANGE, "s"), ("selected", GREEN, "o")):
        group = selected | (name == "all")
        dots = drawn & (selected == (name == "selected"))
        axes.scatter(z[dots], pulls[dots], 1.5, colour, alpha=0.2, linewidths=0, rasterized=True)
        bias = magnitude_bias(simulator, theta, grid, selected=name == "selected")
        within = grid <= z[group].max()
        curve = (bias / linearised_scatter(theta, grid))[within]
        axes.plot(grid[within], curve, color=colour, zorder=3, label=f"{name}: expected mean")
        means = binned_statistic(z[group], pulls[group], bins=edges).statistic
        means[np.histogram(z[group], edges)[0] < 50] = np.nan
        label = f"{name}: mean of the mock"
        axes.plot(centres, means, marker, color=colour, mec="k", ms=4, zorder=4, label=label)
    tall = np.flatnonzero(np.abs(curve) > 0.3)[::10]
    arrows = grid[tall], curve[tall], np.zeros(len(tall)), -curve[tall]
    axes.quiver(*arrows, angles="xy", scale_units="xy", scale=1, width=0.003, zorder=3)
    axes.plot([], [], "k", marker=r"$\uparrow$", linestyle="", label="bias correction")
    axes.axhline(0, color="k", linewidth=0.8)
    axes.set(xlim=(0, _Z_SHOWN), ylim=(-4, 4))


def figure_10(simulator: Supernovae, fiducial: Mapping[str, float]) -> Figure:
    """Eddington bias with no selection, for supernovae at only two true redshifts."""
    z = np.array([0.1, 0.2])
    noise = 0.04  # Large enough for the two to overlap, whatever the fiducial sigma_z is.
    m, abundance = magnitude(fiducial, z), redshift_density(z, fiducial, simulator.area_time)
    abundance /= abundance.sum()
    z_hat = np.linspace(0.0, 0.3, 301)[1:]
    mean = two_point_mean(z_hat, z, m, abundance, noise)
    even = two_point_mean(z_hat, z, m, np.ones(2), noise)

    figure = Figure(figsize=(6.5, 6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[1, 2])
    for true, share, colour in zip(z, abundance, (SKY, BLUE), strict=True):
        density = share * norm.pdf(z_hat, true, noise)
        top.fill_between(
            z_hat, density, color=colour, alpha=0.6, label=f"$z = {true:g}$: {share:.0%}"
        )
    top.set(ylabel=r"$p(\hat z)$", ylim=(0, None))
    top.legend(loc="upper left", frameon=False)
    bottom.plot(z_hat, np.interp(z_hat, z, m, np.nan, np.nan), "k", label="line through the two")
    bottom.plot(z_hat, mean, color=VERMILION, label=r"$\langle\hat m\,|\,\hat z\rangle$")
    bottom.plot(z_hat, even, "--", color=GREEN, label="the same, were both equally common")
    bottom.scatter(z, m, 70, [SKY, BLUE], edgecolors="k", zorder=3)
    middle = np.abs(z_hat - z.mean()).argmin()
    ends = (z_hat[middle], mean[middle]), (z_hat[middle], m.mean())
    bottom.annotate("", *ends, arrowprops={"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0})
    label = f"Eddington bias: {mean[middle] - m.mean():+.2f} mag"
    bottom.annotate(label, ends[0], (-8, 4), textcoords="offset points", ha="right")
    bottom.set(xlabel=r"measured redshift $\hat z$", ylabel="magnitude [mag]", xlim=(0, 0.3))
    bottom.legend(loc="lower right", frameon=False, fontsize=9)
    return figure
