"""Small models with exact posteriors, written as a user of `star.infer` would write them."""

from population_models.base import Population
from population_models.binned import BlackHoles, Line, Occurrence, Schechter
from population_models.regressions import Decades, Idle, Scaling, ScalingReversed
from population_models.sbibm import Slcp, TwoMoons
from population_models.sources import Clump, Pulse, TwoPeaks

POPULATIONS: dict[str, Population] = {
    model.__name__: model()
    for model in (
        *(Schechter, BlackHoles, TwoPeaks, Line, Scaling, ScalingReversed, Occurrence),
        *(Slcp, TwoMoons, Idle, Clump, Pulse, Decades),
    )
}
