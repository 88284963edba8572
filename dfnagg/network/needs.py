"""What each fracture needs for one problem to be solved to one accuracy."""

from dataclasses import dataclass

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.errors import InputError


@dataclass(frozen=True, eq=False)
class Needs:
    """The result of a first look at a problem, with a row for each fracture. `mesh` and `solve` take it."""

    #: The fractures' ids, in the network's order.
    ids: Ints
    #: The edge length of the largest triangles. Where it is 0, the fracture is only cut along its traces.
    sizes: Floats
    #: How finely to grade towards the ends of traces, or 0. An end takes the lower grade of its two fractures.
    grades: Floats
    #: The order to solve with, which is one number for the whole backbone; and 0 for the fractures off it.
    orders: Ints

    @property
    def order(self) -> int:
        """The order of the backbone."""
        return int(self.orders.max(initial=1))

    @property
    def backbone(self) -> Bools:
        """Whether each fracture is to be solved."""
        return self.orders > 0

    def check_fractures(self, ids: Ints) -> None:
        """Refuse a network whose fractures have other ids than these."""
        if len(ids) != len(self.ids):
            raise InputError(f"--needs has {len(self.ids):,} fractures, and this network {len(ids):,}: look again")
        if (differ := np.flatnonzero(ids != self.ids)).size:
            row = differ[0]
            raise InputError(f"--needs has fracture {self.ids[row]} where this network has {ids[row]}: look again")
