"""Sampling a round's posterior, and bounding it for the next round (appendix B)."""

import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from star.console import progress, say
from star.features.sets import Sets
from star.inference.ancestral import WeightedDraws, draw
from star.inference.bound import Bound
from star.inference.constrained_prior import MOST_PRESSURE, ConstrainedPrior
from star.inference.fuzzy import fuzzy_chains, partition
from star.inference.mcmc import ChainHealth
from star.inference.model import Model
from star.inference.narrowing import narrowing
from star.io.store import Stored, prefixed
from star.model.priors import Prior
from star.runs import cache
from star.runs.fingerprint import code_digest, digest
from star.runs.models import Architecture, stored_model
from star.seeding import stream
from star.settings import Truncation

REGROWTH = 1.5  # further enlargement around a posterior that pressed against its own bound
_MOST_PASSES = 6
# A briefly trained mixture has faint, broad components. They would widen the next focus threefold.
_STRAY = 0.01
_ENOUGH_TO_BOUND = 400  # effective samples
_CHAINS = 4  # into which independent draws are laid out


@dataclass(frozen=True)
class TruncationJob:
    """`record` is the round's entry in `run.json`: from its training, or from an earlier run."""

    record: dict[str, Any]
    network: Stored
    prior: Prior
    catalogue: np.ndarray
    settings: Truncation
    device: str

    def run(
        self, folder: Path, earlier_inputs: dict[str, Any]
    ) -> tuple[dict[str, Any], Stored, bool]:
        """The completed record, the `chains` and `bound`, and whether they were reused."""
        inputs = {
            "the network": digest(self.network.arrays),
            "the catalogue": digest(self.catalogue),
            "the schedule": [self.record[key] for key in ("k", "last", "seed")],
            "the sampling code": code_digest("inference/*.py", "pipeline/truncation.py"),
            "network.candidates": Architecture.of(self.network).network.candidates,
            **{f"truncation.{key}": value for key, value in self.settings.model_dump().items()},
        }

        def make() -> Stored:
            cache.explain("sampling", earlier_inputs.get("truncation"), inputs)
            return self._truncate()

        path = cache.entry(folder, "truncation", inputs)
        stored, reused = cache.fetch(path, make)
        additions = {
            "seconds": {"sampling": stored.facts["seconds"]},
            "files": {"truncation": path.name},
            "inputs": {"truncation": inputs},
        }
        merged = {key: self.record[key] | addition for key, addition in additions.items()}
        return self.record | stored.facts | merged, stored, reused

    def _truncate(self) -> Stored:
        start, rng = time.perf_counter(), stream(self.record["seed"], "truncation")
        model, settings = stored_model(self.network, self.prior, self.device), self.settings
        if not self.record["last"]:
            model.estimator.least_weight = _STRAY
        chains, facts = self.sample(model, rng)
        samples = rng.permutation(chains.reshape(-1, chains.shape[-1]))
        pressure = model.region.pressure(samples)
        pressed = pressure > MOST_PRESSURE
        enlarge = settings.enlarge * (REGROWTH if pressed else 1)
        gain = settings.split_gain_k1 if self.record["k"] == 1 else settings.split_gain
        bound = Bound.around(samples, settings.coverage, enlarge, gain)
        facts |= {
            "pressure": pressure,
            "pressed": pressed,
            "narrowing": narrowing(model.region, samples, rng),
            "ellipsoids": len(bound.centres),
            "log_volume": ConstrainedPrior(self.prior, bound).log_volume(rng),
            "seconds": time.perf_counter() - start,
        }
        return Stored({"chains": chains} | prefixed("bound", vars(bound)), facts)

    def sample(self, model: Model, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, Any]]:
        """Chains from the catalogue's posterior under `model`, and how they were drawn."""
        settings, k = self.settings, self.record["k"]
        candidates = Architecture.of(self.network).network.candidates
        subsets = model.describe(partition(self.catalogue, k, rng))
        exact = model.estimator.exact_proposal
        by_emcee = (self.record["last"] and not exact) or settings.sampler == "emcee"
        count = max((20 * settings.walkers if by_emcee else settings.samples) // k, 200)
        if self.record["last"] and not by_emcee:
            count *= 3  # Few of the draws that are kept then repeat.
        with progress("sampling") as report:
            draws = draw(model, subsets, count, candidates, rng, report)
            if not by_emcee:
                enough = _ENOUGH_TO_BOUND if exact and not self.record["last"] else math.inf
                chains = _independent(model, subsets, draws, settings, candidates, enough, rng)
                if chains is not None:
                    effective = _effective_samples(chains)
                    return chains, {"sampler": "ancestral", "effective_samples": effective}
            limits = settings.walkers, settings.effective_samples, settings.max_steps
            chains = fuzzy_chains(model, subsets, draws, *limits, rng, report)
        return chains, {
            "sampler": "emcee",
            "effective_samples": ChainHealth.of(chains).effective_samples,
        }


def _independent(
    model: Model,
    subsets: Sets,
    draws: WeightedDraws,
    settings: Truncation,
    candidates: int,
    enough: float,
    rng: np.random.Generator,
) -> np.ndarray | None:
    """Enough effective samples from `draws` and more like them, or None if emcee must do it.

    If the settings' number is out of reach, `enough` will do.
    """
    count, size = draws.theta.shape[1], max(settings.samples, 2 * settings.effective_samples)
    for passes in range(1, _MOST_PASSES + 1):
        chains = draws.mixture(size - size % _CHAINS, rng).reshape(_CHAINS, size // _CHAINS, -1)
        effective = _effective_samples(chains)
        if effective >= settings.effective_samples:
            return chains
        if passes == _MOST_PASSES or effective / passes * 2 * _MOST_PASSES < min(
            settings.effective_samples, enough
        ):
            break
        more = draw(model, subsets, count, candidates, rng)
        draws = WeightedDraws(
            np.concatenate([draws.theta, more.theta], 1),
            np.concatenate([draws.log_weights, more.log_weights], 1),
        )
    if effective >= enough:
        return chains
    say("  too few effective samples group by group: running emcee")
    return None


def _effective_samples(chains: np.ndarray) -> float:
    """Of independent draws, some of them repeated."""
    _, repeats = np.unique(chains.reshape(-1, chains.shape[-1]), axis=0, return_counts=True)
    return float(repeats.sum() ** 2 / np.square(repeats).sum())
