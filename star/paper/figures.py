"""Our versions of the paper's figures that need no trained network."""

from collections.abc import Iterator, Mapping

from matplotlib.figure import Figure

from star.baselines.inputs import checked_fiducial, supernovae_only
from star.paper.biases_figures import figure_3, figure_4, figure_10
from star.paper.cancellation import figure_7, figure_8
from star.paper.fiducial_pull import figure_11
from star.problem.priors.prior import Prior
from star.problem.simulator import Simulator
from star.simulators.toy import GaussianToy

__all__ = ["figure_3", "figure_4", "figure_7", "figure_8", "figure_10", "figure_11", "figures"]


def figures(
    simulator: Simulator, fiducial: Mapping[str, float], seed: int = 0
) -> Iterator[tuple[int, Figure]]:
    """Each figure with its number in the paper. Figure 7 is of the paper's Gaussian toy."""
    survey = supernovae_only(simulator, "each of the paper's figures")
    fiducial = checked_fiducial(survey, fiducial)
    toy = GaussianToy(Prior({"mu": {"uniform": [-1, 1]}, "sigma": {"uniform": [0, 1]}}))
    yield 3, figure_3(survey, fiducial)
    yield 4, figure_4(survey, fiducial, seed)
    yield 7, figure_7(toy, {"mu": 0.0, "sigma": 0.5}, seed)
    yield 8, figure_8(survey, fiducial, seed)
    yield 10, figure_10(survey, fiducial)
    yield 11, figure_11(survey, fiducial, seed)
