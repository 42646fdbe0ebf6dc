"""Choosing each round of a run whose simulator can be called."""

import os
from dataclasses import astuple
from pathlib import Path
from typing import Protocol

from star.compute.team import Team
from star.model import calls
from star.pipeline.budget import Budget
from star.pipeline.placing import Placed, Placer
from star.pipeline.preflight import check_plausible
from star.pipeline.rounds import Outcome
from star.pipeline.schedule import Step, next_step
from star.pipeline.shelf import Shelf
from star.runs import cache
from star.runs.folder import Run
from star.runs.problem import Problem
from star.settings import Settings


class Course(Protocol):
    shelf: Shelf

    @property
    def may_call(self) -> bool:
        """Whether the closing check may make calls of its own."""

    def next(self, previous: Outcome | None) -> Placed | None:
        """The round after the run's finished ones, or None at the end."""

    def calls(self, earlier: int) -> int:
        """What the run has cost so far, if its `earlier` passes cost so many."""


class Scheduled:
    """On the trail as far as that goes, and then by the schedule.

    `checked` names the orders that the catalogue has already been found plausible against.
    """

    def __init__(
        self, problem: Problem, settings: Settings, run: Run, team: Team, checked: str | None
    ) -> None:
        self._cache = Path(os.path.normpath(run.cache))
        self.shelf = Shelf.of(problem, settings, self._cache, run.folder, team)
        self._problem, self._settings, self._run, self._checked = problem, settings, run, checked
        self._placer = Placer(problem, settings, self._cache, self.shelf)
        self.may_call = settings.simulations is None

    def next(self, previous: Outcome | None) -> Placed | None:
        placed = self._place(previous)
        if placed is not None and previous is None and placed.name != self._checked:
            check_plausible(self._problem, placed.step.k, placed.supply)
        return placed

    def calls(self, earlier: int) -> int:
        return earlier + calls.made()

    def _place(self, previous: Outcome | None) -> Placed | None:
        settings, done = self._settings, self._run.rounds
        trail = self._run.manifest["trail"]["rounds"]
        if len(done) < len(trail):
            fields, name, inputs = trail[len(done)]
            if (step := Step(*fields)).k < settings.stage.k:
                return None
            if stored := cache.read_if_sound(self._cache / name):
                self.may_call = False
                return self._placer.adopt(step, name, inputs, stored)
            del trail[len(done) :]
        spare = Budget(settings, len(self._problem.simulator.prior.names)).has_spare(done)
        following = next_step(settings.schedule, done, spare)
        if following is None or following.k < settings.stage.k:
            return None
        placed = self._placer.place(following, done, previous.truncation if previous else None)
        if self.shelf.keeps and len(trail) == len(done):
            trail.append([astuple(following), placed.name, placed.inputs])
        return placed
