"""Test sets for validation: rows that training never saw, or else a table that is asked for."""

from dataclasses import replace

import numpy as np

from star.compute.team import Team
from star.inference.box import cut_to
from star.inference.constrained_prior import ConstrainedPrior
from star.pipeline.files.pool import FEWEST_TESTS, Pool
from star.pipeline.files.requests import Requests
from star.pipeline.placing import no_orders
from star.pipeline.supply import Supply
from star.runs import cache
from star.runs.files.problem import FilesProblem
from star.runs.fingerprint import digest
from star.runs.folder import Run
from star.runs.models import region_arrays, stored_region
from star.seeding import stream
from star.settings import Settings

_NEAREST = 200  # lessons that are taken however far out they lie


def supply_of_tests(run: Run, problem: FilesProblem, settings: Settings, sets: int) -> Supply:
    """Draws of the last round's region. `simulations` asks for at least so many, up to `sets`."""
    record, may_fail = run.rounds[-1], settings.failures == "impossible"
    prior, box = problem.simulator.prior, record.get("box", {})
    region = stored_region(run.stored("network", record), prior)
    region = replace(region, prior=cut_to(prior, box) if region.bound else prior)
    purpose = f"validating in {digest([region_arrays(region), box])}"
    requests, pool = Requests(run.folder, problem, may_fail), _pool(problem, settings)
    for request in requests.made_for("training"):
        if not request.listing.missing():
            pool.add(request.number, request.region, request.listing)
    stored = cache.read_if_sound(run.cache / record["files"]["orders"])
    unseen = np.isin(pool.orders.seeds, stored.arrays["tests"] if stored else [])
    if stored and unseen.sum() < len(stored.arrays["tests"]):  # What is left is no fair sample.
        unseen[:] = False
    for request in requests.made_for(purpose):
        if request.listing.missing():
            raise request.wait()
        pool.add(request.number, request.region, request.listing)
        unseen = np.append(unseen, np.ones(len(request.listing.theta), bool))
    wanted = min(settings.simulations or sets, sets)
    if unseen.sum() < (wanted if settings.simulations else FEWEST_TESTS):
        why = f"Validation needs catalogues that training never saw, and has {unseen.sum():,}"
        rng = stream(settings.seed, "validation")
        raise requests.ask(why, region, max(wanted - int(unseen.sum()), 10), purpose, rng)
    tests, others = (pool.shuffled(np.flatnonzero(rows)) for rows in (unseen, ~unseen))
    near = np.zeros(len(others), bool)
    near[np.argsort(region.depth(pool.orders.theta[others]), kind="stable")[:_NEAREST]] = True
    spare = [pool.orders[others[~near]], pool.orders[others[near]]]
    shelf = pool.shelf(run.cache, Team(), settings.workers)
    return Supply(region, pool.orders[tests], shelf, settings.seed, 0, spare)


def _pool(problem: FilesProblem, settings: Settings) -> Pool:
    pool = Pool(no_orders(problem.simulator, settings), settings.seed)
    pool.add(0, ConstrainedPrior(problem.stated), problem.listing)
    return pool
