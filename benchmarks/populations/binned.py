"""Poisson processes whose density is constant within cells, so that the likelihood is exact."""

# ruff: noqa: RUF012  # Priors and truths are constants.

import numpy as np

from benchmarks.populations.base import Population, Targets, Theta, gaussian


class _Cells:
    def __init__(self, edges: np.ndarray) -> None:
        self.edges, self.widths, self.middles = edges, np.diff(edges), (edges[:-1] + edges[1:]) / 2

    def draw(self, density: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        cell = np.repeat(np.arange(len(density)), rng.poisson(density * self.widths))
        return rng.permutation(self.edges[cell] + self.widths[cell] * rng.random(len(cell)))

    def log_likelihood(self, density: np.ndarray, values: np.ndarray) -> float:
        counts = np.histogram(values, self.edges)[0]
        return counts @ np.log(density + 1e-300) - density @ self.widths


class Schechter(Population):
    """The luminosity function of some 3,000 galaxies brighter than m = 17.7, within z = 0.15."""

    columns = "z", "m"
    prior = {"log_phi": (3.0, 4.2), "M_star": (-22.0, -20.0), "alpha": (-1.8, -0.6)}
    truth = {"log_phi": 3.7, "M_star": -20.8, "alpha": -1.2}
    targets = Targets(shift=0.15, width=0.05, seconds=90)
    _absolute = _Cells(np.linspace(-25, -14, 551))
    _FAINTEST, _DEPTH, _MODULUS_AT_1 = 17.7, 0.15, 43.2

    def _horizon(self, absolute: np.ndarray) -> np.ndarray:
        return np.minimum(10 ** ((self._FAINTEST - absolute - self._MODULUS_AT_1) / 5), self._DEPTH)

    def _density(self, theta: Theta) -> np.ndarray:
        luminosity = 10 ** (0.4 * (theta["M_star"] - self._absolute.middles))
        volume = (self._horizon(self._absolute.middles) / self._DEPTH) ** 3
        shape = luminosity ** (theta["alpha"] + 1) * np.exp(-luminosity)
        return 10 ** theta["log_phi"] * shape * volume

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        absolute = self._absolute.draw(self._density(theta), rng)
        z = self._horizon(absolute) * np.cbrt(rng.random(len(absolute)))
        return np.column_stack([z, absolute + self._MODULUS_AT_1 + 5 * np.log10(z)])

    def log_likelihood(self, theta: Theta, catalogue: np.ndarray) -> float:
        z, m = catalogue.T
        absolute = m - self._MODULUS_AT_1 - 5 * np.log10(z)
        return self._absolute.log_likelihood(self._density(theta), absolute)


class BlackHoles(Population):
    """Some 300 masses, good to 8 %, from a cut power law and a bump. Heavy ones are louder."""

    columns = ("mass",)
    prior = {
        "log_rate": (0.5, 2.0),
        "slope": (2.0, 4.5),
        "m_max": (50, 100),
        "share": (0.0, 0.15),
        "peak": (25, 45),
    }
    truth = {"log_rate": 1.45, "slope": 3.4, "m_max": 80, "share": 0.04, "peak": 34}
    targets = Targets(seconds=90)
    _true, _measured = _Cells(np.geomspace(5, 100, 301)), _Cells(np.geomspace(3, 160, 241))
    _response = gaussian(np.log(_measured.middles)[:, None], np.log(_true.middles), 0.08)
    _response /= _measured.middles[:, None]

    def _density(self, theta: Theta) -> np.ndarray:
        mass, widths = self._true.middles, self._true.widths
        below_cut = np.clip((theta["m_max"] - self._true.edges[:-1]) / widths, 0, 1)
        power, bump = below_cut * mass ** -theta["slope"], gaussian(mass, theta["peak"], 3.5)
        born = (1 - theta["share"]) * power / (power @ widths) + theta["share"] * bump
        return self._response @ (10 ** theta["log_rate"] * born * (mass / 5) ** 2.2 * widths)

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        return self._measured.draw(self._density(theta), rng)[:, None]

    def log_likelihood(self, theta: Theta, catalogue: np.ndarray) -> float:
        return self._measured.log_likelihood(self._density(theta), catalogue[:, 0])


class Line(Population):
    """A spectrum of 3,000 photons, and 150 more in a thin line whose energy is unknown."""

    columns = ("energy",)
    prior = {"continuum": (2000, 4000), "slope": (1.0, 2.5), "line": (50, 300), "position": (3, 8)}
    truth = {"continuum": 3000, "slope": 1.7, "line": 150, "position": 6.4}
    _channels = _Cells(np.linspace(2, 10, 1601))

    def _density(self, theta: Theta) -> np.ndarray:
        power = self._channels.middles ** -theta["slope"]
        line = gaussian(self._channels.middles, theta["position"], 0.03)
        return theta["continuum"] * power / (power @ self._channels.widths) + theta["line"] * line

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        return self._channels.draw(self._density(theta), rng)[:, None]

    def log_likelihood(self, theta: Theta, catalogue: np.ndarray) -> float:
        return self._channels.log_likelihood(self._density(theta), catalogue[:, 0])


class Occurrence(Population):
    """Planets per star, as a logarithm, in each of 6 × 4 cells of period and radius."""

    columns = "log_period", "log_radius"
    prior = {f"r{cell:02}": (-3.0, -1.0) for cell in range(24)}
    truth = {name: -2 + 0.5 * np.sin(1.7 * cell) for cell, name in enumerate(prior)}
    targets = Targets(shift=0.3, width=0.12, seconds=360, two_sample=0.65)
    _stars = 2e4 * np.outer(0.55 ** np.arange(6), [0.3, 0.7, 0.9, 1.0]).ravel()  # searched fully
    _sides = np.array([0.4, 0.25])

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        counts = rng.poisson(self._stars * 10 ** self.vector(theta))
        corners = np.column_stack(divmod(rng.permutation(np.repeat(np.arange(24), counts)), 4))
        return (corners + rng.random(corners.shape)) * self._sides

    def posterior(self, catalogue: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """The cells are independent, so each rate's distribution is inverted on a fine grid."""
        counts = np.bincount((catalogue // self._sides @ [4, 1]).astype(int), minlength=24)
        rates = _Cells(np.linspace(*self.prior["r00"], 2001))
        expected = np.outer(self._stars, 10**rates.middles)
        log_p = counts[:, None] * np.log(expected) - expected
        below = np.pad(np.exp(log_p - log_p.max(1, keepdims=True)).cumsum(1), [(0, 0), (1, 0)])
        return np.column_stack(
            [np.interp(rng.uniform(0, row[-1], count), row, rates.edges) for row in below]
        )
