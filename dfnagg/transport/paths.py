"""The paths of particles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of


class Paths(NamedTuple):
    """Path i, of particle i + 1, is the points `offsets[i]` to `offsets[i + 1]`. The times are advective."""

    points: Floats
    times: Floats
    offsets: Ints


def join_paths(parts: Sequence[Paths]) -> Paths:
    points, times, offsets = zip(*parts, strict=True)
    return Paths(np.vstack(points), np.hstack(times), offsets_of(np.hstack([np.diff(each) for each in offsets])))
