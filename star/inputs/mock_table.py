"""One mock as its simulator made it, with text and missing values in their places."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from star.inputs.problem import configured_catalogue, configured_matching
from star.problem.priors.prior import Prior
from star.problem.simulator import Simulator, mock
from star.problem.trials import Trials
from star.problem.wrappers import encoding_of
from star.settings import Settings


def mock_table(
    settings: Settings, prior: Prior, truth: Mapping[str, float]
) -> tuple[list[str], np.ndarray]:
    """The header, with any units, and the cells [N, column]."""
    make = partial(mock, truth=truth, fraction=settings.survey_fraction, seed=settings.seed)
    made: list[np.ndarray] = []

    def trial(simulator: Simulator) -> np.ndarray:
        made.append(make(simulator))
        return made[0]

    trials = Trials(prior, tolerated=False)
    trials.calls = [trial]
    read = configured_catalogue(settings) if settings.data else None
    simulator = configured_matching(settings, prior, read, trials).simulator
    encoding = encoding_of(simulator)
    objects = made[0] if made and encoding.is_plain else make(simulator)
    numbers = encoding.unfilled(objects.astype(float))
    header = [f"{kind.name} [{kind.unit}]" if kind.unit else kind.name for kind in encoding.kinds]
    if not any(kind.categories for kind in encoding.kinds):
        return header, numbers
    cells = [
        kind.cells(x).astype(object) for kind, x in zip(encoding.kinds, numbers.T, strict=True)
    ]
    return header, np.column_stack(cells)
