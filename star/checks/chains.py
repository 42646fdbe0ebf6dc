"""Is the stored chain a fair sample of the network's posterior?"""

from dataclasses import replace

import numpy as np

from star.checks.check import Check
from star.core.sampling.ancestral import distinct_samples
from star.core.sampling.mcmc import ChainHealth
from star.samples import Samples

LEAST_EFFECTIVE = 4000
_TOLERANCE = 0.05  # in the mean, in standard deviations, and in the log of the width
_SIGMAS = 4


def check_sampler(posterior: Samples, weights: np.ndarray | None = None) -> Check:
    """If it was sampled by importance, `weights` [n] are those of further such draws."""
    health, distinct = ChainHealth.of(posterior.chains), distinct_samples(posterior.chains)
    health = replace(health, effective_samples=min(health.effective_samples, distinct))
    faults = health.faults(LEAST_EFFECTIVE)
    finding = (
        f"{len(posterior.chains)} walkers give {health.effective_samples:,.0f} effective samples, "
        f"with R-hat {health.r_hat:.3f} and {health.stuck_walkers} stuck."
    )
    if weights is not None:
        efficiency = 1 / np.square(weights).sum() / np.count_nonzero(weights)
        finding = (
            f"{len(posterior.flat):,} draws, resampled by importance, are worth {distinct:,.0f} "
            f"effective samples. Of {len(weights):,} fresh weights, the effective share is "
            f"{efficiency:.0%} and the largest is {weights.max():.2%} of their sum."
        )
    again = "Sample again with `star truncate` and a higher truncation.effective_samples."
    return Check(
        "sampler",
        not faults,
        health.effective_samples,
        f"effective samples; must be at least {LEAST_EFFECTIVE}, with R-hat at most 1.05 and no "
        "stuck walker",
        finding,
        again if faults else "Nothing to do.",
        {"chains": posterior.chains},
        "The stored draws are too few, or their chains have not mixed."
        if faults
        else "The stored draws are enough for the posterior's summaries.",
    )


def check_agreement(posterior: Samples, draws: np.ndarray, weights: np.ndarray) -> Check:
    """Against weighted `draws` [n, d] made afresh by importance sampling.

    That shows a mode that emcee missed, or a stored posterior that is not this network's. Where the
    stored draws were made in the same way, it is no test of the sampler.
    """
    stored, draws = posterior.flat - draws[0], draws - draws[0]  # A sum of GPS times is rounded.
    mean = weights @ draws
    squares = np.square(draws - mean)
    variance = weights @ squares
    shifts = (stored.mean(0) - mean) / np.sqrt(variance)
    widths = stored.std(0) / np.sqrt(variance)
    chain_noise = 1 / min(LEAST_EFFECTIVE, len(posterior.flat))
    shift_noise = np.sqrt(weights**2 @ squares / variance + chain_noise)
    width_noise = np.sqrt(weights**2 @ np.square(squares / variance - 1) / 4 + chain_noise / 2)
    excess = np.maximum(
        abs(shifts) / (_TOLERANCE + _SIGMAS * shift_noise),
        abs(np.log(widths)) / (_TOLERANCE + _SIGMAS * width_noise),
    )
    passed, worst = bool(excess.max() <= 1), int(excess.argmax())
    return Check(
        "agreement",
        passed,
        excess.max(),
        "worst difference between stored and fresh draws over its limit; must be at most 1",
        f"Against fresh importance samples, {posterior.names[worst]} differs most: by "
        f"{shifts[worst]:+.2f} σ, and by a factor {widths[worst]:.2f} in width.",
        "Nothing to do."
        if passed
        else "posterior.nc is not the network's posterior. Sample again with `star truncate` and "
        "more truncation.walkers.",
        {"shifts": shifts, "widths": widths},
        f"Drawing from the network again gives {'the same' if passed else 'another'} posterior.",
    )
