"""The manual's two figures of Pantheon."""

import numpy as np
from matplotlib.figure import Figure

from star.checks.predictive import predictive
from star.core.requests import Requests
from star.plots.contours import draw_contours, frame_around
from star.plots.style import BLUE, GREY, SEQUENCE
from star.seeding import stream
from star.simulators.cosmology import Cosmology

SURVEYS = {5: "low z", 1: "SDSS", 15: "Pan-STARRS", 4: "SNLS", 106: "HST"}
EDGES = 0.01, 0.025, 0.05, 0.1, 0.17, 0.24, 0.31, 0.4, 0.5, 0.62, 0.75, 0.88, 1.1, 2.5
REPLICATES = 1000


def residual_figure(problem, posterior):
    """Residuals with no bias correction, and their binned means beside the model's."""
    simulator, data = problem.simulator, problem.catalogue
    theta = simulator.prior.named(posterior.flat.mean(0))
    z, surveys = data[:, 0], data[:, 1]
    standard = (
        Cosmology.of(theta).distance_modulus(z) + theta["M0"] + theta["gamma"] * simulator.side
    )
    bins = np.unique(np.digitize(z, EDGES[1:-1]), return_inverse=True)[1]

    def residuals(objects):
        x1, c, m = objects.T[-3:]
        return m + theta["alpha"] * x1 - theta["beta_c"] * c - standard

    def binned(values):
        return np.bincount(bins, values) / np.bincount(bins)

    figure = Figure((7.5, 5.2), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True)
    for colour, (code, name) in zip(SEQUENCE, SURVEYS.items(), strict=False):
        rows = surveys == code
        upper.plot(z[rows], residuals(data)[rows], ".", color=colour, ms=3, label=name)
    upper.legend(ncols=5, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, markerscale=3)
    like = Requests.none(simulator, may_fail=True)
    mocks = predictive(like, posterior, REPLICATES, stream(0, "residuals"))
    means = [binned(residuals(mock)) for mock in mocks]
    centres = np.exp(binned(np.log(z)))
    for share, alpha in ((0.95, 0.2), (0.68, 0.4)):
        band = np.quantile(means, [(1 - share) / 2, (1 + share) / 2], axis=0)
        label = f"simulations, {100 * share:.0f} %"
        lower.fill_between(centres, *band, color=BLUE, alpha=alpha, lw=0, label=label)
    lower.plot(centres, binned(residuals(data)), "ko", ms=4, label="Pantheon")
    lower.legend(loc="lower left", frameon=False)
    for panel in (upper, lower):
        panel.axhline(0, color=GREY, lw=0.8, zorder=0)
    upper.set(ylabel="Hubble residual [mag]")
    lower.set(xscale="log", xlabel="$z$", ylabel="Mean in bins [mag]")
    return figure


def contour_figure(run):
    figure, pair = Figure((4.6, 4.0), layout="constrained"), ("Om0", "w0")
    panel, posterior = figure.subplots(), run.posterior()
    draw_contours(panel, {"Pantheon": posterior}, pair, run.prior, run.settings.labels, None)
    frame_around(panel, [posterior], pair)
    panel.axhline(-1, color=GREY, lw=0.8, zorder=0)
    return figure
