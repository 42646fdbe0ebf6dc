"""Test sets for validation: rows that training never saw, or else a table that is asked for."""

from dataclasses import replace

import numpy as np

from star.config.method import pattern
from star.core.proposals.box import cut_to
from star.core.proposals.proposal import Proposal
from star.core.runtime import Workers
from star.core.simulations import Simulations
from star.runs.files.pool import FEWEST_TESTS, Pool
from star.runs.files.problem import FilesProblem
from star.runs.files.tables import RequestedTables
from star.seeding import stream
from star.settings import Settings
from star.store.entries import read_if_sound
from star.store.fingerprint import digest
from star.store.folder import Run
from star.store.formats import proposal_arrays, stored_proposal

_NEAREST = 200  # rows that train the reference embedding, however far out they lie


def tests_from_files(
    run: Run, problem: FilesProblem, settings: Settings, sets: int, workers: Workers
) -> Simulations:
    """Draws of the last round's proposal. `simulations` asks for at least so many, up to `sets`."""
    record, may_fail = run.rounds[-1], settings.failures == "impossible"
    prior, box = problem.simulator.prior, record.get("box", {})
    proposal = stored_proposal(run.stored("network", record), prior)
    proposal = replace(proposal, prior=cut_to(prior, box) if proposal.bound else prior)
    purpose = f"validating in {digest([proposal_arrays(proposal), box])}"
    tables, pool = RequestedTables(run.folder, problem, may_fail), _pool(problem, settings)
    for table in tables.made_for("training"):
        if not table.listing.missing():
            pool.add(table.number, table.proposal, table.listing)
    stored = read_if_sound(run.cache / record["files"]["orders"])
    unseen = np.isin(pool.requests.seeds, stored.arrays["tests"] if stored else [])
    if stored and unseen.sum() < len(stored.arrays["tests"]):  # What is left is no fair sample.
        unseen[:] = False
    for table in tables.made_for(purpose):
        if table.listing.missing():
            raise table.wait()
        pool.add(table.number, table.proposal, table.listing)
        unseen = np.append(unseen, np.ones(len(table.listing.theta), bool))
    wanted = min(settings.simulations or sets, sets)
    if unseen.sum() < (wanted if settings.simulations else FEWEST_TESTS):
        why = f"Validation needs catalogues that training never saw, and has {unseen.sum():,}"
        rng = stream(settings.seed, "validation")
        raise tables.ask(why, proposal, max(wanted - int(unseen.sum()), 10), purpose, rng)
    tests, others = (pool.shuffled(np.flatnonzero(rows)) for rows in (unseen, ~unseen))
    near = np.zeros(len(others), bool)
    near[np.argsort(proposal.radius(pool.requests.theta[others]), kind="stable")[:_NEAREST]] = True
    spare = [pool.requests[others[~near]], pool.requests[others[near]]]
    archive = pool.archive(workers)
    return Simulations(proposal, pool.requests[tests], archive, settings.seed, 0, spare)


def _pool(problem: FilesProblem, settings: Settings) -> Pool:
    pool = Pool(pattern(problem.simulator, settings), settings.seed)
    pool.add(0, Proposal(problem.stated), problem.listing)
    return pool
