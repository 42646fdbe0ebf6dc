"""Does the answer rest on a part of the catalogue that disagrees with the rest?

Over test sets, the network's posterior mean is regressed on what remains without each part. For
a sound catalogue that predicts the answer which the rest alone would give, and misses the whole's
by a known spread, which ridge regression gives for its training rows and new ones alike. The
largest miss, over all parts and parameters, is ranked among the test sets'.

A column can also be a mere covariate, which says nothing by itself and only corrects the others.
The whole's answer holds however a covariate is distributed, while the answer without it does not.
So its shift shows a misfit, but not that the misfit has moved the answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from star.checks.check import Check
from star.checks.parts import Part

_PENALTIES = np.logspace(-6, 2, 17)  # for each training row
_MILD = 6  # the one at which a row's distance from the training rows is measured
FALSE_ALARM = 0.015
_LEAST_SHIFT = 0.5  # posterior standard deviations; a smaller one is no move, however certain
_LEAST_EXPLAINED = 0.1  # of the answer's variance, or else what remains says next to nothing
_MOST_BY_COVARIATE = 0.25  # the same, for what a covariate explains alone
_MISFIT = 4.0  # standard deviations of the features' distance


@dataclass(frozen=True)
class Comparison:
    parts: Sequence[Part]
    shifts: np.ndarray  # [catalogue, part, parameter], in posterior standard deviations
    spreads: np.ndarray  # the same: what sound catalogues show
    chances: np.ndarray  # the same: that a sound one has so large a miss anywhere
    covariate: np.ndarray  # [catalogue, part]: whether it shifts the answer only as a covariate
    misfits: np.ndarray  # [catalogue, 1 + part]: of the whole, then of what remains
    telling: np.ndarray  # [part]: whether what remains says anything
    limit: float  # the miss, in spreads, that fails

    @classmethod
    def of(
        cls, parts: Sequence[Part], features: np.ndarray, answers: np.ndarray, catalogues: int = 1
    ) -> "Comparison":
        """From `features` [row, feature] and posterior means [row, parameter] in units of σ.

        The first rows are the `catalogues` to judge, and the others are test sets.
        """
        own, tests = slice(catalogues), slice(catalogues, None)
        one_object = 1 / max(np.expm1(np.median(features[tests, 0])), 1)

        def regress(index: np.ndarray, weights: np.ndarray) -> "Errors":
            x = features[:, index].astype(float)
            varies = np.ptp(x, axis=0) > 0
            x *= weights / np.hypot(x[tests].std(0), one_object)
            return held_out_errors(x[:, varies], answers, catalogues)

        found = [regress(part.blind, part.weights) for part in parts]
        shifts, inflation, distance = (np.stack(each, 1) for each in zip(*found, strict=True))
        usual, variance = abs(shifts / inflation)[tests], answers[tests].var(0)
        # A part with heavy tails would otherwise set the limit for all the others.
        scale = np.maximum(np.sqrt(np.square(usual).mean(0)), np.quantile(usual, 0.99, 0) / 2.576)
        spreads = inflation * np.maximum(scale, 1e-9)
        misses = np.where(abs(shifts) >= _LEAST_SHIFT, abs(shifts) / spreads, 0)
        whole, shifts, spreads = misses[own, 0], shifts[:, 1:], spreads[:, 1:]
        telling = (np.square(shifts[tests]).mean(0) < (1 - _LEAST_EXPLAINED) * variance).any(1)
        misses = misses[:, 1:] * telling[:, None]
        worst = np.sort(misses[tests].max((1, 2)))
        chances = 1 - np.searchsorted(worst, misses[own]) / (len(worst) + 1)
        limit = float(np.quantile(worst, 1 - FALSE_ALARM))

        covariate = np.zeros(chances.shape[:2], bool)
        for i, part in enumerate(parts[1:]):
            if part.own is not None and (chances[:, i] <= FALSE_ALARM).any():
                alone = regress(part.own, parts[0].weights[part.own]).error
                lost = np.square(alone[tests]).mean(0)
                # How far its own evidence draws the whole's answer from that of the rest.
                offset = alone[own] + answers[own] - answers[tests].mean(0)
                drawn = -np.sign(shifts[own, i]) * offset / (1 + lost)
                read = (lost < (1 - _MOST_BY_COVARIATE) * variance) | (drawn >= _LEAST_SHIFT)
                shifted = chances[:, i] <= FALSE_ALARM
                covariate[:, i] = ~(shifted & (read | (whole > limit))).any(1)
        misfits = (distance[own] - distance[tests].mean(0)) / (distance[tests].std(0) + 1e-12)
        return cls(
            parts[1:], shifts[own], spreads[own], chances, covariate, misfits, telling, limit
        )

    @property
    def shifted(self) -> np.ndarray:
        """[catalogue, part, parameter]: whether the shift is beyond chance."""
        return self.chances <= FALSE_ALARM

    @property
    def moved(self) -> np.ndarray:
        """The same, less the covariates."""
        return self.shifted & ~self.covariate[..., None]

    def suspects(self, catalogue: int = 0) -> list[int]:
        """The column and the group without which the rest fit best, the better one first.

        If any part shifts the answer, they are chosen among those that do. Two parts that disagree
        both shift it, and only the fit of the rest can tell which is at fault.
        """
        whole, rest = self.misfits[catalogue, 0], self.misfits[catalogue, 1:]
        choices = [self.moved[catalogue].any(1), self.shifted[catalogue].any(1)]
        among = next(filter(np.any, choices), (rest < whole) & (whole > _MISFIT))
        best: dict[str, int] = {}
        for i in np.argsort(rest).tolist():
            if among[i]:
                best.setdefault(self.parts[i].kind, i)
        return list(best.values())


def check_consistency(names: Sequence[str], comparison: Comparison) -> Check:
    """Of the first catalogue in `comparison`, whose parameters are `names`.

    If only covariates shift the answer, it passes and is flagged.
    """
    suspects, moved = comparison.suspects(), comparison.moved[0]
    shifts, spreads = comparison.shifts[0], comparison.spreads[0]
    labels = [part.name for part in comparison.parts]
    meaning = "No part of the catalogue was seen to move the answer more than chance does."
    advice = "A fault that all parts share, or a shift within chance, would not show here."
    if moved.any():
        meaning = (
            f"The answer for {_listed(names, moved[suspects].any(0))} rests on what disagrees "
            f"with the rest: the {' and the '.join(labels[i] for i in suspects)}."
        )
        advice = "Do not use this posterior: mend the simulator there, or leave that part out."
    elif not comparison.telling.any():
        meaning = "No part of this catalogue can be checked against the rest."
    table = [
        {
            "part": label,
            "tested": bool(comparison.telling[i]),
            "shifted": np.compress(comparison.shifted[0, i], names).tolist(),
            "moves_answer": bool(moved[i].any()),
            "shifts": dict(zip(names, shifts[i].round(3).tolist(), strict=True)),
            "spreads": dict(zip(names, spreads[i].round(3).tolist(), strict=True)),
        }
        for i, label in enumerate(labels)
    ]
    evidence = {"parts": np.array(labels), "shifts": shifts, "pulls": shifts / spreads}
    return Check(
        "consistency",
        not moved.any(),
        comparison.chances[0, ~comparison.covariate[0]].min(initial=1),
        f"chance of so large a shift in any part but a covariate; must be above {FALSE_ALARM}",
        " ".join(_findings(names, comparison)),
        advice,
        evidence | {"telling": comparison.telling},
        meaning,
        flagged=bool(comparison.shifted[0].any()),
        details={"suspects": [labels[i] for i in suspects], "parts": table},
    )


class Errors(NamedTuple):
    """Every row's, from a fit that did not see it."""

    error: np.ndarray  # [row, target]: the prediction less the target
    inflation: np.ndarray  # [row, target]: the factor by which extrapolating widens it
    distance: np.ndarray  # [row]: of its features from the training rows', squared and whitened


def held_out_errors(x: np.ndarray, y: np.ndarray, new: int) -> Errors:
    """Ridge regression of `y` on scaled features `x`, trained on all but the first `new` rows.

    Each target takes the penalty with the least leave-one-out error.
    """
    x, y, n = x - x[new:].mean(0), y - y[new:].mean(0), len(x) - new
    wide = x.shape[1] > n
    values, vectors = np.linalg.eigh(x[new:] @ x[new:].T if wide else x[new:].T @ x[new:])
    used = values > 1e-3 * n * _PENALTIES[0]
    values, vectors = values[used], vectors[:, used]
    if wide:
        z = np.vstack([x[:new] @ x[new:].T @ vectors, vectors * values]) / np.sqrt(values)
    else:
        z = x @ vectors
    squares, moments = np.square(z), z[new:].T @ y[new:]
    unseen = np.maximum(np.square(x).sum(1) - squares.sum(1), 0)
    errors, variances = [], []
    for penalty in n * _PENALTIES:
        leverage = squares @ (1 / (values + penalty)) + unseen / penalty + 1 / n
        variance = np.append(1 + leverage[:new], 1 / np.maximum(1 - leverage[new:], 1e-9))
        error = z @ (moments / (values + penalty)[:, None]) - y
        error[new:] *= variance[new:, None]
        errors.append(error)
        variances.append(variance)
    best = np.square(errors)[:, new:].mean(1).argmin(0)
    error = np.array(errors)[best, :, np.arange(len(best))].T
    return Errors(error, np.sqrt(variances)[best].T, variances[_MILD] - 1)


def _findings(names: Sequence[str], comparison: Comparison) -> list[str]:
    suspects, telling, shifted = comparison.suspects(), comparison.telling, comparison.shifted[0]
    shifts, spreads = comparison.shifts[0], comparison.spreads[0]
    labels, pulls = [part.name for part in comparison.parts], abs(shifts) / spreads

    def without(i: int) -> str:
        if not telling[i]:
            return f"Without the {labels[i]} too little is left to check the answer against."
        order = np.argsort(-pulls[i])
        moves = [f"{names[j]} {shifts[i, j]:+z.1f} σ (± {spreads[i, j]:.1f})" for j in order]
        return f"Without the {labels[i]} the answer shifts by: {', '.join(moves)}."

    found = []
    if suspects and not comparison.moved[0].any():
        found.append(
            f"The misfit is traced to the {' and the '.join(labels[i] for i in suspects)}."
        )
    found += map(without, suspects)
    if telling.any() and not suspects:
        found.append(f"Parts tested: {telling.sum()}, of which this one comes closest.")
        found.append(without(int((pulls.max(1) * telling).argmax())))
    if telling.any():
        limit = max(comparison.limit, 1)
        found.append(f"In brackets is the spread by chance; {limit:.1f} times that is beyond it.")
    if not shifted.any():
        found += [without(i) for i in np.flatnonzero(~telling).tolist() if i not in suspects][:2]
    for i in np.flatnonzero(shifted.any(1)).tolist():
        which = _listed(names, shifted[i])
        if comparison.covariate[0, i]:
            found.append(
                f"The {labels[i]} shifts {which} only as a correction to the others. That is "
                "harmless if its population differs from the simulator's, and a bias of "
                f"{abs(shifts[i, shifted[i]]).max():.1f} σ if it is measured wrongly: the "
                "catalogue cannot tell which."
            )
        elif i not in suspects:
            found.append(f"Leaving out the {labels[i]} also shifts {which}.")
    return found


def _listed(names: Sequence[str], chosen: np.ndarray) -> str:
    return ", ".join(np.compress(chosen, names))
