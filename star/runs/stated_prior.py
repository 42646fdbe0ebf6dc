"""The prior that a run's settings state."""

from star.model.groups import free_groups
from star.model.priors import Prior
from star.settings import Settings


def configured_prior(settings: Settings) -> Prior:
    """The prior, checked against every setting that names its parameters."""
    prior = Prior(settings.prior, settings.fixed)
    free_groups(settings.groups, prior)
    free_groups(settings.last_round.groups, prior, "last_round.groups")
    return prior
