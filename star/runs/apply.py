"""The posteriors of further catalogues from a finished run's network, with no simulator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from star.checks.doubts import uninformed
from star.checks.held_out import under_proposal
from star.checks.out_of_distribution import TrainingSets, ood_score_of_summaries
from star.compute.threads import one_thread
from star.core.ensemble import errors_for, member_draws
from star.core.pairs import LoadedPairs
from star.core.posterior import Posterior
from star.core.proposals.box import MOST_REACH, reach
from star.core.proposals.guard import LEAST_EFFICIENCY
from star.core.proposals.proposal import MOST_BOUNDARY_MASS
from star.core.proposals.refocusing import refocused, untrained_share
from star.core.sampling.ancestral import draw
from star.core.sets import Sets
from star.core.truncation import Sampling, sample
from star.errors import CatalogueError, DamagedFileError, InferenceError
from star.inputs.other_catalogue import require_same_given
from star.problem.precision import rounded
from star.runs.execution import ConsoleObserver
from star.samples import Samples
from star.seeding import stream
from star.settings import Settings
from star.store.folder import Run, samples_of
from star.store.offsets import shifted
from star.store.records import error_lists
from star.store.warnings import largest_error

_SCOUTS = 8000  # draws that find the posterior
_MOST_SETS = 8000  # training sets that a catalogue is compared with
_MOST_RESIZING = 0.1  # of a size that never varied in training. Widths then err by half as much.
_NOTED_RESIZING = 0.03
_MISFIT_ROOM = 1.2
_OF_THE_NETWORK = "calibration", "coverage"  # The other checks are of the run's own catalogue.
_ADVICE = "Train on it instead, or once over a wider region (see docs/results.md)"


@dataclass(frozen=True)
class _Resized(Posterior):
    """A network that has only seen sets of one `size` is given sums scaled to that size."""

    size: int | None = None

    def pool(self, catalogue: np.ndarray) -> tuple[int, np.ndarray]:
        size, pooled = self.features.count(catalogue), self.features(catalogue).astype(float)
        pooled[: self.features.sums] *= (self.size or size) / max(size, 1)
        return self.size or size, pooled

    def describe(self, catalogues: Sequence[np.ndarray]) -> Sets:
        if self.estimator.reads == "objects":
            return super().describe(catalogues)
        sizes, pooled = map(np.array, zip(*map(self.pool, catalogues), strict=True))
        return self.sets(pooled, sizes, None)


class TrainedNetwork:
    """Reads what it needs of `run` once, for any number of catalogues."""

    def __init__(self, run: Run, settings: Settings | None = None) -> None:
        self.run, self.settings = run.require_finished(), settings or run.settings
        self._own = run.catalogue()
        self._validation = run.validation(run.posterior())
        self.record = run.rounds[-1]
        network = run.network()
        self.model = network.posterior.on(self.settings.trainer.accelerator)
        self._network, self._candidates = network, network.candidates

    def posterior(self, catalogue: np.ndarray) -> tuple[Samples, list[str]]:
        """The posterior and the reasons to doubt it. What the network cannot answer is refused."""
        settings, rng = self.settings, stream(self.settings.seed, "apply")
        with one_thread():
            require_same_given(self.run, self._own, catalogue)
            doubts = self._require_familiar(catalogue) + self._inherited(catalogue)
            doubts += self.run.manifest.get("simulator_warnings", [])
            model = self._refocused(self._resize(self.model), catalogue, rng)
            sampling = Sampling(settings.truncation, 1, True, settings.seed)
            drawn = sample(model, catalogue, sampling, self._candidates, rng, ConsoleObserver())
            members = tuple(
                replace(self._resize(member), proposal=model.proposal)
                for member in self._network.members
            )
            each = member_draws(replace(self._network, members=members), catalogue, settings.seed)
            errors = errors_for(self._network, each, drawn.effective_samples)
        stated = {
            "periodic": self.record.get("periodic", ()),
            "relative_errors": error_lists(errors),
        }
        samples = samples_of(drawn.chains, self.run.prior, stated)
        if drawn.efficiency < LEAST_EFFICIENCY:
            doubts.append(
                "This posterior lies where few simulations were drawn, so its width cannot be "
                f"trusted. {_ADVICE}."
            )
        if lists := error_lists(errors):
            error, large = largest_error(lists, samples.names, settings.tolerance)
            doubts += [f"{error} To reduce it, train on this catalogue."] * large
        share, name = reach(samples.flat, samples.names, self.record.get("box", {}))
        if share > MOST_REACH:
            raise InferenceError(
                f"The posterior of {name} reaches beyond simulator.drawn_from. {_ADVICE}"
            )
        if doubt := uninformed(self.run.prior, samples.flat):
            doubts.append(doubt)
        if self.run.hidden and self.run.truth is not None:
            doubts.append(
                "This posterior has the secret offsets of a run on a mock, whose known truth gives "
                "them away. For a blind analysis, train on the catalogue itself."
            )
        return shifted(samples, self.run.offsets), doubts

    def model_for(self, catalogue: np.ndarray) -> Posterior:
        """That which `posterior` draws from."""
        rng = stream(self.settings.seed, "apply")
        return self._refocused(self._resize(self.model), catalogue, rng)

    def _refocused(
        self, model: Posterior, catalogue: np.ndarray, rng: np.random.Generator
    ) -> Posterior:
        sets = model.describe([catalogue])
        drawn = draw(under_proposal(model), sets, _SCOUTS, self._candidates, rng)
        theta, trained = drawn.theta[0], drawn.log_weights[0]
        proposal = refocused(model.proposal, theta, trained)
        log_weights = trained + proposal.log_correction(theta)
        share = untrained_share(proposal, theta, log_weights, self.record["examples"])
        if share > MOST_BOUNDARY_MASS:
            raise InferenceError(
                f"This catalogue's posterior does not lie well inside the region that the network "
                f"was trained on: {share:.1%} of it is at the edge or beyond, where "
                f"{MOST_BOUNDARY_MASS:.0%} is allowed. {_ADVICE}"
            )
        return replace(model, proposal=proposal)

    def _require_familiar(self, catalogue: np.ndarray) -> list[str]:
        doubts = self._require_size(self.model.features.count(catalogue))
        if self._sets is None:
            doubts.append(
                "The run's simulations are gone from its cache, so this catalogue was compared "
                "with their summaries only. Another shape may have gone unnoticed."
            )
        ood_score = self._ood_score(catalogue)
        resized = self._resize(self.model)
        if not (ood_score <= 1 and resized.covers(resized.describe([catalogue])).all()):
            # The run's own catalogue may fit the simulator less than perfectly, and so may its kin.
            if not (self._is_kin(catalogue) and ood_score <= _MISFIT_ROOM * self._own_misfit):
                raise CatalogueError(
                    "This catalogue lies outside those that the network was trained on, so its "
                    "posterior would be a guess. Check its columns and units. If they are right, "
                    "its parameters are too far from the run's, or it is unlike every simulation. "
                    f"{_ADVICE}"
                )
            doubts.append(
                "Like the run's own catalogue, this one is unlike those that the network was "
                "trained on. Run `star validate` before you rely on either posterior."
            )
        return doubts

    def _require_size(self, size: int) -> list[str]:
        if fixed := self._fixed_size:
            change = abs(size / fixed - 1)
            sizes = f"The catalogue has {size:,} objects, but every training set had {fixed:,}"
            if change > _MOST_RESIZING + 1e-9:
                raise CatalogueError(f"{sizes}. Train on it instead, with a simulator of its size")
            widths = f"{sizes}, so the posterior's widths are off by about {change / 2:.0%}."
            return [widths] * (change > _NOTED_RESIZING)
        if self._sets is not None:
            low, high = int(self._sets.sizes.min()), int(self._sets.sizes.max())
            if not low - (high - low) // 20 <= size <= high + (high - low) // 20:
                raise CatalogueError(
                    f"The catalogue has {size:,} objects, outside the {low:,} to {high:,} of those "
                    f"that the network was trained on. {_ADVICE}"
                )
        return []

    def _inherited(self, catalogue: np.ndarray) -> list[str]:
        """What was found against the network, and against a catalogue much like this one."""
        kin, checks = self._is_kin(catalogue), (self._validation or {}).get("checks", [])
        misfit = kin and self.run.manifest["result"].get("misfit")
        found = [self.record.get("lost_information"), misfit and f"Of the run's own: {misfit}"]
        found += [
            f"The run failed its {check['name']} check. {check['finding']}"
            for check in checks
            if not check["passed"] and (kin or check["name"] in _OF_THE_NETWORK)
        ]
        return [doubt for doubt in found if doubt]

    def _ood_score(self, catalogue: np.ndarray) -> float:
        pooled = self._resize(self.model).pool(catalogue)
        if self._sets is None:
            return ood_score_of_summaries(self._network.single, *pooled)
        return self._sets.ood_score(*pooled)

    def _is_kin(self, catalogue: np.ndarray) -> bool:
        """Whether most of its rows are the run's own."""
        rows, other = map(self.run.structure.unlabelled, (self._own, catalogue))
        ours, theirs = rounded(rows), rounded(other, like=rows)
        own = {row.tobytes() for row in ours}
        shared = sum(row.tobytes() in own for row in theirs)
        return shared >= 0.8 * max(len(catalogue), len(self._own))

    def _resize(self, model: Posterior) -> _Resized:
        return _Resized(**vars(model), size=self._fixed_size)

    @cached_property
    def _own_misfit(self) -> float:
        return self._ood_score(self._own)

    @cached_property
    def _fixed_size(self) -> int | None:
        """The size of the training sets, if they all had the same."""
        if self._sets is not None:
            return None if np.ptp(self._sets.sizes) else int(self._sets.sizes[0])
        return self.model.summaries.fixed_size

    @cached_property
    def _sets(self) -> TrainingSets | None:
        """None if the run's simulations have been deleted."""
        parts = []
        for shard in self.run.shards():
            try:
                parts.append(shard.load())
            except DamagedFileError:
                return None
            if sum(len(part.sizes) for part in parts) >= _MOST_SETS:
                break
        if not parts:
            return None
        pairs = LoadedPairs.of(parts)
        return TrainingSets(self._network.single, pairs.sizes, pairs.pooled)
