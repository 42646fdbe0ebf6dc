"""The catalogue against the posterior's prediction."""

import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from star.diagnostics.prediction import Prediction
from star.plots.style import BLUE, GREY, VERMILION, panels


def prediction_figure(
    catalogue: np.ndarray, prediction: Prediction, labels: Sequence[str]
) -> Figure:
    """The last column against the first, with residuals, and the counts along the first."""
    centres = (prediction.edges[1:] + prediction.edges[:-1]) / 2
    figure, axes = panels(3 if catalogue.shape[1] > 1 else 1, size=(4.2, 3.6))
    _bands(axes[-1], centres, prediction.counts)
    axes[-1].set_ylabel("objects per bin")
    if catalogue.shape[1] > 1:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # empty bins
            typical = np.nanmedian(prediction.means[1:], 0)
        shown = catalogue[:: max(len(catalogue) // 10_000, 1)]
        axes[0].scatter(shown[:, 0], shown[:, -1], s=2, lw=0, color=GREY)
        _bands(axes[0], centres, prediction.means)
        _bands(axes[1], centres, prediction.means - typical)
        axes[0].set_ylabel(labels[-1])
        axes[1].set_ylabel(f"mean {labels[-1]} − predicted")
    for panel in axes:
        panel.set_xlabel(labels[0])
    figure.legend(
        *axes[-1].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return figure


def _bands(panel: Axes, x: np.ndarray, rows: np.ndarray) -> None:
    for share, alpha in ((95, 0.25), (68, 0.5)):
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            low, high = np.nanpercentile(rows[1:], [50 - share / 2, 50 + share / 2], axis=0)
        panel.fill_between(
            x, low, high, color=BLUE, alpha=alpha, lw=0, label=f"predicted {share} %"
        )
    panel.plot(x, rows[0], "o", ms=3, color=VERMILION, label="catalogue")
