"""Losses and the bound's volume, round by round."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from star.plots.style import BLUE, GREY, SEQUENCE, panels

_MARKERS = "osD^v<>"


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


def _above(columns: int) -> dict[str, Any]:
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0)}
    return place | {"ncols": columns, "frameon": False, "fontsize": 8}
