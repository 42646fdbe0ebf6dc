"""Which parameters the setting `blind` hides."""

from collections.abc import Collection

from star.config.prior import derived_inputs
from star.errors import ConfigError
from star.problem.priors.prior import Prior
from star.settings import Settings
from star.vectors import listed, members


def asked_names(settings: Settings, prior: Prior) -> list[str]:
    """The inferred parameters that it names. A derived one stands for all that it follows from."""
    if not settings.blind:
        return []
    inputs = {name: {name} for name in prior.names} | derived_inputs(settings, prior)
    found: set[str] = set()
    for name in settings.blind:
        own = {each for member in members(name, inputs) for each in inputs[member]}
        if not own:
            known = members(name, [*prior.fixed, *prior.nuisance, *inputs])
            fault = "is not inferred, so it has no posterior" if known else "is not a parameter"
            raise ConfigError(f"blind: {name} {fault}; choose among {listed(prior.names)}")
        found |= own
    return [name for name in prior.names if name in found]


def dependents(names: Collection[str], settings: Settings, prior: Prior) -> list[str]:
    """The derived parameters that follow from any of `names`."""
    return [name for name, used in derived_inputs(settings, prior).items() if used & set(names)]
