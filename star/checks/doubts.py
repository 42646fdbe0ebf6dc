"""Reasons to doubt a posterior that can be seen in its draws alone."""

from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.stats import ks_2samp

from star.checks.check import Check
from star.core.proposals.proposal import Proposal, contraction
from star.notation import resolved
from star.problem.priors.dirichlet import Dirichlet
from star.problem.priors.prior import Prior
from star.samples import Samples
from star.seeding import stream

_LEAST_DISTANCE, _LEAST_CONTRACTION = 0.1, 1.25  # from the prior, of a posterior that has learnt
_PILED = 1.3  # the most distance from a limit to a piled-up posterior's median, in its sd
_NARROW = 0.15  # the most of that sd, as a share of the prior's range


def uninformed(prior: Prior, posterior: np.ndarray) -> str | None:
    """A warning, if the draws `posterior` [n, d] can hardly be told from the prior's."""
    rng = stream(0, "uninformed")
    draws = prior.sample(10_000, rng)
    distance = ks_2samp(posterior, draws, method="asymp").statistic.max()
    if distance > _LEAST_DISTANCE:
        return None
    if contraction(Proposal(prior), posterior, rng) > _LEAST_CONTRACTION:
        return None
    return (
        "No parameter is informed: the posterior is the prior. Either the catalogue says nothing "
        "about them, the simulations do not depend on their parameters, or training was too short. "
        "Check that the simulator uses `theta`, or that a table's rows name their own files."
    )


def empty_shares(prior: Prior, posterior: np.ndarray) -> str | None:
    """A warning, if the draws [n, d] pile up at a pole of a Dirichlet, which is hard to learn."""
    piled: list[str] = []
    for factor in (factor for factor in prior.factors if isinstance(factor, Dirichlet)):
        free = posterior[:, [prior.names.index(name) for name in factor.names]]
        shares = np.column_stack([free, factor.total - free.sum(1)])
        at_pole = (factor.alpha < 1) & (np.median(shares, 0) < _PILED * shares.std(0))
        piled += compress([*factor.names, factor.last], at_pole)
    if not piled:
        return None
    return (
        f"The posterior of {', '.join(piled)} piles up at 0, where the Dirichlet prior is "
        "infinite. Its tail is hard to learn, and its width may be a quarter too small. To be "
        "safe, train with concentrations of 1, and use `reweight`."
    )


def named_limit(name: str, limit: float, prior: Prior, posterior: Samples) -> str:
    """A limit that the posterior reaches. That of a blinded parameter would give its value away."""
    if name in prior.blind:
        return f"{name} (blinded)"
    return f"{name} = {resolved(limit, posterior[name].std())}"


def with_limits(fit: Check, prior: Prior, posterior: Samples) -> Check:
    """A failed misspecification check, which first names any limit that the posterior piles up at.

    Half a Gaussian has its median 1.1 of its standard deviations from the cut, and less if the
    peak lies beyond it.
    """
    piled = [
        named_limit(name, limit, prior, posterior)
        for name, low, high in zip(prior.names, prior.lower, prior.upper, strict=True)
        for limit in (low, high)
        if name not in posterior.periods
        and abs(np.median(posterior[name]) - limit) < _PILED * posterior[name].std()
        and posterior[name].std() < _NARROW * (high - low)
    ]
    if fit.passed or not piled:
        return fit
    cause = (
        f"The posterior piles up at the prior's limit {', '.join(piled)}, so the catalogue may "
        "need a value that the prior excludes."
    )
    advice = f"Widen the prior there first, unless that limit is physical. Otherwise: {fit.advice}"
    return replace(fit, finding=f"{cause} {fit.finding}", advice=advice)
