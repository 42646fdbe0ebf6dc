"""Does the posterior press against its training bound, or only against the prior's own edge?"""

import numpy as np

from star.checks.check import Check
from star.checks.doubts import named_limit
from star.core.proposals.guard import MOST_LOST_VARIANCE, Guard
from star.core.proposals.proposal import MOST_BOUNDARY_MASS, Proposal
from star.problem.priors.prior import Prior
from star.samples import Samples

_NEAR = 0.25  # posterior standard deviations from a limit of the prior


def check_truncation(proposal: Proposal, posterior: Samples, *members: np.ndarray) -> Check:
    """`members` are draws of each of its networks, if it mixes several."""
    guard = Guard.of(proposal, posterior.flat, *members)
    boundary_mass, passed = guard.boundary_mass, not guard.fired
    finding = (
        f"{boundary_mass:.2%} of the posterior lies at the edge of the bound it was trained in, "
        f"and its tails suggest up to {guard.lost_variance:.1%} of a variance beyond."
    )
    advice = "Nothing to do."
    if edges := _prior_edges(proposal.prior, posterior):
        finding += f" It reaches the prior's own limit in {', '.join(edges)}: that is no fault."
        advice = "Widen the prior there, unless that limit is physical."
    if not passed:
        advice = (
            "The bound may cut the posterior. Raise schedule.extra_rounds or truncation.enlarge."
        )
    measure = (
        f"share of the posterior at the bound's edge; must be at most {MOST_BOUNDARY_MASS}, with "
        f"at most {MOST_LOST_VARIANCE} of a variance beyond"
    )
    evidence = {"depths": proposal.radius(posterior.flat)}
    meaning = (
        "The posterior lies well inside the region that the network was trained in."
        if passed
        else "The posterior presses against the edge of the region that the network was trained in."
    )
    return Check("truncation", passed, boundary_mass, measure, finding, advice, evidence, meaning)


def _prior_edges(prior: Prior, posterior: Samples) -> list[str]:
    return [
        named_limit(name, limit, prior, posterior)
        for name, *limits in zip(prior.names, prior.lower, prior.upper, strict=True)
        for limit in (() if name in posterior.periods else limits)
        if np.mean(abs(posterior[name] - limit) < _NEAR * posterior[name].std())
        > MOST_BOUNDARY_MASS
    ]
