"""The Hydra callback that names a multirun before its trials, and ranks them afterwards."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf
from pydantic import Field

from star.cli.outcome import show
from star.compute.launch import launched_rank, serve_unless_rank_zero
from star.errors import ConfigError
from star.settings import Section
from star.store.fingerprint import digest
from star.sweeps.ranking import best_overrides, rank, table_rows
from star.sweeps.trial import sweep_folder

NAME_VARIABLE = "STAR_SWEEP"  # Launchers pass the environment on to their trials.


class Sweep(Section):
    name: Annotated[str, Field(pattern=r"^\w[\w.-]*$")] | None
    test_sets: Annotated[int, Field(ge=50)]
    menu: dict[str, Any]
    pick: dict[str, Any]


class Options(Section):
    sweep: Sweep


class SweepCallback(Callback):
    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        """The name depends on what was typed, so that the same command resumes the same sweep."""
        if launched_rank():
            _sweep_on_rank_zero_only(config.hydra.launcher._target_)
        typed = OmegaConf.to_container(config.hydra.overrides.task)
        name = config.sweep.name or f"sweep-{digest([config.hydra.job.config_name, typed])[:8]}"
        os.environ[NAME_VARIABLE] = str(name)

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        folder = sweep_folder(Path(config.run_dir).expanduser(), os.environ.pop(NAME_VARIABLE))
        if folder.is_dir():
            conclude(folder)


def _sweep_on_rank_zero_only(launcher: str) -> None:
    """Another rank's own sweeper would draw other trials, and overwrite rank 0's results."""
    try:
        if not launcher.endswith(".BasicLauncher"):
            raise ConfigError(
                "hydra/launcher: ranks from torchrun or srun take each trial together. "
                "Leave out the launcher, or start one process"
            )
        is_rank_zero = serve_unless_rank_zero()
    except Exception as error:  # Hydra would make a warning of it, and sweep all the same.
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(2) from error
    if not is_rank_zero:
        raise SystemExit(0)


def conclude(folder: Path, failed: bool = False) -> None:
    """Print the ranking. Exit with an error if `failed`, or if no trial has a score."""
    rows = rank(folder)
    show(table_rows(rows), "Mean log posterior density on a common test set: higher is better")
    best = best_overrides(rows)
    if len(best) > 1:
        print(
            "The trials differ in their model, catalogue, stage or code; each kind is ranked alone."
        )
    for overrides in best:
        print(f"Best: {overrides}")
    print(f"See {folder / 'ranking.json'}")
    if failed or not best:
        raise SystemExit(2)
