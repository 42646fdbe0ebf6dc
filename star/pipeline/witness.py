"""A second opinion on test catalogues, from features that the network never saw."""

import math
from functools import partial

import numpy as np

from star.diagnostics.check import Check
from star.diagnostics.sharpness import check_sharpness
from star.features.adaptive import AdaptiveFeatures
from star.features.compression import Compression
from star.features.whitening import Whitening
from star.inference.model import Model
from star.pipeline.dispatch import dispatched
from star.pipeline.held_out import HeldOut, infer_all
from star.pipeline.lessons import FeatureJob
from star.pipeline.orders import Orders
from star.pipeline.simulation import reduce
from star.pipeline.supply import Supply
from star.seeding import stream
from star.settings import Settings

FEWEST_SETS = 300  # With fewer, the cheap form could see too little to be worth its time.
_MOST_SETS, _DRAWS = 600, 100  # of the cheap form
_STEPS, _CHEAP_STEPS = 800, 250
_NODES = (16, 8, 64)


def sharpness(
    model: Model,
    orders: Orders,
    tests: HeldOut,
    supply: Supply,
    seed: int,
    steps: int = _STEPS,
    tabulate_above: float = math.inf,
) -> Check:
    """For the catalogues of `orders`, whose posteriors are `tests`."""
    theta = orders.theta
    fitted = FeatureJob(supply, 3 * len(theta), seed, steps, _NODES, tabulate_above).run()
    features = AdaptiveFeatures.from_arrays(fitted.section("features"))
    tasks = [partial(reduce, part, features, False) for part in orders.shared_out()]
    _, sizes, weights, _ = zip(*dispatched(tasks, supply.workers), strict=True)
    reduced = np.concatenate(weights), np.concatenate(sizes)
    u = Whitening.fit(theta).forward(theta)
    _, others = Compression.fit(*reduced, u, fitted.arrays["scatter"], 1.0)
    draws, shares = tests.draws.theta, tests.training_weights(model)
    modes = model.region.mode(theta), model.region.mode(draws)
    return check_sharpness(model.region.prior.names, theta, draws, shares, others, modes)


def closing_warning(
    model: Model, held_out: Orders, supply: Supply, settings: Settings
) -> str | None:
    """The cheap form, on a round's validation sets."""
    if len(held_out) < FEWEST_SETS:
        return None
    orders, rng = held_out[:_MOST_SETS], stream(supply.seed, "witness")
    tests = infer_all(model, orders, _DRAWS, settings, rng)
    effort = _CHEAP_STEPS, settings.network.tabulate_above
    check = sharpness(model, orders, tests, supply, int(rng.integers(2**63)), *effort)
    return f"{check.meaning} {check.finding} {check.advice}" if check.flagged else None
