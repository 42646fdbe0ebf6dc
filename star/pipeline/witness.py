"""A second opinion on test catalogues, from features that the network never saw."""

from functools import partial

import numpy as np

from star.compute.team import Team
from star.compute.workers import in_parallel
from star.diagnostics.check import Check
from star.diagnostics.sharpness import check_sharpness
from star.features.adaptive import AdaptiveFeatures
from star.features.compression import Compression
from star.features.whitening import Whitening
from star.inference.model import Model
from star.pipeline.held_out import HeldOut, infer_all
from star.pipeline.lessons import FeatureJob
from star.pipeline.simulation import Orders, reduce
from star.seeding import stream
from star.settings import Settings

FEWEST_SETS = 500  # With fewer, the cheap form could see too little to be worth its time.
_MOST_SETS, _DRAWS = 600, 100  # of the cheap form
_STEPS, _CHEAP_STEPS = 800, 250
_NODES = (16, 8, 64)


def sharpness(
    model: Model,
    orders: Orders,
    tests: HeldOut,
    settings: Settings,
    seed: int,
    steps: int = _STEPS,
) -> Check:
    """For the catalogues of `orders`, whose posteriors are `tests`."""
    workers, theta = Team().workers(settings.workers), orders.theta
    survey = orders.simulator, orders.fraction, model.region
    fitted = FeatureJob(*survey, 3 * len(theta), workers, seed, steps, _NODES).run()
    features = AdaptiveFeatures.from_arrays(fitted.section("features"))
    tasks = [partial(reduce, part, features, False) for part in orders.shared_out()]
    sizes, weights, _ = zip(*in_parallel(tasks, workers), strict=True)
    reduced = np.concatenate(weights), np.concatenate(sizes)
    u = Whitening.fit(theta).forward(theta)
    _, others = Compression.fit(*reduced, u, fitted.arrays["scatter"], 1.0)
    draws, shares = tests.draws.theta, tests.training_weights(model)
    modes = model.region.mode(theta), model.region.mode(draws)
    return check_sharpness(model.region.prior.names, theta, draws, shares, others, modes)


def closing_warning(model: Model, held_out: Orders, settings: Settings, seed: int) -> str | None:
    """The cheap form, on a round's validation sets."""
    orders, rng = held_out.split(_MOST_SETS)[0], stream(seed, "witness")
    tests = infer_all(model, orders, _DRAWS, settings, rng)
    check = sharpness(model, orders, tests, settings, int(rng.integers(2**63)), _CHEAP_STEPS)
    return f"{check.meaning} {check.finding} {check.advice}" if check.flagged else None
