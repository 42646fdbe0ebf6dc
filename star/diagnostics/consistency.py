"""Does the answer rest on a part of the catalogue that disagrees with the rest?

Over test sets, the network's posterior mean is regressed on what remains without each part. For
a sound catalogue that predicts the answer which the rest alone would give, and misses the whole's
by a known spread. The largest miss, over all parts and parameters, is ranked among the test sets'.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from star.diagnostics.check import Check
from star.diagnostics.parts import Part
from star.diagnostics.ridge import held_out_errors

FALSE_ALARM = 0.015
LEAST_SHIFT = 0.5  # posterior standard deviations; a smaller one is no move, however certain
_LEAST_EXPLAINED = 0.1  # of the answer's variance, or else what remains says next to nothing
_MISFIT = 4.0  # standard deviations of the features' distance


@dataclass(frozen=True)
class Comparison:
    """Each catalogue's answer without each part, against its answer with everything."""

    parts: Sequence[Part]
    shifts: np.ndarray  # [catalogue, part, parameter], in posterior standard deviations
    spreads: np.ndarray  # the same: what sound catalogues show
    chances: np.ndarray  # the same: that a sound one has so large a miss anywhere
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
        tests, found = slice(catalogues, None), []
        one_object = 1 / max(np.expm1(np.median(features[tests, 0])), 1)
        for part in parts:
            x = features[:, part.blind].astype(float)
            varies = np.ptp(x, axis=0) > 0
            x *= part.weights / np.hypot(x[tests].std(0), one_object)
            found.append(held_out_errors(x[:, varies], answers, catalogues))
        shifts, inflation, distance = (np.stack(each, 1) for each in zip(*found, strict=True))
        shifts, inflation = shifts[:, 1:], inflation[:, 1:]
        usual = abs(shifts / inflation)[tests]
        # A part with heavy tails would otherwise set the limit for all the others.
        scale = np.maximum(np.sqrt(np.square(usual).mean(0)), np.quantile(usual, 0.99, 0) / 2.576)
        spreads = inflation * np.maximum(scale, 1e-9)
        lost = np.square(shifts[tests]).mean(0)
        telling = (lost < (1 - _LEAST_EXPLAINED) * answers[tests].var(0)).any(1)
        misses = np.where(abs(shifts) >= LEAST_SHIFT, abs(shifts) / spreads, 0) * telling[:, None]
        worst = np.sort(misses[tests].max((1, 2)))
        chances = 1 - np.searchsorted(worst, misses[:catalogues]) / (len(worst) + 1)
        misfits = (distance - distance[tests].mean(0)) / (distance[tests].std(0) + 1e-12)
        own, limit = slice(catalogues), float(np.quantile(worst, 1 - FALSE_ALARM))
        return cls(parts[1:], shifts[own], spreads[own], chances, misfits[own], telling, limit)

    @property
    def moved(self) -> np.ndarray:
        """[catalogue, part, parameter]: whether the shift is beyond chance."""
        return self.chances <= FALSE_ALARM

    def suspects(self, catalogue: int = 0) -> list[int]:
        """The column and the group without which the rest fit best, the better one first.

        If any part moves the answer, they are chosen among those that do. Two parts that disagree
        both move it, and only the fit of the rest can tell which is at fault.
        """
        whole, rest = self.misfits[catalogue, 0], self.misfits[catalogue, 1:]
        among = self.moved[catalogue].any(1)
        if not among.any():
            among = (rest < whole) & (whole > _MISFIT)
        best: dict[str, int] = {}
        for i in np.argsort(rest).tolist():
            if among[i]:
                best.setdefault(self.parts[i].kind, i)
        return list(best.values())


def check_consistency(names: Sequence[str], comparison: Comparison) -> Check:
    """Of the first catalogue in `comparison`, whose parameters are `names`."""
    parts, suspects, telling = comparison.parts, comparison.suspects(), comparison.telling
    shifts, spreads, chances = comparison.shifts[0], comparison.spreads[0], comparison.chances[0]
    moving, pulls = comparison.moved[0].any(1), abs(shifts) / spreads

    def without(i: int) -> str:
        if not telling[i]:
            return f"Without the {parts[i].name} too little is left to check the answer against."
        order = np.argsort(-pulls[i])
        moves = [f"{names[j]} {shifts[i, j]:+.1f} σ (± {spreads[i, j]:.1f})" for j in order]
        return f"Without the {parts[i].name} the answer shifts by: {', '.join(moves)}."

    named = " and the ".join(parts[i].name for i in suspects)
    closest = [int((pulls.max(1) * telling).argmax())] * bool(telling.any())
    sentences = [without(i) for i in suspects or closest]
    if moving.any():
        moved = ", ".join(np.compress(comparison.moved[0, suspects].any(0), names))
        meaning = f"The answer for {moved} rests on what disagrees with the rest: the {named}."
        advice = "Do not use this posterior: mend the simulator there, or leave that part out."
        more = [
            f"the {parts[i].name} ({', '.join(np.compress(comparison.moved[0, i], names))})"
            for i in np.flatnonzero(moving).tolist()
            if i not in suspects
        ]
        sentences += [f"It also moves without {'; '.join(more)}."] * bool(more)
    else:
        meaning = "No part of the catalogue was seen to move the answer more than chance does."
        advice = "A fault that all parts share, or a shift within chance, would not show here."
        if suspects:
            sentences.insert(0, f"What fits worst is the {named}.")
        elif closest:
            sentences.insert(0, f"Of {telling.sum()} parts, one comes closest.")
        else:
            meaning = "No part of this catalogue can be checked against the rest."
        sentences += [without(i) for i in np.flatnonzero(~telling).tolist() if i not in suspects][
            :2
        ]
    if telling.any():
        limit = max(comparison.limit, 1)
        sentences.append(f"In brackets is the spread by chance; {limit:.1f} times that fails.")
    table = [
        {
            "part": part.name,
            "tested": bool(telling[i]),
            "moved": np.compress(comparison.moved[0, i], names).tolist(),
            "shifts": dict(zip(names, shifts[i].round(3).tolist(), strict=True)),
            "spreads": dict(zip(names, spreads[i].round(3).tolist(), strict=True)),
        }
        for i, part in enumerate(parts)
    ]
    labels = np.array([part.name for part in parts])
    return Check(
        "consistency",
        not moving.any(),
        chances.min(),
        f"chance of so large a shift in any part; must be above {FALSE_ALARM}",
        " ".join(sentences),
        advice,
        {"parts": labels, "shifts": shifts, "pulls": shifts / spreads, "telling": telling},
        meaning,
        details={"suspects": [parts[i].name for i in suspects], "parts": table},
    )
