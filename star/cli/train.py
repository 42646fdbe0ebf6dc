"""`star train`: the schedule, as one run or as one trial of a sweep."""

import math
import os

from star.cli.invocation import Invocation
from star.cli.outcome import print_outcome
from star.cli.sweep import NAME_VARIABLE, Options, conclude
from star.compute.cluster import warmed
from star.compute.launch import assemble, launched_rank, require_ranks, serve_unless_rank_zero
from star.config.prior import configured_prior
from star.config.sizes import begin_counting
from star.inputs.problem import configured_problem
from star.runs.files.problem import files_problem, from_files
from star.sweeps.trial import run_trial, sweep_folder


def run(invocation: Invocation) -> float | None:
    """A trial returns its score, for sweepers that search."""
    if launched_rank() and not invocation.multirun:
        require_ranks(invocation.settings.trainer)  # Every rank refuses, so none is left waiting.
    if not serve_unless_rank_zero():
        return None
    sweep, folder = invocation.options(Options).sweep, invocation.folder
    name = os.environ.get(NAME_VARIABLE, "sweep") if invocation.multirun else sweep.name
    command = invocation.training_command(name)
    if name is not None:
        score = run_trial(invocation.shared, folder, name, sweep.test_sets, command, assemble)
        if not invocation.multirun:
            conclude(sweep_folder(folder, name), failed=score == -math.inf)
        return score
    settings = invocation.settings
    begin_counting(settings, configured_prior(settings))
    with assemble(settings.trainer) as ranks, warmed(settings):
        problem = (files_problem if from_files(settings) else configured_problem)(settings)

        from star.runs.train import train  # Slow to import, so only once all is sound.

        print_outcome(train(settings, problem, folder, folder / "cache", command, ranks))
    return None
