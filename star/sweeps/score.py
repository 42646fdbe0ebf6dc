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

from star.inference.ancestral import WeightedDraws
from star.inference.bound import Bound
from star.inference.constrained_prior import ConstrainedPrior
from star.inference.foci import Foci
from star.inference.focus import Focus
from star.io.store import Stored, prefixed
from star.pipeline.held_out import HeldOut, infer_all
from star.pipeline.orders import Orders
from star.pipeline.simulation import measured
from star.runs import cache
from star.runs.folder import Run
from star.runs.problem import Problem
from star.seeding import stream

_DRAWS = 400
_FLOOR = 1e-3  # A truth outside a trial's bound scores this share of a flat density, not −∞.


def score(run: Run, problem: Problem, folder: Path, sets: int) -> tuple[str, np.ndarray]:
    """The name of the test set, and the score on each of its catalogues.

    The first trial to finish fixes the test set in `folder`, around its own posterior.
    """
    settings, record = run.settings, run.rounds[-1]
    fraction = settings.survey_fraction / record["k"]
    inputs = {key: run.manifest[key] for key in ("simulator", "catalogue")}
    path = cache.entry(folder, "tests", inputs | {"fraction": fraction, "sets": sets})
    tests, _ = cache.fetch(path, lambda: _test_set(run, sets))
    orders = Orders(problem.simulator, fraction, tests.arrays["theta"], tests.arrays["seeds"])
    if settings.failures == "impossible":
        orders = measured(replace(orders, may_fail=True), len, 1, "test sets")[0]
    model = run.model(settings.trainer.accelerator)
    held_out = infer_all(model, orders, _DRAWS, settings, stream(0, "score"))
    common = ConstrainedPrior(
        run.prior, Bound(**tests.section("bound")), Foci.from_arrays(tests.section("focus"))
    )
    densities = log_densities(held_out, orders.theta, common)
    return path.stem, np.logaddexp(densities, tests.facts["floor"])


def log_densities(held_out: HeldOut, truth: np.ndarray, common: ConstrainedPrior) -> np.ndarray:
    """At each set's `truth`, normalised under the prior that `common.sample` draws from."""
    assert common.focus is not None
    theta, log_weights = held_out.draws.theta, held_out.draws.log_weights
    kept = np.where(common.contains(theta), common.focus.log_kept(theta), -np.inf)
    log_norm = WeightedDraws(theta, log_weights + kept).log_normalisation
    log_norm = np.where(np.isfinite(log_norm), log_norm, np.inf)
    return held_out.log_prob + common.focus.log_kept(truth) - log_norm


def _test_set(run: Run, sets: int) -> Stored:
    rng, record = stream(0, "test set"), run.rounds[-1]
    bound = Bound(**run.stored("truncation", record).section("bound"))
    focus = Foci((Focus.around(run.samples(record).flat, 1.0),), np.arange(len(run.prior.names)))
    theta = ConstrainedPrior(run.prior, bound, focus).sample(sets, rng)
    arrays = {"theta": theta, "seeds": rng.integers(2**63, size=sets)}
    arrays |= prefixed("bound", vars(bound)) | prefixed("focus", focus.to_arrays())
    return Stored(arrays, {"floor": math.log(_FLOOR) - record["log_volume"]})
