"""Posteriors side by side: two-parameter contours (figures 5 and 9) and marginals (figure 6).

The densities are GetDist's, which corrects them at the prior's limits.
"""

import contextlib
import io
import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from getdist import MCSamples
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from star.plots.style import GREY, SEQUENCE, axis_label, latex, panels
from star.problem.priors.prior import Prior
from star.samples import Samples

_DASHES = "solid", "dashed", "dashdot", "dotted"
_MARKERS = "osD^v<"
_DRAWS = 12_000
_SETTINGS = {
    "contours": [0.393, 0.865],  # 1σ and 2σ in two dimensions
    "fine_bins_2D": 128,
    "smooth_scale_1D": 0.3,
    "smooth_scale_2D": 0.35,
    "range_ND_contour": -1,
}


def draw_contours(
    panel: Axes,
    posteriors: Mapping[str, Samples],
    pair: Sequence[str],
    prior: Prior,
    labels: Mapping[str, str],
    truth: Mapping[str, float] | None,
) -> list[Line2D]:
    """1σ and 2σ contours, the first posterior's filled, with a mark at each mean."""
    handles = []
    for i, (name, samples) in enumerate(posteriors.items()):
        colour, dashes = SEQUENCE[i % len(SEQUENCE)], _DASHES[i % len(_DASHES)]
        density = smoothed(samples, pair, prior, labels).density(*pair)
        grid, levels = (density.x, density.y, density.P), sorted(density.contours)
        if i == 0:
            panel.contourf(*grid, [*levels, 2], colors=[to_rgba(colour, a) for a in (0.25, 0.55)])
        else:
            panel.contour(*grid, levels, colors=colour, linestyles=dashes, linewidths=1.5)
        mean, marker = [samples[p].mean() for p in pair], _MARKERS[i % len(_MARKERS)]
        handles += panel.plot(*mean, color=colour, ls=dashes, marker=marker, ms=5, label=name)
    if truth and set(pair) <= set(truth):
        handles += panel.plot(*(truth[p] for p in pair), "k*", ms=12, label="truth")
    panel.set(xlabel=axis_label(pair[0], labels), ylabel=axis_label(pair[1], labels))
    return handles


def frame_around(panel: Axes, posteriors: Sequence[Samples], pair: Sequence[str]) -> None:
    for name, key in zip(pair, ("xlim", "ylim"), strict=True):
        ends = [np.quantile(samples[name], [0.005, 0.995]) for samples in posteriors]
        low, high = np.min(ends), np.max(ends)
        panel.update({key: (low - 0.1 * (high - low), high + 0.1 * (high - low))})


def comparison_figure(
    posteriors: Mapping[str, Samples],
    pair: Sequence[str],
    prior: Prior,
    labels: Mapping[str, str],
    truth: Mapping[str, float] | None,
) -> Figure:
    """All of `posteriors`, and beside that a close view of those near the first."""
    first = next(iter(posteriors.values()))
    near = [
        samples
        for samples in posteriors.values()
        if all(abs(samples[p].mean() - first[p].mean()) < 12 * first[p].std() for p in pair)
    ]
    views = [near] if len(near) == len(posteriors) else [list(posteriors.values()), near]
    figure, axes = panels(len(views), size=(5.2, 4.6))
    for panel, view in zip(axes, views, strict=True):
        handles = draw_contours(panel, posteriors, pair, prior, labels, truth)
        frame_around(panel, view, pair)
    if len(views) == 2:
        (left, right), (bottom, top) = axes[1].get_xlim(), axes[1].get_ylim()
        axes[0].plot(
            [left, right, right, left, left], [bottom, bottom, top, top, bottom], color=GREY, lw=0.8
        )
        axes[0].set_title("Every method", fontsize=10)
        axes[1].set_title("The grey box, enlarged", fontsize=10)
    figure.legend(handles=handles, loc="outside upper center", ncols=len(views) + 1, frameon=False)
    return figure


def marginals_figure(
    posteriors: Mapping[str, Samples],
    prior: Prior,
    labels: Mapping[str, str],
    truth: Mapping[str, float] | None,
) -> Figure:
    """Each parameter's marginals, shaded within one standard deviation of the mean."""
    figure, axes = panels(len(prior.names))
    for i, (title, samples) in enumerate(posteriors.items()):
        colour, densities = (
            SEQUENCE[i % len(SEQUENCE)],
            smoothed(samples, prior.names, prior, labels),
        )
        for panel, name in zip(axes, prior.names, strict=True):
            density = densities.density(name)
            panel.plot(
                density.x, density.P, color=colour, ls=_DASHES[i % len(_DASHES)], label=title
            )
            within = abs(density.x - samples[name].mean()) < samples[name].std()
            panel.fill_between(density.x, density.P, where=within, color=colour, alpha=0.3, lw=0)
    for panel, name in zip(axes, prior.names, strict=True):
        if truth and name in truth:
            panel.axvline(truth[name], color="black", ls="--", lw=0.8, label="truth")
        panel.set(xlabel=axis_label(name, labels), ylim=(0, 1.05))
        panel.locator_params(axis="x", nbins=4)
    figure.supylabel("density, relative to its peak", fontsize=10)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    return figure


def truncation_figure(
    parts: Sequence[Samples],
    constrained: Samples,
    final: Samples,
    pairs: Sequence[Sequence[str]],
    prior: Prior,
    labels: Mapping[str, str],
) -> Figure:
    """The sub-posteriors `parts`, the prior `constrained` around them, and the result."""
    figure, axes = panels(len(pairs), size=(4.2, 4.0))
    for panel, pair in zip(axes, pairs, strict=True):
        draws = panel.plot(*(constrained[p] for p in pair), ".", ms=1.5, color="black", alpha=0.4)
        for samples in parts:
            density = smoothed(samples, pair, prior, labels).density(*pair)
            panel.contour(
                density.x, density.y, density.P, [min(density.contours)], colors=SEQUENCE[1]
            )
        result = draw_contours(panel, {"k = 1": final}, pair, prior, labels, None)
        frame_around(panel, [constrained], pair)
        panel.locator_params(nbins=5)
    names = ["constrained prior", f"{len(parts)} sub-posteriors (2σ)", "final posterior"]
    handles = [*draws, Line2D([], [], color=SEQUENCE[1]), *result]
    figure.legend(handles, names, loc="outside upper center", ncols=3, frameon=False, markerscale=2)
    return figure


class Smoothed(MCSamples):
    def density(self, *names: str) -> Any:
        """The density of one or two parameters on a grid, 1 at its peak."""
        with quiet():
            if len(names) == 1:
                return self.get1DDensityGridData(*names)
            return self.get2DDensityGridData(*names)


def smoothed(
    samples: Samples, names: Sequence[str], prior: Prior, labels: Mapping[str, str]
) -> Smoothed:
    draws = np.column_stack([samples[name] for name in names])
    limits = {
        name: [float(x) if np.isfinite(x) else None for x in ends]
        for name, *ends in zip(prior.names, prior.lower, prior.upper, strict=True)
    }
    with quiet():
        return Smoothed(
            samples=draws[:: max(len(draws) // _DRAWS, 1)],
            names=list(names),
            labels=[latex(name, labels) for name in names],
            ranges=limits,
            sampler="uncorrelated",
            settings=_SETTINGS,
        )


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """GetDist prints its progress, and warns through the root logger of every thin contour."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        logging.disable(before)
