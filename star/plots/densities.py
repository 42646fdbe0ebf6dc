"""Smooth densities of samples, by GetDist, which corrects them at the prior's limits."""

import contextlib
import io
import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from getdist import MCSamples

from star.model.priors import Prior
from star.plots.style import latex
from star.samples import Samples

_DRAWS = 12_000
_SETTINGS = {
    "contours": [0.393, 0.865],  # 1σ and 2σ in two dimensions
    "fine_bins_2D": 128,
    "smooth_scale_1D": 0.3,
    "smooth_scale_2D": 0.35,
    "range_ND_contour": -1,
}


class Smoothed(MCSamples):
    def density(self, *names: str) -> Any:
        """The density of one or two parameters on a grid, 1 at its peak."""
        with quiet():
            if len(names) == 1:
                return self.get1DDensityGridData(*names)
            return self.get2DDensityGridData(*names)


def smoothed(
    samples: Samples, names: Sequence[str], prior: Prior, labels: Mapping[str, str]
) -> Smoothed:
    draws = np.column_stack([samples[name] for name in names])
    limits = {
        name: [float(x) if np.isfinite(x) else None for x in ends]
        for name, *ends in zip(prior.names, prior.lower, prior.upper, strict=True)
    }
    with quiet():
        return Smoothed(
            samples=draws[:: max(len(draws) // _DRAWS, 1)],
            names=list(names),
            labels=[latex(name, labels) for name in names],
            ranges=limits,
            sampler="uncorrelated",
            settings=_SETTINGS,
        )


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """GetDist prints its progress, and warns through the root logger of every thin contour."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        logging.disable(before)
