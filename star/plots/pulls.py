"""Each parameter's pulls over a set of mocks."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from star.checks.recovery import Recovery
from star.plots.style import BLUE, GREY, VERMILION, axis_label


def pull_figure(recoveries: Sequence[Recovery], labels: Mapping[str, str]) -> Figure:
    """A dot for each mock, and their mean and scatter. Faults are red, and the unjudged grey."""
    figure = Figure((6.5, 1.0 + 0.36 * len(recoveries)), layout="constrained")
    panel = figure.subplots()
    panel.axvspan(-1, 1, color=GREY, alpha=0.15, lw=0)
    panel.axvline(0, color=GREY, lw=0.8)
    for row, found in enumerate(recoveries):
        colour = VERMILION if found.fault else BLUE if found.judged else GREY
        heights = row + np.linspace(-0.25, 0.25, len(found.pulls))
        panel.plot(found.pulls, heights, ".", color=colour, ms=4, alpha=0.5)
        panel.errorbar(
            found.pulls.mean(), row, xerr=found.scatter, fmt="o", color=colour, capsize=3
        )
    panel.set_yticks(
        range(len(recoveries)), [axis_label(found.name, labels) for found in recoveries]
    )
    panel.set(xlabel="(posterior mean − truth) / sd", ylim=(len(recoveries) - 0.5, -0.5))
    return figure
