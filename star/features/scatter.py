"""How many objects the nodes' scatter is taken from, and how far it is then trusted."""

from star.features.nodes import Nodes

# What the scatter may use, for each example of the round.
_SCATTER_OBJECTS = 100
_SCATTER_PAIRS = 200_000  # of nodes. An object with many columns has many.
_LEAST_TRUST = 0.25


def trust_in_scatter(nodes: Nodes) -> float:
    """A factor for the summaries' penalty, which would pass on the noise of a cheaper scatter."""
    return max(objects_per_example(nodes) / _SCATTER_OBJECTS, _LEAST_TRUST)


def objects_per_example(nodes: Nodes) -> float:
    return min(_SCATTER_OBJECTS, _SCATTER_PAIRS / nodes.nodes_per_object**2)
