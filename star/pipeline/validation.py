"""Running every check on a finished run, with simulations that training never saw."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from star.compute.cluster import connected
from star.compute.team import Team
from star.compute.threads import one_thread
from star.console import warn
from star.diagnostics.calibration import check_coverage, check_ranks
from star.diagnostics.check import Check
from star.diagnostics.comparison import Comparison
from star.diagnostics.consistency import check_consistency
from star.diagnostics.edges import check_truncation
from star.diagnostics.parts import Parts
from star.diagnostics.pooling import given_indices
from star.diagnostics.sampler import check_agreement, check_sampler
from star.diagnostics.verdict import misfit_verdict, with_covariates
from star.inference.ancestral import WeightedDraws, draw
from star.inference.model import Model
from star.io.store import write_json
from star.model import calls
from star.pipeline.files.testing import supply_of_tests
from star.pipeline.held_out import HeldOut, infer_all
from star.pipeline.misfit import (
    check_misspecification,
    check_without_calls,
    pooled_from,
    predictive,
)
from star.pipeline.orders import Orders
from star.pipeline.placing import no_orders
from star.pipeline.shelf import Shelf
from star.pipeline.simulation import measured
from star.pipeline.supply import Supply
from star.pipeline.witness import sharpness
from star.plots.checks import check_figure
from star.plots.saving import save_figure
from star.runs.files.problem import FilesProblem
from star.runs.fingerprint import digest
from star.runs.folder import Run
from star.runs.models import stored_region
from star.runs.problem import Problem
from star.samples import Samples
from star.seeding import stream
from star.settings import Settings

_DRAWS, _DRAWS_EACH = 300, 20  # for each test set: at least, and for each parameter
_FRESH_DRAWS = 10_000
_PROBES = 8


@dataclass(frozen=True)
class _Effort:
    sets: int
    replicates: int  # With none, the test sets stand in for them.
    lessons: int | None

    @classmethod
    def within(cls, simulations: int | None, sets: int, replicates: int) -> "_Effort":
        if simulations is None:
            return cls(sets, replicates, None)
        left = simulations - _PROBES
        lessons = min(left // 8, 400)
        sets = min(sets, left - lessons)
        replicates = min(replicates, left - lessons - sets - 400)  # So many lay out the cells.
        return cls(sets, replicates if replicates >= 400 else 0, lessons)


def validate(
    run: Run, problem: Problem, settings: Settings, sets: int = 1000, replicates: int = 2000
) -> list[Check]:
    """Write `validation.json` and a plot for each check, in at most `settings.simulations` calls.

    A run that a misfit stopped cannot pass, and gets only the check that shows where it lies.
    """
    calls.restart()
    if problem.simulator_digest != run.manifest["simulator"]:
        warn("The simulator's code has changed since training. The checks use today's.")
    effort = _Effort.within(settings.simulations, sets, replicates)
    posterior = run.posterior() if run.finished else run.samples(run.rounds[-1])
    with (
        tempfile.TemporaryDirectory(prefix=".test-sets-", dir=run.folder) as folder,
        connected(settings.cluster, run.folder),
        one_thread(),
    ):
        if isinstance(problem, FilesProblem):
            supply = supply_of_tests(run, problem, settings, sets)
            effort = _Effort(len(supply.orders), 0, 0)
        else:
            shelf = Shelf.of(problem, settings, Path(folder), Path(folder), Team())
            supply = _fresh_supply(run, problem, posterior, settings, effort, shelf)
        checks = _checks(run, problem, posterior, settings, effort, supply)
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
        "test_sets": effort.sets,
        "calls": 0 if isinstance(problem, FilesProblem) else calls.made(),
        "checks": facts,
    }
    write_json(run.folder / "validation.json", content)
    return checks


def _fresh_supply(
    run: Run,
    problem: Problem,
    posterior: Samples,
    settings: Settings,
    effort: _Effort,
    shelf: Shelf,
) -> Supply:
    """Test sets from the last round's region; for a run that stopped, from its posterior."""
    rng, like = stream(settings.seed, "test sets"), no_orders(problem.simulator, settings)
    region = stored_region(run.stored("network", run.rounds[-1]), run.prior)
    if run.finished:
        orders = like.alike(region.sample(effort.sets, rng), rng)
    else:
        orders = predictive(like, posterior, 0 if effort.replicates else effort.sets, rng)
    orders = shelf.filled(orders, needed=effort.lessons is not None)
    return Supply(region, orders, shelf, int(rng.integers(2**63)), effort.lessons)


def _checks(
    run: Run,
    problem: Problem,
    posterior: Samples,
    settings: Settings,
    effort: _Effort,
    supply: Supply,
) -> list[Check]:
    rng, like = stream(settings.seed, "validation"), no_orders(problem.simulator, settings)
    data, workers = (problem.catalogue, posterior), supply.workers

    def fit() -> Check:
        if effort.replicates:
            return check_misspecification(like, *data, effort.replicates, workers, rng)
        return check_without_calls(supply.orders, *data, workers, rng)

    if not run.finished:
        return [fit()]
    model = run.model(settings.trainer.accelerator)
    typical = predictive(like, posterior, 400, rng) if effort.lessons is None else supply.orders
    parts = parts_of(problem, typical, workers)
    orders, features = measured(supply.orders, parts.features, workers, "parts of test sets")
    supply = replace(supply, orders=orders)
    checks = _network_checks(model, problem, posterior, settings, supply, parts, features, rng)
    return [*checks, with_covariates(fit(), checks)]


def _network_checks(
    model: Model,
    problem: Problem,
    posterior: Samples,
    settings: Settings,
    supply: Supply,
    parts: Parts,
    features: list[np.ndarray],
    rng: np.random.Generator,
) -> list[Check]:
    """`features` are those of the `parts` of each test set."""
    orders, truth = supply.orders, supply.orders.theta
    tests = infer_all(model, orders, max(_DRAWS, _DRAWS_EACH * truth.shape[1]), settings, rng)
    draws, weights = tests.draws.theta, tests.training_weights(model)
    observed = model.describe([problem.catalogue])
    fresh = draw(model, observed, _FRESH_DRAWS, settings.network.candidates, rng)
    rows = np.vstack([parts.features(problem.catalogue), *features])
    answers = np.vstack([training_means(model, fresh), training_means(model, tests.draws)])
    comparison = Comparison.of(parts.parts, rows, answers / posterior.flat.std(0))
    return [
        check_ranks(posterior.names, truth, draws, weights, rng),
        check_coverage(truth, draws, weights, rng),
        check_truncation(model.region, posterior),
        check_sampler(posterior),
        check_agreement(posterior, fresh.theta[0], fresh.weights[0]),
        check_consistency(posterior.names, comparison),
        sharpness(model, orders, tests, supply, supply.seed),
    ]


def parts_of(problem: Problem, typical: Orders, workers: int) -> Parts:
    pooled = pooled_from(typical, problem.catalogue, workers)
    return Parts(pooled, problem.simulator.columns, given_indices(problem.simulator))


def training_means(model: Model, draws: WeightedDraws) -> np.ndarray:
    """Posterior means [set, d] under the prior that the test sets come from.

    A set with no draw inside the bound gets the mean of the draws that it has.
    """
    weights = HeldOut(draws, np.empty(0)).training_weights(model)
    weights = np.where(weights.any(1, keepdims=True), weights, 1 / weights.shape[1])
    return np.einsum("sn,snd->sd", weights, draws.theta)
