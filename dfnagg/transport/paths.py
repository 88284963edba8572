"""The paths of particles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of


class Paths(NamedTuple):
    """Paths as a ragged list of points. Row i is that of particle i + 1."""

    points: Floats
    #: The advective time at each point.
    times: Floats
    offsets: Ints


def join_paths(parts: Sequence[Paths]) -> Paths:
    """The paths of all the parts, in order."""
    lengths = np.hstack([np.diff(part.offsets) for part in parts])
    points = np.vstack([part.points for part in parts])
    return Paths(points, np.hstack([part.times for part in parts]), offsets_of(lengths))
