"""One round's simulations and training, each reused if it was done before."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from star.console import say
from star.io.store import Stored
from star.model.groups import free_groups
from star.pipeline import witness
from star.pipeline.examples import ExampleJob, Made
from star.pipeline.lessons import FeatureJob
from star.pipeline.orders import pieces
from star.pipeline.pilot import pilot
from star.pipeline.placing import Placed
from star.pipeline.plan import for_round
from star.runs import cache
from star.runs.fingerprint import code_digest, digest
from star.runs.models import Architecture, stored_model
from star.runs.problem import Problem
from star.seeding import stream
from star.settings import Settings

_FEWEST_STEPS = 250  # that find a narrow feature
_SIMULATION_CODE = (
    "features/*.py",
    "inference/widening.py",
    *(
        f"pipeline/{name}.py"
        for name in ("examples", "lessons", "orders", "pilot", "simulation", "supply")
    ),
)
_TRAINING_CODE = (
    "inference/failures.py",
    "inference/walls.py",
    "networks/*.py",
    "runs/models.py",
    "training/*.py",
)


@dataclass(frozen=True)
class Workshop:
    """What all rounds of a run share."""

    problem: Problem
    cache: Path
    before_simulating: Callable[[int, Path], None]  # given the round's index and its folder


@dataclass(frozen=True)
class Outcome:
    """`record` is the round's entry in `run.json`."""

    record: dict[str, Any]
    network: Stored
    truncation: Stored


class Round:
    """`earlier` holds the inputs of this round in the folder's previous run, if there was one."""

    def __init__(
        self,
        workshop: Workshop,
        settings: Settings,
        placed: Placed,
        previous: Outcome | None,
        earlier: dict[str, Any],
    ) -> None:
        self.workshop, self.placed, self.previous = workshop, placed, previous
        self.step, self.supply, self.seed = placed.step, placed.supply, placed.supply.seed
        self._held_out, self._stated = placed.commission.held_out, settings
        self.settings = self._settings_for(len(self.supply.orders))
        self._adaptive = settings.network.kind == "adaptive"
        self._earlier = earlier
        self._inputs: dict[str, dict[str, Any]] = {"orders": placed.inputs}
        self._simulating = 0.0

    def train(self, on_epoch: Callable[[list[dict[str, Any]]], None]) -> tuple[Stored, bool]:
        """The trained network, and whether it was reused."""
        settings, region = self.settings, self.supply.region
        architecture = Architecture(settings.network, free_groups(settings.groups, region.prior))
        start = self.previous.network if self.previous and settings.training.warm_start else None
        if start is not None and (self._adaptive or Architecture.of(start) != architecture):
            start = None
        self._inputs["examples"] = self._example_inputs()
        self._inputs["network"] = {
            "the examples": digest(self._inputs["examples"]),
            "the previous round's network": start and digest(start.arrays),
            "groups": architecture.groups,
            "the training code": code_digest(*_TRAINING_CODE),
            **_dotted(settings, "network", "training", "trainer"),
        }
        checkpoint = self.path("network").with_suffix(".checkpoint.nc")

        def make() -> Stored:
            from star.training.job import TrainingJob  # Lightning takes seconds to import.

            fitted, (shards, made, failures) = self._simulate()
            training = self._settings_for(len(made)).training
            cache.explain("training", self._earlier.get("network"), self._inputs["network"])
            resumed = cache.read_if_sound(checkpoint)
            if resumed:
                say(f"  going on from epoch {len(resumed.facts['history'])}")
            parts = training, settings.trainer, region, fitted, shards, self._held_out
            job = TrainingJob(architecture, *parts, failures, start, checkpoint, resumed, self.seed)
            network = self.supply.shelf.team.everyone(job.run, on_epoch=on_epoch)
            facts = {"simulating": self._simulating, "lost": self._lost_information(network, made)}
            return Stored(network.arrays, network.facts | facts | {"failed": int(np.sum(~made))})

        result = cache.fetch(self.path("network"), make)
        checkpoint.unlink(missing_ok=True)
        return result

    def record(self, network: Stored) -> dict[str, Any]:
        """The round's entry in `run.json`, as far as training fills it in."""
        facts = network.facts
        losses = facts["history"][facts["best_epoch"]]["validation"]
        names = ["+".join(group) for group in facts["groups"]]
        files = {"examples": self.path("examples").stem, "network": self.path("network").name}
        return {
            "round": self.placed.index,
            "stage": f"k{self.step.k}",
            **vars(self.step),
            "seed": self.seed,
            "examples": facts["examples"],
            "charged": self.placed.commission.charged,
            "failed": facts["failed"],
            "epochs": len(facts["history"]),
            "validation_loss": sum(losses),
            "group_losses": dict(zip(names, losses, strict=True)),
            "lost_information": facts["lost"],
            "seconds": {"simulating": facts["simulating"], "training": facts["seconds"]},
            "files": {"orders": self.placed.name} | files,
            "inputs": self._inputs,
        }

    def path(self, kind: str) -> Path:
        return cache.entry(self.workshop.cache, kind, self._inputs[kind])

    def _settings_for(self, calls: int) -> Settings:
        orders, size = self.supply.orders, len(self.workshop.problem.catalogue)
        examples = (calls - self._held_out) * pieces(orders.simulator, orders.fraction)
        return for_round(self._stated, self.step.last, examples, size)

    def _example_inputs(self) -> dict[str, Any]:
        network, stored = self.settings.network, self.placed.commission.stored()
        return self.placed.inputs | {
            "the parameters drawn": digest([stored.arrays, stored.facts]),
            "the simulation code": code_digest(*_SIMULATION_CODE),
            "network.nodes": list(network.nodes),
            "network.on_nodes": network.on_nodes,
            "the features": self._adaptive
            and [network.feature_steps, network.tabulate_above, self.step.last],
        }

    def _pilot(self) -> Stored:
        network, examples = self.settings.network, self.settings.training.examples
        if not self._adaptive:
            return pilot(self.supply, network.nodes, examples, stream(self.seed, "nodes"))
        steps = network.feature_steps
        steps = steps if self.step.last else max(steps // 4, min(steps, _FEWEST_STEPS))
        return FeatureJob(
            self.supply, examples, self.seed, steps, network.nodes, network.tabulate_above
        ).run()

    def _lost_information(self, network: Stored, made: np.ndarray) -> str | None:
        if not self.step.last or made[: self._held_out].sum() < witness.FEWEST_SETS:
            return None
        held_out = self.supply.shelf.located(
            self.supply.orders[np.flatnonzero(made[: self._held_out])]
        )
        if self.supply.lessons is not None:
            held_out = held_out[held_out.kept]
        model = stored_model(network, self.supply.region.prior)
        return witness.closing_warning(model, held_out, self.supply, self.settings)

    def _simulate(self) -> tuple[Stored, Made]:
        """The fitted features, and the examples."""
        folder, start = self.path("examples").with_suffix(""), time.perf_counter()
        inputs = self._earlier.get("examples"), self._inputs["examples"]
        automatic = "last_round.examples" in self.settings.automatic and self._adaptive
        focus = self.supply.region.focus
        one_mode = focus is None or len(focus.parts) == 1  # The modes' weights need all examples.
        may_stop = self.step.last and automatic and one_mode and self.supply.lessons is None
        verdict = cache.entry(self.workshop.cache, "enough", {"orders": self.placed.name})
        with cache.locked(folder):
            self.workshop.before_simulating(self.placed.index, folder)
            fitted, _ = cache.fetch(folder / "pilot.nc", self._pilot)
            parts = self.supply, self._held_out, fitted, self.settings.network, folder
            job = ExampleJob(*parts, partial(cache.explain, "simulating", *inputs))
            made = job.run(verdict, may_stop)
        self._simulating = time.perf_counter() - start
        return fitted, made


def _dotted(settings: Settings, *sections: str) -> dict[str, Any]:
    dump = settings.model_dump(mode="json")
    return {f"{name}.{key}": value for name in sections for key, value in dump[name].items()}
