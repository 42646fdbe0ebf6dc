"""How much a round has learnt: whether its region was already as small as the posterior allows."""

import numpy as np
from scipy.linalg import eigh

from star.features.whitening import Whitening
from star.inference.constrained_prior import ConstrainedPrior
from star.inference.modes import split_modes

_DRAWS = 4000


def narrowing(region: ConstrainedPrior, posterior: np.ndarray, rng: np.random.Generator) -> float:
    """The most by which the region is wider than a mode of `posterior` [n, d], in any direction."""
    draws, focus, ratios = region.sample(_DRAWS, rng), region.focus, []
    for mode in split_modes(posterior):
        pair, allowance = [mode.copy(), draws.copy()], 1.0
        if focus:  # In the straight coordinates of the part that holds this mode.
            part = int(np.bincount(focus.mode(mode)).argmax())
            allowance = focus.parts[part].allowance
            own = focus.mode(draws) == part
            pair[1] = pair[1][own] if own.sum() > 4 * draws.shape[1] else pair[1]
            for x in pair:
                z = focus.parts[part].frame.forward(x[:, focus.active])
                x[:, focus.active] = z.clip(-10, 10)
        radii = np.linalg.norm(Whitening.fit(pair[0]).forward(pair[0]), axis=1)
        pair[0] = pair[0][radii <= np.quantile(radii, 0.995)]  # Stray draws would rule the rest.
        narrow, wide = (np.atleast_2d(np.cov((x / pair[1].std(0)).T)) for x in pair)
        ratios.append(
            eigh(wide, narrow + 1e-12 * np.eye(len(wide)), eigvals_only=True)[-1] / allowance**2
        )
    return float(np.sqrt(max(ratios)))
