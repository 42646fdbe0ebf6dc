"""The stopping rule: how many pairs the last round needs, judged from the first of them.

Each half of those gives its own summaries and regression baseline. On the validation sets the
two differ by twice the error of a fit to both, and that error falls as one over the square root of
the number of pairs.
"""

import math

import numpy as np
import torch
from scipy.stats import kurtosis, skew

from star.core.embeddings.embedding import FittedEmbedding
from star.core.estimators.baseline import RegressionBaseline
from star.core.pairs import LoadedPairs
from star.core.whitening import Whitening

_CENTRAL = (
    0.2  # of the validation sets. The user's catalogue is like these, not like the outskirts.
)
_ERROR = 0.04  # in a posterior's mean, in its standard deviations, that is not worth mending
_MOST_SKEW, _MOST_KURTOSIS = 0.3, 1.5
_UNINFORMED = 0.9  # of a parameter's spread in the round


@torch.inference_mode()
def shortfall(pairs: LoadedPairs, count: int, embedding: FittedEmbedding, ridge: float) -> float:
    """The factor by which the first `count` pairs are too few. The others are for validation.

    It is infinite if the predictions' errors are far from Gaussian: then the network has a shape to
    learn, whose need for pairs this cannot see.
    """
    u = Whitening.fit(pairs.theta[:count]).forward(pairs.theta)
    truth, predictions = torch.tensor(u[count:, None], dtype=torch.float32), []
    for rows in (slice(0, count // 2), slice(count // 2, count)):
        sets = pairs.pooled[rows], pairs.sizes[rows]
        compression, summaries = embedding.compress(*sets, u[rows], ridge)
        held_out = compression(pairs.pooled[count:], pairs.sizes[count:])
        baseline = RegressionBaseline.fit(u[rows], summaries)
        means = baseline(truth, torch.tensor(held_out, dtype=torch.float32), slice(0, u.shape[1]))
        predictions.append(means[:, 0].numpy())
    errors = u[count:] - np.mean(predictions, 0)
    informed = errors[:, errors.std(0) < _UNINFORMED]
    if (abs(skew(informed)) > _MOST_SKEW).any() or (abs(kurtosis(informed)) > _MOST_KURTOSIS).any():
        return math.inf
    radii = np.linalg.norm(u[count:], axis=1)
    central = radii <= np.quantile(radii, _CENTRAL)
    noise = np.square((predictions[0] - predictions[1])[central] / 2 / errors.std(0)).mean()
    return float(noise / _ERROR**2)
