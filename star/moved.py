"""Import paths of earlier releases. Each gives the very module that now holds its contents."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

_LINES = Path(__file__).with_suffix(".txt").read_text(encoding="utf-8").splitlines()[1:]
MOVED = {
    f"star.{old}": f"star.{new}"
    for new, olds in (line.split(":") for line in _LINES)
    for old in olds.split()
}


class _Redirect:
    """A finder and a loader for the import system, so that no old path needs a file."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package = any(old.startswith(f"{name}.") for old in MOVED)
        if name == "star" or not (name in MOVED or package):
            return None
        return ModuleSpec(name, self, is_package=package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in MOVED:
            sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def keep_old_paths() -> None:
    sys.meta_path.append(_Redirect())
