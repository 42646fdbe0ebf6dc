"""The paper's figures that show a finished run: 5, 6 and 9."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from star.core.proposals.proposal import Proposal
from star.core.sampling.ancestral import WeightedDraws, draw
from star.core.sampling.fuzzy import partition
from star.plots import contours
from star.plots.corner import stage_corner, stage_name
from star.report.page import main_pair
from star.samples import Samples
from star.seeding import stream
from star.store.folder import Run
from star.store.formats import stored_bound, stored_chart

_DRAWS = 6000


def sub_posteriors(run: Run, record: Mapping[str, Any]) -> list[Samples]:
    """The posterior of each subset in a round's own partition."""
    model, rng = run.network(record).posterior, stream(record["seed"], "truncation")
    subsets = model.describe(partition(run.catalogue(), record["k"], rng, run.structure))
    draws = draw(model, subsets, _DRAWS, run.settings.network.candidates, rng)
    wrapped = model.proposal.chart.wrap(draws.theta)
    return [
        Samples(
            run.prior.names, WeightedDraws(theta[None], weights[None]).mixture(_DRAWS, rng)[None]
        )
        for theta, weights in zip(wrapped, draws.log_weights, strict=True)
    ]


def run_figures(run: Run, baselines: Mapping[str, Samples]) -> Iterator[tuple[str, Figure]]:
    """Each figure with its file's name. Figure 9 needs a stage before k = 1, and no blinding."""
    stages, size, prior = run.stages(), len(run.catalogue()), run.shown_prior
    shown, pair = (prior, run.labels, run.truth), main_pair(run, list(baselines.values()))
    figure = stage_corner(stages, size, *shown)
    if len(pair) == 2:
        inset = {name: s for name, s in baselines.items() if name.startswith(("complete", "bias"))}
        _add_inset(figure, {"STAR NRE": stages[1]} | inset, pair, run)
        others = {name: s for name, s in baselines.items() if not name.startswith("complete")}
        yield (
            "comparison",
            contours.comparison_figure({"STAR NRE": stages[1]} | others, pair, *shown),
        )
    yield "figure_5", figure
    named = {stage_name(k, size): samples for k, samples in stages.items()}
    yield "figure_6", contours.marginals_figure(named, *shown)
    fuzzy = [record for record in run.rounds if record["k"] > 1]
    if fuzzy and len(pair) == 2 and not run.hidden:
        truncation = run.stored("truncation", fuzzy[-1])
        bounded = Proposal(prior, stored_bound(truncation), None, stored_chart(truncation))
        draws = bounded.sample(3000, stream(run.settings.seed, "figures"))
        rest = [name for name in prior.names if name not in pair]
        pairs = [pair, *(rest[i - 2 : i] for i in range(len(rest), 1, -2))][:4]
        layers = sub_posteriors(run, fuzzy[-1]), Samples(prior.names, draws[np.newaxis]), stages[1]
        yield "figure_9", contours.truncation_figure(*layers, pairs, prior, run.settings.labels)


def _add_inset(figure: Figure, posteriors: dict[str, Samples], pair: list[str], run: Run) -> None:
    panel = figure.add_axes((0.70, 0.60, 0.27, 0.20))
    handles = contours.draw_contours(
        panel, posteriors, pair, run.shown_prior, run.labels, run.truth
    )
    contours.frame_around(panel, list(posteriors.values()), pair)
    panel.legend(
        handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, fontsize=9
    )
