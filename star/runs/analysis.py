"""What a question after the posterior starts from: a run, a catalogue and its posterior's draws."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from star import warning_log
from star.compute.dispatch import Processes
from star.compute.threads import one_thread
from star.compute.watchdog import Limit, watching
from star.compute.workers import stopped_on_error
from star.config.method import pattern
from star.core.estimation import Trained
from star.core.posterior import Posterior
from star.core.requests import Requests
from star.errors import ConfigError, StoreError
from star.inputs.problem import Problem, stored_problem
from star.problem import calls, global_generators
from star.problem.priors.prior import Prior
from star.runs.apply import TrainedNetwork
from star.runs.files.problem import from_files
from star.runs.preflight import require_the_same_in_workers
from star.settings import Settings
from star.store.folder import Run


@dataclass(frozen=True)
class Analysis:
    run: Run
    settings: Settings
    draws: np.ndarray  # [n, d]: of the inferred parameters
    stated: Problem | None = None  # as `star.infer` had it
    applied_to: np.ndarray | None = None  # another catalogue than the run's
    other_prior: Prior | None = None  # that the draws were reweighted to

    @classmethod
    def of(cls, run: Run, settings: Settings | None = None) -> "Analysis":
        """Of the run's own catalogue. One that a misfit stopped gives its latest draws."""
        require_unblinded(run)
        if run.stopped:
            return cls(run, settings or run.settings, run.true_samples(run.rounds[-1]).flat)
        return cls(run, settings or run.settings, run.require_finished().true_posterior().flat)

    @cached_property
    def catalogue(self) -> np.ndarray:
        return self.run.catalogue() if self.applied_to is None else self.applied_to

    @cached_property
    def network(self) -> Trained:
        return self.run.network()

    @cached_property
    def model(self) -> Posterior:
        """That which gave the draws, before any reweighting."""
        if self.applied_to is None:
            return self.network.posterior
        with one_thread():
            return TrainedNetwork(self.run, self.settings).model_for(self.applied_to)

    @cached_property
    def problem(self) -> Problem:
        """With a simulator that can be called."""
        if self.stated:
            return self.stated
        if from_files(self.settings):
            raise ConfigError("simulator=files: this needs a simulator that can be called")
        try:
            problem = stored_problem(self.run)
        except ConfigError as error:
            raise StoreError(
                f"This needs the run's simulator, which cannot be built ({error}). In Python, "
                "repeat star.infer, which reuses the finished run, and use its result"
            ) from None
        if problem.simulator_digest != self.run.manifest["simulator"]:
            warning_log.record(
                "The simulator's code has changed since training, and today's is used here."
            )
        return problem

    @property
    def like(self) -> Requests:
        return pattern(self.problem.simulator, self.settings)

    @property
    def workers(self) -> Processes:
        return Processes(self.settings.workers)

    @contextlib.contextmanager
    def simulating(self) -> Iterator[None]:
        """Under the run's own limit on a call."""
        limit = Limit(self.settings.simulator_timeout, self.settings.failures == "impossible")
        with global_generators.restored(), watching(limit), stopped_on_error(), one_thread():
            yield

    def probe(self) -> int:
        """Build and try the simulator. Gives the calls that this took, which a budget includes."""
        before = calls.made()
        with self.simulating():
            if self.problem.probes and not self.problem.repeats:
                require_the_same_in_workers(self.problem, self.workers)
        return calls.made() - before


def require_unblinded(run: Run) -> None:
    if run.hidden:
        raise ConfigError(
            f"blind: this could give away the hidden values of {', '.join(run.hidden)}. "
            "Run `star unblind` first"
        )
