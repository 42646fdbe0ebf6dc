"""Vectorised emcee, run until the chain can be trusted, and thinned."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import emcee
import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from star.core.whitening import Whitening
from star.errors import InferenceError

_CHAIN_LENGTH = 50  # autocorrelation times that make their estimate reliable
_BURN_IN = 5  # autocorrelation times
_MAX_R_HAT = 1.05


@dataclass(frozen=True)
class ChainHealth:
    effective_samples: float
    r_hat: float
    stuck_walkers: int
    autocorrelation_time: float

    @classmethod
    def of(cls, chains: np.ndarray) -> "ChainHealth":
        """The worst parameter's figures for `chains` [walker, step, d].

        They are taken on normal scores of the ranks (Vehtari et al. 2021). Raw variances would
        be ruled by a rare walker in a heavy tail, and by the choice of coordinates.
        """
        walkers, steps, d = chains.shape
        moves = (np.diff(chains, axis=1) != 0).any(-1).mean(1)
        moving = moves > 0.1 * np.median(moves)
        if not moving.any():
            return cls(0.0, np.inf, walkers, np.inf)
        ranks = rankdata(chains.reshape(-1, d), axis=0).reshape(chains.shape)
        chains = ndtri((ranks - 0.5) / (walkers * steps))
        time = emcee.autocorr.integrated_time(chains[moving].swapaxes(0, 1), tol=0)
        longest = max(float(time.max()), 1.0)
        halves = np.concatenate([chains[:, : steps // 2], chains[:, steps - steps // 2 :]])
        within, between = halves.var(1, ddof=1).mean(0), halves.mean(1).var(0, ddof=1)
        r_hat = np.sqrt(1 - 1 / (steps // 2) + between / within).max()
        return cls(
            float(moving.sum() * steps / longest), float(r_hat), int((~moving).sum()), longest
        )

    def faults(self, effective_samples: float) -> list[str]:
        """What is wrong with the chain, if anything."""
        checks = {
            f"{self.stuck_walkers} stuck walkers": self.stuck_walkers == 0,
            f"R-hat {self.r_hat:.3f} above {_MAX_R_HAT}": self.r_hat <= _MAX_R_HAT,
            f"{self.effective_samples:.0f} effective samples of {effective_samples:.0f}": (
                self.effective_samples >= effective_samples
            ),
        }
        return [fault for fault, sound in checks.items() if not sound]


def _independent(
    frame: Whitening, points: np.ndarray, random: np.random.RandomState
) -> tuple[np.ndarray, np.ndarray]:
    """Proposals from a Student's t with `frame`'s mean and scale, and their Hastings ratios."""
    (n, d), freedom = points.shape, 5
    proposed = random.randn(n, d) * np.sqrt(freedom / random.chisquare(freedom, (n, 1)))
    old, new = (np.log1p(np.square(u).sum(1) / freedom) for u in (frame.forward(points), proposed))
    return frame.inverse(proposed), (freedom + d) / 2 * (new - old)


def run_chains(
    log_prob: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    effective_samples: int,
    max_steps: int,
    rng: np.random.Generator,
    progress: Callable[[float], None] = lambda share: None,
    proposal: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None,
) -> np.ndarray:
    """Thinned chains [walker, draw, d], from `start` [walker, d] spread over every mode.

    Differential evolution with some full-length jumps crosses between separate modes. The stretch
    move does not, and still reports a healthy autocorrelation time. Independent proposals make
    a nearly Gaussian target mix within a few steps. A further `proposal` maps points to new ones
    and their log Hastings ratios.
    """
    if not np.isfinite(log_prob(start)).all():
        raise InferenceError("The chain cannot start: the posterior is zero at a starting point")
    jumps = emcee.moves.MHMove(partial(_independent, Whitening.fit(start)))
    moves = [(emcee.moves.DEMove(), 0.35), (emcee.moves.DEMove(gamma0=1.0), 0.05), (jumps, 0.6)]
    if proposal is not None:
        moves.append((emcee.moves.MHMove(lambda points, _: proposal(points)), 0.6))
    sampler = emcee.EnsembleSampler(*start.shape, log_prob, moves=moves, vectorize=True)
    random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    state = emcee.State(start, random_state=random_state)
    length = max(_CHAIN_LENGTH, 1.3 * effective_samples / len(start))
    target = min(400, max_steps)
    while True:
        for _ in sampler.sample(state, iterations=target - sampler.iteration):
            progress(sampler.iteration / target)
        state = sampler.get_last_sample()
        chains = sampler.get_chain().swapaxes(0, 1)
        time = min(ChainHealth.of(chains[:, target // 10 :]).autocorrelation_time, target)
        needed = int((length + _BURN_IN) * time)
        faults = [f"only {target / time:.0f} autocorrelation times"]
        if target >= needed:
            thinned = chains[:, int(_BURN_IN * time) :: max(int(time / 2), 1)]
            faults = ChainHealth.of(thinned).faults(effective_samples)
            if not faults:
                return thinned
        if target >= max_steps:
            raise InferenceError(
                f"The chain has not converged after {target} steps: {', '.join(faults)}. "
                "Raise truncation.max_steps, or add rounds"
            )
        target = min(max(min(int(1.1 * needed), 4 * target), int(1.2 * target)), max_steps)
