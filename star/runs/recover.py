"""An analysis, tried on mocks that are made of rows held out of its library.

The mocks have the data's given columns, so one network serves them all. Only a mock whose posterior
leaves the region of that network's training gets its own.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from star.checks.recovery import Recovery, recoveries
from star.compute.process_group import ProcessGroup
from star.console import say, warn
from star.errors import CatalogueError, InferenceError
from star.inputs.problem import Problem, configured_truth
from star.io.atomic import write_text
from star.plots.pulls import pull_figure
from star.plots.saving import save_figure
from star.problem.simulator import simulate
from star.runs.apply import TrainedNetwork
from star.runs.train import train
from star.seeding import stream
from star.settings import Settings
from star.store.folder import Run
from star.warning_log import so_far

_CANDIDATES = 100  # further mocks, of which the most typical is trained on


class _Tolerant(TrainedNetwork):
    """It answers for a mock that is unlike its training sets too: that answer is being tested."""

    unfamiliar = 0

    def _require_familiar(self, catalogue: np.ndarray) -> list[str]:
        try:
            return super()._require_familiar(catalogue)
        except CatalogueError:
            self.unfamiliar += 1
            return []


def recover(
    settings: Settings,
    problem: Problem,
    count: int,
    folder: Path,
    command: str,
    ranks: ProcessGroup,
) -> list[Recovery]:
    """For so many mocks. `problem` has a simulator that holds rows out, and the real catalogue."""
    simulator: Any = problem.simulator
    prior = simulator.prior
    truth = configured_truth(settings, prior)
    stated = prior.completed(prior.fixed | truth, settings.mock_seed) | truth
    source = simulator.from_held_out(stated)
    seeds = stream(settings.mock_seed, "recovery").integers(2**63, size=_CANDIDATES + count)
    mocks = [simulate(source, prior.fixed | truth, 1.0, seed) for seed in seeds.tolist()]

    def trained(mock: np.ndarray, where: Path) -> Run:
        own = replace(problem, catalogue=np.ascontiguousarray(mock), truth=truth)
        return train(settings, own, where, folder / "cache", command, ranks)

    say(f"Made {count} mocks of {len(problem.catalogue):,} objects from held-out rows")
    run = trained(_typical(mocks[:_CANDIDATES]), folder)
    network, posteriors, trainings = _Tolerant(run), [], 1
    for number, mock in enumerate(mocks[_CANDIDATES:], 1):
        try:
            posteriors.append(network.posterior(mock)[0])
        except InferenceError:
            say(f"Mock {number} lies beyond that network's training, and gets its own")
            posteriors.append(trained(mock, folder / f"mock_{number}").posterior())
            trainings += 1
    for doubt in (doubt for doubt in run.warnings if doubt not in so_far()):
        warn(f"of the mock that was trained on: {doubt}")
    if network.unfamiliar:
        warn(f"{network.unfamiliar} of the {count} mocks are unlike the model's own catalogues")
    found = recoveries(prior, truth, posteriors)
    write_text(folder / "pulls.json", json.dumps(_record(found, trainings), indent=1))
    save_figure(pull_figure(found, settings.labels), folder / "pulls.png")
    return found


def _typical(mocks: Sequence[np.ndarray]) -> np.ndarray:
    """The one whose second moments lie nearest to their mean. The others will lie around it."""
    every = np.array(mocks)
    mean = every.mean(0)
    offsets = (every - mean) / np.maximum(every.std(0), 1e-9)
    beside = np.hstack([np.ones((len(mean), 1)), (mean - mean.mean(0)) / (mean.std(0) + 1e-9)])
    modelled = offsets[..., np.ptp(every, axis=0).any(0)]
    moments = np.hstack(
        [(x.swapaxes(-1, -2) @ modelled).reshape(len(every), -1) for x in (beside, modelled)]
    )
    scores, sizes, _ = np.linalg.svd(moments - moments.mean(0), full_matrices=False)
    scores = scores[:, sizes > 1e-6 * sizes[0]]
    return mocks[np.square(scores).sum(1).argmin()]


def _record(found: Sequence[Recovery], trainings: int) -> dict[str, Any]:
    parameters = {
        one.name: {
            "truth": one.truth,
            "mean_pull": float(one.pulls.mean()),
            "scatter": one.scatter,
            "verdict": one.verdict,
            "pulls": one.pulls.tolist(),
            "means": one.means.tolist(),
            "sds": one.sds.tolist(),
        }
        for one in found
    }
    passed = not any(one.fault for one in found)
    return {"passed": passed, "trainings": trainings, "parameters": parameters}
