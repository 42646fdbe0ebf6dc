"""Import paths of earlier releases. Each gives the very module that now holds its contents."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType


def _all(old: str, new: str, names: str) -> dict[str, str]:
    return {f"{old}.{name}": f"{new}.{name}" for name in names.split()}


MOVED = {
    **_all("star", "star.model", "groups plugins priors simulator"),
    **_all("star.baselines", "star.paper", "cancellation fiducial_pull surface"),
    **_all("star.networks", "star.features", "binning nodes sets summaries whitening"),
    **_all("star.pipeline", "star", "console"),
    **_all("star.pipeline", "star.compute", "launch team workers"),
    **_all("star.pipeline", "star.runs", "baseline_files cache fingerprint folder models"),
    **_all("star.pipeline", "star.runs", "problem results"),
    **_all("star.pipeline", "star.training", "batches module tracking"),
    "star.pipeline.training": "star.training.job",
    "star.plots.paper": "star.paper.figures",
}


class _Redirect:
    """A finder and a loader for the import system, so that no old path needs a file."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def keep_old_paths() -> None:
    sys.meta_path.append(_Redirect())
