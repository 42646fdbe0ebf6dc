"""Is the posterior as narrow as the catalogue allows? Calibration cannot tell.

A posterior's mean is the best prediction of θ from all that its network saw. So if other summaries
of the same catalogues predict what is left, θ − mean, then the network has lost information.

Those summaries are features of single objects, learnt afresh. Unless the rows are declared to
belong together, statistics of pairs of rows are tried too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from star.checks.check import Check
from star.checks.dependence import PairStatistics
from star.checks.held_out import HeldOut, infer_all, under_proposal
from star.core.embeddings.learnt import LearntEmbedder
from star.core.estimation import Trained
from star.core.posterior import Posterior
from star.core.regression import select
from star.core.requests import Features, Requests
from star.core.simulations import Simulations
from star.core.whitening import Whitening
from star.problem.simulator import structure_of
from star.seeding import stream

_FALSE_ALARM = 0.02  # for an exact posterior, were there no tolerance
_TOLERANCE = 0.05  # of the width
_FOLDS = 5
_COST = 6.0  # squared standard errors at which a summary enters the prediction
_BLIND = (
    "The check sees only what its own features catch and what moves the posterior's mean, so more "
    "may be lost."
)
_FEWEST_SETS = 300  # With fewer, the cheap form could see too little to be worth its time.
_MOST_SETS, _DRAWS = 600, 100  # of the cheap form
_PILOT_SETS = 8
_AS_GOOD = 0.9  # of the best candidate's gain
_CHEAP_STEPS = 250
REFERENCE = LearntEmbedder(steps=800, nodes=(16, 8, 64))


def sharpness(
    model: Posterior,
    requests: Requests,
    tests: HeldOut,
    simulations: Simulations,
    seed: int,
    reference: LearntEmbedder = REFERENCE,
) -> Check:
    """Against a `reference` embedding, for the catalogues of `requests`, and their `tests`."""
    theta = model.proposal.chart.unwrap(requests.theta)
    embedding = reference.fit(simulations, 3 * len(requests), seed)
    pairs = None
    if not structure_of(requests.simulator):
        pairs = PairStatistics.fit(list(requests[:_PILOT_SETS]))
    measure = partial(_measured, embedding.features, pairs)
    found = requests.measured(measure, simulations.workers, "looking for lost information")[1]
    pooled, sizes, statistics = zip(*found, strict=True)
    u = Whitening.fit(theta).forward(theta)
    others = embedding.compress(np.array(pooled), np.array(sizes), u, 1.0)[1]
    draws, names = tests.draws.theta, model.proposal.prior.names
    modes = model.proposal.mode(theta), model.proposal.mode(draws)
    errors = PosteriorErrors.of(theta, draws, tests.draws.weights, modes)
    alone = errors.narrowing(others)
    if pairs and pairs.candidates:
        each = [errors.narrowing(np.hstack([others, x])) for x in zip(*statistics, strict=True)]
        gains = [(1 - (1 - narrower) / (1 - alone)).max() for narrower in each]
        # Of those that gain about as much, the first is the simplest.
        best = int(np.argmax(np.greater(gains, _AS_GOOD * max(gains))))
        if max(gains) > _TOLERANCE:
            candidate, columns = pairs.candidates[best], requests.simulator.columns
            found_in = candidate.meaning(columns), candidate.declaration(columns)
            return check_sharpness(names, each[best], len(theta), found_in)
    return check_sharpness(names, alone, len(theta))


def _measured(
    features: Features, pairs: PairStatistics | None, catalogue: np.ndarray
) -> tuple[np.ndarray, int, list[np.ndarray]]:
    pooled = features(catalogue).astype(np.float32)
    return pooled, features.count(catalogue), pairs(catalogue) if pairs else []


def lost_information(
    network: Trained, simulations: Simulations, succeeded: np.ndarray
) -> str | None:
    """The cheap form, on a round's validation sets. The calls of those numbers `succeeded`.

    Where those are too few, training sets make up the number. They can only understate a loss.
    """
    rows = succeeded[succeeded < simulations.held_out]
    rows = np.sort(succeeded)[np.arange(len(succeeded)) < max(len(rows), _FEWEST_SETS)]
    held_out = simulations.archive.located(simulations.requests[rows])
    held_out = held_out[held_out.kept] if simulations.budgeted else held_out
    if len(held_out) < _FEWEST_SETS:
        return None
    model = replace(network.posterior.on("cpu"), proposal=simulations.proposal)
    requests, rng = held_out[:_MOST_SETS], stream(simulations.seed, "witness")
    sampling = _DRAWS, network.candidates, simulations.workers, rng
    tests = infer_all(under_proposal(model), requests, *sampling)
    requests, tests = requests[tests.covered], tests.inside()
    own, steps = network.architecture.network, _CHEAP_STEPS
    if own.kind == "adaptive":  # A run that was asked to be brief is checked briefly.
        steps = min(steps, own.feature_steps)
    cheap = replace(REFERENCE, steps=steps, tabulate_above=own.tabulate_above)
    check = sharpness(model, requests, tests, simulations, int(rng.integers(2**63)), cheap)
    return f"{check.meaning} {check.finding} {check.advice}" if check.flagged else None


@dataclass(frozen=True)
class PosteriorErrors:
    """Each test set's posterior, within the mode of its truth, against that truth."""

    means: np.ndarray  # [set, d]
    spreads: np.ndarray  # [set, d]
    truth: np.ndarray  # [set, d]
    modes: np.ndarray  # [set]; −1 where the draws are too few

    @classmethod
    def of(
        cls,
        truth: np.ndarray,
        draws: np.ndarray,
        weights: np.ndarray,
        modes: tuple[np.ndarray, np.ndarray],
    ) -> "PosteriorErrors":
        """For `draws` [set, n, d] with `weights` [set, n]. `modes` labels the truths and the draws.

        Nothing could predict which of two symmetric modes holds the truth.
        """
        weights = weights * (modes[1] == modes[0][:, None])
        shares = weights / np.maximum(weights.sum(1, keepdims=True), 1e-300)
        usable = weights.any(1) & (np.square(shares).sum(1) < 0.1)
        means = np.einsum("sn,snd->sd", shares, draws)
        spreads = np.sqrt(np.einsum("sn,snd->sd", shares, np.square(draws - means[:, None])))
        return cls(means, spreads, truth, np.where(usable, modes[0], -1))

    def narrowing(self, others: np.ndarray) -> np.ndarray:
        """The share [d] by which each width could at least shrink, given `others` [set, any]."""
        before, after = np.zeros((2, *self.truth.shape))
        for mode in np.unique(self.modes[self.modes >= 0]):
            rows = self.modes == mode
            x = np.hstack([self.means[rows], others[rows]])
            before[rows] = ((self.truth - self.means)[rows] / self.spreads[rows]).clip(-8, 8)
            after[rows] = _unexplained(before[rows], x - x.mean(0), self.spreads[rows])
        return _least_gain(np.square(before), np.square(after))


def check_sharpness(
    names: Sequence[str], narrower: np.ndarray, sets: int, pairs: tuple[str, str] | None = None
) -> Check:
    """If `pairs` of rows show the loss: which they are, and the argument that declares them."""
    by_name = dict(zip(names, narrower.tolist(), strict=True))
    lost = [f"{name} by {gain:.0%}" for name, gain in by_name.items() if gain > _TOLERANCE]
    witness = f"pairs of {pairs[0]}" if pairs else "independently learnt features"
    finding = f"Over {sets:,} test sets, {witness} "
    if lost:
        meaning = "The posterior is wider than the catalogue allows: information is lost."
        finding += f"show that it could be narrower, at least in {', '.join(lost)}."
        advice = (
            "Use network=adaptive. If this is it, raise network.feature_steps, simulations or "
            "last_round.examples and, for a large catalogue, network.tabulate_above."
        )
        if pairs:  # They also tell of single rows, so they can show a loss among independent ones.
            advice = (
                f"The network reads each row alone. Pass {pairs[1]} to star.infer, or set "
                f"simulator.{pairs[1].partition('=')[0]}. If the simulator makes its rows "
                f"independently, the loss is in the features of single rows instead. {advice}"
            )
    else:
        meaning = "No information was seen to be lost."
        finding += f"narrow no parameter by more than {_TOLERANCE:.0%}."
        advice = "Nothing to do."
    return Check(
        "sharpness",
        not lost,
        narrower.max(),
        f"share by which a width could at least shrink; flagged above {_TOLERANCE}",
        f"{finding} {_BLIND}",
        advice,
        meaning=meaning,
        advisory=True,
        details={"narrower_by_at_least": by_name},
    )


def _unexplained(pulls: np.ndarray, x: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """What is left of `pulls` [set, d] after a prediction from `x`, fitted on other sets."""
    left, fold = pulls.copy(), np.arange(len(x)) % _FOLDS
    costs = np.full(1 + x.shape[1], _COST)
    for i, y in enumerate(pulls.T):
        terms = np.column_stack([np.ones(len(x)), x]) / spreads[:, i, None]
        for held in (fold == f for f in range(_FOLDS)):
            a, b = terms[~held], y[~held]
            fit = select(a.T @ a, b @ a, b @ b, len(b), costs)[0]
            left[held, i] -= terms[held] @ fit
    return left.clip(-8, 8)


def _least_gain(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """A lower confidence limit on the share by which the root mean square of each column falls."""
    (n, d), total = before.shape, np.maximum(before.mean(0), 1e-300)
    ratio = after.mean(0) / total
    error = (after - ratio * before).std(0) / np.sqrt(n) / total
    highest = np.where(before.any(0), ratio - ndtri(_FALSE_ALARM / d) * error, 1)
    return 1 - np.sqrt(highest.clip(0, 1))
