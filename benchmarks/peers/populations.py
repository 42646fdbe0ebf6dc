"""sbi on the populations, after the scoreboard's runs of them.

    python -m benchmarks.peers.populations NAME ...

Neural posterior estimation through sbi's set embedding, with as many simulator calls as our run
made. Each round draws from the prior where the last round's posterior is dense (TSNPE), keeps
the embedding and fits a new flow. It needs the extra `peers`.
"""

import contextlib
import io
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from sbi.neural_nets import posterior_nn
from sbi.neural_nets.embedding_nets import FCEmbedding, PermutationInvariantEmbedding
from sbi.utils import BoxUniform, RestrictedPrior
from torch import Tensor, nn

from benchmarks.peers.inputs import padded
from benchmarks.peers.with_sbi import LEARNING_RATE, TimedNPE, posterior_draws
from benchmarks.populations import POPULATIONS, Population
from benchmarks.runner import RUNS, Parser, folder
from benchmarks.scoreboard.problems import PopulationProblem, Row
from benchmarks.scoreboard.rows import OURS, Results
from benchmarks.scoreboard.table import HEADER, line

_SHARES = 0.15, 0.2, 0.25, 0.4  # of the calls and of the training time, by round
_TAIL = 5e-4  # of the posterior, left outside the next round's proposal
_FEATURES = 32
_ROWS_PER_STEP = 50_000  # Time is short, so steps are small and many.


class _Starved(Exception):
    """A round had too few simulations or too little time for the next to follow."""


class _Offsets(nn.Module):
    """Pooled features and size, less those of the batch's first set, at about unit scale.

    Raw, they differ between catalogues by a hundredth of their value, and training crawls.
    """

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("scale", torch.full((_FEATURES + 1,), 0.03))

    def forward(self, pooled: Tensor) -> Tensor:
        offsets = pooled - pooled[:1]
        if self.training and len(pooled) > 4:
            self.scale.lerp_(offsets.detach()[1:].square().mean(0).sqrt(), 0.03)
        return offsets / (self.scale + 1e-4)


class _Sets(nn.Module):
    """sbi's embedding, which also sees the set's size, on catalogues that are given by number.

    Number 0 is the observed one. sbi would copy the catalogues themselves several times over,
    and embed the observed one anew for each draw.
    """

    def __init__(self, columns: int, catalogue: Callable[[int], Tensor]) -> None:
        super().__init__()
        each = FCEmbedding(columns, _FEATURES, num_layers=2, num_hiddens=_FEATURES)
        self.net = PermutationInvariantEmbedding(each, _FEATURES, "mean", output_dim=_FEATURES)
        self.net.fc_subnet = nn.Sequential(_Offsets(), self.net.fc_subnet)
        self.catalogue = catalogue

    def forward(self, numbers: Tensor) -> Tensor:
        wanted, places = nn.functional.pad(numbers[:, 0].long(), (1, 0)).unique(return_inverse=True)
        return self.net(torch.stack([self.catalogue(i) for i in wanted.tolist()]))[places[1:]]


class _PacedNPE(TimedNPE):
    """An epoch can outlast the time allowed, so the clock is read at every step."""

    epochs = 0.0

    def _train_epoch(self, train_loader: Any, *rest: Any) -> float:
        return super()._train_epoch(_Paced(self, train_loader), *rest)


@dataclass
class _Paced:
    """A loader that ends at the deadline, and lowers the learning rate to 0 on the way there."""

    trainer: _PacedNPE
    loader: Any

    def __getattr__(self, name: str) -> Any:
        return getattr(self.loader, name)

    def __len__(self) -> int:
        return len(self.loader)

    def __iter__(self) -> Iterator[Any]:
        for batch in self.loader:
            if (left := 1 - self.trainer.clock() / self.trainer.deadline) <= 0:
                return
            self.trainer.optimizer.param_groups[0]["lr"] = LEARNING_RATE * min(2 * left, 1)
            self.trainer.epochs += 1 / len(self)
            yield batch


def _reduction(observed: np.ndarray) -> Callable[[np.ndarray], np.ndarray | None]:
    """Whitens the rows, and drops a catalogue that is more than a fifth off the observed size.

    A cut on the data leaves the posterior as it is, and spends the time on those that matter.
    """
    white = np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(observed.T)))).T
    mean, least, most = observed.mean(0) @ white, len(observed) * 4 // 5, len(observed) * 6 // 5
    return lambda objects: padded(mean, np.ones(1), least, most, objects @ white)


def _box(limits: np.ndarray) -> BoxUniform:
    return BoxUniform(*torch.tensor(limits, dtype=torch.float32))


def _dense(posterior: Any, draws: np.ndarray) -> Callable[[Tensor], Tensor]:
    """sbi's own thresholder draws anew, and without a time limit if the flow has leaked."""
    log_prob = partial(posterior.log_prob, norm_posterior=False)
    least = log_prob(torch.tensor(draws, dtype=torch.float32)).quantile(_TAIL)
    return lambda theta: log_prob(theta) > least


def _fit(sets: _Sets, prior: BoxUniform, theta: np.ndarray, seconds: float) -> _PacedNPE:
    start = cache(time.perf_counter)  # The clock starts when first read, after sbi's set-up.
    builder = posterior_nn("maf", embedding_net=sets, z_score_x="none")
    trainer = _PacedNPE(lambda: -start() + time.perf_counter(), seconds, prior, builder)
    numbers = torch.arange(1.0, len(theta) + 1)[:, None]
    trainer.append_simulations(torch.tensor(theta, dtype=torch.float32), numbers)
    batch = int(np.clip(_ROWS_PER_STEP // len(sets.catalogue(0)), 16, 200))
    held = min(0.1, 300 / len(theta))
    trainer.train(training_batch_size=batch, learning_rate=LEARNING_RATE, validation_fraction=held)
    return trainer


def sequential(
    model: Population, observed: np.ndarray, calls: int, seconds: float, seed: int
) -> tuple[np.ndarray, str]:
    """The posterior's draws, and a note on the training that each round got."""
    torch.manual_seed(seed)
    rng, reduce = np.random.default_rng(seed), _reduction(observed)
    proposal = box = _box(model.limits())
    kept, notes = [reduce(observed)], []
    sets = _Sets(observed.shape[1], lambda number: torch.from_numpy(kept[number]))
    counts = np.diff(np.round(calls * np.cumsum([0, *_SHARES]))).astype(int)
    for count, share in zip(counts, _SHARES, strict=True):
        del kept[1:]
        theta = []
        for point in proposal.sample((int(count),)).double().numpy():
            if (objects := reduce(model.simulate(model.named(point), rng))) is not None:
                theta.append(point)
                kept.append(objects)
        if len(theta) < 20:
            raise _Starved(f"Only {len(theta)} sets are near the observed size: simulate more")
        trainer = _fit(sets, box, np.array(theta), share * seconds)
        end = "stopped by the clock" if trainer.clock() > trainer.deadline else "converged"
        notes.append(f"{trainer.epochs:.1f} epochs of {len(theta):,} sets, {end}")
        posterior = trainer.build_posterior().set_default_x(torch.zeros(1, 1))
        draws = posterior_draws(posterior)
        if len(draws) < 2000:
            raise _Starved(f"The flow lies outside the prior after {'; '.join(notes)}")
        box = _box(np.array([draws.min(0), draws.max(0)]))  # Rejection from the prior is too slow.
        proposal = RestrictedPrior(box, _dense(posterior, draws))
    return draws, f"{seconds:g} s of training allowed; {'; '.join(notes)}"


def _our_calls(name: str, seed: int, results: Results) -> int:
    """Those of our latest finished run, at this seed if there is one."""
    ours = [row for row in results.rows() if (row["name"], row["method"]) == (name, OURS)]
    if not (finished := [row for row in ours if "error" not in row]):
        raise SystemExit(
            f"No run of {name} in {results.runs}: run the scoreboard, or give --simulations"
        )
    return sorted(finished, key=lambda row: row["seed"] == seed)[-1]["calls"]


def attempt(problem: PopulationProblem, seed: int, calls: int, seconds: float) -> Row:
    row, start = {"name": problem.name, "method": "sbi", "seed": seed}, time.perf_counter()
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # sbi says "converged" at a deadline too.
            draws, note = sequential(problem.model, problem.catalogue, calls, seconds, seed)
    except _Starved as error:
        return row | {"error": str(error)}
    row |= {"seconds": time.perf_counter() - start, "calls": calls, "note": note}
    row |= problem.scores(draws)
    return row | {"missed": problem.missed(row)}


def main() -> None:
    parser = Parser(__doc__)
    parser.add_argument("names", nargs="+", choices=POPULATIONS, metavar="NAME")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--cases", type=folder, help="as for the scoreboard")
    parser.add_runs(RUNS / "scoreboard")
    parser.add_argument("--simulations", type=int, help="without it, as many as our run made")
    parser.add_argument(
        "--seconds", type=float, default=200, help="of training; simulating is extra"
    )
    given = parser.parse_args()
    if given.seconds <= 0:
        parser.error("--seconds must be positive")
    results = Results(given.runs)
    pairs = [(name, seed) for seed in given.seeds for name in given.names]
    budgets = [given.simulations or _our_calls(*pair, results) for pair in pairs]
    print(HEADER, flush=True)
    for (name, seed), calls in zip(pairs, budgets, strict=True):
        problem = PopulationProblem.named(name, given.cases, given.runs)
        results.add(row := attempt(problem, seed, calls, given.seconds))
        print(line(row), flush=True)


if __name__ == "__main__":
    main()
