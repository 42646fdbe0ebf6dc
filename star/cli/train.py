"""`star train`: the schedule, as one run or as one trial of a sweep."""

import contextlib
import math
import os
from collections.abc import Callable

from star.cli.invocation import Invocation
from star.cli.outcome import print_outcome
from star.cli.sweep import NAME_VARIABLE, Options, conclude
from star.compute.launch import assemble, launched_rank
from star.compute.team import Team
from star.runs.problem import configured_prior, configured_problem
from star.settings import Trainer
from star.sweeps.trial import run_trial, sweep_folder


def run(invocation: Invocation) -> float | None:
    """A trial returns its score, for sweepers that search."""
    if not launched_rank():
        return _lead(invocation, assemble)
    with assemble(invocation.settings.trainer) as team:  # The other ranks wait for this at once.
        if team.leads:
            return _lead(invocation, lambda _: contextlib.nullcontext(team))
        team.follow()
        return None


def _lead(
    invocation: Invocation, teams: Callable[[Trainer], contextlib.AbstractContextManager[Team]]
) -> float | None:
    sweep, folder = invocation.options(Options).sweep, invocation.folder
    name = os.environ.get(NAME_VARIABLE, "sweep") if invocation.multirun else sweep.name
    command = invocation.training_command(name)
    if name is not None:
        score = run_trial(invocation.shared, folder, name, sweep.test_sets, command, teams)
        if not invocation.multirun:
            conclude(sweep_folder(folder, name), failed=score == -math.inf)
        return score
    settings = invocation.settings
    configured_prior(settings)
    with teams(settings.trainer) as team:
        problem = configured_problem(settings)

        from star.pipeline.run import train  # Slow to import, so only once all is sound.

        print_outcome(train(settings, problem, folder, folder / "cache", command, team))
    return None
