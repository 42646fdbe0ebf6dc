"""How many examples the last round needs, judged from the first of them.

Each half of those gives its own summaries and least-squares guesses. On the validation sets the
two differ by twice the error of a fit to both, and that error falls as one over the square root of
the number of examples.
"""

import math

import numpy as np
import torch
from scipy.stats import kurtosis, skew

from star.features.compression import Compression
from star.features.whitening import Whitening
from star.io.examples import Examples
from star.networks.experts import Expert

_CENTRAL = 0.2  # of the validation sets. The user's catalogue is like these, not like the rim.
_ERROR = 0.04  # in a posterior's mean, in its standard deviations, that is not worth mending
_MOST_SKEW, _MOST_KURTOSIS = 0.3, 1.5
_UNINFORMED = 0.9  # of a parameter's spread in the round


@torch.inference_mode()
def growth(examples: Examples, count: int, scatter: np.ndarray, ridge: float) -> float:
    """The factor by which the first `count` examples are too few. The others are for validation.

    It is infinite if the guesses' errors are far from Gaussian: then the network has a shape to
    learn, whose need for examples this cannot see.
    """
    u = Whitening.fit(examples.theta[:count]).forward(examples.theta)
    truth, guesses = torch.tensor(u[count:, None], dtype=torch.float32), []
    for rows in (slice(0, count // 2), slice(count // 2, count)):
        sets = examples.weights[rows], examples.sizes[rows]
        compression, summaries = Compression.fit(*sets, u[rows], scatter, ridge)
        held_out = compression(examples.weights[count:], examples.sizes[count:])
        expert = Expert.fit(u[rows], summaries)
        means = expert(truth, torch.tensor(held_out, dtype=torch.float32), slice(0, u.shape[1]))
        guesses.append(means[:, 0].numpy())
    errors = u[count:] - np.mean(guesses, 0)
    informed = errors[:, errors.std(0) < _UNINFORMED]
    if (abs(skew(informed)) > _MOST_SKEW).any() or (abs(kurtosis(informed)) > _MOST_KURTOSIS).any():
        return math.inf
    radii = np.linalg.norm(u[count:], axis=1)
    central = radii <= np.quantile(radii, _CENTRAL)
    noise = np.square((guesses[0] - guesses[1])[central] / 2 / errors.std(0)).mean()
    return float(noise / _ERROR**2)
