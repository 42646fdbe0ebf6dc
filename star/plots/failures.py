"""Where the simulator's calls failed."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from star.core.failures import Failures
from star.plots.style import GREY, VERMILION, axis_label, panels

_BINS = 10


def telling_parameters(failures: Failures) -> np.ndarray:
    """Their indices, first those along which the share of failures varies most."""
    ranks = failures.theta.argsort(0).argsort(0)
    excess = failures.failed - failures.failed.mean()
    sums = [np.bincount(column * _BINS // len(ranks), excess, _BINS) for column in ranks.T]
    return np.argsort(-np.square(sums).sum(1), kind="stable")


def failures_figure(
    rounds: Mapping[int, Failures], names: Sequence[str], labels: Mapping[str, str]
) -> Figure:
    """For each of the numbered `rounds`, its calls along the two most telling parameters."""
    figure, axes = panels(len(rounds), size=(4.6, 3.8))
    for panel, (number, failures) in zip(axes, rounds.items(), strict=True):
        shown, failed = telling_parameters(failures)[:2], failures.failed > 0
        theta = failures.theta[:, shown]
        kinds = ("succeeded", theta[~failed], GREY, "."), ("failed", theta[failed], VERMILION, "x")
        for label, points, colour, marker in kinds:
            if len(shown) == 2:
                panel.plot(*points.T, marker, ms=3, color=colour, label=label)
            else:
                edges = np.histogram_bin_edges(theta, 30).tolist()
                panel.hist(points[:, 0], edges, histtype="step", color=colour, label=label)
        x, y = [*(axis_label(names[i], labels) for i in shown), "calls"][:2]
        panel.set(xlabel=x, ylabel=y, title=f"Round {number}: {failed.mean():.1%} failed")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
