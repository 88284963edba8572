"""The solution of a model's equations at one time."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.model.data import Data
from dfnagg.flow.model.model import Model


class State(NamedTuple):
    """The head that solves a model for some data, and the flows that go with it."""

    data: Data
    #: The value of every dof, with the lumped heads and the exterior dofs last.
    head: Floats
    #: M dh/dt + K h - b by local dof [m^3/s]: the inflow that each part needs from outside at each of its dofs. The
    #: reactions at a free dof sum to 0, and at a fixed dof to the inflow there.
    reactions: Floats
    #: The rate at which each cell takes water into storage [m^3/s].
    storage: Floats

    @classmethod
    def of(cls, model: Model, data: Data, head: Floats, reactions: Floats, storage: Floats) -> "State":
        """The state from the result of a solve. It takes over `reactions`, and changes them.

        The inflow through each Robin side is moved from the reactions to `data.fluxes`. So all that follows can treat
        the side as a Neumann side with that inflow.
        """
        sides = model.boundaries.sides
        if sides.is_robin.any():
            # What enters a Robin link at its inner end leaves the network.
            outflows = model.links.by_link(reactions)[model.links.robin_links, 0]
            data = data._replace(fluxes=data.fluxes.copy())
            data.fluxes[sides.is_robin] = -outflows.reshape(sides.is_robin.sum(), -1)
            np.add.at(reactions, sides.local_dofs[sides.is_robin].ravel(), outflows)
            outflows[:] = 0.0  # a view of `reactions`
        return cls(data, head, reactions, storage)
