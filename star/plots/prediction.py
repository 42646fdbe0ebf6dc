"""The catalogue against the posterior's prediction."""

import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from star.checks.prediction import Prediction
from star.plots.style import BLUE, GREY, VERMILION, panels


def prediction_figure(
    catalogue: np.ndarray, prediction: Prediction, labels: Sequence[str]
) -> Figure:
    """One column against another, with residuals, and the counts unless they are given."""
    x, y, edges = prediction.x, prediction.y, prediction.edges
    paired = catalogue.shape[1] > 1
    figure, axes = panels(2 * paired + prediction.counted, size=(4.2, 3.6))
    if prediction.counted:
        _bands(axes[-1], edges, prediction.counts)
        axes[-1].set_ylabel("objects per bin")
    if paired:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # empty bins
            typical = np.nanmedian(prediction.means[1:], 0)
        shown = catalogue[:: max(len(catalogue) // 10_000, 1)]
        axes[0].scatter(shown[:, x], shown[:, y], s=2, lw=0, color=GREY)
        _bands(axes[0], edges, prediction.means)
        _bands(axes[1], edges, prediction.means - typical)
        axes[0].set_ylabel(labels[y])
        axes[1].set_ylabel(f"mean {labels[y]} − predicted")
    for panel in axes:
        panel.set_xlabel(labels[x])
    figure.legend(
        *axes[-1].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return figure


def _bands(panel: Axes, edges: np.ndarray, rows: np.ndarray) -> None:
    """A box for each bin, so that one with empty neighbours shows too."""
    x = (edges[1:] + edges[:-1]) / 2
    panel.use_sticky_edges = False
    for share, alpha in ((95, 0.25), (68, 0.5)):
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            low, high = np.nanpercentile(rows[1:], [50 - share / 2, 50 + share / 2], axis=0)
        label = f"predicted {share} %"
        panel.bar(x, high - low, np.diff(edges), low, color=BLUE, alpha=alpha, lw=0, label=label)
    panel.plot(x, rows[0], "o", ms=3, color=VERMILION, label="catalogue")
