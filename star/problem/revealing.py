"""A simulator's twin, whose catalogues have its latent columns after the others."""

from copy import copy
from dataclasses import replace
from typing import Any

from star.problem.given import GivenColumns
from star.problem.plugins import FunctionSimulator, is_built_in, output_names
from star.problem.schema.encoding import Encoding, Kind
from star.problem.schema.latent import Latent
from star.problem.simulator import Simulator
from star.problem.wrappers import Encoded, Reordered


def latent_of(simulator: Any) -> Latent:
    """Those that were declared; for a built-in simulator, all that it has."""
    while isinstance(simulator, Encoded | Reordered):
        simulator = simulator.simulator
    if is_built_in(simulator):
        return Latent.declared(getattr(simulator, "latent", ()), simulator.columns)
    return output_names(simulator).latent


def revealing(simulator: Any) -> Simulator:
    """With the same seed it makes the same objects."""
    latent = replace(latent_of(simulator), revealed=True, labels={})
    if isinstance(simulator, Encoded):
        kinds = (*simulator.encoding.kinds, *map(Kind, latent.places))
        return Encoded(revealing(simulator.simulator), Encoding(kinds))
    if isinstance(simulator, Reordered):
        return Reordered(revealing(simulator.simulator), [*simulator.columns, *latent.places])
    if is_built_in(simulator):
        simulator = FunctionSimulator(simulator.with_latent, simulator.prior, simulator.columns, {})
    twin = copy(simulator)
    twin._names = copy(output_names(simulator))
    twin._names.latent, twin.columns = latent, (*simulator.columns, *latent.places)
    if isinstance(twin, GivenColumns):
        twin._modelled_at = [*twin._modelled_at, *range(len(simulator.columns), len(twin.columns))]
    return twin
