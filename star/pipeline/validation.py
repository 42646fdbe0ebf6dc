"""Running every check on a finished run, with simulations that training never saw."""

import numpy as np

from star.console import warn
from star.diagnostics.calibration import check_coverage, check_ranks
from star.diagnostics.check import Check
from star.diagnostics.comparison import Comparison
from star.diagnostics.consistency import check_consistency
from star.diagnostics.edges import check_truncation
from star.diagnostics.misspecification import check_misspecification
from star.diagnostics.parts import Parts
from star.diagnostics.pooling import given_indices, pooled_objects
from star.diagnostics.sampler import check_agreement, check_sampler
from star.diagnostics.verdict import misfit_verdict, with_covariates
from star.inference.ancestral import WeightedDraws, draw
from star.inference.model import Model
from star.io.store import write_json
from star.pipeline.held_out import HeldOut, infer_all
from star.pipeline.part_features import part_features
from star.pipeline.simulation import Orders
from star.pipeline.witness import sharpness
from star.plots.checks import check_figure
from star.plots.saving import save_figure
from star.runs.fingerprint import digest
from star.runs.folder import Run
from star.runs.problem import Problem
from star.samples import Samples
from star.seeding import stream
from star.settings import Settings

_DRAWS, _DRAWS_EACH = 300, 20  # for each test set: at least, and for each parameter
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
    checks.append(with_covariates(check_misspecification(*data, replicates, rng), checks))
    facts = []
    for check in checks:
        figure = check_figure(check, posterior.names, problem.simulator.columns, settings.labels)
        plot = f"validation/{check.name}.png"
        if figure is not None:
            save_figure(figure, run.folder / plot)
        facts.append(check.facts() | {"plot": None if figure is None else plot})
    content = {
        "passed": run.finished and all(check.passed for check in checks),
        **misfit_verdict(checks),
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
    parts = parts_of(problem, posterior, settings, rng)
    truth = model.region.sample(sets, rng)
    orders = Orders.at(problem.simulator, settings.survey_fraction, truth, rng)
    features, orders = part_features(orders, parts, settings.workers)
    tests = infer_all(model, orders, max(_DRAWS, _DRAWS_EACH * truth.shape[1]), settings, rng)
    draws, weights = tests.draws.theta, tests.training_weights(model)
    observed = model.describe([problem.catalogue])
    fresh = draw(model, observed, _FRESH_DRAWS, settings.network.candidates, rng)
    features = np.vstack([parts.features(problem.catalogue), features])
    answers = np.vstack([training_means(model, fresh), training_means(model, tests.draws)])
    comparison = Comparison.of(parts.parts, features, answers / posterior.flat.std(0))
    return [
        check_ranks(posterior.names, truth, draws, weights, rng),
        check_coverage(truth, draws, weights, rng),
        check_truncation(model.region, posterior),
        check_sampler(posterior),
        check_agreement(posterior, fresh.theta[0], fresh.weights[0]),
        check_consistency(posterior.names, comparison),
        sharpness(
            model, orders, tests, settings, int(stream(settings.seed, "witness").integers(2**63))
        ),
    ]


def parts_of(
    problem: Problem, posterior: Samples, settings: Settings, rng: np.random.Generator
) -> Parts:
    simulator = problem.simulator
    pooled = pooled_objects(simulator, problem.catalogue, posterior, settings.survey_fraction, rng)
    return Parts(pooled, simulator.columns, given_indices(simulator))


def training_means(model: Model, draws: WeightedDraws) -> np.ndarray:
    """Posterior means [set, d] under the prior that the test sets come from.

    A set with no draw inside the bound gets the mean of the draws that it has.
    """
    weights = HeldOut(draws, np.empty(0)).training_weights(model)
    weights = np.where(weights.any(1, keepdims=True), weights, 1 / weights.shape[1])
    return np.einsum("sn,snd->sd", weights, draws.theta)
