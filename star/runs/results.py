"""The files that a run ends with."""

import platform
from importlib import metadata

from matplotlib.figure import Figure

from star.io.posterior import write_getdist, write_posterior
from star.io.store import write_json
from star.plots.corner import stage_corner
from star.plots.saving import save_figure
from star.runs.folder import Run
from star.samples import Samples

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
    stages, shown = run.stages(), (len(run.catalogue()), run.prior, run.settings.labels, run.truth)
    figures = {"corner": stage_corner({run.rounds[-1]["k"]: posterior}, *shown)}
    if len(stages) > 1:
        figures["stages"] = stage_corner(stages, *shown)
    return figures


def write_results(run: Run, misfit: str | None) -> None:
    """Write the latest round's posterior in every form, and then record that the run has it."""
    run.manifest["result"] = {"misfit": misfit}
    record, settings = run.rounds[-1], run.settings
    samples = run.samples(record)
    state = {"stage": record["stage"], "final": record["last"], "seed": settings.seed}
    state["warnings"] = run.warnings
    write_posterior(run.folder / "posterior.nc", samples, state)
    write_getdist(run.folder / "chains" / "posterior", samples, run.prior, settings.labels)
    (run.folder / "stages.png").unlink(missing_ok=True)
    for name, figure in corner_figures(run, samples).items():
        save_figure(figure, run.folder / f"{name}.png")
    summary = state | {
        "parameters": samples.summary(),
        "truth": run.truth,
        "effective_samples": record["effective_samples"],
        "rounds": [{k: v for k, v in r.items() if k != "inputs"} for r in run.rounds],
        "versions": run.manifest["versions"],
    }
    write_json(run.folder / "summary.json", summary)
    run.save()
