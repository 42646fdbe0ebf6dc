"""STAR NRE: sequential, truncated inference on ever larger subsets of a catalogue.

Karchev & Trotta (2025), section 2.3. A round learns the posterior of 1/k of the survey from
simulations, and the next round simulates only where that posterior lies. The last one, at k = 1,
gives the result.
"""

import numpy as np

from star.core.bank import Bank
from star.core.ensemble import combine
from star.core.estimation import Trainer
from star.core.method import Method
from star.core.rounds import Round
from star.core.runtime import Cache, Observer
from star.core.schedule import Scheduler
from star.core.training_set import embed
from star.core.truncation import truncate


def star_nre(
    catalogue: np.ndarray,
    bank: Bank,
    scheduler: Scheduler,
    method: Method,
    trainer: Trainer,
    cache: Cache,
    observer: Observer,
) -> list[Round]:
    """Every round for `catalogue` [N, column]. The last one's draws are the posterior.

    `cache(name, f, *args)` is `f(*args)`, or the result of an earlier call just like it.
    """
    rounds: list[Round] = []
    while step := scheduler.next(rounds, bank):
        index, (embedder, estimator) = len(rounds) + 1, method.parts(step)
        start = estimator.start(rounds[-1].network if rounds else None)

        # θ ~ the prior, truncated around the previous posterior; D ~ p(D | θ), of 1/k the size
        proposal = bank.proposal(step, rounds)
        simulations = bank.draw(proposal, step, rounds)
        observer.drawn(index, step, simulations)

        # D ↦ s(D), fitted on other simulations than those that train the estimator
        embedding = cache("embedding", embedder.fit, simulations).on(method.device)

        size: int | None = simulations.sizes[0]
        while size:
            # r̂(θ_g; Θ_<g, s) for each group of parameters g (eqs. 2.6 and 2.7)
            pairs = cache("pairs", embed, simulations, embedding, size, cache, observer)
            network = cache("network", estimator.fit, pairs, start, trainer)
            if step.last:  # Networks on each half of the pairs show its numerical error.
                halves = [cache("half", estimator.fit, h, start, trainer) for h in pairs.halves()]
                network = cache("ensemble", combine, network, halves, pairs)

            # Draws from the mixed posteriors of k subsets (eq. B.4), and a bound around them
            sampling = method.sampling(step, simulations.seed)
            truncation = cache("truncation", truncate, network, catalogue, sampling, observer)

            latest = Round(index, step, simulations, pairs, network, truncation)
            if size := scheduler.larger([*rounds, latest], bank):
                observer.growing(latest, size)
        rounds.append(latest)
        observer.finished(latest)
    return rounds
