"""Corner plots of several posteriors (the paper's figure 5)."""

from collections.abc import Mapping, Sequence

from getdist import plots
from matplotlib import pyplot
from matplotlib.figure import Figure

from star.model.priors import Prior
from star.plots.densities import quiet, smoothed
from star.plots.style import SEQUENCE
from star.samples import Samples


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
    with quiet():
        plotter = plots.get_subplot_plotter(subplot_size=1.7 if len(names) > 3 else 2.8)
        plotter.settings.legend_fontsize = 13 if len(names) > 3 else 10
        plotter.settings.figure_legend_frame = False
        plotter.settings.axes_labelsize = 12
        colours = [SEQUENCE[i % len(SEQUENCE)] for i in range(len(posteriors))]
        plotter.triangle_plot(
            [smoothed(samples, names, prior, labels) for samples in posteriors.values()],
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
