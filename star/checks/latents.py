"""Calibration of single objects' posteriors: a true latent value must rank like any other draw.

Over all objects together, errors of opposite sign would cancel. So the ranks are also judged in
groups, by where an object's posterior lies and by how wide it is.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from star.checks.check import Check

_GROUPS = 5
_TOLERANCE = 0.08, 0.05  # in the normal scores' mean, and in the log of their spread
_FALSE_ALARM = 0.01  # were there no tolerance


class Tested(NamedTuple):
    truth: np.ndarray  # [object]
    draws: np.ndarray  # [n, object]
    catalogues: np.ndarray  # [object]: the objects of one may err together


def check_latents(tested: Mapping[str, Tested], rng: np.random.Generator) -> Check:
    sigmas = -ndtri(_FALSE_ALARM / (4 * (2 * _GROUPS + 1) * len(tested)))
    found = {name: _worst(each, sigmas, rng) for name, each in tested.items()}
    name = max(found, key=lambda name: found[name][0])
    excess, shift, width, group = found[name]
    passed = excess <= 1
    finding = (
        f"Over {len(tested[name].truth):,} simulated objects, {name} is least well calibrated for "
        f"{group}: their posteriors are shifted by {shift:+.2f} σ and have {width:.2f} of the "
        "right width."
    )
    meaning = (
        "On simulated objects, the posteriors of the latent values are in the right place and as "
        "wide as their errors."
        if passed
        else f"On simulated objects, those of {name} are misplaced, too wide or too narrow."
    )
    advice = "Nothing to do." if passed else f"Do not use the draws of {name}. Raise `simulations`."
    measure = "worst shift or width error over its limit; must be at most 1"
    return Check("latents", passed, excess, measure, finding, advice, meaning=meaning)


def _worst(
    tested: Tested, sigmas: float, rng: np.random.Generator
) -> tuple[float, float, float, str]:
    """The greatest error over its limit; and that group's shift, width and description."""
    sorting, ranking = np.array_split(tested.draws, 2)  # The groups must not know the ranks.
    below, level = ((ranking < tested.truth).sum(0), (ranking == tested.truth).sum(0))
    scores = ndtri((below + (level + 1) * rng.uniform(1e-9, 1, len(below))) / (len(ranking) + 1))
    groups = {"all of them": np.arange(len(scores))}
    for what, key in (("mean", sorting.mean(0)), ("width", sorting.std(0))):
        parts = np.array_split(np.argsort(key, kind="stable"), _GROUPS)
        groups |= {f"fifth {i} of them by {what}": part for i, part in enumerate(parts, 1)}
    found = []
    for group, rows in groups.items():
        if len(rows) > 1:
            x = scores[rows]
            terms = np.array([x, np.square(x - x.mean()) / (2 * x.var())])
            terms -= terms.mean(1, keepdims=True)
            sums = np.array([np.bincount(tested.catalogues[rows], term) for term in terms])
            noise = np.maximum(np.linalg.norm(sums, axis=1), np.sqrt([len(x), len(x) / 2])) / len(x)
            excess = np.abs([x.mean(), np.log(x.std())]) / (_TOLERANCE + sigmas * noise)
            found.append((float(excess.max()), -float(x.mean()), float(1 / x.std()), group))
    return max(found)
