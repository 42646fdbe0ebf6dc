"""Finished runs of one catalogue, each weighed against the best, from their last proposals."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from star.compute.cluster import connected
from star.compute.threads import one_thread
from star.console import say
from star.core.archive import Archive
from star.core.comparison.evidence import Estimate, JointFeatures, log_correction
from star.core.comparison.polynomials import Polynomials
from star.core.comparison.ratio import Simulated, log_ratio
from star.core.embeddings.context import cartesian
from star.core.requests import Requests
from star.errors import CatalogueError, ConfigError, InferenceError
from star.inputs.other_catalogue import same_rows
from star.problem import calls
from star.problem.simulator import given_columns
from star.runs.analysis import Analysis
from star.runs.archives import disk_archive
from star.seeding import stream
from star.store.entries import read_if_sound
from star.store.formats import stored_design
from star.store.memory import MemoryRun

_FEWEST, _FIRST, _MOST = 500, 4000, 32_000  # simulations of each model
_HELD_NUMBERS = 2e8  # of all their features together
_PILOT_SETS, _PILOT_OBJECTS = 100, 2000
_PILOT_BYTES = 1e8
_SPARE = 1.2  # on the size at which the tolerance should be met


class Weighed(NamedTuple):
    log_evidences: dict[str, Estimate]  # each less that of `reference`, but for their own errors
    reference: str
    calls: int
    reused: int


def weigh(
    analyses: Mapping[str, Analysis], simulations: int | None, tolerance: float, seed: int
) -> Weighed:
    """It simulates until the classifiers' errors are within `tolerance`, or a cap is reached."""
    names, first = list(analyses), next(iter(analyses.values()))
    calls.restart()
    probing = sum(analysis.probe() for analysis in analyses.values())
    orders = _column_orders(analyses)
    with one_thread(), contextlib.ExitStack() as stack:
        if not isinstance(first.run, MemoryRun):
            stack.enter_context(connected(first.settings.cluster, first.run.cache))
        share = None if simulations is None else max(simulations - probing, 0) // len(names)
        sources = [
            _Source.of(analyses[name], share, stream(seed, "compared", number))
            for number, name in enumerate(names)
        ]
        for source in sources:
            stack.callback(source.archive.tidy)
        if short := [len(s.requests) for s in sources if len(s.requests) < _FEWEST]:
            least = probing + len(names) * ((share or 0) + _FEWEST - min(short))
            raise ConfigError(f"simulations: too few. The least that would do is {least:,}")
        features, size = _joint_features(sources, orders), _FIRST
        room = int(_HELD_NUMBERS / len(names) / len(features(first.catalogue)))
        most = min(max(len(source.requests) for source in sources), max(room, _FIRST))
        while True:
            reference, ratios = _ratios(names, sources, features, size, seed)
            error = max((ratio.error for ratio in ratios), default=0)
            if error <= tolerance or size >= most:
                break
            size = min(round(size * max(_SPARE * (error / tolerance) ** 2, 2)), most)
            say(f"  numerical error {error:.2f}: going on to {size:,} simulations of each model")
        corrections = [log_correction(a.network, a.catalogue, a.draws) for a in analyses.values()]
    found = {n: r.plus(c) for n, r, c in zip(names, ratios, corrections, strict=True)}
    return Weighed(found, names[reference], calls.made(), sum(s.reused for s in sources))


@dataclass
class _Source:
    """One run's `requests`, of which the first `asked` have been described."""

    analysis: Analysis
    archive: Archive
    requests: Requests
    asked: int = 0
    theta: list[np.ndarray] = field(default_factory=list)
    vectors: list[np.ndarray] = field(default_factory=list)

    @classmethod
    def of(cls, analysis: Analysis, budget: int | None, rng: np.random.Generator) -> "_Source":
        """The last round's own calls come first, if their catalogues were kept."""
        run, like, proposal = analysis.run, analysis.like, analysis.network.posterior.proposal
        workers = analysis.workers
        budget = analysis.settings.simulations if budget is None else budget
        count = _MOST if budget is None else min(budget, 2 * _MOST)
        requests, archive = (
            like.alike(proposal.sample(max(count, 1), rng), rng)[:count],
            Archive(workers),
        )
        if isinstance(run, MemoryRun):
            return cls(analysis, archive, requests)
        archive = disk_archive(analysis.problem, analysis.settings, workers, run.cache, run.folder)
        name = run.rounds[-1]["files"].get("orders")
        if name and (stored := read_if_sound(run.cache / name)):
            design = stored_design(stored, run.prior)
            own = archive.located(like.at(design.theta, design.seeds)[design.held_out :])
            # Only an unbroken stretch is sure to follow the proposal.
            if design.fraction == like.called_fraction and (kept := np.cumprod(own.kept).sum()):
                theta = np.vstack([own.theta[:kept], requests.theta])
                requests = like.at(theta, np.append(own.seeds[:kept], requests.seeds))
        return cls(analysis, archive, archive.located(requests))

    @property
    def reused(self) -> int:
        return int(self.requests.kept[: self.asked].sum())

    def pilot(self) -> list[np.ndarray]:
        """Some objects of its first catalogues, which are not made twice."""
        count = int(np.clip(_PILOT_BYTES / (self.analysis.catalogue.nbytes + 1), 4, _PILOT_SETS))
        with self.analysis.simulating():
            requests = self.archive.filled(self.requests[:count], needed=True)
            return requests.thinned(_PILOT_OBJECTS, self.archive.workers).sets

    def extend(self, size: int, features: JointFeatures, name: str) -> None:
        if len(requests := self.requests[self.asked : size]):
            self.asked += len(requests)
            title, workers = f"simulating {name}", self.archive.workers
            with self.analysis.simulating():
                made, vectors = self.archive.filled(requests).measured(features, workers, title)
            self.theta.append(made.theta)
            self.vectors += vectors


def _ratios(
    names: list[str], sources: list[_Source], features: JointFeatures, size: int, seed: int
) -> tuple[int, list[Estimate]]:
    """The run whose proposal gives the catalogue most often, and each one's log ratio to it."""
    models, simulated = [source.analysis.network.single for source in sources], []
    for number, (source, model) in enumerate(zip(sources, models, strict=True)):
        source.extend(size, features.for_run(number), names[number])
        if len(source.vectors) < _FEWEST // 2:
            raise InferenceError(f"Only {len(source.vectors)} calls of {names[number]} succeeded")
        theta, sets = np.vstack(source.theta), features.described(np.array(source.vectors), models)
        modes, charted = model.proposal.stratum(theta), model.proposal.chart.unwrap(theta)
        simulated.append(Simulated(number, sets, charted, modes, source.asked))
    own = features.described(features(sources[0].analysis.catalogue)[None], models)
    known: dict[tuple[int, int], Estimate | None] = {}

    def ratio(a: int, b: int) -> Estimate | None:
        if a > b:
            return (opposite := ratio(b, a)) and opposite.negated()
        if a < b and (a, b) not in known:
            inputs = own, features.polynomials.blocks, seed, sources[0].archive.workers
            known[a, b] = log_ratio(simulated[a], simulated[b], *inputs)
        return known.get((a, b), Estimate(0.0, 0.0))

    best = 0
    for other in range(1, len(names)):
        found = ratio(other, best)
        best = other if found is None or (found.bound or found.value) > 0 else best
    ratios = [ratio(other, best) for other in range(len(names))]
    for name in (name for name, found in zip(names, ratios, strict=True) if found is None):
        raise InferenceError(
            f"Neither {name} nor {names[best]} makes catalogues like this one, so their Bayes "
            "factor cannot be found. Run `star validate` on each"
        )
    return best, [found for found in ratios if found is not None]


def _joint_features(sources: list[_Source], orders: list[np.ndarray]) -> JointFeatures:
    structure = sources[0].analysis.run.structure
    objects = [
        cartesian(structure, each[:, np.argsort(order)]).values
        for source, order in zip(sources, orders, strict=True)
        for each in source.pilot()
    ]
    features = [source.analysis.network.posterior.features for source in sources]
    none = cartesian(structure, sources[0].analysis.catalogue[:0]).values
    return JointFeatures(features, orders, structure, Polynomials.fit(np.vstack([none, *objects])))


def _column_orders(analyses: Mapping[str, Analysis]) -> list[np.ndarray]:
    """Where each run's columns are among the first's. An evidence is of one set of data."""
    (first, ours), orders = next(iter(analyses.items())), []
    for name, theirs in analyses.items():
        if theirs.other_prior:
            raise ConfigError(f"{name}: is reweighted. To compare it, train with its prior")
        for what, (own, other) in _terms(ours, theirs).items():
            if sorted(own) != sorted(other):
                both = "; ".join(", ".join(each) or "none" for each in (own, other))
                raise CatalogueError(
                    f"{first} and {name} have different {what} ({both}), so their "
                    "evidences are not of the same data"
                )
        order = np.array(
            [ours.problem.simulator.columns.index(c) for c in theirs.problem.simulator.columns]
        )
        rows, others = (each.run.structure.unlabelled(each.catalogue) for each in (ours, theirs))
        if len(rows) != len(others) or not same_rows(rows[:, order], others):
            raise CatalogueError(
                f"{first} and {name} are of different catalogues ({len(rows):,} and "
                f"{len(others):,} rows), so their evidences cannot be compared"
            )
        orders.append(order)
    return orders


def _terms(*analyses: Analysis) -> dict[str, list[list[str]]]:
    simulators = [analysis.problem.simulator for analysis in analyses]
    labels = [analysis.run.structure.label for analysis in analyses]
    return {
        "columns": [list(simulator.columns) for simulator in simulators],
        "given columns": [list(given_columns(simulator)) for simulator in simulators],
        "group_by": [
            [] if label is None else [simulator.columns[label]]
            for simulator, label in zip(simulators, labels, strict=True)
        ],
    }
