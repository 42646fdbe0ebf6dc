"""Planning a run within `simulations`, the most calls of the simulator that it may make."""

from star.errors import ConfigError
from star.model import calls
from star.model.priors import Prior
from star.settings import Settings


def begin(settings: Settings, prior: Prior) -> None:
    """Refuse a budget that cannot work, and count the calls from here on."""
    least = 500 + 50 * len(prior.names)
    if settings.simulations is not None and settings.simulations < least:
        raise ConfigError(f"simulations: too few; the least that would do is {least}")
    calls.restart()
