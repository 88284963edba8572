r"""The legs of a solid tube round a path, such as a well, and coordinates that tell what is inside one.

Each leg is a cylinder between two *end planes*. At a bend the plane halves the angle, so that the legs fit like mitred
pipes. At an end of the path, and at a hairpin bend, it is square to the leg.

     .--------------------.
     |      leg 0       / |
     |  -  -  -  -  - +   |        + is a bend of the path, and / its end plane
     |              / :   |
     '------------.   :   |
                  | leg 1 |

The *leg coordinates* of a position are four numbers (p, q, e0, e1), in radii, which are affine functions of it. The
pair (p, q) is its position across the axis, and e0 and e1 are how far it is beyond the first and the last end plane. So

    the leg is where  p^2 + q^2 <= 1,  e0 <= 0  and  e1 <= 0.

A *depth* is a margin in radii, by which each of these three surfaces is moved inwards.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, following
from dfnagg.mesh.corner_reductions import cell_all, cell_any

# The columns of leg coordinates.
P, Q, E0, E1 = range(4)
ACROSS = slice(P, E0)
BEYOND_ENDS = slice(E0, None)

#: A bend is a hairpin if the cosine of its turn is under this. A mitre would be a spike there.
_HAIRPIN_COSINE = -0.5
#: A leg therefore reaches at most this many radii from its path.
LEG_REACH = 2.0
#: A bend is gentle if the cosine of its turn is at least this, which is 20 degrees.
_GENTLE_COSINE = 0.94


class TubeLeg(NamedTuple):
    """One straight piece of a tube."""

    #: Its place in the path, from 0.
    number: int
    #: The two ends of its axis, shape (2, 3).
    ends: Floats
    #: The gradients in space of its four coordinates, shape (4, 3).
    gradients: Floats
    radius: float
    #: The cosine of the turn at each end, which is -1 where the path stops.
    cosines: Floats

    @classmethod
    def of(cls, path: Floats, directions: Floats, number: int, radius: float) -> "TubeLeg":
        """One leg of a path, given the unit `directions` of all its legs."""
        direction = directions[number]
        neighbours = directions.take([number - 1, number + 1], axis=0, mode="clip")
        has_neighbour = np.array([number > 0, number + 1 < len(directions)])
        cosines = np.where(has_neighbour, (direction * neighbours).sum(axis=1), -1.0)
        is_mitred = cosines >= _HAIRPIN_COSINE
        forwards = unit_vectors(np.where(is_mitred[:, None], direction + neighbours, direction))
        outwards = forwards * [[-1], [1]]
        across = np.linalg.svd(direction[None])[2][1:]  # two unit vectors square to the axis and to each other
        return cls(number, path[number : number + 2], np.vstack([across, outwards]) / radius, radius, cosines)

    @property
    def is_square(self) -> Bools:
        """Whether each end is square: an end of the path, or a hairpin bend."""
        return self.cosines < _HAIRPIN_COSINE

    @property
    def is_sharp(self) -> Bools:
        """Whether each end is anything but a gentle bend."""
        return self.cosines < _GENTLE_COSINE


def unit_vectors(vectors: Floats) -> Floats:
    """The rows, each scaled to a length of 1."""
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def outside_cylinder(coordinates: Floats) -> Floats:
    """How far each position is outside the leg's endless cylinder, in radii; negative inside."""
    return np.asarray(np.hypot(coordinates[..., P], coordinates[..., Q]) - 1)


def outside_leg(coordinates: Floats) -> Floats:
    """How far each position is outside the leg's cylinder or an end plane, in radii; negative inside."""
    return np.asarray(np.maximum(outside_cylinder(coordinates), coordinates[..., BEYOND_ENDS].max(axis=-1)))


class LineSpans(NamedTuple):
    """A stretch of each of several straight lines, which run from 0 at their start to 1 at their end."""

    first: Floats
    last: Floats

    @property
    def has_length(self) -> Bools:
        """Whether each stretch is more than a point. Where a line has none, `first` is no less than `last`."""
        return self.first < self.last

    @property
    def middle(self) -> Floats:
        """The middle of each stretch."""
        return (self.first + self.last) / 2


def spans_in_cylinder(start: Floats, end: Floats, depth: Floats | float = 0.0) -> LineSpans:
    """The stretch of each line that is this deep in the endless cylinder. Its ends are given in leg coordinates."""
    position = start[:, ACROSS]
    step = (end - start)[:, ACROSS]
    step_squared = (step**2).sum(axis=1).clip(1e-200)  # a line along the axis has no step
    nearest = -(position * step).sum(axis=1) / step_squared
    distance_squared = ((position + nearest[:, None] * step) ** 2).sum(axis=1)
    half = np.sqrt(((1 - depth) ** 2 - distance_squared).clip(0) / step_squared)
    return LineSpans((nearest - half).clip(0, 1), (nearest + half).clip(0, 1))


def spans_in_leg(start: Floats, end: Floats, depth: Floats | float = 0.0) -> LineSpans:
    """The stretch of each line that is this deep in the leg. Its ends are given in leg coordinates."""
    first, last = spans_in_cylinder(start, end, depth)
    for plane in (E0, E1):
        at_start, at_end = start[:, plane] + depth, end[:, plane] + depth
        crosses = (at_start > 0) != (at_end > 0)
        crossing = np.divide(at_start, at_start - at_end, out=np.ones(len(start)), where=crosses)
        first = np.maximum(first, np.where(at_start > 0, crossing, 0.0))
        last = np.minimum(last, np.where(at_end > 0, crossing, 1.0))
    return LineSpans(first, last)


def reaches_into_leg(offsets: Ints, coordinates: Floats, depth: Floats | float) -> Bools:
    """Whether a side of each cell shows that it reaches this deep into the leg, from its corners' leg coordinates.

    A cell that lies wholly between the end planes need only reach that deep into the cylinder, since its sides may lie
    in those planes. A cell that holds the leg's whole section, clear of its sides, is missed.
    """
    ends = coordinates[following(offsets)]
    enters_leg = cell_any(offsets, spans_in_leg(coordinates, ends, depth).has_length)
    enters_cylinder = cell_any(offsets, spans_in_cylinder(coordinates, ends, depth).has_length)
    is_between_planes = cell_all(offsets, coordinates[:, BEYOND_ENDS].max(axis=1) <= depth)
    return enters_leg | (is_between_planes & enters_cylinder)
