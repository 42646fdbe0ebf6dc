"""One trial of a sweep: a run in a folder of its own, on the cache that all trials share."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from star.compute.process_group import ProcessGroup
from star.config.prior import configured_prior
from star.config.sizes import begin_counting
from star.console import notice, say
from star.errors import StarError
from star.inputs.problem import configured_problem
from star.io.arrays import read_json, write_json
from star.settings import Settings, Trainer, checked
from star.store.entries import locked
from star.store.fingerprint import code_digest, digest, object_digest
from star.store.folder import Run

Launch = Callable[[Trainer], AbstractContextManager[ProcessGroup]]
_NO_EFFECT = "run_dir", "workers", "logger", "cluster", "simulator_timeout", "blind"


def sweep_folder(run_dir: Path, name: str) -> Path:
    return run_dir / "sweeps" / name


def run_trial(
    config: dict[str, Any], run_dir: Path, name: str, sets: int, command: str, launch: Launch
) -> float:
    """The trial's score, or −∞ if it failed. Either way, `trial.json` records it."""
    effective = {key: value for key, value in config.items() if key not in _NO_EFFECT}
    folder = sweep_folder(run_dir, name) / digest(effective)[:8]
    say(f"Trial {folder}")
    with locked(folder / "trial.json"):
        try:
            outcome = _attempt(
                checked(Settings, config), folder, run_dir, name, sets, command, launch
            )
        except Exception as error:  # Whatever it is, the other trials go on.
            kind = "" if isinstance(error, StarError) else f"{type(error).__name__}: "
            outcome = {"error": f"{kind}{error}"}
            notice(f"the trial failed: {outcome['error']}")
        write_json(folder / "trial.json", outcome | {"settings": effective})
    return float(np.mean(outcome["scores"])) if "scores" in outcome else -math.inf


def _attempt(
    settings: Settings,
    folder: Path,
    run_dir: Path,
    name: str,
    sets: int,
    command: str,
    launch: Launch,
) -> dict[str, Any]:
    begin_counting(settings, configured_prior(settings))
    problem = configured_problem(settings)

    from star.runs.blinding import blind  # Slow to import.

    blind(settings, problem, run_dir)  # A finished trial may have to be hidden too.
    code = code_digest(__name__)
    outcome: dict[str, Any] = {
        "inputs": digest(
            [problem.reuse_key(settings), problem.catalogue, sets, code, _own(settings)]
        )
    }
    if (earlier := _finished(folder)) and earlier.get("inputs") == outcome["inputs"]:
        say("  finished already")
        return earlier

    from star.runs.train import train  # Slow to import.
    from star.sweeps.score import score

    def scored(run: Run) -> dict[str, float]:
        test_set, scores = score(run, problem, folder.parent, sets)
        outcome["test_set"] = f"{test_set}, code {code}"
        last = run.rounds[-1]
        outcome["scores"], outcome["warnings"] = scores.tolist(), run.warnings
        outcome["seconds"] = sum(sum(record["seconds"].values()) for record in run.rounds)
        outcome["validation_loss"] = last["validation_loss"]
        outcome["validation_set"] = digest([last["files"]["examples"], list(last["group_losses"])])
        return {"score": float(scores.mean()), "score_error": float(scores.std() / sets**0.5)}

    with launch(settings.trainer) as ranks:
        train(settings, problem, folder, run_dir / "cache", command, ranks, name, scored)
    return outcome


def _own(settings: Settings) -> list[str]:
    """The digests of a user's own embedding and estimator."""
    if not (settings.embedding or settings.estimator):
        return []
    from star.core.custom import Embedding, Estimator, Recipe  # Slow to import.

    parts = (
        ("embedding", settings.embedding, Embedding),
        ("estimator", settings.estimator, Estimator),
    )
    return [object_digest(Recipe.of(*part).kind) for part in parts if part[1]]


def _finished(folder: Path) -> dict[str, Any] | None:
    try:
        Run.open(folder).posterior()
        return read_json(folder / "trial.json")
    except StarError:
        return None
