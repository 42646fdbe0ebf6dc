"""Each object's own values, from new simulations at draws of the population's posterior.

p(z_i | D) = ∫ p(z_i | x_i, θ, s(D)) p(θ | D) dθ

The simulated objects are the selected ones, so shrinkage and selection are both in it.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from numbers import Integral
from typing import NamedTuple

import numpy as np
import psutil

from star import warning_log
from star.checks.check import Check
from star.checks.latents import Tested, check_latents
from star.compute.threads import one_thread
from star.console import progress
from star.core.latents.examples import Describer, Examples
from star.core.latents.network import LatentNetwork
from star.core.requests import Requests
from star.errors import ConfigError, InferenceError, SimulatorError
from star.problem.revealing import latent_of, revealing
from star.runs.analysis import Analysis
from star.seeding import stream

FEWEST_CALLS = 100
_CALLS = 1000, 20_000  # by default, as many within this range as give the objects wanted
_OBJECTS, _ROWS = 600_000, 3_000_000  # wanted
_FEWEST_OBJECTS = 500  # to train on
_HELD = 8  # one catalogue in so many is for validation
_TESTED, _TEST_DRAWS = 20_000, 200


class _Simulated(NamedTuple):
    examples: Examples
    theta: np.ndarray  # [catalogue, d], in the proposal's chart
    labels: dict[float, str]


class Objects:
    """It makes at most `simulations` calls for training, or by default the run's own budget."""

    def __init__(self, analysis: Analysis, simulations: int | None = None) -> None:
        _require_count(
            "simulations", FEWEST_CALLS if simulations is None else simulations, FEWEST_CALLS
        )
        self._analysis, self._networks = analysis, dict[str, LatentNetwork]()
        with warning_log.collected() as self._doubts:
            probing, simulator = analysis.probe(), analysis.problem.simulator
        self.names = list(latent_of(simulator).places)
        model = analysis.network.single
        self._describe = Describer(model, analysis.run.structure, len(simulator.columns))
        usual = int(np.clip(self._wanted / max(len(self._own.objects), 1), *_CALLS))
        self._calls = (
            simulations or min(usual, analysis.run.settings.simulations or usual)
        ) - probing

    def draws(self, name: str, count: int, warn: Callable[[str], None]) -> np.ndarray:
        """[count, object]: numbers, or text if the simulator returns that."""
        _require_count("draws", count, 1)
        self.require(name)
        if (size := 8 * count * len(self._own.objects)) > psutil.virtual_memory().available:
            raise ConfigError(f"draws: {count:,} would take {size / 1e9:.1f} GB. Ask for fewer")
        rng = stream(self._analysis.settings.seed, "objects", name)
        network, (examples, theta, _) = self._network(name), self._simulated
        with one_thread():
            held = rng.permutation(np.flatnonzero(self._held))[:_TESTED]
            check = check_latents({name: self._tested(name, examples.taken(held), theta, rng)}, rng)
            for doubt in [*self._doubts, *self._unfamiliar(network)]:
                warn(doubt)
            if not check.passed:
                warn(f"{check.meaning} {check.finding} {check.advice}")
            theta = self._charted(self._posterior(count, stream(self._analysis.settings.seed, "θ")))
            with progress(f"drawing {name}") as report:
                draws = network.marginal(self._own, theta, rng, report)
        if not self._is_text(name):
            return draws
        codes, texts = self._categories(name)
        return np.array(texts, object)[np.searchsorted(codes, draws)]

    def values(self, name: str) -> list[str | float] | None:
        """Those that a categorical latent can take; None for a continuous one."""
        if not self._network(name).is_categorical:
            return None
        codes, texts = self._categories(name)
        return [*sorted(texts)] if self._is_text(name) else codes.tolist()

    def check(self, names: Sequence[str], calls: int) -> Check:
        """On so many fresh catalogues."""
        rng = stream(self._analysis.settings.seed, "latents' test")
        examples, theta, _ = self._simulate(calls, _TESTED, rng)
        with one_thread():
            return check_latents({n: self._tested(n, examples, theta, rng) for n in names}, rng)

    def require(self, name: str) -> None:
        if name not in self.names:
            known = f"Choose among {', '.join(self.names)}" if self.names else "It has none"
            raise ConfigError(
                f"latent: {name} is not a latent column of this run. {known}. Declare yours when "
                "you train, with latent=[…] or simulator.latent"
            )

    @cached_property
    def _own(self) -> Examples:
        with one_thread():
            return self._describe(self._analysis.catalogue)

    @property
    def _wanted(self) -> float:
        """Objects, to train on."""
        return min(_OBJECTS, _ROWS * max(len(self._own.objects), 1) / (len(self._own.rows) + 1))

    @cached_property
    def _simulated(self) -> _Simulated:
        rng = stream(self._analysis.settings.seed, "latents")
        simulated = self._simulate(self._calls, self._wanted, rng)
        if (count := len(simulated.examples.objects)) < _FEWEST_OBJECTS:
            raise InferenceError(
                f"{self._calls:,} calls gave only {count} objects, and learning a latent value "
                f"takes {_FEWEST_OBJECTS}. Raise `simulations`"
            )
        return simulated

    @property
    def _held(self) -> np.ndarray:
        catalogues = self._simulated.examples.catalogues
        return np.unique(catalogues, return_inverse=True)[1] % _HELD == 0

    def _network(self, name: str) -> LatentNetwork:
        if name not in self._networks:
            (examples, theta, _), column = self._simulated, self.names.index(name)
            if examples.spreads[:, column].any():
                raise SimulatorError(
                    f"The latent {name} differs between the rows of one object. With group_by, "
                    "repeat each object's value in all of its rows"
                )
            rng, kind = stream(self._analysis.settings.seed, "latent", name), self._is_text(name)
            with one_thread(), progress(f"learning {name}") as report:
                inputs = examples, theta, column, kind, self._held
                self._networks[name] = LatentNetwork(*inputs, rng, report)
        return self._networks[name]

    def _categories(self, name: str) -> tuple[np.ndarray, list[str]]:
        """Its distinct numbers, and the text that each stands for."""
        examples, _, labels = self._simulated
        codes = np.unique(examples.latent[:, self.names.index(name)])
        return codes, [labels.get(code, f"{code:g}") for code in codes]

    def _is_text(self, name: str) -> bool:
        examples, _, labels = self._simulated
        return bool(np.isin(examples.latent[:, self.names.index(name)], list(labels)).any())

    def _simulate(self, calls: int, objects: float, rng: np.random.Generator) -> _Simulated:
        like = self._analysis.like
        twin = Requests.none(revealing(like.simulator), like.fraction, like.may_fail)
        requests = twin.alike(self._posterior(calls, rng), rng)
        share = objects / calls / max(len(self._own.objects), 1)
        tasks = [
            partial(_described, part, self._describe, share) for part in requests.shared_out(16)
        ]
        with self._analysis.simulating():
            parts = list(self._analysis.workers.map(tasks, "simulating"))
        found = [each for part in parts for each in part[0]]
        if not found:
            raise InferenceError(f"None of {calls:,} calls gave a catalogue. Raise `simulations`")
        theta, examples = zip(*found, strict=True)
        labels = {code: label for part in parts for code, label in part[1].items()}
        return _Simulated(Examples.joined(examples), self._charted(np.array(theta)), labels)

    def _posterior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        draws = self._analysis.draws
        return draws[np.resize(rng.permutation(len(draws)), count)]

    def _charted(self, theta: np.ndarray) -> np.ndarray:
        return self._describe.model.proposal.chart.unwrap(theta)

    def _tested(
        self, name: str, examples: Examples, theta: np.ndarray, rng: np.random.Generator
    ) -> Tested:
        draws = self._network(name).given(examples, theta, _TEST_DRAWS, rng)
        return Tested(examples.latent[:, self.names.index(name)], draws, examples.catalogues)

    def _unfamiliar(self, network: LatentNetwork) -> list[str]:
        outside, (total, width) = (
            np.flatnonzero(network.unfamiliar(self._own)),
            self._own.objects.shape,
        )
        expected = 2 * width * total / len(self._simulated.examples.objects)
        if len(outside) <= expected + 4 * np.sqrt(expected):
            return []
        return [
            f"{len(outside):,} of the objects, such as number {outside[0]} (from 0), lie outside "
            "the range of all simulated ones, so their draws are extrapolated."
        ]


def _described(
    requests: Requests, describe: Describer, share: float
) -> tuple[list[tuple[np.ndarray, Examples]], dict[float, str]]:
    """That `share` of each call's objects. A fixed number would favour small catalogues."""
    found = []
    for row, catalogue in requests.sets(1):
        examples, rng = describe(catalogue), stream(int(requests.seeds[row]), "objects")
        chosen = np.flatnonzero(rng.random(len(examples.objects)) < share)
        found.append((requests.theta[row], examples.taken(chosen)))
    return found, latent_of(requests.simulator).labels


def _require_count(key: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise ConfigError(f"{key}: must be a whole number of at least {least}, but is {value!r}")
