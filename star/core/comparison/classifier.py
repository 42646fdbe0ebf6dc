"""The log odds between two classes: a quadratic logistic regression, which an MLP corrects.

Large catalogues give nearly Gaussian statistics, and then the quadratic is nearly all of it.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from scipy.special import expit
from torch import nn
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from star.core.estimators.soap import Soap

_LINEAR_SD, _QUADRATIC_SD = 20.0, 1.0  # the coefficients' priors
_NEWTON_STEPS = 25
_WIDTH, _STEPS, _BATCH, _RATE = 32, 300, 512, 0.01
_VALIDATION, _CHECK = 5, 20  # one row in so many; every so many steps


def fit_log_odds(
    x: np.ndarray, labels: np.ndarray, rng: np.random.Generator
) -> Callable[[np.ndarray], np.ndarray]:
    """Of `labels` [n] being true, as a function of standardised statistics such as `x` [n, k]."""
    terms, k = _terms(x), x.shape[1]
    widths = np.where(np.arange(terms.shape[1]) <= k, _LINEAR_SD, _QUADRATIC_SD)
    coefficients = _logistic(terms, labels, widths**-2)
    correction = _correction(x, terms @ coefficients, labels, rng)

    @torch.no_grad()
    def log_odds(points: np.ndarray) -> np.ndarray:
        learnt = correction(torch.tensor(points, dtype=torch.float32))[:, 0].numpy()
        return _terms(points) @ coefficients + learnt

    return log_odds


def _terms(x: np.ndarray) -> np.ndarray:
    whole = np.column_stack([np.ones(len(x)), x])
    i, j = np.triu_indices(whole.shape[1])
    return whole[:, i] * whole[:, j]


def _logistic(terms: np.ndarray, labels: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    def loss(b: np.ndarray) -> float:
        return np.logaddexp(0, np.where(labels, -1, 1) * (terms @ b)).sum() + precisions @ b**2 / 2

    b = np.zeros(terms.shape[1])
    for _ in range(_NEWTON_STEPS):
        p, before = expit(terms @ b), loss(b)
        gradient = (labels - p) @ terms - precisions * b
        step = np.linalg.solve((terms.T * p * (1 - p)) @ terms + np.diag(precisions), gradient)
        while loss(b + step) > before + 1e-6:
            step /= 2
        b += step
        if gradient @ step < 1e-3:
            break
    return b


def _correction(
    x: np.ndarray, baseline: np.ndarray, labels: np.ndarray, rng: np.random.Generator
) -> nn.Module:
    """It starts at 0, and keeps the weights that do best on rows that it is not trained on."""
    with torch.random.fork_rng([]):
        torch.manual_seed(int(rng.integers(2**63)))
        layers = nn.Linear(x.shape[1], _WIDTH), nn.Linear(_WIDTH, _WIDTH), nn.Linear(_WIDTH, 1)
    network = nn.Sequential(layers[0], nn.SiLU(), layers[1], nn.SiLU(), layers[2])
    for weights in layers[2].parameters():
        nn.init.zeros_(weights)
    data = [torch.tensor(each, dtype=torch.float32) for each in (x, baseline, labels)]
    held, used = np.split(rng.permutation(len(x)), [len(x) // _VALIDATION])

    def loss(rows: np.ndarray) -> torch.Tensor:
        points, offsets, truth = (each[rows] for each in data)
        return cross_entropy(offsets + network(points)[:, 0], truth)

    optimiser, best, kept = Soap(network.parameters(), 0.01), math.inf, {}
    for step in range(_STEPS + 1):
        if step % _CHECK == 0:
            with torch.no_grad():
                if (score := float(loss(held))) < best:
                    best, kept = score, {k: v.clone() for k, v in network.state_dict().items()}
        optimiser.param_groups[0]["lr"] = _RATE * (1 - step / _STEPS)
        optimiser.zero_grad()
        loss(rng.choice(used, _BATCH)).backward()
        optimiser.step()
    network.load_state_dict(kept)
    return network
