"""Does the answer rest on a part of the catalogue that disagrees with the rest?"""

from collections.abc import Sequence

import numpy as np

from star.diagnostics.check import Check
from star.diagnostics.comparison import FALSE_ALARM, Comparison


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
