"""Sharing out `simulations`, the most calls of the simulator that a run may make.

The early rounds only have to find the posterior, so each gets a small, equal share. The last round
gets what they leave, which is at least 40 %.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from star.errors import ConfigError
from star.model import calls
from star.model.priors import Prior
from star.pipeline.schedule import Step, planned
from star.settings import Settings, Training

_PROBES = 30  # calls before the first round
_EARLY, _LAST = 0.11, 0.4  # of the budget
_EARLY_EACH = 60  # calls for each parameter, below which an early round learns too little
_LESSONS, _FEWEST_LESSONS = 0.14, 40  # of a round's calls
_GENEROUS = 2.5  # The last round grows to this many times its usual size, and no further.


class Share(NamedTuple):
    """What a round may order."""

    examples: int  # for training: exactly so many, or with `calls`, at most
    calls: int | None = None  # for its training and validation sets
    lessons: int | None = None  # calls to learn features from


def held_out(training: Training, examples: int) -> int:
    """The validation sets that go with so many `examples`."""
    return max(round(examples * training.validation), min(examples // 4, 100))


def begin(settings: Settings, prior: Prior) -> None:
    """Refuse a budget that cannot work, and count the calls from here on."""
    allowed = settings.simulations
    if allowed is not None and allowed < (least := Budget(settings, len(prior.names)).least):
        raise ConfigError(
            f"simulations: {allowed} is too few for these parameters and settings. "
            f"The least that would do is {least}"
        )
    calls.restart()


@dataclass(frozen=True)
class Budget:
    """For `d` parameters. `done` is always the records of the finished rounds."""

    settings: Settings
    d: int

    @property
    def least(self) -> int:
        early = self._stated(last=False) or self._least_round
        rounds = self._required * (early + self._wrapping)
        return _PROBES + rounds + self._least_last + self._wrapping

    def has_spare(self, done: Sequence[dict[str, Any]]) -> bool:
        """Whether there is room for a round that the schedule could do without."""
        if self.settings.simulations is None:
            return True
        if done and done[-1]["last"]:
            return self._left(done) >= max(self._least_last, self.settings.simulations / 5)
        owed = max(self._required - sum(not record["repeat"] for record in done), 0)
        if self.settings.schedule.until_settled and done and done[-1]["k"] == 1:
            owed = 0
        return self._left(done) - (owed + 1) * (self._early + self._wrapping) >= self._kept_for_last

    def share(self, step: Step, done: Sequence[dict[str, Any]]) -> Share:
        usual = self.settings.training_for(step.last).examples
        if self.settings.simulations is None:
            return Share(usual)
        if self._stated(step.last):
            return Share(usual, None, _lessons(usual))
        allowed = self._left(done) if step.last else self._early
        most = round(_GENEROUS * usual) if step.last else usual
        lessons = _lessons(min(allowed, most))
        return Share(most, allowed - lessons, lessons)

    def _left(self, done: Sequence[dict[str, Any]]) -> int:
        spent = _PROBES + sum(record["charged"] for record in done) + self._wrapping
        return (self.settings.simulations or 0) - spent

    def _stated(self, last: bool) -> int:
        """The calls of a round whose number of examples the user has stated, and else 0."""
        own = last and self.settings.last_round.examples is not None
        if f"{'last_round' if own else 'training'}.examples" in self.settings.automatic:
            return 0
        training = self.settings.training_for(last)
        return (
            training.examples + held_out(training, training.examples) + _lessons(training.examples)
        )

    @property
    def _wrapping(self) -> int:
        from star.inference.wrapping import most_calls  # Slow to import.

        return most_calls(self.d)

    @property
    def _required(self) -> int:
        """Early rounds that cannot be left out."""
        schedule = self.settings.schedule
        if schedule.auto:
            return len(schedule.k)
        if "schedule.rounds" in self.settings.automatic:
            automatic = "schedule.k" in self.settings.automatic
            stages = int(self.settings.stage.k > 1) if automatic else len(schedule.k) - 1
            return max(stages, 1) if schedule.rounds_k1 is None else stages + schedule.rounds_k1
        return len(planned(schedule)) - 1

    @property
    def _least_round(self) -> int:
        return 120 + 10 * self.d if self.settings.network.kind == "adaptive" else 500 + 10 * self.d

    @property
    def _least_last(self) -> int:
        return self._stated(last=True) or 200 + self._least_round

    @property
    def _kept_for_last(self) -> float:
        share = _LAST * (self.settings.simulations or 0)
        usual = 1.3 * self.settings.training_for(last=True).examples
        return self._stated(last=True) or max(min(share, usual), self._least_last)

    @property
    def _early(self) -> int:
        total, required = self.settings.simulations or 0, max(self._required, 1)
        room = (self._left([]) - self._kept_for_last) / required - self._wrapping
        wanted = max(_EARLY * total, _EARLY_EACH * (self.d + 1))
        usual = 1.3 * self.settings.training_for(last=False).examples
        return self._stated(last=False) or int(max(min(wanted, room, usual), self._least_round))


def _lessons(count: int) -> int:
    return max(min(round(_LESSONS * count), 500 + count // 20), _FEWEST_LESSONS)
