"""The exact likelihood, summed over every object, under emcee.

As emcee's docs advise, the walkers start in a small ball around the best fit, and use
differential-evolution moves on a correlated posterior. The first third of a chain is dropped.
"""

import multiprocessing

import emcee
import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from benchmarks.peers.child import Answer, Task, serve
from star.baselines.exact import log_likelihood
from star.baselines.sampling import Posterior

_WALKERS = 24
_POSTERIOR: list[Posterior] = []  # A global reaches forked workers without being pickled.


def _log_prob(theta: np.ndarray) -> float:
    return float(_POSTERIOR[0].log_prob(theta[None])[0])


def run(task: Task) -> Answer:
    threadpool_limits(1)
    prior, rng = task.simulator.prior, np.random.default_rng(0)
    likelihood = log_likelihood(task.simulator, task.catalogue, task.fraction)
    _POSTERIOR.append(Posterior(prior, likelihood))
    draws = prior.sample(10_000, rng)
    centre, scale = draws.mean(0), draws.std(0)
    limits = (np.quantile(draws, [0.005, 0.995], 0) - centre) / scale
    best = minimize(
        lambda x: -_log_prob(centre + scale * x),
        np.zeros(len(centre)),
        bounds=limits.T,
        options={"eps": 1e-6, "maxfun": 800},
    )
    start = centre + scale * (best.x + 1e-3 * rng.standard_normal((_WALKERS, len(centre))))
    state = emcee.State(start, random_state=np.random.RandomState(0).get_state())
    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.DESnookerMove(), 0.2)]
    with multiprocessing.get_context("fork").Pool() as pool:
        sampler, times = emcee.EnsembleSampler(*start.shape, _log_prob, pool, moves), []
        while len(times) < 24 or task.elapsed < task.seconds:
            state = sampler.run_mcmc(state, 1)
            times.append(task.elapsed)
    chain = sampler.get_chain().swapaxes(0, 1)
    ends = [len(times) // part for part in (8, 4, 2, 1)]
    progress = [(times[n - 1], chain[:, n // 3 : n].reshape(-1, len(centre))) for n in ends]
    memory = sampler.get_autocorr_time(discard=len(times) // 3, tol=0).max()
    return progress, f"{len(times)} steps of {_WALKERS} walkers, autocorrelation time {memory:.0f}"


if __name__ == "__main__":
    serve({"emcee": run})
