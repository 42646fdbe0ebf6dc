"""A run round by round: its losses, the bound's volume, and where the simulator's calls failed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from star.core.failures import Failures
from star.plots.style import BLUE, GREY, SEQUENCE, VERMILION, axis_label, panels

_MARKERS = "osD^v<>"
_BINS = 10


def rounds_figure(
    rounds: Sequence[dict[str, Any]], histories: Sequence[list[dict[str, Any]]]
) -> Figure:
    """`histories` holds each round's losses by epoch."""
    figure, (epochs, groups, volume) = panels(3, size=(4.2, 3.8))
    numbers = [record["round"] for record in rounds]
    for number, history in zip(numbers, histories, strict=True):
        x = number + np.linspace(-0.4, 0.4, len(history))
        training = epochs.plot(x, [e["training"] for e in history], ".--", color=GREY)
        validation = epochs.plot(x, [sum(e["validation"]) for e in history], ".-", color=BLUE)
    epochs.legend(training + validation, ["training", "validation"], **_above(2))
    epochs.set_ylabel("summed loss, by epoch")
    for i, name in enumerate(dict.fromkeys(n for record in rounds for n in record["group_losses"])):
        losses = [record["group_losses"].get(name, np.nan) for record in rounds]
        colour, marker = SEQUENCE[i % len(SEQUENCE)], _MARKERS[i % len(_MARKERS)]
        groups.plot(numbers, losses, label=f" {name}", ms=4, color=colour, marker=marker)
    groups.legend(**_above(3))
    groups.set_ylabel("validation loss (1.39 is chance)")
    volume.plot(numbers, [record["log_volume"] for record in rounds], "o-", color=BLUE)
    volume.set_ylabel("ln volume of the new bound")
    for panel in (epochs, groups, volume):
        panel.set_xticks(numbers, [f"{r['round']}\nk{r['k']}" for r in rounds], fontsize=8)
        panel.set_xlabel("round and stage")
    return figure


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


def telling_parameters(failures: Failures) -> np.ndarray:
    """Their indices, first those along which the share of failures varies most."""
    ranks = failures.theta.argsort(0).argsort(0)
    excess = failures.failed - failures.failed.mean()
    sums = [np.bincount(column * _BINS // len(ranks), excess, _BINS) for column in ranks.T]
    return np.argsort(-np.square(sums).sum(1), kind="stable")


def _above(columns: int) -> dict[str, Any]:
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0)}
    return place | {"ncols": columns, "frameon": False, "fontsize": 8}
