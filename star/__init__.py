"""STAR NRE: posteriors from catalogues with selection effects.

The names exported here are the public interface. The modules below them may change.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from star.errors import StarError
from star.moved import keep_old_paths

if TYPE_CHECKING:
    from star.api import infer
    from star.comparison import Comparison, compare
    from star.core.custom import Embedding, Estimator
    from star.result import Result, load
    from star.simulators.reweighting import ReweightedTable

__all__ = [
    "Comparison",
    "Embedding",
    "Estimator",
    "Result",
    "ReweightedTable",
    "StarError",
    "compare",
    "infer",
    "load",
]
_LATE = {
    "Comparison": "star.comparison",
    "Embedding": "star.core.custom",
    "Estimator": "star.core.custom",
    "Result": "star.result",
    "ReweightedTable": "star.simulators.reweighting",
    "compare": "star.comparison",
    "infer": "star.api",
    "load": "star.result",
}

keep_old_paths()
# Spinning threads lose tenfold on a shared core. OpenMP reads this when PyTorch is imported.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")


def __getattr__(name: str) -> Any:
    """These need libraries that `star --help` should not wait for."""
    if name in _LATE:
        return getattr(importlib.import_module(_LATE[name]), name)
    raise AttributeError(f"module 'star' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
