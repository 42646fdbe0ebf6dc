"""Running every check on a finished run, with simulations that training never saw."""

import numpy as np

from star.console import warn
from star.diagnostics.calibration import check_coverage, check_ranks
from star.diagnostics.check import Check
from star.diagnostics.edges import check_truncation
from star.diagnostics.misspecification import check_misspecification
from star.diagnostics.sampler import check_agreement, check_sampler
from star.inference.ancestral import draw
from star.io.store import write_json
from star.pipeline.held_out import infer_all
from star.pipeline.simulation import Orders
from star.plots.checks import check_figure
from star.plots.saving import save_figure
from star.runs.fingerprint import digest
from star.runs.folder import Run
from star.runs.problem import Problem
from star.samples import Samples
from star.seeding import stream
from star.settings import Settings

_DRAWS = 300  # for each test set
_FRESH_DRAWS = 10_000


def validate(
    run: Run, problem: Problem, settings: Settings, sets: int = 1000, replicates: int = 2000
) -> list[Check]:
    """Write `validation.json` and a plot for each check.

    A run that a misfit stopped cannot pass, and gets only the check that shows where it lies.
    """
    if problem.simulator_digest != run.manifest["simulator"]:
        warn("The simulator's code has changed since training. The checks use today's.")
    rng = stream(settings.seed, "validation")
    posterior = run.posterior() if run.finished else run.samples(run.rounds[-1])
    checks = _network_checks(run, problem, posterior, settings, sets, rng) if run.finished else []
    data = problem.simulator, problem.catalogue, posterior, settings.survey_fraction
    checks.append(check_misspecification(*data, replicates, rng))
    facts = []
    for check in checks:
        figure = check_figure(check, posterior.names, problem.simulator.columns, settings.labels)
        plot = f"validation/{check.name}.png"
        if figure is not None:
            save_figure(figure, run.folder / plot)
        facts.append(check.facts() | {"plot": None if figure is None else plot})
    content = {
        "passed": run.finished and all(check.passed for check in checks),
        "posterior": digest(posterior.chains),
        "seed": settings.seed,
        "test_sets": sets,
        "checks": facts,
    }
    write_json(run.folder / "validation.json", content)
    return checks


def _network_checks(
    run: Run,
    problem: Problem,
    posterior: Samples,
    settings: Settings,
    sets: int,
    rng: np.random.Generator,
) -> list[Check]:
    model = run.model(settings.trainer.accelerator)
    truth = model.region.sample(sets, rng)
    orders = Orders.at(problem.simulator, settings.survey_fraction, truth, rng)
    tests = infer_all(model, orders, _DRAWS, settings, rng)
    draws, weights = tests.draws.theta, tests.training_weights(model)
    observed = model.describe([problem.catalogue])
    fresh = draw(model, observed, _FRESH_DRAWS, settings.network.candidates, rng)
    return [
        check_ranks(posterior.names, truth, draws, weights, rng),
        check_coverage(truth, draws, weights, rng),
        check_truncation(model.region, posterior),
        check_sampler(posterior),
        check_agreement(posterior, fresh.theta[0], fresh.weights[0]),
    ]
