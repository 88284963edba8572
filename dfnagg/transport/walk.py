"""Particles from tile to tile, with no time step.

Take a tile of area A, with the outflows F = (F0, F1, F2) by its sides, which add up to its source S.
A particle's barycentric coordinates l = (a, b, c) change as

    dl/dt = (S l - F) / (2 A aperture)

So its path is the straight line l - r (F - S l), and it leaves where a coordinate falls to 0, which is at a side
with outflow. To reach r takes the time 2 A aperture log(1 + S r) / S, or 2 A aperture r without a source.

This is the hot loop. It avoids branches that cannot be predicted, and indexes by unsigned integers, which spares
numba's test for negative ones.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints
from dfnagg.runtime.jit import inner, integer, kernel
from dfnagg.runtime.prefetch import prefetch
from dfnagg.splitmix import STEP, random_uniform
from dfnagg.transport.field import Field
from dfnagg.transport.junctions import Branches, route_by_mixing, route_by_streamline, ways_out

# A particle's fate is an outlet or one of these. Those that end it count back from the end of the list of fates.
MOVING = -4
SINK = -3
STAGNANT = -2
CIRCLING = -1

#: A particle is kept this share of a side's length from its ends.
_MARGIN = 1e-12
#: A particle has gone round if its barycentric coordinates come back to within this.
_SAME_PLACE = 1e-9
#: A group of so many particles take their steps in turn, so that the processor need not wait for each step's result.
_GROUP = 60
#: Only particles that take more steps than this are watched for going round.
_STEPS_UNWATCHED = 1000
#: Row i selects coordinate i by multiplying, in place of a branch. No coordinate becomes exactly 0.
_SELECT = np.eye(4, 3) + 1e-100

PARTICLE = np.dtype(
    [
        ("tile", "u8"),
        # Its barycentric coordinates in the tile.
        ("a", "f8"),
        ("b", "f8"),
        ("c", "f8"),
        ("fate", "i8"),
        # Sums along its path so far. The time is advective.
        ("steps", "i8"),
        ("time", "f8"),
        ("beta", "f8"),
        ("length", "f8"),
        ("seed", "u8"),  # the state of its random numbers
        ("turn", "i8"),  # its place in the order in which particles walk
        # Where and when it was last observed.
        ("x", "f8"),
        ("y", "f8"),
        ("z", "f8"),
        ("observed_time", "f8"),
        ("observed_beta", "f8"),
        # A state that it has been in, to tell whether it goes round.
        ("marked_steps", "i8"),
        ("marked_tile", "u8"),
        ("marked_a", "f8"),
        ("marked_b", "f8"),
        ("marked_seed", "u8"),
    ]
)
Particles = NDArray[Any]

# The columns of `Observations.visits`, which has a row for each fracture.
VISITORS = 0  # the particles that have been in it
ENTRIES = 1  # the times that any has come in
_LAST_GROUP = 2  # the last group of particles that came in
_GROUP_BITS = 3  # a bit for each of that group that has
VISIT_COLUMNS = 4


class WalkRules(NamedTuple):
    """What particles do at junctions and outlets, and when they are given up."""

    #: Whether streamlines keep their order through a junction, rather than mix.
    by_streamline: bool
    max_steps: int
    #: The branches into which each outlet lets water, as a ragged list.
    inlet_offsets: Ints
    inlet_branches: Ints
    #: Per inlet: the chance that water which its outlet takes in returns by this inlet or an earlier one.
    return_chances: Floats


class Observations(NamedTuple):
    """What is noted on the way."""

    #: Rows of a unit normal, an offset, and the distance that counts as on the plane.
    planes: Floats
    #: Each particle's advective time and beta when it first reaches each plane, (particles, planes, 2); NaN until then.
    arrivals: Floats
    #: Rows of position and advective time, at the start and after each step.
    path: Floats
    #: The first of those rows for each particle. It is empty if no path is wanted.
    path_offsets: Ints
    visits: Ints


@kernel
def walk(
    field: Field,
    branches: Branches,
    rules: WalkRules,
    particles: Particles,
    seen: Observations,
    order: Ints,
    active: Ints,
) -> None:
    """Take every particle to its end, group by group in this order. `active` is scratch for their numbers."""
    observes_steps = len(seen.planes) > 0 or len(seen.path_offsets) > 0
    for first in range(0, len(order), _GROUP):
        group = order[first : first + _GROUP]
        _observe(field, seen, particles, group)
        count = 0
        for number in group:
            particle = particles[number]
            _count_visit(seen.visits, field.fracture[np.int64(particle.tile) // len(field.pattern)], particle.turn)
            active[count] = number
            count += 1
        steps = 0
        while count:
            count = _step(field, branches, rules, particles, active[:count], seen.visits)
            steps += 1
            if observes_steps:
                _observe(field, seen, particles, active[:count])
            if steps > _STEPS_UNWATCHED:
                _stop_circling(particles, active[:count], rules.max_steps)
        _observe(field, seen, particles, group)


@inner
def _draw(particle: Any) -> float:
    """The next number in [0, 1) of the particle's own stream, so that its path depends on no other particle."""
    number = random_uniform(particle.seed, integer(0))
    particle.seed += STEP
    return number


@inner
def _step(field: Field, branches: Branches, rules: WalkRules, particles: Particles, active: Ints, visits: Ints) -> int:
    """Take each active particle across its tile and into the next. Returns how many go on, which then lead `active`."""
    count = 0
    for number in active:
        p = particles[np.uint64(number)]
        if p.fate != MOVING:
            continue
        tile = field.tiles[p.tile]
        source = field.sources[p.tile] if len(field.sources) else 0.0

        # How fast each coordinate falls, which of them reaches 0 first, and at what r.
        fall_a = tile.outflows[0] - source * p.a
        fall_b = tile.outflows[1] - source * p.b
        fall_c = tile.outflows[2] - source * p.c
        rate_a = fall_a / p.a
        rate_b = fall_b / p.b
        rate_c = fall_c / p.c
        side = np.uint64(max(int(rate_b > rate_a), 2 * int(rate_c > max(rate_a, rate_b))))  # that of the highest rate
        rate = max(rate_a, rate_b, rate_c)
        reach = 1.0 / rate if rate > 0.0 else math.inf
        if source < 0.0:
            # A sink may take it sooner: the share of the water that gets as far as r is (1 + S r)^2.
            taken_at = (math.sqrt(1.0 - _draw(p)) - 1.0) / source
            if taken_at < reach:
                reach = taken_at
                p.fate = SINK
        if reach == math.inf:
            p.fate = STAGNANT
            continue

        # Go there.
        time_over_aperture = tile.twice_area * (reach if source == 0.0 else math.log1p(source * reach) / source)
        p.steps += 1
        p.time += time_over_aperture * tile.aperture
        p.beta += 2.0 * time_over_aperture
        p.length += reach * math.sqrt((fall_b * tile.base + fall_c * tile.shift) ** 2 + (fall_c * tile.height) ** 2)
        p.a -= reach * fall_a
        p.b -= reach * fall_b
        p.c -= reach * fall_c
        if p.fate != MOVING:
            continue

        # Find the side by which it enters the next tile, and how far along that it is.
        along = _SELECT[side, 0] * p.c + _SELECT[side, 1] * p.a + _SELECT[side, 2] * p.b
        along = min(max(along, _MARGIN), 1.0 - _MARGIN)
        beyond = tile.beyond[side]
        if beyond >= 0:
            along = 1.0 - along
        else:
            beyond, along = _pass_junction(branches, rules, p, -1 - beyond, along, visits)
            if p.fate != MOVING:
                continue

        p.tile = beyond >> 2
        prefetch(field.tiles, p.tile)
        entry = beyond & 3
        rest = 1.0 - along
        p.a = _SELECT[entry, 1] * along + _SELECT[entry, 2] * rest
        p.b = _SELECT[entry, 2] * along + _SELECT[entry, 0] * rest
        p.c = _SELECT[entry, 0] * along + _SELECT[entry, 1] * rest
        active[np.uint64(count)] = number
        count += 1
    return count


@inner
def _pass_junction(
    branches: Branches, rules: WalkRules, p: Any, arrival: int, along: float, visits: Ints
) -> tuple[int, float]:
    """The side at which a particle goes on from a branch, and how far along it; unless this settles its fate."""
    branch, total = ways_out(branches, arrival)
    # With one way out nothing is drawn, so that a closed streamline through it is recognised.
    has_choice = branch >= 0 and total + branches[branch].flow > _MARGIN * total
    if has_choice and rules.by_streamline:
        branch = route_by_streamline(branches, arrival, _draw(p))
    elif has_choice:
        branch = route_by_mixing(branches, arrival, _draw(p) * total)
    if branch < 0:
        p.fate = STAGNANT
        return 0, 0.0

    if branches[branch].side < 0:  # an outlet takes it, but a well may give it back
        outlet = -1 - branches[branch].side
        inlet, end = rules.inlet_offsets[outlet], rules.inlet_offsets[outlet + 1]
        chance = _draw(p)
        if inlet == end or chance >= rules.return_chances[end - 1]:
            p.fate = outlet
            return 0, 0.0
        while chance >= rules.return_chances[inlet]:
            inlet += 1
        branch = rules.inlet_branches[inlet]
        along = _MARGIN + (1.0 - 2 * _MARGIN) * _draw(p)

    if branches[branch].fracture != branches[arrival].fracture:
        _count_visit(visits, branches[branch].fracture, p.turn)
    runs_the_same_way = branches[branch].forward == branches[arrival].forward
    return branches[branch].side, along if runs_the_same_way else 1.0 - along


@inner
def _stop_circling(particles: Particles, active: Ints, max_steps: int) -> None:
    """Give up particles back at a mark with no choice made since. Marks are ever further apart (Brent, 1980)."""
    for number in active:
        p = particles[number]
        is_back = p.tile == p.marked_tile and abs(p.a - p.marked_a) + abs(p.b - p.marked_b) < _SAME_PLACE
        if (is_back and p.seed == p.marked_seed) or p.steps > max_steps:
            p.fate = CIRCLING
        elif p.steps > 2 * p.marked_steps:
            p.marked_steps = p.steps
            p.marked_tile = p.tile
            p.marked_a, p.marked_b = p.a, p.b
            p.marked_seed = p.seed


@inner
def _count_visit(visits: Ints, fracture: int, turn: int) -> None:
    """Count an entry into a fracture, and the particle too if it is new there."""
    group, member = divmod(turn, _GROUP)
    bit = 1 << member
    bits = visits[fracture, _GROUP_BITS] if visits[fracture, _LAST_GROUP] == group else 0
    visits[fracture, VISITORS] += int((bits & bit) == 0)
    visits[fracture, ENTRIES] += 1
    visits[fracture, _LAST_GROUP] = group
    visits[fracture, _GROUP_BITS] = bits | bit


@inner
def _position(field: Field, p: Any) -> tuple[float, float, float]:
    """Where a particle is in space. Summing from a vertex of its triangle keeps digits in map coordinates."""
    pattern, points = field.pattern, field.points
    triangle, tile = divmod(np.int64(p.tile), len(pattern))
    origin = field.vertices[triangle, 0]
    x = y = z = 0.0
    for vertex in range(1, 3):
        point = field.vertices[triangle, vertex]
        weight = p.a * pattern[tile, 0, vertex] + p.b * pattern[tile, 1, vertex] + p.c * pattern[tile, 2, vertex]
        x += weight * (points[point, 0] - points[origin, 0])
        y += weight * (points[point, 1] - points[origin, 1])
        z += weight * (points[point, 2] - points[origin, 2])
    return x + points[origin, 0], y + points[origin, 1], z + points[origin, 2]


@inner
def _observe(field: Field, seen: Observations, particles: Particles, active: Ints) -> None:
    """Note where each particle is, and which planes it has reached since it was last observed."""
    planes = seen.planes
    for number in active:
        p = particles[number]
        x, y, z = _position(field, p)
        for i in range(len(planes)):
            if math.isnan(seen.arrivals[number, i, 0]):
                # Its distances from the plane.
                now = planes[i, 0] * x + planes[i, 1] * y + planes[i, 2] * z - planes[i, 3]
                before = planes[i, 0] * p.x + planes[i, 1] * p.y + planes[i, 2] * p.z - planes[i, 3]
                has_crossed = p.steps > 0 and now * before < 0.0
                if has_crossed or abs(now) <= planes[i, 4]:
                    share_beyond = now / (now - before) if has_crossed else 0.0
                    seen.arrivals[number, i, 0] = p.time - share_beyond * (p.time - p.observed_time)
                    seen.arrivals[number, i, 1] = p.beta - share_beyond * (p.beta - p.observed_beta)
        p.x, p.y, p.z = x, y, z
        p.observed_time = p.time
        p.observed_beta = p.beta
        if len(seen.path_offsets):
            row = seen.path_offsets[number] + p.steps
            if row < seen.path_offsets[number + 1]:
                seen.path[row, 0], seen.path[row, 1], seen.path[row, 2] = x, y, z
                seen.path[row, 3] = p.time
