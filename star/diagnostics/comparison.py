"""The answer without each part of a catalogue, against the answer with all of it.

Over test sets, the network's posterior mean is regressed on what remains without each part. For
a sound catalogue that predicts the answer which the rest alone would give, and misses the whole's
by a known spread. The largest miss, over all parts and parameters, is ranked among the test sets'.

A column can also be a mere covariate, which says nothing by itself and only corrects the others.
The whole's answer holds however a covariate is distributed, while the answer without it does not.
So its shift shows a misfit, but not that the misfit has moved the answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from star.diagnostics.parts import Part
from star.diagnostics.ridge import Errors, held_out_errors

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

        def regress(index: np.ndarray, weights: np.ndarray) -> Errors:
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
