"""The global generators of NumPy, `random` and PyTorch, which a simulator may draw from.

Each call seeds them, so that such a simulator repeats as one that draws from `rng` does.
"""

import contextlib
import pickle
import random
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

# All three are Mersenne twisters, so each needs another seed. NumPy's and PyTorch's have 32 bits.
_NUMPY, _PYTHON, _TORCH = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
_SAVED: ContextVar[bool] = ContextVar("saved", default=False)


def seed_all(seed: int) -> None:
    """As for the call with `rng=numpy.random.default_rng(seed)`."""
    seed = int(seed) + 1
    np.random.seed(seed * _NUMPY % 2**64 >> 32)
    random.seed(seed * _PYTHON % 2**64)
    for generator in _of_torch():
        generator.manual_seed(seed * _TORCH % 2**64 >> 32)


def states() -> list[Any]:
    """One for each generator, in a form that can be compared."""
    of_torch = (generator.get_state().numpy().tobytes() for generator in _of_torch())
    return [pickle.dumps(np.random.get_state(legacy=False)), random.getstate(), *of_torch]


@contextlib.contextmanager
def restored() -> Iterator[None]:
    """Afterwards the states are the user's again. It also serves as a decorator.

    That takes as long as a quick call, so only the outermost of these contexts does it.
    """
    if _SAVED.get():
        yield
        return
    of_numpy, of_python = np.random.get_state(legacy=False), random.getstate()
    of_torch = [(generator, generator.get_state()) for generator in _of_torch()]
    token = _SAVED.set(True)
    try:
        yield
    finally:
        _SAVED.reset(token)
        np.random.set_state(of_numpy)
        random.setstate(of_python)
        for generator, state in of_torch:
            generator.set_state(state)


def _of_torch() -> tuple[Any, ...]:
    torch = sys.modules.get("torch")
    return (torch.default_generator, *torch.cuda.default_generators) if torch else ()
