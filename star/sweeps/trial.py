"""One trial of a sweep: a run in a folder of its own, on the cache that all trials share."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from star.compute.team import Team
from star.console import say, warn
from star.errors import StarError
from star.io.store import read_json, write_json
from star.pipeline import budget
from star.runs import cache
from star.runs.fingerprint import code_digest, digest
from star.runs.folder import Run
from star.runs.problem import configured_problem
from star.runs.stated_prior import configured_prior
from star.settings import Settings, Trainer, checked

Teams = Callable[[Trainer], AbstractContextManager[Team]]
_NO_EFFECT = "run_dir", "workers", "logger", "cluster"
_METHOD = "features", "networks", "inference", "training", "pipeline", "sweeps"


def sweep_folder(run_dir: Path, name: str) -> Path:
    return run_dir / "sweeps" / name


def run_trial(
    config: dict[str, Any], run_dir: Path, name: str, sets: int, command: str, teams: Teams
) -> float:
    """The trial's score, or −∞ if it failed. Either way, `trial.json` records it."""
    effective = {key: value for key, value in config.items() if key not in _NO_EFFECT}
    folder = sweep_folder(run_dir, name) / digest(effective)[:8]
    say(f"Trial {folder}")
    with cache.locked(folder / "trial.json"):
        try:
            outcome = _attempt(
                checked(Settings, config), folder, run_dir, name, sets, command, teams
            )
        except Exception as error:  # Whatever it is, the other trials go on.
            kind = "" if isinstance(error, StarError) else f"{type(error).__name__}: "
            outcome = {"error": f"{kind}{error}"}
            warn(f"the trial failed: {outcome['error']}")
        write_json(folder / "trial.json", outcome | {"settings": effective})
    return float(np.mean(outcome["scores"])) if "scores" in outcome else -math.inf


def _attempt(
    settings: Settings,
    folder: Path,
    run_dir: Path,
    name: str,
    sets: int,
    command: str,
    teams: Teams,
) -> dict[str, Any]:
    budget.begin(settings, configured_prior(settings))
    problem = configured_problem(settings)
    code = code_digest(*(f"{name}/*.py" for name in _METHOD))
    outcome: dict[str, Any] = {
        "inputs": digest([problem.simulator_digest, problem.catalogue, sets, code])
    }
    if (earlier := _finished(folder)) and earlier.get("inputs") == outcome["inputs"]:
        say("  finished already")
        return earlier

    from star.pipeline.run import train  # Slow to import.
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

    with teams(settings.trainer) as team:
        train(settings, problem, folder, run_dir / "cache", command, team, name, scored)
    return outcome


def _finished(folder: Path) -> dict[str, Any] | None:
    try:
        Run.open(folder).posterior()
        return read_json(folder / "trial.json")
    except StarError:
        return None
