"""Unit normals cut to an interval, such as a prior's limits."""

import math

import numpy as np
import torch
from scipy.special import ndtr, ndtri
from torch import Tensor


def log_density(z: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """At `z`, which is taken to lie between `low` and `high`."""
    side = torch.where(low + high > 0, 1.0, -1.0) / math.sqrt(2)  # Tails keep their digits.
    mass = ((side * low).erfc() - (side * high).erfc()).abs() / 2
    return -0.5 * z.square() - (mass + 1e-15).log() - 0.5 * math.log(2 * math.pi)


def quantile(level: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The draws that uniform ones, `level`, stand for."""
    side = np.where(low + high > 0, -1, 1)
    first, last = ndtr(side * low), ndtr(side * high)
    return np.clip(side * ndtri(first + level * (last - first)), low, high)
