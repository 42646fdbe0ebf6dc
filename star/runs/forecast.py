"""What the rest of a run will cost, as a range: the rounds and the last one's size are not known.

The low end has the fewest rounds, and a last one that meets the tolerance at once. The high end has
more rounds, and two last ones at their cap. Before the first round the times are guesses from the
simulator's probes; after it they are scaled from the latest round's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from star.config.sizes import budget_of
from star.core.requests import Requests
from star.core.rounds import Round, Step
from star.core.schedule import Scheduler
from star.inputs.problem import Problem
from star.problem.simulator import structure_of
from star.settings import Settings
from star.store.records import Record

# Each pair of numbers is for the low end and the high end.
_OPEN_ROUNDS = np.array([1, 4])  # of a stage that goes on until the posterior settles
_LAST_ROUNDS = np.array([1, 2])
_BESIDES = np.array([0.8, 1.5])  # a round's new calls, over its pairs
_CHECKS = np.array([0, 2500])  # calls of the closing checks
_ROUND_SECONDS = np.array([1.0, 15.0])  # to fit an early round's embedding and estimator
_LAST_ROUND = np.array([2, 10])  # times as long for the last
_POOLING_SET = np.array([1e-5, 5e-4])  # seconds
_POOLING_VALUE = np.array([2e-9, 3e-8])  # seconds. Beyond two columns it is `_MANY` times that.
_MANY = 10
_CONTEXT_SET = np.array([1e-4, 3e-3])  # further seconds, with `group_by` or `neighbours`
_CONTEXT_ROW = np.array([3e-7, 2e-5])
_UNSTEADY = np.array([0.4, 1.5])  # on measured times, which may include loading and compiling code


@dataclass(frozen=True)
class Forecast:
    problem: Problem
    settings: Settings
    scheduler: Scheduler
    capacity: int  # simulations at a time

    def opening(self) -> str:
        each = self.problem.probes[1].seconds
        calls, seconds = self._rest([], self._guess, _ROUND_SECONDS)
        return (
            f"The simulator takes {_duration(each)} for a whole catalogue, {self.capacity} at a "
            f"time. Expected: {_range(calls, seconds)} in all, unless several rounds are repeated"
        )

    def revised(self, rounds: Sequence[Round], record: Record, simulating: float) -> str | None:
        """After a round whose own calls took so many seconds of `simulating`. None at the end."""
        latest = rounds[-1]
        share = self._share(latest.step)
        each = simulating / len(latest.pairs.made) * np.array([share**-0.5, 1 / share])
        each = each * _UNSTEADY
        if share < 1:  # Much of a subset's time does not grow with its size.
            each[1] = min(each[1], max(self._guess[1], each[0] * _UNSTEADY[1] / _UNSTEADY[0]))
        fitting = sum(record["seconds"].values()) - simulating
        fitting = fitting / (_LAST_ROUND if latest.step.last else 1)
        calls, seconds = self._rest(rounds, each, fitting * _UNSTEADY)
        return f"still to come: {_range(calls, seconds)}" if calls[1] else None

    @property
    def _guess(self) -> np.ndarray:
        """The seconds for each whole catalogue, from the simulator's probes and its size."""
        catalogue = self.problem.catalogue
        values = catalogue.size * (_MANY if catalogue.shape[1] > 2 else 1)
        pooling = _POOLING_SET + _POOLING_VALUE * values
        if structure_of(self.problem.simulator):
            pooling = pooling + _CONTEXT_SET + _CONTEXT_ROW * len(catalogue)
        return (self.problem.probes[1].seconds * _UNSTEADY + pooling) / self.capacity

    def _rest(
        self, rounds: Sequence[Round], each: np.ndarray, fitting: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Calls and seconds, if a whole catalogue takes `each`, and an early round's `fitting`."""
        budget = budget_of(self.settings, self.problem.simulator.prior)
        schedule, planned = self.scheduler.options, self.scheduler.planned()
        calls, seconds = np.zeros(2), np.zeros(2)
        if (now := self.scheduler.wanted(rounds, budget.has_spare(rounds))) is None:
            return calls, seconds
        for step in dict.fromkeys(planned):
            if not self.scheduler.until_k <= step.k <= now.k or (now.last and not step.last):
                continue
            count = _LAST_ROUNDS if step.last else np.full(2, planned.count(step))
            if not step.last and (schedule.auto or (schedule.until_settled and step.k == 1)):
                count = np.minimum(_OPEN_ROUNDS, count)
            done = sum((r.step.k, r.step.last) == (step.k, step.last) for r in rounds)
            count = np.maximum(count - done, (step.k, step.last) == (now.k, now.last))
            if budget.total and not (step.last or step == now):
                count[0] = 0
            like, pairs = self._like(step), np.full(2, budget.early.pairs)
            if step.last:
                share = budget.share(step, rounds)
                pairs = np.minimum([share.first or np.inf, np.inf], share.size.pairs)
            made = count * _BESIDES * pairs / like.subsamples + _CHECKS * step.last
            calls += made
            seconds += made * each * self._share(step)
            seconds += count * fitting * (_LAST_ROUND if step.last else 1)
        if budget.total and calls[1]:
            # Rounds are cut to fit a budget, and need not use all of it.
            left = budget.total - sum(r.charged for r in rounds)
            allowed = np.minimum(calls, np.array([0.5, 1]) * left)
            return allowed, np.maximum(seconds - (calls - allowed) * each, fitting)
        return calls, seconds

    def _share(self, step: Step) -> float:
        """Of a whole catalogue, that each of its calls simulates."""
        return self._like(step).called_fraction / self._like(Step(1)).called_fraction

    def _like(self, step: Step) -> Requests:
        return Requests.none(self.problem.simulator, self.settings.survey_fraction / step.k)


def _range(calls: np.ndarray, seconds: np.ndarray) -> str:
    unit = 10 ** np.floor(np.log10(np.maximum(calls, 10)) - 1)  # Two digits, rounded outwards.
    ends = np.floor(calls / unit)[0] * unit[0], np.ceil(calls / unit)[1] * unit[1]
    counts = dict.fromkeys(f"{end:,.0f}" for end in ends)
    return f"{' to '.join(counts)} calls and {' to '.join(map(_duration, seconds))}"


def _duration(seconds: float) -> str:
    units = ("days", 86_400, 2), ("h", 3600, 2), ("min", 60, 2), ("s", 1, 1), ("ms", 1e-3, 0)
    name, unit = next((name, unit) for name, unit, least in units if seconds >= least * unit)
    return f"{float(f'{seconds / unit:.2g}'):g} {name}"
