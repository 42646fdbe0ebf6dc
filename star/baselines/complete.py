"""The hierarchical analysis of a volume-limited sample (section 4 and its footnote 27).

ln L = Σ ln ∫₀^z_max dz d⟨N⟩/dz N(z_hat | z) N(m_hat | z) − ⟨N(z ≤ z_max)⟩
"""

from collections.abc import Callable

import numpy as np

from star.baselines.inputs import supernovae_only
from star.baselines.large_catalogues import sample_process
from star.baselines.processes import SupernovaProcess
from star.baselines.sampling import DRAWS
from star.errors import ConfigError
from star.problem.simulator import Simulator
from star.samples import Samples
from star.simulators.rates import BIN_EDGES
from star.simulators.supernova import Population


def complete(
    simulator: Simulator,
    population: Population,
    z_max: float,
    fraction: float,
    rng: np.random.Generator,
    progress: Callable[[str], None] | None = None,
    draws: int = DRAWS,
) -> Samples:
    """The posterior from every supernova up to true redshift `z_max`, selected or not."""
    survey = supernovae_only(simulator, "complete")
    if not BIN_EDGES[1] <= z_max <= BIN_EDGES[-1]:
        raise ConfigError(f"z_max: must be between {BIN_EDGES[1]:g} and {BIN_EDGES[-1]:g}")
    if not fraction > 0:
        raise ConfigError("fraction: must be positive")
    process = SupernovaProcess(survey.area_time * fraction, None, z_max)
    catalogue = np.column_stack([population.z_hat, population.m_hat])[population.z <= z_max]
    return sample_process(process, process.objects(catalogue), survey.prior, draws, rng, progress)
