"""The files that a run ends with."""

import platform
from importlib import metadata

from matplotlib.figure import Figure

from star.config.prior import truth_with_derived, with_derived
from star.io.arrays import write_json
from star.io.posterior import write_getdist, write_posterior
from star.plots.corner import stage_corner
from star.plots.saving import save_figure
from star.plots.style import latex
from star.samples import Samples
from star.store.folder import Run
from star.vectors import split

_PACKAGES = "star-nre", "torch", "lightning", "numpy", "scipy", "numba", "emcee", "dynesty"


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _PACKAGES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found


def corner_figures(run: Run, posterior: Samples) -> dict[str, Figure]:
    """The latest `posterior` on its own scale, then the stages if there is more than one."""
    stages, settings = run.stages(), run.settings
    truth = truth_with_derived(run.truth, settings)
    shown = len(run.catalogue()), run.shown_prior, run.labels, truth
    latest = {run.rounds[-1]["k"]: with_derived(posterior, settings)}
    figures = {"corner": stage_corner(latest, *shown)}
    if len(stages) > 1:
        figures["stages"] = stage_corner(stages, *shown)
    return figures


def write_results(run: Run, misfit: str | None) -> None:
    """Write the latest round's posterior in every form, and then record that the run has it."""
    run.manifest["result"] = {"misfit": misfit}
    record, settings = run.rounds[-1], run.settings
    samples = with_derived(run.samples(record), settings)
    state = {"stage": record["stage"], "final": record["last"], "seed": settings.seed}
    run.keep_warnings()
    state["warnings"] = run.warnings
    state |= run.blinding_facts
    write_posterior(run.folder / "posterior.nc", samples, state)
    labels = {name: latex(name, settings.labels) for name in samples.names if split(name)[1]}
    write_getdist(
        run.folder / "chains" / "posterior", samples, run.shown_prior, labels | run.labels
    )
    (run.folder / "stages.png").unlink(missing_ok=True)
    for name, figure in corner_figures(run, samples).items():
        save_figure(figure, run.folder / f"{name}.png")
    summary = state | {
        "parameters": samples.summary(),
        "derived": settings.derived,
        "truth": truth_with_derived(run.truth, settings),
        "calls": run.manifest.get("calls"),
        "simulations": settings.simulations,
        "tolerance": settings.tolerance,
        "ended_by": record.get("ended_by"),
        "effective_samples": record["effective_samples"],
        "rounds": [{k: v for k, v in r.items() if k != "inputs"} for r in run.rounds],
        "versions": run.manifest["versions"],
    }
    write_json(run.folder / "summary.json", summary)
    run.save()
