"""The Gaussian toy of appendix A.1: d ~ N(mu, sigma² + noise²), selected if d > 0."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from star.errors import ConfigError
from star.problem.priors.prior import Prior


@dataclass
class GaussianToy:
    """`population` is the Poisson mean of the number of objects before selection."""

    prior: Prior
    population: float = 200.0
    noise: float = 0.2
    columns: tuple[str, ...] = ("d",)

    def __post_init__(self) -> None:
        if not self.population > 0:
            raise ConfigError("simulator.population: must be positive")
        if not self.noise >= 0:
            raise ConfigError("simulator.noise: must not be negative")

    def simulate(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator
    ) -> np.ndarray:
        spread = np.hypot(theta["sigma"], self.noise)
        d = rng.normal(theta["mu"], spread, rng.poisson(self.population * fraction))
        return d[d > 0, None]
