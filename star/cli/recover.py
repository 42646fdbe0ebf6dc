"""`star recover`: test an analysis on held-out rows of its library, and exit with 1 if it fails."""

import shlex
from typing import Annotated

from pydantic import Field

from star.cli.invocation import Invocation
from star.cli.outcome import show
from star.compute.cluster import warmed
from star.compute.launch import assemble, serve_unless_rank_zero
from star.config.prior import configured_prior
from star.config.sizes import begin_counting
from star.errors import ConfigError
from star.inputs.problem import configured_problem, configured_truth
from star.problem import plugins
from star.settings import Section


class Options(Section):
    mocks: Annotated[int, Field(ge=3, le=1000)]


def run(invocation: Invocation) -> None:
    if not serve_unless_rank_zero():
        return
    count, settings = invocation.options(Options).mocks, invocation.settings
    if not hasattr(plugins.find(settings.simulator), "from_held_out"):
        raise ConfigError(
            "simulator: `star recover` needs one with a library, such as snana. Give it the "
            "settings of `star train`"
        )
    if settings.data is None:
        raise ConfigError("data: the mocks take their given columns from it; give data=FILE")
    if settings.stage.k != 1:
        raise ConfigError("stage: `star recover` needs the whole schedule")
    settings.simulator["hold_out"] = True
    settings.blind.clear()  # It analyses only mocks, whose pulls need their true posteriors.
    configured_truth(settings, prior := configured_prior(settings))
    begin_counting(settings, prior)
    folder = invocation.folder / "recovery"
    command = shlex.join(["star", "recover", *invocation.overrides])
    with assemble(settings.trainer) as ranks, warmed(settings):
        problem = configured_problem(settings)

        from star.runs.recover import recover  # Slow to import.

        found = recover(settings, problem, count, folder, command, ranks)
    rows = [["parameter", "truth", "mean", "sd", "mean pull", "scatter", "verdict"]]
    for one in found:
        numbers = f"{one.truth:.4g}", f"{one.means.mean():.4g}", f"{one.sds.mean():.2g}"
        rows.append(
            [one.name, *numbers, f"{one.pulls.mean():+.2f}", f"{one.scatter:.2f}", one.verdict]
        )
    show(rows, f"Recovery on {count} mocks")
    print(f"A mean pull beyond ±{found[0].most_mean:.2f} fails. The scatter should be near 1.")
    failed = [one.name for one in found if one.fault]
    outcome = f"Failed for {', '.join(failed)}" if failed else "Passed"
    print(f"{outcome}. See {folder / 'pulls.png'} and pulls.json")
    if failed:
        raise SystemExit(1)
