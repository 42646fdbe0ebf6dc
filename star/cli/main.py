"""The `star` command: Hydra composes a config, and the command's own module does the work."""

import argparse
import contextlib
import importlib
import os
import re
import sys
import traceback
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

import hydra
from hydra.core.config_store import ConfigStore
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from star import warning_log
from star.cli.overrides import quoted, with_runs
from star.compute.exit_handlers import exit_at_once_on_interrupt
from star.compute.watchdog import watching
from star.config import CONFIG_FOLDER
from star.errors import StarError

COMMANDS = {
    "train": "Run the schedule, reusing finished rounds",
    "truncate": "Redo a stage's last sampling and truncation, with no training",
    "apply": "Get another catalogue's posterior from a finished run's network",
    "compare": "Give the Bayes factors between runs: star compare RUN RUN ...",
    "objects": "Write a table of each object's latent values",
    "simulate": "Write one mock catalogue",
    "inspect": "Show what the reader makes of a file",
    "baseline": "Compute a likelihood-based posterior",
    "validate": "Check a finished run",
    "recover": "Test an analysis on mocks from held-out rows of its library",
    "report": "Write a run's report as one HTML file",
    "unblind": "Show a blinded run's true values, and record when",
    "figures": "Draw our versions of the paper's figures",
}
_FAILED = 2  # 1 is for a run that fails validation.


def main(arguments: Sequence[str] | None = None) -> None:
    command, *rest = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("-h", "--help"):
        lines = [f"  {name:<10}{purpose}" for name, purpose in COMMANDS.items()]
        print("\n".join(["Usage: star COMMAND [KEY=VALUE ...]", "", *lines]))
        print("\n`star COMMAND --help` lists a command's settings.")
        return
    if command not in COMMANDS:
        _fail(f"no command {command!r}; choose one of {', '.join(COMMANDS)}")
    rest = with_runs(rest) if command == "compare" else rest
    debugging = os.environ.get("HYDRA_FULL_ERROR") == "1"
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then leaves the errors to us.
    os.environ.setdefault("MPLBACKEND", "agg")
    argv, sys.argv = sys.argv, [f"star {command}", *map(quoted, rest)]  # Hydra reads nothing else.
    _offer_stages(rest)
    exit_at_once_on_interrupt()
    try:
        application = hydra.main(str(CONFIG_FOLDER), command, version_base="1.3")
        with _lazy_help_allowed():
            application(Task(command, debugging).run)()
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        if debugging:
            raise
        _fail(_one_line(error))
    except Exception:
        traceback.print_exc()
        raise SystemExit(_FAILED) from None
    finally:
        sys.argv = argv
        if not debugging:
            del os.environ["HYDRA_FULL_ERROR"]


class Task:
    """What Hydra calls, here or in a launcher's process."""

    def __init__(self, command: str, debugging: bool) -> None:
        self.command, self.debugging = command, debugging

    def run(self, config: DictConfig) -> Any:
        from star.cli.invocation import Invocation
        from star.problem.global_generators import restored

        # Again, for a launcher's process. submitit ignores SIGTERM, so a pre-empted trial would
        # outlive its child processes and be recorded as failed instead of being requeued.
        exit_at_once_on_interrupt()
        try:
            invocation = Invocation.of(self.command, config)
            with warning_log.collected(), restored(), watching(invocation.call_limit()):
                return importlib.import_module(f"star.cli.{self.command}").run(invocation)
        except (StarError, OmegaConfBaseException) as error:
            if self.debugging:
                raise
            _fail(_one_line(error))


@contextlib.contextmanager
def _lazy_help_allowed() -> Iterator[None]:
    """From Python 3.14, argparse refuses a help that is not a string, as one of Hydra 1.3's is."""
    parser: Any = argparse.ArgumentParser
    add = parser.add_argument

    def add_argument(self: Any, *names: str, **options: Any) -> argparse.Action:
        lazy = None if isinstance(options.get("help"), str) else options.pop("help", None)
        action = add(self, *names, **options)
        action.help = lazy or action.help
        return action

    parser.add_argument = add_argument
    try:
        yield
    finally:
        parser.add_argument = add


def _offer_stages(arguments: Sequence[str]) -> None:
    """Make `stage=k20` a choice for any k that the command line names."""
    for argument in arguments:
        if argument.startswith("stage="):
            for k in re.findall(r"k(\d+)", argument):
                if not (CONFIG_FOLDER / "stage" / f"k{k}.yaml").exists():
                    ConfigStore.instance().store(f"k{k}", {"k": int(k)}, group="stage")


def _one_line(error: Exception) -> str:
    text = str(error).strip() or str(error.__cause__)
    if isinstance(error, StarError):
        return " ".join(text.splitlines())
    if unknown := re.match(r"Could not override '([^']*)'", text):
        return f"{unknown[1]}: no such setting (see --help; a + in front adds a new key)"
    return " ".join(text.split("Config search path")[0].split("See https")[0].split())


def _fail(message: str) -> NoReturn:
    print(f"Error: {message}", file=sys.stderr)
    raise SystemExit(_FAILED)
