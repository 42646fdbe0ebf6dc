"""Whether a posterior can be trusted in the proposal that it was learnt in.

It looks at the draws after 1 / T has been applied in full, so nothing is hidden from it.
"""

from dataclasses import dataclass

import numpy as np

from star.core.proposals.proposal import MOST_BOUNDARY_MASS, Proposal

MOST_LOST_VARIANCE = 0.03
LEAST_EFFICIENCY = 0.05  # Below it a few draws, far from any training pair, rule the posterior.


@dataclass(frozen=True)
class Guard:
    boundary_mass: float
    lost_variance: float = 0.0
    efficiency: float = 1.0  # of the weights 1 / T
    covered: bool = True  # whether the network was trained for such a catalogue
    last: bool = True  # An earlier round only has to hold the next one's posterior.

    @classmethod
    def of(cls, proposal: Proposal, *draws: np.ndarray) -> "Guard":
        """For the `draws` of one network, or of several. What only some show is their noise."""
        mass = min(map(proposal.boundary_mass, draws))
        return cls(mass, min(map(proposal.lost_variance, draws)))

    @property
    def misplaced(self) -> bool:
        """Whether so much was cut that the posterior looks narrower than it is."""
        return self.boundary_mass > 5 * MOST_BOUNDARY_MASS or not self.covered

    @property
    def fired(self) -> bool:
        if not self.last:
            return self.misplaced
        cut = self.boundary_mass > MOST_BOUNDARY_MASS or self.lost_variance > MOST_LOST_VARIANCE
        return cut or self.efficiency < LEAST_EFFICIENCY or not self.covered

    @property
    def finding(self) -> str:
        """What it has against the posterior, if it has fired."""
        if self.boundary_mass > MOST_BOUNDARY_MASS:
            share = f"{self.boundary_mass:.1%}"
            return f"{share} of the posterior presses against the bound that it was trained in"
        if self.lost_variance > MOST_LOST_VARIANCE:
            return "The posterior's tail reaches the bound that it was trained in"
        return "The posterior lies where few simulations were drawn"
