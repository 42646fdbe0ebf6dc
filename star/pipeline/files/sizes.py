"""How many catalogues a last round needs, and how many are asked for."""

from dataclasses import dataclass

from star.console import warn
from star.errors import ConfigError
from star.settings import Settings


@dataclass(frozen=True)
class Sizes:
    """For `d` parameters, when so many catalogues have been `asked` for already."""

    settings: Settings
    d: int
    asked: int

    @property
    def least(self) -> int:
        return (400 if self.settings.network.kind == "adaptive" else 1000) + 50 * self.d

    @property
    def enough(self) -> int:
        """A stated number of examples must be reached, besides lessons and validation sets."""
        if "last_round.examples" in self.settings.automatic:
            return self.least
        training = self.settings.training_for(last=True)
        return max(round((1.2 + training.validation) * training.examples), self.least)

    def request(self, share: float, why: str, may_end: bool) -> int:
        """That `share` of what `simulations` has left. 0 if it is spent, and the run `may_end`."""
        if self.settings.simulations is None:
            return max(1000 + 250 * self.d, self.enough)
        left = self.settings.simulations - self.asked
        if left >= self.least:
            size = max(round(share * left), self.enough)
            return size if left - size >= self.least else left
        advice = f"simulations={self.asked + self.enough} or more would allow a further table"
        if not may_end:
            raise ConfigError(f"simulations: too few are left. {why}; {advice}")
        warn(f"{why}, but the budget is spent; {advice}")
        return 0
