"""Replaying an earlier run's rounds, so that another network needs no new simulation.

Any proposal that holds the posterior will do for a round, whichever network found it, and the last
round checks that its own does. So if only the networks have changed since a run that kept its
catalogues, each round takes the design that it had then. `run.json` has the log under `trail`.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

from star.core.bank import SimulatorBank
from star.core.design import Design
from star.core.proposals.proposal import Proposal
from star.core.rounds import Round, Step
from star.core.simulations import Simulations
from star.settings import Settings
from star.store.cache import DiskCache, Entry
from star.store.catalogues import DiskArchive
from star.store.entries import read_if_sound
from star.store.fingerprint import code_digest, digest
from star.store.formats import stored_design

_OF_SIMULATIONS = "seed", "survey_fraction", "simulations", "failures", "truncation"


def replay_log(
    settings: Settings, manifest: dict[str, Any], earlier: dict[str, Any]
) -> dict[str, Any]:
    """For the run of `manifest`: that of the `earlier` one if it applies, and else an empty one."""
    dump = settings.model_dump(mode="json")
    keys = [f"schedule.{key}" for key in dump["schedule"] if key != "until_settled"]
    keys += ["training.examples", "training.validation", "last_round.examples"]
    stated = {key: dump[key.split(".")[0]][key.split(".")[1]] for key in keys}
    request = [
        {key: value for key, value in stated.items() if key not in settings.automatic},
        [dump[key] for key in _OF_SIMULATIONS],
        [manifest[key] for key in ("simulator", "catalogue", "pins")],
        code_digest(SimulatorBank.__module__),
    ]
    new: dict[str, Any] = {"request": digest(request), "rounds": []}
    old = earlier.get("trail") or new
    return new | {"rounds": list(old["rounds"])} if old["request"] == new["request"] else new


@dataclass(kw_only=True)
class ReplayingBank(SimulatorBank):
    """It follows the `log` as far as that goes, and adds to it the rounds that it draws itself."""

    archive: DiskArchive
    cache: DiskCache
    log: list[Any]  # for each round: its step, and the name and the inputs of its design
    _logged: Design | None = None
    _replayed: bool = False

    @property
    def may_call(self) -> bool:
        return super().may_call and not self._replayed

    def admit(self, step: Step | None, rounds: Sequence[Round]) -> Step | None:
        self._logged = None
        for fields, name, _ in self.log[len(rounds) : len(rounds) + 1]:
            if stored := read_if_sound(self.cache.folder / name):
                self._logged = stored_design(stored, self.cache.prior)
                return Step(*fields)
            del self.log[len(rounds) :]
        return step

    def proposal(self, step: Step, rounds: Sequence[Round]) -> Proposal:
        return self._logged.proposal if self._logged else super().proposal(step, rounds)

    def draw(self, proposal: Proposal, step: Step, rounds: Sequence[Round]) -> Simulations:
        if self._logged:
            self._replayed, (_, name, inputs) = True, self.log[len(rounds)]
            self.cache.latest["design"] = Entry(0.0, True, name, inputs)
            simulations = self.adopt(self._logged, step, rounds)
        else:
            simulations = super().draw(proposal, step, rounds)
        design = self.cache.latest["design"]
        if self.archive.keeps and len(self.log) == len(rounds):
            self.log.append([astuple(step), design.name, design.inputs])
        self.archive.note(design.name)
        return simulations
