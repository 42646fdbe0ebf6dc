"""Small models with exact posteriors, written as a user of `star.infer` would write them."""

from benchmarks.populations.base import Population
from benchmarks.populations.binned import BlackHoles, Line, Occurrence, Schechter
from benchmarks.populations.dependent import Bursts, Flows, Siblings, Transients
from benchmarks.populations.many_columns import Stream, Tripp, TrippMillion
from benchmarks.populations.regressions import Decades, Idle, Scaling, ScalingReversed
from benchmarks.populations.sbibm import Slcp, TwoMoons
from benchmarks.populations.sources import Clump, Pulse, TwoPeaks
from benchmarks.populations.tails import Ephemeris, FaintLine

POPULATIONS: dict[str, Population] = {
    model.__name__: model()
    for model in (
        *(Schechter, BlackHoles, TwoPeaks, Line, Scaling, ScalingReversed, Occurrence),
        *(Slcp, TwoMoons, Idle, Clump, Pulse, Decades, FaintLine, Ephemeris),
        *(Siblings, Transients, Bursts, Flows, Stream, Tripp, TrippMillion),
    )
}
