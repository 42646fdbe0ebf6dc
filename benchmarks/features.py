"""What each family of features is worth: `python -m benchmarks.features NAME ... [KEY=VALUE ...]`.

It makes one run of each of the scoreboard's problems. Then it trains the network of the first round
and of the last again on the same pairs, with one family left out at a time. A cell is the loss in
the mean ln posterior of the validation pairs, for each parameter, in per cent: about how much wider
the posterior becomes. Below zero, the family only adds noise.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np

import star
from benchmarks.populations import POPULATIONS
from benchmarks.runner import Parser
from benchmarks.supernovae import OVERRIDES, configured
from star.compute.process_group import ProcessGroup
from star.compute.threads import one_thread
from star.core.embeddings.encoder import WIDTH
from star.core.embeddings.features import AdaptiveFeatures, count_statistics
from star.core.estimation import Estimation
from star.core.pairs import LoadedPairs
from star.core.training_set import TrainingSet
from star.runs.execution import train_in_memory

_OUTLIER = 3.0  # nats, at which one pair's difference is clipped


def families(features: AdaptiveFeatures) -> dict[str, int]:
    """Their lengths, in the order in which a set's vector has them."""
    return {
        "network": WIDTH,
        "products": features.dense - WIDTH,
        "leaves": len(features.partition),
        "nodes": len(features.nodes or ()),
        "components": len(features.components or ()),
        "statistics": count_statistics(len(features.columns)),
        "locator": len(features.locator),
    }


@dataclass(frozen=True)
class Fit:
    """The arguments of one of a run's trainings."""

    estimation: Estimation
    pairs: TrainingSet
    trainer: Any

    def log_posteriors(self, kept: np.ndarray) -> np.ndarray:
        """Of the validation pairs in the proposal's core, from the `kept` features alone."""
        embedding: Any = self.pairs.embedding
        features, sums = embedding.features, kept[: embedding.features.sums]
        fewer = SimpleNamespace(dense=sums[: features.dense].sum(), context=features.context)
        covariance = embedding.covariance[np.ix_(sums, sums)]
        shards = [
            replace(p := shard.load(), pooled=p.pooled[:, kept]) for shard in self.pairs.shards
        ]
        embedding = replace(embedding, features=fewer, covariance=covariance)
        pairs = replace(self.pairs, embedding=embedding, shards=shards)
        posterior = self.estimation.fit(pairs, None, self.trainer).posterior
        held = LoadedPairs.of(shards[pairs.training_shards :])
        found = posterior.log_prob(
            held.theta[:, None], posterior.sets(held.pooled, held.sizes, None)
        )
        inside = np.isfinite(posterior.log_correction(held.theta))
        return found[inside & (pairs.proposal.stratum(held.theta) >= 0), 0]

    def losses(self) -> Iterator[str]:
        lengths = families(self.pairs.embedding.features)
        family = np.repeat(list(lengths), list(lengths.values()))
        whole, scale = self.log_posteriors(family != ""), 100 / len(self.pairs.prior.names)
        for name, length in lengths.items():
            if length:
                lost = scale * (whole - self.log_posteriors(family != name)).clip(
                    -_OUTLIER, _OUTLIER
                )
                yield f"{name} {lost.mean():.1f} ± {lost.std() / len(lost) ** 0.5:.1f}"


def fits(name: str, overrides: list[str]) -> list[Fit]:
    """Those of one run, on all the pairs of a round."""
    with patch.object(Estimation, "fit", autospec=True, side_effect=Estimation.fit) as spy:
        if model := POPULATIONS.get(name):
            pairs = (word.split("=", 1) for word in overrides)
            star.infer(
                model.simulate,
                model.observed(),
                {key: {"uniform": list(limits)} for key, limits in model.prior.items()},
                run_dir=None,
                columns=model.columns,
                group_by=model.group_by,
                neighbours=model.neighbours,
                settings={key: json.loads(value) for key, value in pairs},
            )
        else:
            train_in_memory(*configured([*OVERRIDES[name], *overrides]), "", ProcessGroup())
    every = (call.args for call in spy.call_args_list)
    return [Fit(own, pairs, trainer) for own, pairs, _, trainer in every if pairs.half is None]


def main() -> None:
    parser = Parser(__doc__)
    parser.add_argument("names", nargs="+", metavar="NAME")
    given, overrides = parser.with_overrides()
    parser.require_among(given.names, [*POPULATIONS, *OVERRIDES])
    for name in given.names:
        first, *_, last = fits(name, overrides)
        for which, fit in ("first", first), ("last", last):
            with one_thread():
                print(f"{name}, {which} round: {'; '.join(fit.losses())}", flush=True)


if __name__ == "__main__":
    main()
