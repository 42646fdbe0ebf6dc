"""Neural posterior estimation with the sbi package, on our compiled simulator and both cores.

The networks and rounds follow sbi's how-to guides. Where a default would handicap it, the
departure is explained in place.
"""

import copy
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from sbi.inference import NPE
from sbi.inference.posteriors import DirectPosterior
from sbi.neural_nets import posterior_nn
from sbi.neural_nets.embedding_nets import FCEmbedding, PermutationInvariantEmbedding
from sbi.utils import RestrictedPrior, get_density_thresholder, process_prior
from sbi.utils.tracking import TensorBoardTracker
from torch import Tensor
from torch.utils.tensorboard import SummaryWriter

from benchmarks.peers.child import Answer, Task, serve
from benchmarks.peers.inputs import EqualCountHistogram, padded
from star.compute.workers import in_parallel
from star.core.requests import Requests
from star.problem.priors.prior import Prior

_DRAWS = 20_000
LEARNING_RATE = 2e-3  # The default, 5e-4, is meant for training without a deadline.
_LOGS = tempfile.TemporaryDirectory()
_RNG = np.random.default_rng(0)


class _TorchPrior:
    def __init__(self, prior: Prior) -> None:
        self.prior = prior

    def sample(self, sample_shape: tuple[int, ...] = ()) -> Tensor:
        draws = self.prior.sample(int(np.prod(sample_shape)), _RNG)
        return torch.tensor(draws, dtype=torch.float32).reshape(*sample_shape, -1)

    def log_prob(self, theta: Tensor) -> Tensor:
        return torch.tensor(self.prior.log_prob(theta.double().numpy()), dtype=torch.float32)


def _prior(task: Task) -> Any:
    prior = task.simulator.prior
    limits = torch.tensor(np.clip([prior.lower, prior.upper], -100, 100), dtype=torch.float32)
    bounds = {"lower_bound": limits[0], "upper_bound": limits[1]}
    return process_prior(_TorchPrior(prior), bounds)[0]


class TimedNPE(NPE):
    """Stops at a `deadline` with its best weights, and keeps those of earlier `marks`."""

    def __init__(
        self, clock: Callable[[], float], deadline: float, prior: Any, builder: Any
    ) -> None:
        tracker = TensorBoardTracker(SummaryWriter(_LOGS.name))
        super().__init__(prior, builder, tracker=tracker, show_progress_bars=False)
        self.clock, self.deadline = clock, deadline
        self.marks: list[float] = []
        self.kept: list[tuple[float, Any]] = []

    def _converged(self, epoch: int, stop_after_epochs: int) -> bool:
        converged, now = super()._converged(epoch, stop_after_epochs), self.clock()
        if epoch and self.marks and now > self.marks[0]:
            self.marks = [mark for mark in self.marks if mark > now]
            self.kept.append((now, copy.deepcopy(self._best_model_state_dict)))
        if epoch and now > self.deadline:
            self._neural_net.load_state_dict(self._best_model_state_dict)
            return True
        return converged


def _simulate(task: Task, theta: Tensor, reduce: Callable[[np.ndarray], Any]) -> list[Any]:
    requests = Requests.none(task.simulator, task.fraction).alike(theta.double().numpy(), _RNG)
    jobs = [partial(_reduced, part, reduce) for part in requests.split(max(len(theta) // 16, 1))]
    return [x for part in in_parallel(jobs, torch.get_num_threads()) for x in part]


def _reduced(requests: Requests, reduce: Callable[[np.ndarray], Any]) -> list[Any]:
    return [reduce(catalogue) for catalogue in requests]


def posterior_draws(posterior: DirectPosterior, count: int = _DRAWS) -> np.ndarray:
    """Fewer than `count` if much of the posterior has leaked out of the prior."""
    patience = {"max_sampling_time": 20, "return_partial_on_timeout": True}
    return posterior.sample((count,), show_progress_bars=False, **patience).double().numpy()


def sets(task: Task) -> Answer:
    """One round on whole catalogues, through `PermutationInvariantEmbedding`.

    Catalogues more than a fifth off the observed size are dropped. A cut on the data leaves the
    posterior as it is, and spares most of the padding. The budget buys about 20 epochs.
    """
    prior, size = _prior(task), len(task.catalogue)
    pad = partial(
        padded, task.catalogue.mean(0), task.catalogue.std(0), size * 4 // 5, size * 6 // 5
    )
    count = max(int(1e5 * task.seconds / size), 100)
    theta, x = [], []
    while len(x) < count:
        proposed = prior.sample((count,))
        for point, objects in zip(proposed, _simulate(task, proposed, pad), strict=True):
            if objects is not None and len(x) < count:
                theta.append(point)
                x.append(torch.from_numpy(objects))
    per_object = FCEmbedding(2, output_dim=20, num_layers=2, num_hiddens=40)
    embedding = PermutationInvariantEmbedding(per_object, 20, aggregation_fn="mean")
    builder = posterior_nn("maf", embedding_net=embedding, z_score_x="none")
    trainer = TimedNPE(lambda: task.elapsed, task.seconds, prior, builder)
    trainer.marks = [task.seconds / 4, task.seconds / 2]
    trainer.append_simulations(torch.stack(theta), torch.stack(x), exclude_invalid_x=False)
    del x
    # Small batches keep the activations in the cache, and make more of few examples.
    batch = int(np.clip(100_000 // size, 4, 200))
    network = trainer.train(training_batch_size=batch, learning_rate=LEARNING_RATE)
    observed, progress = torch.from_numpy(pad(task.catalogue))[None], []
    for seconds, state in [*trainer.kept, (task.elapsed, copy.deepcopy(network.state_dict()))]:
        network.load_state_dict(state)
        progress.append(
            (seconds, posterior_draws(trainer.build_posterior(network).set_default_x(observed)))
        )
    return progress, f"{count:,} simulations, {trainer.epoch} epochs"


def _on_histogram(task: Task, prior: Any, bins: int) -> TimedNPE:
    embedding = FCEmbedding(bins, output_dim=32, num_layers=2, num_hiddens=100)
    return TimedNPE(
        lambda: task.elapsed, task.seconds, prior, posterior_nn("maf", embedding_net=embedding)
    )


def histogram(
    task: Task, truncated: bool, rounds: int, count: int, only_training: bool = False
) -> Answer:
    """Sequential rounds on a histogram: sbi's default NPE-C, or its truncated proposals (TSNPE).

    sbi standardises its inputs when it builds a network, and scales from the whole prior hide
    the differences that matter later. TSNPE's plain loss lets each round build a new one.
    With `only_training`, proposing and simulating are not charged to the task's seconds.
    """
    prior, reduce = _prior(task), EqualCountHistogram.of(task.catalogue)
    observed = torch.from_numpy(reduce(task.catalogue))[None]
    trainer = _on_histogram(task, prior, observed.shape[1])
    proposal, progress, epochs = prior, [], []
    for left in range(rounds, 0, -1):
        deadline = task.elapsed + (task.seconds - task.elapsed) / left
        theta = _proposed(proposal, count)
        x = torch.from_numpy(np.array(_simulate(task, theta, reduce)))
        if truncated:
            trainer = _on_histogram(task, prior, observed.shape[1])
        trainer.deadline = task.elapsed + task.seconds / rounds if only_training else deadline
        if truncated or proposal is prior:
            trainer.append_simulations(theta, x).train(learning_rate=LEARNING_RATE)
        else:  # At the higher rate, NPE-C's loss soon leaks the posterior out of the prior.
            trainer.append_simulations(theta, x, proposal).train()
        proposal = posterior = trainer.build_posterior().set_default_x(observed)
        progress.append((task.elapsed, posterior_draws(posterior, _DRAWS if left == 1 else 2000)))
        epochs.append(trainer.epoch)
        if truncated and left > 1:
            inside = get_density_thresholder(posterior, 1e-4, 50_000)
            proposal = RestrictedPrior(prior, inside, posterior, sample_with="sir")
    return progress, f"{rounds} rounds of {count:,} simulations, with {epochs} epochs"


def within_budget(task: Task) -> Answer:
    """TSNPE in as many calls as `simulations` allows."""
    rounds = 2 if task.calls < 2000 else 4
    return histogram(task, True, rounds, task.calls // rounds, only_training=True)


def _proposed(proposal: Any, count: int) -> Tensor:
    if isinstance(proposal, RestrictedPrior):  # Its default of 1,024 would use up the budget.
        return proposal.sample((count,), oversampling_factor=128, max_sampling_batch_size=100)
    if isinstance(proposal, DirectPosterior):
        return torch.tensor(posterior_draws(proposal, count), dtype=torch.float32)
    return proposal.sample((count,))


if __name__ == "__main__":
    torch.manual_seed(0)
    serve(
        {
            "sbi_sets": sets,
            "sbi_histogram": partial(histogram, truncated=False, rounds=3, count=8000),
            "sbi_truncated": partial(histogram, truncated=True, rounds=4, count=18_000),
            "sbi_budget": within_budget,
        }
    )
