"""A star cluster seen down to a limiting brightness."""

import numpy as np


def simulate(theta, rng, limit=0.5):
    """Each detected star's measured log luminosity and colour."""
    count = rng.poisson(theta["size"])
    log_mass = np.log10(1 + rng.pareto(theta["slope"], count))
    log_luminosity = rng.normal(3.5 * log_mass, theta["scatter"])
    colour = rng.normal(0.65 - 0.8 * log_mass, 0.05)
    return np.column_stack([log_luminosity, colour])[log_luminosity > limit]
