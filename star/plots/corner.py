"""Corner plots: of the final posterior, and of every stage (the paper's figure 5)."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from itertools import combinations_with_replacement, cycle

import numpy as np
from contourpy import contour_generator
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from star.plots.sheet import Panel, Sheet
from star.plots.smoothing import Densities, contour_levels
from star.plots.style import SEQUENCE, axis_label
from star.problem.priors.prior import Prior
from star.samples import Samples, chart_of

_ALL_PAIRS = 8  # Up to this many parameters, every pair is shown.
_PAIRED = 6  # Beyond that, the pairs of this many are.
_ROW = 7  # marginals
_MARGIN, _GAP, _SCALE = 1.0, 0.06, 0.65  # inches; the last is the room for a scale and its label


def stage_name(k: int, size: int) -> str:
    return f"k = {k}: the whole catalogue" if k == 1 else f"k = {k}: subsets of ≈ {size / k:,.0f}"


def stage_corner(
    stages: Mapping[int, Samples],
    size: int,
    prior: Prior,
    labels: Mapping[str, str],
    truth: Mapping[str, float] | None,
) -> Figure:
    """The latest posterior at each k, for a catalogue of `size` objects."""
    named = {stage_name(k, size): samples for k, samples in stages.items()}
    return corner(named, [*stages.values()][-1].names, prior, labels, truth)


def corner(
    posteriors: Mapping[str, Samples],
    names: Sequence[str],
    prior: Prior,
    labels: Mapping[str, str],
    truth: Mapping[str, float] | None,
) -> Figure:
    """Each posterior over the parameters `names`, later ones on top. Dashes mark the truth.

    Of many parameters it shows every marginal, and below them the most dependent pairs.
    """
    posteriors, prior, truth = _unwrapped(posteriors, prior, truth or {})
    layers = [Densities(samples, names, prior) for samples in posteriors.values()]
    spans = {name: _span(name, layers, truth or {}) for name in names}
    many = len(names) > _ALL_PAIRS
    paired = _most_dependent([*posteriors.values()][-1], names) if many else names
    side = 1.3 if len(paired) > 3 else 2.3
    pitch, rows = side + _GAP, -(-len(names) // _ROW) * many
    triangle = _SCALE + len(paired) * pitch
    height = triangle + rows * (side + _SCALE) + 0.4 * (many or len(names) == 1)
    sheet = Sheet(_MARGIN + max(len(paired), _ROW * many) * pitch + 0.2, height)

    def add(column: int, bottom: float, shown: list[str], scales: tuple[bool, bool]) -> None:
        y = spans[shown[1]] if len(shown) == 2 else (0, 1.08)
        panel = Panel(_MARGIN + column * pitch, bottom, side, spans[shown[0]], y)
        for layer, colour in zip(layers, cycle(SEQUENCE)):
            (_pair if len(shown) == 2 else _marginal)(sheet, panel, layer, shown, colour)
        _mark(sheet, panel, [(truth or {}).get(name, np.nan) for name in shown])
        x_label, y_label = (axis_label(name, labels) for name in (shown[0], shown[-1]))
        sheet.frame(panel, x_label if scales[0] else None, y_label if scales[1] else None)

    for i, name in enumerate(names if many else []):
        add(i % _ROW, height - 0.1 - side - i // _ROW * (side + _SCALE), [name], (True, False))
    for j, i in combinations_with_replacement(range(len(paired)), 2):
        shown = [paired[j], paired[i]] if i > j else [paired[i]]
        add(j, triangle - (i + 1) * pitch, shown, (i == len(paired) - 1, j == 0 < i))
    if many:
        title = f"The {_PAIRED} parameters that depend most on another"
        sheet.write(_MARGIN, triangle + 0.05, title, size=11)
    figure = sheet.finished()
    figure.legend(
        [Patch(color=colour) for _, colour in zip(layers, cycle(SEQUENCE))],
        list(posteriors),
        loc="upper right",
        bbox_to_anchor=(1, triangle / height if many else 1),
        frameon=False,
        fontsize=12 if len(names) > 3 else 9,
    )
    return figure


def _unwrapped(
    posteriors: Mapping[str, Samples], prior: Prior, truth: Mapping[str, float]
) -> tuple[dict[str, Samples], Prior, dict[str, float]]:
    """With each periodic parameter's range shifted to have the last posterior in its middle."""
    latest, prior, truth = [*posteriors.values()][-1], copy(prior), dict(truth)
    shown = {name: replace(each, chains=each.chains.copy()) for name, each in posteriors.items()}
    chart = chart_of(latest)
    prior.lower, prior.upper = prior.lower.copy(), prior.upper.copy()
    for i, start, period in zip(chart.indices, chart.start, chart.period, strict=True):
        name = latest.names[i]
        for samples in shown.values():
            x = samples.chains[..., samples.names.index(name)]
            x[:] = start + (x - start) % period
        truth[name] = start + (truth.get(name, np.nan) - start) % period
        own = np.equal(prior.names, name)
        prior.lower[own], prior.upper[own] = start, start + period
    return shown, prior, {name: x for name, x in truth.items() if not np.isnan(x)}


def _span(name: str, layers: list[Densities], truth: Mapping[str, float]) -> tuple[float, float]:
    ends = [end for layer in layers for end in layer.spans[name]]
    if name in truth and not min(ends) <= truth[name] <= max(ends):
        ends += [truth[name] + sign * 0.05 * np.ptp(ends) for sign in (-1, 1)]
    return min(ends), max(ends)


def _most_dependent(samples: Samples, names: Sequence[str]) -> list[str]:
    """By the correlations of ranks and of their squares, which show curved ridges too."""
    draws = np.array([samples[name][:: -(-len(samples.flat) // 4000)] for name in names])
    ranks = draws.argsort(1).argsort(1) / draws.shape[1] - 0.5
    strength = abs(np.corrcoef(ranks, ranks**2)).reshape(2, len(names), 2, -1).max((0, 2))
    np.fill_diagonal(strength, 0)
    return [names[i] for i in sorted(np.argsort(-strength.max(1), kind="stable")[:_PAIRED])]


def _marginal(sheet: Sheet, panel: Panel, layer: Densities, shown: list[str], colour: str) -> None:
    density, (low, high) = layer.of(*shown), layer.spans[shown[0]]
    curve = np.column_stack([np.linspace(low, high, len(density)), density])
    sheet.draw(panel, [(low, 0), *curve, (high, 0)], color=to_rgba(colour, 0.15), lw=0)
    sheet.draw(panel, curve, color=colour, fill=False, lw=1.4)


def _pair(sheet: Sheet, panel: Panel, layer: Densities, shown: list[str], colour: str) -> None:
    density = layer.of(*shown)
    x, y = (np.linspace(*layer.spans[name], len(density)) for name in shown)
    contours = contour_generator(x, y, density.T, fill_type="OuterCode")
    for level, alpha in zip(contour_levels(density), (0.35, 0.8), strict=False):
        for points, codes in zip(*contours.filled(level, 2), strict=True):
            sheet.draw(panel, points, codes, fc=to_rgba(colour, alpha), ec=colour, lw=0.7)


def _mark(sheet: Sheet, panel: Panel, truth: list[float]) -> None:
    lines = [[(truth[0], y) for y in panel.y], [(x, truth[-1]) for x in panel.x]]
    for value, line in zip(truth, lines, strict=False):
        if np.isfinite(value):
            sheet.draw(panel, line, color="black", fill=False, lw=0.8, ls="--")
