"""Particles from tile to tile, with no time step.

With the outflows F by a tile's sides, which add up to its source S, barycentric coordinates change as
dl/dt = (S l - F) / (2 A b). So a path is straight, and leaves only by a side through which water leaves.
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
from dfnagg.transport.junctions import Branches, mix, route, ways_out

#: How a particle ends other than at an outlet, counted back from the end of the list of fates.
SINK, STAGNANT, CIRCLING = -3, -2, -1
#: The fate of one that is still to be followed.
MOVING = -4
#: A particle is kept this far from the ends of a piece, and has gone round if it comes back to within this.
_CLEAR, _SAME = 1e-12, 1e-9
#: So many particles take their steps in turn, so that the processor need not wait for each step's result.
_ABREAST = 60
#: Only those that take more steps than this are watched for going round.
_PATIENCE = 1000
#: Selects by arithmetic where a jump could not be predicted. No coordinate becomes exactly 0.
_UNIT = np.eye(4, 3) + 1e-100

#: An unsigned index spares the test for a negative one.
PARTICLE = np.dtype([
    # Its tile, its barycentric coordinates there, and what has become of it.
    ("tile", "u8"), ("a", "f8"), ("b", "f8"), ("c", "f8"), ("fate", "i8"),
    ("steps", "i8"), ("time", "f8"), ("beta", "f8"), ("length", "f8"),
    # The state of its random numbers, and its place in the order in which particles walk.
    ("seed", "u8"), ("rank", "i8"),
    # Where it was last noted, with its advective time and beta then.
    ("x", "f8"), ("y", "f8"), ("z", "f8"), ("noted_time", "f8"), ("noted_beta", "f8"),
    # A place that it has passed, to tell whether it goes round.
    ("marked_steps", "i8"), ("marked_tile", "u8"), ("marked_a", "f8"), ("marked_b", "f8"), ("marked_seed", "u8"),
])  # fmt: skip
Particles = NDArray[Any]


class Rules(NamedTuple):
    streamline: bool
    most_steps: int
    #: For the gates of each outlet, from its offset: the branch, and the chance that water which the outlet
    #: takes in returns by this gate or an earlier one.
    offsets: Ints
    branches: Ints
    chances: Floats


class Watch(NamedTuple):
    """What is noted on the way."""

    #: Rows of a unit normal, an offset, and the distance that counts as on the plane.
    planes: Floats
    #: Each particle's advective time and beta when it first reaches each plane; NaN until then.
    arrivals: Floats
    #: Rows of position and advective time, at the start and after each step; and each particle's first row, or none.
    path: Floats
    offsets: Ints


class Work(NamedTuple):
    #: For each fracture, from 0: the particles that have been in it, their entries, and two columns for `_visit`.
    visits: Ints
    #: The numbers of the particles by their rank, and room for as many.
    numbers: Ints
    active: Ints


@inner
def _draw(particle: Any) -> float:
    """The next number in [0, 1) of the particle's own stream, so that its path depends on no other particle."""
    number = random_uniform(particle.seed, integer(0))
    particle.seed += STEP
    return number


@inner
def _step(field: Field, branches: Branches, rules: Rules, particles: Particles, active: Ints, visits: Ints) -> int:
    """Take each particle across its tile and into the next. Returns how many go on, which then lead `active`."""
    count = 0
    for number in active:
        p = particles[np.uint64(number)]
        if p.fate != MOVING:
            continue
        tile, source = field.tiles[p.tile], field.sources[p.tile] if len(field.sources) else 0.0
        a, b, c = p.a, p.b, p.c
        fa, fb, fc = tile.outflows[0] - source * a, tile.outflows[1] - source * b, tile.outflows[2] - source * c
        ra, rb, rc = fa / a, fb / b, fc / c
        side, rate = np.uint64(max(int(rb > ra), 2 * int(rc > max(ra, rb)))), max(ra, rb, rc)
        reach = 1.0 / rate if rate > 0.0 else math.inf
        if source < 0.0:  # the share of the water that gets this far is (1 + source * reach)^2
            taken = (math.sqrt(1.0 - _draw(p)) - 1.0) / source
            if taken < reach:
                reach, p.fate = taken, SINK
        if reach == math.inf:
            p.fate = STAGNANT
            continue
        exposure = tile.twice_area * (reach if source == 0.0 else math.log1p(source * reach) / source)
        p.steps, p.time, p.beta = p.steps + 1, p.time + exposure * tile.aperture, p.beta + 2.0 * exposure
        p.length += reach * math.sqrt((fb * tile.base + fc * tile.shift) ** 2 + (fc * tile.height) ** 2)
        p.a, p.b, p.c = a - reach * fa, b - reach * fb, c - reach * fc
        if p.fate != MOVING:
            continue

        share, beyond = _UNIT[side, 0] * p.c + _UNIT[side, 1] * p.a + _UNIT[side, 2] * p.b, tile.beyond[side]
        share = min(max(share, _CLEAR), 1.0 - _CLEAR)
        if beyond >= 0:
            share = 1.0 - share
        else:
            beyond, share = _pass_junction(branches, rules, p, -1 - beyond, share, visits)
            if p.fate != MOVING:
                continue
        p.tile, side, rest = beyond >> 2, beyond & 3, 1.0 - share
        prefetch(field.tiles, p.tile)
        p.a = _UNIT[side, 1] * share + _UNIT[side, 2] * rest
        p.b = _UNIT[side, 2] * share + _UNIT[side, 0] * rest
        p.c = _UNIT[side, 0] * share + _UNIT[side, 1] * rest
        active[np.uint64(count)] = number
        count += 1
    return count


@inner
def _pass_junction(
    branches: Branches, rules: Rules, p: Any, arrival: int, share: float, visits: Ints
) -> tuple[int, float]:
    """The side at which the particle goes on and how far along it, unless this settles its fate."""
    branch, total = ways_out(branches, arrival)
    # With one way out nothing is drawn, so that a closed streamline through it is recognised.
    if branch >= 0 and total + branches[branch].flow > _CLEAR * total:
        chance = _draw(p)
        branch = route(branches, arrival, chance) if rules.streamline else mix(branches, arrival, chance * total)
    if branch < 0:
        p.fate = STAGNANT
        return 0, 0.0
    if branches[branch].side < 0:
        outlet, chance = -1 - branches[branch].side, _draw(p)
        gate, last = rules.offsets[outlet], rules.offsets[outlet + 1]
        if gate == last or chance >= rules.chances[last - 1]:
            p.fate = outlet
            return 0, 0.0
        while chance >= rules.chances[gate]:
            gate += 1
        branch, share = rules.branches[gate], _CLEAR + (1.0 - 2 * _CLEAR) * _draw(p)
    if branches[branch].fracture != branches[arrival].fracture:
        _visit(visits, branches[branch].fracture, p.rank)
    return branches[branch].side, share if branches[branch].forward == branches[arrival].forward else 1.0 - share


@inner
def _stop_circling(particles: Particles, active: Ints, most_steps: int) -> None:
    """Give up those that are back at a mark with no choice made since. Marks are ever further apart (Brent, 1980)."""
    for number in active:
        p = particles[number]
        back = p.tile == p.marked_tile and abs(p.a - p.marked_a) + abs(p.b - p.marked_b) < _SAME
        if (back and p.seed == p.marked_seed) or p.steps > most_steps:
            p.fate = CIRCLING
        elif p.steps > 2 * p.marked_steps:
            p.marked_steps, p.marked_tile, p.marked_a, p.marked_b, p.marked_seed = p.steps, p.tile, p.a, p.b, p.seed


@inner
def _visit(visits: Ints, fracture: int, rank: int) -> None:
    """Count an entry, and the particle if it is new there. A bit tells that for each of those that walk abreast."""
    group, bit = rank // _ABREAST, 1 << rank % _ABREAST
    seen = visits[fracture, 3] if visits[fracture, 2] == group else 0
    visits[fracture, 0] += (seen & bit) == 0
    visits[fracture, 1] += 1
    visits[fracture, 2], visits[fracture, 3] = group, seen | bit


@inner
def _note(field: Field, watch: Watch, particles: Particles, active: Ints) -> None:
    """Find where each particle is, and which planes it has reached since it was last noted."""
    pattern, points, (planes, arrivals, path, offsets) = field.pattern, field.points, watch
    for number in active:
        p, x, y, z = particles[number], 0.0, 0.0, 0.0
        triangle, tile = divmod(np.int64(p.tile), len(pattern))
        origin = field.vertices[triangle, 0]
        for v in range(1, 3):
            point = field.vertices[triangle, v]
            weight = p.a * pattern[tile, 0, v] + p.b * pattern[tile, 1, v] + p.c * pattern[tile, 2, v]
            x += weight * (points[point, 0] - points[origin, 0])
            y += weight * (points[point, 1] - points[origin, 1])
            z += weight * (points[point, 2] - points[origin, 2])
        x, y, z = x + points[origin, 0], y + points[origin, 1], z + points[origin, 2]
        for i in range(len(planes)):
            if math.isnan(arrivals[number, i, 0]):
                now = planes[i, 0] * x + planes[i, 1] * y + planes[i, 2] * z - planes[i, 3]
                before = planes[i, 0] * p.x + planes[i, 1] * p.y + planes[i, 2] * p.z - planes[i, 3]
                crossed = p.steps > 0 and now * before < 0.0
                if crossed or abs(now) <= planes[i, 4]:
                    back = now / (now - before) if crossed else 0.0
                    arrivals[number, i, 0] = p.time - back * (p.time - p.noted_time)
                    arrivals[number, i, 1] = p.beta - back * (p.beta - p.noted_beta)
        p.x, p.y, p.z, p.noted_time, p.noted_beta = x, y, z, p.time, p.beta
        if len(offsets) and offsets[number] + p.steps < offsets[number + 1]:
            row = offsets[number] + p.steps
            path[row, 0], path[row, 1], path[row, 2], path[row, 3] = x, y, z, p.time


@kernel
def walk(field: Field, branches: Branches, rules: Rules, particles: Particles, watch: Watch, work: Work) -> None:
    """Take every particle to its end."""
    visits, numbers, active = work
    for first in range(0, len(numbers), _ABREAST):
        group, count, steps = numbers[first : first + _ABREAST], 0, 0
        _note(field, watch, particles, group)
        for number in group:
            p = particles[number]
            _visit(visits, field.fracture[np.int64(p.tile) // len(field.pattern)], p.rank)
            active[count] = number
            count += 1
        while count:
            count, steps = _step(field, branches, rules, particles, active[:count], visits), steps + 1
            if len(watch.planes) or len(watch.offsets):
                _note(field, watch, particles, active[:count])
            if steps > _PATIENCE:
                _stop_circling(particles, active[:count], rules.most_steps)
        _note(field, watch, particles, group)
