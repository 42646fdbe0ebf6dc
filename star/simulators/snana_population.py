"""Other populations than the library's, as weights on its rows:

    w = exp Σ_j λ_j T_j      for type Ia, where T_j is a true value, such as R_V in massive hosts
    w = ρ                    for contaminants

The first needs no knowledge of what the rows were drawn from. It shifts a Gaussian and rescales an
exponential, before selection and after it. The parameters are not λ and ρ, but what those give: the
mean of T_j and the contaminants' share, in catalogues with the data's surveys, distances and hosts.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping

import numpy as np

from star.errors import ConfigError
from star.problem.priors.prior import Prior
from star.seeding import stream

SHARE = "f_contam"
MEANS = {  # Each parameter's true value, and whether its hosts are massive. None is either.
    "RV_low": ("RV", False),
    "RV_high": ("RV", True),
    "EBV_low": ("EBV", False),
    "EBV_high": ("EBV", True),
    "c_mean": ("c", None),
    "x1_low": ("x1", False),
    "x1_high": ("x1", True),
}
_SOURCES = {"RV": "SIM_RV", "EBV": "SIM_AV", "c": "SIM_c", "x1": "SIM_x1"}
_TILTS = np.sinh(np.linspace(-3, 3, 49))  # λ, for T in standard deviations
_ODDS = np.append(0, np.geomspace(1e-4, 1e4, 160))  # ρ
_FEWEST = 0.1  # effective rows for each object; the library's noise is then 3 times the data's
_DRAWS = 400


class Population:
    """For those of the parameters `names` that it knows.

    `near` gives, for each object of the catalogue, the rows that are like it and their chances.
    They are of one of the `groups`.
    """

    def __init__(
        self,
        names: Collection[str],
        latent: Mapping[str, np.ndarray],
        massive: np.ndarray,
        contaminant: np.ndarray,
        groups: np.ndarray,
        near: Iterable[tuple[np.ndarray, np.ndarray]],
    ) -> None:
        self.names = [name for name in MEANS if name in names]
        self._groups, self._others = groups, np.flatnonzero(contaminant)
        self._use, shares = np.zeros(len(groups)), []  # how often each type Ia row is drawn
        for rows, chances in near:
            self._use[rows] += chances * ~contaminant[rows]
            shares.append(chances[contaminant[rows]].sum())
        self._sizes = np.bincount(groups, ~contaminant)
        self._smooth: tuple[np.ndarray, np.ndarray] | None = None
        self._rows = np.zeros((len(self.names), len(groups)), bool)
        self._values = np.zeros(self._rows.shape, np.float32)
        self.means, self._scales = np.zeros((2, len(self.names)))
        for j, name in enumerate(self.names):
            column, side = MEANS[name]
            self._rows[j] = rows = ~contaminant & (True if side is None else massive == side)
            use, x = self._use * rows, latent[column]
            if not use.any() or np.ptp(x[use > 0]) < 1e-6:
                raise ConfigError(
                    f"prior.{name}: the library has no spread of {_SOURCES[column]} in such hosts, "
                    "or the catalogue has none of them. Set population=library"
                )
            self.means[j] = np.average(x, weights=use)
            self._scales[j] = np.average((x - self.means[j]) ** 2, weights=use) ** 0.5
            self._values[j] = rows * (x - self.means[j]) / self._scales[j]
        own = np.eye(len(self.names))
        self._curves = [[self._mean(j, tilt * own[j]) for tilt in _TILTS] for j in range(len(own))]
        # Selection correlates the true values a little, so each tilt moves the other means too.
        crossed = [[self._mean(j, 0.1 * unit) / 0.1 for unit in own] for j in range(len(own))]
        self._crossed = np.reshape(crossed, own.shape) * (1 - own)

        local = np.clip(shares, 0, 1 - 1e-9)
        odds = _ODDS[:, None] * local / (1 - local)
        self._shares = (odds / (1 + odds)).mean(1)
        self.share = float(local.mean())  # the library's own

    def smooth(self, expected: Callable[[np.ndarray], np.ndarray]) -> None:
        """From now on, weigh rows by what is `expected` of their dust and colour, given the fit."""
        hidden = [j for j, name in enumerate(self.names) if MEANS[name][0] != "x1"]
        means = [expected(x) if j in hidden else x for j, x in enumerate(self._values)]
        rest = self._values - means
        pairs = [(j, k) for j in hidden for k in hidden if j <= k and (rest[j] * rest[k]).any()]
        spreads = [expected(rest[j] * rest[k]) / (1 + (j == k)) for j, k in pairs]
        self._smooth = (
            np.array([*means, *spreads], np.float32),
            np.reshape(pairs, (-1, 2)).astype(int),
        )

    def weights(self, theta: Mapping[str, float]) -> np.ndarray:
        wanted = ([theta[name] for name in self.names] - self.means) / self._scales
        tilts = self._tilts(wanted - self._crossed @ self._tilts(wanted))
        weights = self._tilted(tilts) if self._smooth is None else self._smoothly_tilted(tilts)
        if self._others.size:  # A tilt must not change their share.
            weights[self._others] = 0
            weights *= (self._sizes / np.bincount(self._groups, weights).clip(1e-300))[self._groups]
            odds = np.interp(theta[SHARE], self._shares, _ODDS) if SHARE in theta else 1
            weights[self._others] = odds
        return weights

    def doubts(self, prior: Prior) -> Iterator[str]:
        """Where the prior asks for more than the rows can give."""
        draws = prior.sample(_DRAWS, stream(0, "population"))
        thetas = [prior.completed(prior.named(draw), seed) for seed, draw in enumerate(draws)]
        for j, name in enumerate(self.names):
            use = self._use * self._rows[j]
            for value in np.unique(np.quantile([theta[name] for theta in thetas], [0.01, 0.99])):
                wanted = np.eye(len(self.names))[j] * (value - self.means[j]) / self._scales[j]
                shares = self._shares_of(j, self._tilts(wanted))
                if (effective := 1 / np.square(shares).sum()) < _FEWEST * use.sum():
                    yield (
                        f"at {name} = {value:.3g} the library has only {effective:,.0f} effective "
                        f"rows for {use.sum():,.0f} objects, so a posterior there cannot be "
                        f"trusted. Its own mean is {self.means[j]:.3g}: narrow the prior, or "
                        "simulate a library nearer to that value"
                    )
        if SHARE in thetas[0] and max(theta[SHARE] for theta in thetas) > self._shares[-1] + 1e-3:
            yield (
                f"{SHARE} has no effect above {self._shares[-1]:.3g}, since the library has no "
                "contaminants in the other objects' surveys and distances"
            )

    def _tilts(self, wanted: np.ndarray) -> np.ndarray:
        pairs = zip(wanted, self._curves, strict=True)
        return np.array([np.interp(mean, curve, _TILTS) for mean, curve in pairs])

    def _tilted(self, tilts: np.ndarray) -> np.ndarray:
        return _exponential(tilts, self._values)

    def _smoothly_tilted(self, tilts: np.ndarray) -> np.ndarray:
        assert self._smooth is not None
        terms, pairs = self._smooth
        return _exponential(np.append(tilts, tilts[pairs].prod(1)), terms)

    def _shares_of(self, j: int, tilts: np.ndarray) -> np.ndarray:
        """Each row's among the objects of one parameter. A group keeps its number of objects."""
        use = self._use * self._rows[j]
        tilted = use * self._tilted(tilts)
        factors = np.bincount(self._groups, use) / np.bincount(self._groups, tilted).clip(1e-300)
        return tilted * factors[self._groups] / use.sum()

    def _mean(self, j: int, tilts: np.ndarray) -> float:
        return float(np.einsum("n,n", self._shares_of(j, tilts), self._values[j]))


def _exponential(factors: np.ndarray, terms: np.ndarray) -> np.ndarray:
    exponent = np.einsum("j,jn->n", factors.astype(np.float32), terms)
    return np.exp(exponent.clip(-60, 60, exponent), exponent)
