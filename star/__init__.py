"""STAR NRE: posteriors from catalogues with selection effects.

The names exported here are the public interface. The modules below them may change.
"""

from typing import TYPE_CHECKING, Any

from star.errors import StarError
from star.moved import keep_old_paths

if TYPE_CHECKING:
    from star.api import infer

__all__ = ["StarError", "infer"]

keep_old_paths()


def __getattr__(name: str) -> Any:
    """`infer` needs PyTorch, which the commands that do not train should not wait for."""
    if name == "infer":
        from star.api import infer

        return infer
    raise AttributeError(f"module 'star' has no attribute {name!r}")
