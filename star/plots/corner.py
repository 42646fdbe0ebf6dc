"""Corner plots of several posteriors (the paper's figure 5)."""

import contextlib
import io
import logging
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from getdist import MCSamples, plots
from matplotlib import pyplot
from matplotlib.figure import Figure

from star.plots.style import SEQUENCE, latex
from star.priors import Prior
from star.samples import Samples

_LEVELS = [0.393, 0.865]  # 1σ and 2σ in two dimensions
_DRAWS = 8000
_SETTINGS = {
    "contours": _LEVELS,
    "fine_bins_2D": 128,
    "smooth_scale_1D": 0.3,
    "smooth_scale_2D": 0.35,
    "range_ND_contour": -1,
}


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
    return corner(named, prior.names, prior, labels, truth)


def corner(
    posteriors: Mapping[str, Samples],
    names: Sequence[str],
    prior: Prior,
    labels: Mapping[str, str],
    truth: Mapping[str, float] | None,
) -> Figure:
    """Each posterior over the parameters `names`, later ones on top. Dashes mark the truth."""
    with _quiet():
        plotter = plots.get_subplot_plotter(subplot_size=1.7 if len(names) > 3 else 2.8)
        plotter.settings.legend_fontsize = 13 if len(names) > 3 else 10
        plotter.settings.figure_legend_frame = False
        plotter.settings.axes_labelsize = 12
        colours = [SEQUENCE[i % len(SEQUENCE)] for i in range(len(posteriors))]
        plotter.triangle_plot(
            [_smoothed(samples, names, prior, labels) for samples in posteriors.values()],
            list(names),
            filled=True,
            contour_colors=colours,
            legend_labels=list(posteriors),
            legend_loc="upper right",
            markers=dict(truth or {}),
            marker_args={"color": "black", "lw": 0.8, "ls": "--"},
        )
    pyplot.close(plotter.fig)
    return plotter.fig


def _smoothed(
    samples: Samples, names: Sequence[str], prior: Prior, labels: Mapping[str, str]
) -> MCSamples:
    draws = np.column_stack([samples[name] for name in names])
    limits = {
        name: [float(x) if np.isfinite(x) else None for x in ends]
        for name, *ends in zip(prior.names, prior.lower, prior.upper, strict=True)
    }
    return MCSamples(
        samples=draws[:: max(len(draws) // _DRAWS, 1)],
        names=list(names),
        labels=[latex(name, labels) for name in names],
        ranges=limits,
        sampler="uncorrelated",
        settings=_SETTINGS,
    )


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """GetDist prints its progress, and warns through the root logger of every thin contour."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        logging.disable(before)
