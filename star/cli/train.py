"""`star train`: the schedule, as one run or as one trial of a sweep."""

import os

from star.cli.invocation import Invocation
from star.cli.outcome import print_outcome
from star.cli.sweep import NAME_VARIABLE, Options, print_ranking
from star.pipeline.launch import assemble
from star.pipeline.problem import configured_prior, configured_problem
from star.settings import Trainer, checked
from star.sweeps.trial import run_trial, sweep_folder


def run(invocation: Invocation) -> float | None:
    """A trial returns its score, for sweepers that search."""
    sweep, folder = invocation.options(Options).sweep, invocation.folder
    name = os.environ.get(NAME_VARIABLE, "sweep") if invocation.multirun else sweep.name
    command = invocation.training_command(name)
    if name is None:
        configured_prior(invocation.settings)
    with assemble(checked(Trainer, invocation.config["trainer"], "trainer.")) as team:
        if not team.leads:
            team.follow()
        elif name is None:
            problem = configured_problem(invocation.settings)

            from star.pipeline.run import train  # Slow to import, so only once all is sound.

            run = train(invocation.settings, problem, folder, folder / "cache", command, team)
            print_outcome(run)
        else:
            score = run_trial(invocation.shared, folder, name, sweep.test_sets, command, team)
            if not invocation.multirun:
                print_ranking(sweep_folder(folder, name))
            return score
    return None
