"""A trial's score: its mean log posterior density at the true parameters of a common test set.

Validation losses cannot rank trials that differ in their grouping or in their truncated prior.
Here every trial's posterior is turned into the posterior under one common prior, the one that
the test sets are drawn from, and is normalised. The true posterior has the highest expected
score; a tighter bound, or overconfidence, gains nothing.
"""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from star.checks.held_out import HeldOut, infer_all
from star.compute.dispatch import Processes
from star.core.proposals.focus import Focus, ModeFocus
from star.core.proposals.proposal import Proposal
from star.core.requests import Requests
from star.core.sampling.ancestral import WeightedDraws
from star.inputs.problem import Problem
from star.io.arrays import Stored
from star.seeding import stream
from star.store import entries
from star.store.fingerprint import digest
from star.store.folder import Run
from star.store.formats import proposal_arrays, stored_bound, stored_chart, stored_proposal

_DRAWS = 400
_FLOOR = 1e-3  # A truth outside a trial's bound scores this share of a flat density, not −∞.


def score(run: Run, problem: Problem, folder: Path, sets: int) -> tuple[str, np.ndarray]:
    """The name of the test set, and the score on each of its catalogues.

    The first trial to finish fixes the test set in `folder`, around its own posterior.
    """
    settings, record = run.settings, run.rounds[-1]
    fraction = settings.survey_fraction / record["k"]
    inputs = {key: run.manifest[key] for key in ("simulator", "catalogue")}
    out_of_sight = run.cache / "sweeps" / folder.name
    if run.hidden or out_of_sight.exists():  # The test set shows where the posterior lies.
        folder = out_of_sight
    path = entries.entry(folder, "tests", inputs | {"fraction": fraction, "sets": sets})
    tests, _ = entries.fetch(path, lambda: _test_set(run, sets))
    requests = Requests(problem.simulator, fraction, tests.arrays["theta"], tests.arrays["seeds"])
    workers = Processes(settings.workers)
    if settings.failures == "impossible":
        requests = replace(requests, may_fail=True).measured(len, workers, "test sets")[0]
    model = run.model(settings.trainer.accelerator)
    sampling = _DRAWS, settings.network.candidates, workers, stream(0, "score")
    held_out, common = infer_all(model, requests, *sampling), stored_proposal(tests, run.prior)
    densities = log_densities(held_out, requests.theta, common)
    name = f"{path.stem}-{digest(tests.arrays['theta'])[:8]}"  # One made anew is another.
    return name, np.logaddexp(densities, tests.facts["floor"])


def log_densities(held_out: HeldOut, truth: np.ndarray, common: Proposal) -> np.ndarray:
    """At each set's `truth`, normalised under the prior that `common.sample` draws from."""
    theta, log_weights = held_out.draws.theta, held_out.draws.log_weights
    kept = np.where(common.contains(theta), common.log_kept(theta), -np.inf)
    log_norm = WeightedDraws(theta, log_weights + kept).log_normalisation
    log_norm = np.where(np.isfinite(log_norm), log_norm, np.inf)
    return held_out.log_prob + common.log_kept(truth) - log_norm


def _test_set(run: Run, sets: int) -> Stored:
    rng, record = stream(0, "test set"), run.rounds[-1]
    truncation = run.stored("truncation", record)
    chart, every = stored_chart(truncation), np.arange(len(run.prior.names))
    focus = Focus((ModeFocus.around(chart.unwrap(run.true_samples(record).flat), 1.0, 1.0),), every)
    common = Proposal(run.prior, stored_bound(truncation), focus, chart).core
    arrays = {"theta": common.sample(sets, rng), "seeds": rng.integers(2**63, size=sets)}
    arrays |= proposal_arrays(common)
    return Stored(arrays, {"floor": math.log(_FLOOR) - record["log_volume"]})
