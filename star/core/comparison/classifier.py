"""The log odds between two models' simulations: a logistic regression, which an MLP corrects.

Large catalogues give nearly Gaussian statistics, and then the regression is nearly all of it. It is
quadratic in the few statistics that follow the parameters, and linear in hundreds of candidates.
Most of those hold only noise, which would drown a small difference. So each block of them has a
prior whose width is learnt (MacKay 1992).
"""

import math

import numpy as np
import torch
from scipy.special import expit
from torch import nn
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from star.core.comparison.statistics import Candidates
from star.core.estimators.soap import Soap

_WIDEST, _NARROWEST = 1e-2, 1e7  # precisions of a coefficient's prior. The last drops it.
_LEADING, _MOST_MIXED = 12, 120
_NEWTON_STEPS, _WIDTH_STEPS = 15, 4
_WIDTH, _STEPS, _BATCH, _RATE = 32, 300, 512, 0.01
_VALIDATION, _CHECK = 5, 20  # one row in so many; every so many steps


def log_odds(
    known: np.ndarray, candidates: Candidates, labels: np.ndarray, rows: np.ndarray, seed: int
) -> tuple[float, np.ndarray]:
    """For `labels` being true: at the last row, which is the catalogue's, and at `rows`.

    Only `rows` are fitted. Each one's own odds are as if it had been left out.
    """
    labels, every = labels[rows], np.append(rows, -1)
    x = np.hstack([known, candidates.unequal(rows, labels)])[every]
    x = (x - x[:-1].mean(0)) / (x[:-1].std(0) + 1e-6)
    whole, (i, j) = np.column_stack([np.ones(len(x)), x]), np.triu_indices(x.shape[1] + 1)
    products = whole[:, i] * whole[:, j] - ((i == j) & (i > 0))
    values = candidates.values[every]
    leading = values[:, : min(_LEADING, _MOST_MIXED // max(known.shape[1], 1))]
    mixed = (leading[:, :, None] * x[:, None, : known.shape[1]]).reshape(len(x), -1)
    terms = np.hstack([products, values, mixed])
    own = np.where(i == 0, j, x.shape[1] + 1 + (i == j))  # Linear terms are blocks by themselves.
    blocks = np.append(own, own.max() + 1 + candidates.blocks)
    blocks = np.append(
        blocks, blocks.max() + 1 + np.arange(leading.shape[1]).repeat(known.shape[1])
    )
    odds = _regression(terms, _with_outstanding(blocks, terms[:-1], labels), labels)
    x = np.column_stack([x, np.arcsinh(odds)])
    correction = _correction(x[:-1], odds[:-1], labels, np.random.default_rng(seed))
    with torch.no_grad():
        odds += correction(torch.tensor(x, dtype=torch.float32))[:, 0].numpy()
    return float(odds[-1]), odds[:-1]


def _with_outstanding(blocks: np.ndarray, terms: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A term that matters beyond doubt gets a block of its own, and is not shrunk with others."""
    parts = (terms - terms.mean(0)) * (labels - labels.mean())[:, None]
    alone = np.square(parts.sum(0)) > 2 * math.log(len(blocks) + 1) * np.square(parts).sum(0)
    return np.where(alone, blocks.max() + 1 + np.arange(len(blocks)), blocks)


def _regression(terms: np.ndarray, blocks: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The log odds at every row of `terms`. The last has no label, and the first term is 1."""
    x, signs = terms[:-1], np.where(labels, -1, 1)
    b, precisions = np.zeros(x.shape[1]), np.ones(x.shape[1])
    for _ in range(_NEWTON_STEPS):
        used = np.flatnonzero(precisions < _NARROWEST)
        z, old = x[:, used], b[used]
        p = expit(z @ old)
        scaled = (z * np.sqrt(p * (1 - p))[:, None]).astype(np.float32)
        curvature = (scaled.T @ scaled).astype(float)
        pull = (labels - p) @ z + curvature @ old
        precisions[used], covariance = _widths(curvature, pull, precisions[used], blocks[used])
        step, losses = covariance @ pull - old, []
        for share in (1, 0.5, 0.1):
            new = old + share * step
            losses.append(np.logaddexp(0, signs * (z @ new)).sum() + precisions[used] @ new**2 / 2)
        b[:], b[used] = 0, old + (1, 0.5, 0.1)[np.argmin(losses)] * step
        if step @ curvature @ step < 0.1:
            break
    odds = terms @ b
    p, leverages = expit(odds[:-1]), (z @ covariance * z).sum(1)
    odds[:-1] -= leverages * (labels - p) / np.maximum(1 - p * (1 - p) * leverages, 0.1)
    return odds


def _widths(
    curvature: np.ndarray, pull: np.ndarray, precisions: np.ndarray, blocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Precisions of the priors that raise the evidence, and the coefficients' covariance then."""
    for _ in range(_WIDTH_STEPS):
        covariance = np.linalg.inv(curvature + np.diag(precisions))
        measured = np.bincount(blocks, 1 - precisions * covariance.diagonal())
        squares = np.bincount(blocks, np.square(covariance @ pull))
        precisions = (measured / (squares + 1e-300))[blocks].clip(_WIDEST, _NARROWEST)
        precisions[0] = _WIDEST
    return precisions, np.linalg.inv(curvature + np.diag(precisions))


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
