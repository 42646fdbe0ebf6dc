"""The check that ends a run: could the simulator have made the catalogue?"""

from dataclasses import replace

import numpy as np

from star.pipeline.misfit import check_misspecification, check_without_calls
from star.pipeline.placing import no_orders
from star.pipeline.supply import Supply
from star.samples import Samples
from star.seeding import stream
from star.settings import Settings

_REPLICATES = 400
_FEWEST_KEPT = 50  # Fewer cannot carry the regression that moves them.


def closing_misfit(
    catalogue: np.ndarray, samples: Samples, supply: Supply, settings: Settings, may_call: bool
) -> str | None:
    """What is wrong, if anything. `samples` are from the round that had `supply`."""
    rng, workers = stream(settings.seed, "misspecification"), supply.workers
    if may_call:
        like = no_orders(supply.orders.simulator, settings)
        check = check_misspecification(like, catalogue, samples, _REPLICATES, workers, rng)
    else:
        orders = supply.shelf.located(replace(supply.orders, fraction=settings.survey_fraction))
        if orders.kept.sum() < _FEWEST_KEPT:
            return None
        check = check_without_calls(orders[orders.kept], catalogue, samples, workers, rng)
    return None if check.passed else f"{check.finding} {check.advice}"
