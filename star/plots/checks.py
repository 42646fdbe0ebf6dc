"""One figure for each check, from its evidence."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy import stats

from star.checks.check import Check
from star.core.proposals.proposal import BOUNDARY
from star.plots.style import BLUE, GREY, ORANGE, VERMILION, axis_label, panels

Evidence = Mapping[str, np.ndarray]
_RANK_BINS = 10


def check_figure(
    check: Check, names: Sequence[str], columns: Sequence[str], labels: Mapping[str, str]
) -> Figure | None:
    """None for a check that has no plot."""
    if check.name not in _FIGURES:
        return None
    about = columns if check.name == "misspecification" else names
    return _FIGURES[check.name](check.evidence, [axis_label(name, labels) for name in about])


def _calibration(evidence: Evidence, labels: list[str]) -> Figure:
    figure, axes = panels(len(labels), sharey=True)
    sets = len(evidence["ranks"])
    for i, (panel, label) in enumerate(zip(axes, labels, strict=True)):
        panel.axhspan(
            *stats.binom.interval(0.99, sets, 1 / _RANK_BINS), color=GREY, alpha=0.3, lw=0
        )
        panel.hist(
            evidence["ranks"][:, i], _RANK_BINS, range=(0, 1), histtype="step", color=BLUE, lw=2
        )
        figures = f"shift {evidence['shifts'][i]:+.2f} σ, width {evidence['widths'][i]:.2f}"
        panel.set(xlabel="rank of the truth", xlim=(0, 1))
        panel.set_title(f"{label}\n{figures}", fontsize=10)
    figure.supylabel("test sets (grey: 99 % range)", fontsize=10)
    return figure


def _coverage(evidence: Evidence, labels: list[str]) -> Figure:
    figure, (panel,) = panels(1, size=(6, 3.4))
    levels, nominal = evidence["levels"], np.linspace(0, 1, 101)
    noise = 2.58 * np.sqrt(nominal * (1 - nominal) / len(levels))
    panel.fill_between(nominal, -noise, noise, color=GREY, alpha=0.3, lw=0, label="99 % range")
    panel.plot(nominal, (levels[:, None] < nominal).mean(0) - nominal, color=BLUE, label="measured")
    panel.set(xlabel="credibility of the joint region", xlim=(0, 1))
    panel.set_ylabel("coverage − credibility\n(below 0: overconfident)")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _truncation(evidence: Evidence, labels: list[str]) -> Figure:
    figure, (panel,) = panels(1, size=(6, 3.4))
    top = max(1.0, evidence["depths"].max())
    panel.axvspan(BOUNDARY, top, color=ORANGE, alpha=0.3, lw=0, label="the boundary")
    panel.hist(evidence["depths"], 50, range=(0, top), color=BLUE, log=True, label="the posterior")
    panel.set(xlabel="distance from the bound's centre (1 is its surface)", ylabel="draws")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _misspecification(evidence: Evidence, labels: list[str]) -> Figure:
    figure, (where, overall, size) = panels(3, size=(4, 3.6))
    (i, j), objects, pulls = evidence["pair"], evidence["objects"], evidence["pulls"]
    limit, order = max(5.0, min(abs(pulls).max(), 15.0)), np.argsort(abs(pulls))
    y = pulls if i == j else objects[:, j]
    x, y, colours = objects[order, i], y[order], Normalize(-limit, limit)
    dots = where.scatter(x, y, c=pulls[order], s=4, lw=0, cmap="PuOr_r", norm=colours)
    where.set(xlabel=labels[i], ylabel="excess [σ]" if i == j else labels[j], facecolor="#d9d9d9")
    figure.colorbar(dots, ax=where, label="catalogue's excess in the cell [σ]", extend="both")
    for panel, key, label in (
        (overall, "sums", "Σ excess² over cells"),
        (size, "sizes", "objects"),
    ):
        panel.hist(evidence[key][1:], 30, color=BLUE, label="replicates")
        panel.axvline(evidence[key][0], color=VERMILION, ls="--", label="the catalogue")
        panel.set(xlabel=label, ylabel="replicates")
        panel.locator_params(axis="x", nbins=4)
    figure.legend(
        *size.get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False
    )
    return figure


def _sampler(evidence: Evidence, labels: list[str]) -> Figure:
    figure, axes = panels(len(labels))
    for i, (panel, label) in enumerate(zip(axes, labels, strict=True)):
        chains = evidence["chains"][..., i]
        panel.plot(chains[:64].T, color=BLUE, alpha=0.15, lw=0.6)
        panel.plot(chains.mean(0), color=VERMILION)
        panel.set(xlabel="thinned step", ylabel=label)
    figure.suptitle("Walkers (thin lines) and their mean (thick line)", fontsize=10)
    return figure


def _agreement(evidence: Evidence, labels: list[str]) -> Figure:
    figure, axes = panels(2, size=(3.6, 1.2 + 0.35 * len(labels)), sharey=True)
    kinds = ("shifts", 0, "shift of the stored chain [σ]"), ("widths", 1, "its relative width")
    for panel, (key, ideal, label) in zip(axes, kinds, strict=True):
        reach = max(0.2, 1.1 * abs(evidence[key] - ideal).max())
        panel.axvline(ideal, color=GREY)
        panel.plot(evidence[key], range(len(labels)), "o", color=BLUE)
        panel.set(xlabel=label, xlim=(ideal - reach, ideal + reach), ylim=(len(labels) - 0.5, -0.5))
        panel.set_yticks(range(len(labels)), labels)
    return figure


def _consistency(evidence: Evidence, labels: list[str]) -> Figure:
    parts, telling = evidence["parts"], evidence["telling"]
    figure, (panel,) = panels(1, size=(5.5 + 0.55 * len(labels), 1.8 + 0.27 * len(parts)))
    pulls = np.where(telling[:, None], evidence["pulls"], np.nan)
    image = panel.imshow(pulls, cmap="PuOr_r", norm=Normalize(-6, 6), aspect="auto")
    for (i, j), shift in np.ndenumerate(evidence["shifts"]):
        style = {"color": "white" if abs(pulls[i, j]) > 3.5 else "black", "size": 8}
        text = f"{shift:+z.1f}" if telling[i] else "untested"
        panel.text(j, i, text, style, ha="center", va="center", in_layout=False)
    panel.set_xticks(range(len(labels)), labels, rotation=45 * (len(labels) > 3))
    panel.set_yticks(range(len(parts)), parts, size=9, parse_math=False)
    panel.set_title("Shift of the answer [σ] without each part", fontsize=10)
    figure.colorbar(image, ax=panel, label="shift over its spread by chance", extend="both")
    return figure


_FIGURES = {
    "calibration": _calibration,
    "coverage": _coverage,
    "truncation": _truncation,
    "misspecification": _misspecification,
    "sampler": _sampler,
    "agreement": _agreement,
    "consistency": _consistency,
}
