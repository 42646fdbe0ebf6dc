"""Running every check on a finished run, with simulations that training never saw."""

import contextlib
import tempfile
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from star.checks.boundary import check_truncation
from star.checks.calibration import check_coverage, check_ranks
from star.checks.chains import check_agreement, check_sampler
from star.checks.check import Check, misfit_verdict, with_covariates
from star.checks.consistency import Comparison, check_consistency
from star.checks.held_out import infer_all, under_proposal
from star.checks.parts import Parts
from star.checks.predictive import (
    check_misspecification,
    check_without_calls,
    pooled_from,
    predictive,
)
from star.checks.rows import CheckedRows
from star.checks.sharpness import sharpness
from star.compute.cluster import connected
from star.compute.dispatch import Processes
from star.compute.threads import one_thread
from star.config.method import pattern
from star.console import warn
from star.core.archive import Archive
from star.core.embeddings.features import kept_rows
from star.core.ensemble import member_draws, resampled
from star.core.estimation import Trained
from star.core.posterior import Posterior
from star.core.requests import Requests
from star.core.runtime import Workers
from star.core.sampling.ancestral import WeightedDraws, draw
from star.core.simulations import Simulations
from star.inputs.problem import Problem
from star.io.arrays import write_json
from star.plots.checks import check_figure
from star.plots.saving import save_figure
from star.problem import calls
from star.problem.plugins import is_built_in
from star.problem.revealing import latent_of
from star.problem.schema.latent import checked_latent
from star.runs.analysis import Analysis
from star.runs.archives import disk_archive, memory_archive
from star.runs.files.problem import FilesProblem
from star.runs.files.testing import tests_from_files
from star.runs.objects import FEWEST_CALLS, Objects
from star.runs.preflight import require_the_same_in_workers
from star.samples import Samples
from star.seeding import stream
from star.settings import Settings
from star.store.fingerprint import digest
from star.store.folder import Run
from star.store.formats import stored_proposal
from star.store.memory import MemoryRun
from star.store.records import Record

_DRAWS, _DRAWS_EACH = 300, 20  # for each test set: at least, and for each parameter
_FRESH_DRAWS = 10_000
_PROBES = 8
_LATENT_TESTS, _FEWEST_LATENT_TESTS = 400, 20  # catalogues


@dataclass(frozen=True)
class _Effort:
    sets: int
    replicates: int  # With none, the test sets stand in for them.
    embedding_calls: int | None

    @classmethod
    def within(cls, budget: int | None, sets: int, replicates: int) -> "_Effort":
        if budget is None:
            return cls(sets, replicates, None)
        left = budget - _PROBES
        embedding_calls = min(left // 8, 400)
        sets = min(sets, left - embedding_calls)
        replicates = min(
            replicates, left - embedding_calls - sets - 400
        )  # So many lay out the cells.
        return cls(sets, replicates if replicates >= 400 else 0, embedding_calls)


def validate(
    run: Run, problem: Problem, settings: Settings, sets: int = 1000, replicates: int = 2000
) -> list[Check]:
    """Write `validation.json` and a plot for each check, in at most `settings.simulations` calls.

    A run with no folder keeps the findings in its manifest instead. One that a misfit stopped
    cannot pass, and gets only the check that shows where it lies.
    """
    calls.restart()
    if problem.simulator_digest != run.manifest["simulator"]:
        warn("The simulator's code has changed since training. The checks use today's.")
    latent, budget = _declared_latent(run, problem), settings.simulations
    for_latent = budget and max(budget // 3, FEWEST_CALLS + _FEWEST_LATENT_TESTS) * bool(latent)
    effort = _Effort.within(budget and budget - (for_latent or 0), sets, replicates)
    posterior = run.true_posterior() if run.finished else run.true_samples(run.rounds[-1])
    shown = run.posterior() if run.finished else run.samples(run.rounds[-1])
    with contextlib.ExitStack() as stack:
        stack.enter_context(connected(settings.cluster, run.folder))
        stack.enter_context(one_thread())
        workers = Processes(settings.workers)
        if not problem.repeats:
            require_the_same_in_workers(problem, workers)
        of_latents = []
        if latent:  # First, since it alone can find the budget too small.
            analysis = Analysis(run, settings, posterior.flat, problem)
            of_latents.append(_latent_check(analysis, latent, for_latent))
        if isinstance(problem, FilesProblem):
            simulations = tests_from_files(run, problem, settings, sets, workers)
            effort = _Effort(len(simulations.requests), 0, 0)
        else:
            archive = memory_archive(problem, settings, workers)
            if not isinstance(run, MemoryRun):
                scratch = tempfile.TemporaryDirectory(prefix=".test-sets-", dir=run.folder)
                folder = Path(stack.enter_context(scratch))
                archive = disk_archive(problem, settings, workers, folder, folder)
            simulations = _fresh_tests(run, problem, posterior, settings, effort, archive)
        checks = _checks(run, problem, posterior, settings, effort, simulations) + of_latents
    content: dict[str, Any] = {
        "passed": run.finished and all(check.passed for check in checks),
        **misfit_verdict(checks),
        "posterior": digest(shown.chains),
        "seed": settings.seed,
        "test_sets": effort.sets,
        "calls": 0 if isinstance(problem, FilesProblem) else calls.made(),
        "checks": [check.facts() | {"plot": None} for check in checks],
    }
    if isinstance(run, MemoryRun):
        run.manifest["validation"] = content
        return checks
    columns = CheckedRows.of(problem.simulator, problem.catalogue).columns
    for check, facts in zip(checks, content["checks"], strict=True):
        if run.hidden and "chains" in check.evidence:
            check = replace(check, evidence={"chains": shown.chains})
        labels = run.labels if "chains" in check.evidence else settings.labels
        figure = check_figure(check, posterior.names, columns, labels)
        if figure is not None:
            facts["plot"] = f"validation/{check.name}.png"
            save_figure(figure, run.folder / facts["plot"])
    write_json(run.folder / "validation.json", content)
    return checks


def _declared_latent(run: Run, problem: Problem) -> list[str]:
    if not run.finished or isinstance(problem, FilesProblem):
        return []
    config = run.settings.simulator
    return [
        name
        for name in latent_of(problem.simulator).places
        if not is_built_in(problem.simulator) or name in checked_latent(config.get("latent"), "")
    ]


def _latent_check(analysis: Analysis, names: list[str], budget: int | None) -> Check:
    """With no `budget`, its networks are those that `Result.objects` trains."""
    if budget is None:
        return Objects(analysis).check(names, _LATENT_TESTS)
    tests = min(budget // 5, budget - FEWEST_CALLS, _LATENT_TESTS)
    return Objects(analysis, budget - tests).check(names, tests)


def _fresh_tests(
    run: Run,
    problem: Problem,
    posterior: Samples,
    settings: Settings,
    effort: _Effort,
    archive: Archive,
) -> Simulations:
    """Test sets from the last round's proposal; for a run that stopped, from its posterior."""
    rng, like = stream(settings.seed, "test sets"), pattern(problem.simulator, settings)
    proposal = stored_proposal(run.stored("network", run.rounds[-1]), run.prior)
    if run.finished:
        requests = like.alike(proposal.sample(effort.sets, rng), rng)
    else:
        requests = predictive(like, posterior, 0 if effort.replicates else effort.sets, rng)
    requests = archive.filled(requests, needed=effort.embedding_calls is not None)
    return Simulations(
        proposal, requests, archive, int(rng.integers(2**63)), effort.embedding_calls
    )


def _checks(
    run: Run,
    problem: Problem,
    posterior: Samples,
    settings: Settings,
    effort: _Effort,
    simulations: Simulations,
) -> list[Check]:
    rng, like = stream(settings.seed, "validation"), pattern(problem.simulator, settings)
    data, workers = (problem.catalogue, posterior), simulations.workers
    model = run.model(settings.trainer.accelerator) if run.finished else None
    kept = kept_rows(model.features) if model else None

    def fit() -> Check:
        if effort.replicates:
            return check_misspecification(
                replace(like, view=kept), *data, effort.replicates, workers, rng
            )
        return check_without_calls(replace(simulations.requests, view=kept), *data, workers, rng)

    if model is None:
        return [fit()]
    typical = (
        predictive(like, posterior, 400, rng)
        if effort.embedding_calls is None
        else simulations.requests
    )
    parts = parts_of(problem, replace(typical, view=kept), workers)
    rows = CheckedRows.of(problem.simulator, problem.catalogue, kept)
    tests = rows.seen(simulations.requests)
    tests, features = tests.measured(parts.features, workers, "parts of test sets")
    features.insert(0, parts.features(rows(problem.catalogue)))
    simulations = replace(simulations, requests=replace(tests, view=None))
    trained = run.network(), model, run.rounds[-1], problem, posterior
    checks = _network_checks(*trained, settings, simulations, parts, features, rng)
    return [*checks, with_covariates(fit(), checks)]


def _network_checks(
    network: Trained,
    model: Posterior,
    record: Record,
    problem: Problem,
    posterior: Samples,
    settings: Settings,
    simulations: Simulations,
    parts: Parts,
    features: list[np.ndarray],
    rng: np.random.Generator,
) -> list[Check]:
    """`features` are those of the `parts` of the catalogue, and then of each test set."""
    requests, unwrap = simulations.requests, model.proposal.chart.unwrap
    truth, charted = unwrap(requests.theta), Samples(posterior.names, unwrap(posterior.chains))
    count, candidates = max(_DRAWS, _DRAWS_EACH * truth.shape[1]), settings.network.candidates
    tests = infer_all(under_proposal(model), requests, count, candidates, simulations.workers, rng)
    rows = np.vstack(list(compress(features, [True, *tests.covered])))
    requests, tests = requests[tests.covered], tests.inside()
    truth = unwrap(requests.theta)
    draws, weights = tests.draws.theta, tests.draws.weights
    corrected = tests.corrected(model.proposal, truth)
    observed = model.describe([problem.catalogue])
    sampler, seed = record["sampler"], record.get("seed", settings.seed)
    fresh = draw(model, observed, _FRESH_DRAWS, candidates, rng)
    members = resampled(member_draws(network, problem.catalogue, seed), seed)
    own = draw(under_proposal(model), observed, _FRESH_DRAWS, candidates, rng)
    answers = np.vstack([posterior_means(own), posterior_means(tests.draws)])
    comparison = Comparison.of(parts.parts, rows, answers / charted.flat.std(0))
    return [
        check_ranks(posterior.names, truth, draws, weights, rng, corrected),
        check_coverage(truth, draws, weights, rng, corrected),
        check_truncation(model.proposal, posterior, *members),
        check_sampler(charted, fresh.weights[0] if sampler == "ancestral" else None),
        check_agreement(charted, fresh.theta[0], fresh.weights[0]),
        check_consistency(posterior.names, comparison),
        sharpness(model, requests, tests, simulations, simulations.seed),
    ]


def parts_of(problem: Problem, typical: Requests, workers: Workers) -> Parts:
    rows = CheckedRows.of(problem.simulator, problem.catalogue, typical.view)
    pooled = pooled_from(rows.seen(typical), rows(problem.catalogue), workers)
    return Parts(pooled, rows.columns, rows.given)


def posterior_means(draws: WeightedDraws) -> np.ndarray:
    """[set, d]. A set with no draw inside the bound gets the mean of the draws that it has."""
    weights = draws.weights
    weights = np.where(weights.any(1, keepdims=True), weights, 1 / weights.shape[1])
    return np.einsum("sn,snd->sd", weights, draws.theta)
