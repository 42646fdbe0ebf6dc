"""The distributions of scipy and PyTorch as the plain entries that a config would hold.

One with no counterpart by name is tabulated as a fine histogram, which a run can store as numbers.
"""

import warnings
from typing import Any

import numpy as np

from star.problem.priors.from_scipy import from_scipy
from star.problem.priors.from_torch import from_torch


def plain_entry(value: Any) -> Any:
    """The entry for a distribution. Anything else is returned as it is."""
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        return [plain_entry(item) for item in value]
    modules = {kind.__module__ for kind in type(value).__mro__}
    if any(module.startswith("torch.distributions") for module in modules):
        return from_torch(value)
    if any(module.startswith("scipy.stats") for module in modules):
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # Far tails overflow.
            return from_scipy(value)
    return value
