"""One round's simulations and training, each reused if it was done before."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from star.compute.team import Team
from star.console import say
from star.inference.bound import Bound
from star.inference.constrained_prior import ConstrainedPrior
from star.inference.foci import Foci
from star.inference.wrapping import with_images
from star.io.examples import shard_path
from star.io.store import Stored
from star.model.groups import free_groups
from star.pipeline import simulation, witness
from star.pipeline.disk import simulated
from star.pipeline.lessons import FeatureJob
from star.pipeline.pilot import pilot
from star.pipeline.schedule import Step
from star.pipeline.truncation import REGROWTH
from star.runs import cache
from star.runs.fingerprint import code_digest, digest
from star.runs.models import Architecture, region_arrays, stored_model
from star.runs.problem import Problem
from star.seeding import stream
from star.settings import Settings
from star.training.fresh import reducer

# With many parameters most draws of the focus lie near the bound, and an edge there would be learnt
# as narrower posteriors throughout. So the adaptive network's bound is wider by this factor.
_ROOM = 1.35
_FEWEST_STEPS = 250  # that find a narrow feature
_SIMULATION_CODE = (
    "features/*.py",
    "pipeline/lessons.py",
    "pipeline/pilot.py",
    "pipeline/simulation.py",
    "seeding.py",
)
_DRAWING_CODE = [
    f"inference/{n}.py" for n in ("bound", "constrained_prior", "foc*", "straightening", "widening")
]
_TRAINING_CODE = "networks/*.py", "runs/models.py", "training/*.py"


@dataclass(frozen=True)
class Workshop:
    """What all rounds of a run share."""

    problem: Problem
    cache: Path
    team: Team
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
        step: Step,
        previous: Outcome | None,
        earlier: dict[str, Any],
    ) -> None:
        self.workshop, self.step, self.previous = workshop, step, previous
        self.settings = settings.for_last_round() if step.last else settings
        self.index = previous.record["round"] + 1 if previous else 1
        self.seed = int(stream(settings.seed, "round", self.index).integers(2**63))
        self._adaptive = settings.network.kind == "adaptive"
        self._survey = workshop.problem.simulator, settings.survey_fraction / step.k
        self.region = self._region()
        self._earlier = earlier
        self._inputs: dict[str, dict[str, Any]] = {}
        self._simulating = 0.0

    def train(self, on_epoch: Callable[[list[dict[str, Any]]], None]) -> tuple[Stored, bool]:
        """The trained network, and whether it was reused."""
        settings = self.settings
        architecture = Architecture(
            settings.network, free_groups(settings.groups, self.region.prior)
        )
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

            fitted, shards = self._simulate()
            cache.explain("training", self._earlier.get("network"), self._inputs["network"])
            resumed = cache.read_if_sound(checkpoint)
            if resumed:
                say(f"  going on from epoch {len(resumed.facts['history'])}")
            parts = settings.training, settings.trainer, self.region, fitted, shards, start
            job = TrainingJob(architecture, *parts, checkpoint, resumed, self.seed)
            network = self.workshop.team.everyone(job.run, on_epoch=on_epoch)
            facts = {"simulating": self._simulating, "lost": self._lost_information(network)}
            return Stored(network.arrays, network.facts | facts)

        result = cache.fetch(self.path("network"), make)
        checkpoint.unlink(missing_ok=True)
        return result

    def record(self, network: Stored) -> dict[str, Any]:
        """The round's entry in `run.json`, as far as training fills it in."""
        facts = network.facts
        losses = facts["history"][facts["best_epoch"]]["validation"]
        names = ["+".join(group) for group in facts["groups"]]
        return {
            "round": self.index,
            "stage": f"k{self.step.k}",
            **vars(self.step),
            "seed": self.seed,
            "examples": self.settings.training.examples,
            "epochs": len(facts["history"]),
            "validation_loss": sum(losses),
            "group_losses": dict(zip(names, losses, strict=True)),
            "lost_information": facts["lost"],
            "seconds": {"simulating": facts["simulating"], "training": facts["seconds"]},
            "files": {"examples": self.path("examples").stem, "network": self.path("network").name},
            "inputs": self._inputs,
        }

    def path(self, kind: str) -> Path:
        return cache.entry(self.workshop.cache, kind, self._inputs[kind])

    def _region(self) -> ConstrainedPrior:
        prior, width = self.workshop.problem.simulator.prior, self.settings.schedule.focus
        if self.previous is None:
            return ConstrainedPrior(prior)
        truncation = self.previous.truncation
        samples = truncation.arrays["chains"].reshape(-1, len(prior.names))
        samples, bound = with_images(*self._survey, samples, Bound(**truncation.section("bound")))
        if width is None or not (self.step.k == 1 or self._adaptive):
            return ConstrainedPrior(prior, bound)
        bound = bound.scaled(_ROOM if self._adaptive else 1)
        focus = Foci.around(samples, width * (REGROWTH if self.step.repeat else 1), prior)
        return ConstrainedPrior(prior, bound, focus)

    def _example_inputs(self) -> dict[str, Any]:
        settings = self.settings
        return {
            "the simulator (its code, settings or prior)": self.workshop.problem.simulator_digest,
            "the previous round's bound": digest(region_arrays(self.region)),
            "the simulation code": code_digest(*_SIMULATION_CODE, *_DRAWING_CODE),
            "seed": self.seed,
            "k": self.step.k,
            "survey_fraction": settings.survey_fraction,
            "the number of examples": simulated(settings.training),
            "network.nodes": list(settings.network.nodes),
            "network.on_nodes": settings.network.on_nodes,
            "the features": self._adaptive
            and [settings.network.feature_steps, settings.network.tabulate_above, self.step.last],
        }

    def _orders(self, name: str, count: int) -> simulation.Orders:
        rng = stream(self.seed, name)
        return simulation.Orders.at(*self._survey, self.region.sample(count, rng), rng)

    def _pilot(self) -> Stored:
        network, examples = self.settings.network, simulated(self.settings.training)
        workers = self.workshop.team.workers(self.settings.workers)
        if not self._adaptive:
            return pilot(self._orders, network.nodes, examples, workers, stream(self.seed, "nodes"))
        steps = network.feature_steps
        return FeatureJob(
            *self._survey,
            self.region,
            examples,
            workers,
            self.seed,
            steps=steps if self.step.last else max(steps // 4, min(steps, _FEWEST_STEPS)),
            nodes=network.nodes,
            tabulate_above=network.tabulate_above,
        ).run()

    def _lost_information(self, network: Stored) -> str | None:
        training = self.settings.training
        if not self.step.last or simulated(training) - training.examples < witness.FEWEST_SETS:
            return None
        orders, rows = self._orders("examples", simulated(training)), slice(training.examples, None)
        held_out = simulation.Orders(*self._survey, orders.theta[rows], orders.seeds[rows])
        model = stored_model(network, self.region.prior)
        return witness.closing_warning(model, held_out, self.settings, self.seed)

    def _simulate(self) -> tuple[Stored, list[Path]]:
        settings, workshop, start = self.settings, self.workshop, time.perf_counter()
        folder, keep = self.path("examples").with_suffix(""), not settings.network.on_nodes
        examples = simulated(settings.training)

        with cache.locked(folder):
            workshop.before_simulating(self.index, folder)
            fitted, _ = cache.fetch(folder / "pilot.nc", self._pilot)
            size = simulation.shard_size(fitted.facts["mean_size"], keep, examples)
            parts = self._orders("examples", examples).split(size)
            paths = [shard_path(folder, i) for i in range(len(parts))]
            missing = {i: p for i, p in enumerate(parts) if not cache.read_if_sound(paths[i])}
            if len(missing) < len(parts):
                say(f"  reusing {len(parts) - len(missing)} of {len(parts)} shards of simulations")
            else:
                cache.explain("simulating", self._earlier.get("examples"), self._inputs["examples"])
            nodes = reducer(fitted)
            job = partial(simulation.make_shards, missing, nodes, folder, keep, settings.workers)
            workshop.team.everyone(job)
        self._simulating = time.perf_counter() - start
        return fitted, paths


def _dotted(settings: Settings, *sections: str) -> dict[str, Any]:
    dump = settings.model_dump(mode="json")
    return {f"{name}.{key}": value for name in sections for key, value in dump[name].items()}
