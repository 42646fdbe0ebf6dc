"""`star train`: the schedule, as one run or as one trial of a sweep."""

from star.cli.invocation import Invocation
from star.cli.outcome import print_outcome
from star.pipeline.launch import assemble, check_devices, launched_rank
from star.pipeline.problem import configured_problem
from star.settings import Section


def run(invocation: Invocation) -> None:
    settings, folder = invocation.settings, invocation.folder
    invocation.options(Section)
    check_devices(settings.trainer)
    if (launched_rank() or (0,))[0]:
        with assemble(settings.trainer) as team:
            return team.follow()
    problem = configured_problem(settings)

    from star.pipeline.run import train  # Slow to import, so only once the settings are sound.

    print_outcome(train(settings, problem, folder, folder / "cache", invocation.training_command()))
