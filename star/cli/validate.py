"""`star validate`: check a finished run, and exit with 1 if it fails."""

from typing import Annotated

from pydantic import Field

from star.checks.check import misfit_verdict
from star.cli.invocation import Invocation
from star.errors import ConfigError
from star.inputs.problem import stored_problem
from star.runs.files.problem import from_files, stored_files_problem
from star.settings import Section
from star.store.folder import Run

_LEAST_CALLS = 300


class Options(Section):
    test_sets: Annotated[int, Field(ge=1000)]
    replicates: Annotated[int, Field(ge=400)]


def run(invocation: Invocation) -> None:
    options, stored = invocation.options(Options), Run.open(invocation.folder)
    if not stored.stopped:
        stored.require_finished()
    # A budget and a cluster are this command's own, not those that the run had.
    own = {key: getattr(invocation.settings, key) for key in ("simulations", "cluster")}
    settings = invocation.on_top_of(stored, ["seed", *own]).model_copy(update=own)
    if settings.simulations is not None and settings.simulations < _LEAST_CALLS:
        raise ConfigError(f"simulations: too few. The least that would do is {_LEAST_CALLS}")
    problem = (stored_files_problem if from_files(settings) else stored_problem)(stored)

    from star.runs.validation import validate  # Slow to import.

    checks = validate(stored, problem, settings, options.test_sets, options.replicates)
    for check in checks:
        mark = "FAIL" if not check.passed else "note" if check.flagged else "pass"
        lines = check.meaning, check.finding, check.advice, f"{check.number:.5g}: {check.measure}"
        name = check.name + " (advisory)" * check.advisory
        print(f"{mark}  {name}: " + "\n      ".join(filter(None, lines)))
    passed = stored.finished and all(check.passed for check in checks)
    print(misfit_verdict(checks)["verdict"])
    print(f"{'Passed' if passed else 'Failed'}. See {stored.folder / 'validation.json'}")
    if not passed:
        raise SystemExit(1)
