"""How finely a network's coordinates can be trusted. No length here is absolute."""

import logging

import numpy as np

from dfnagg.arrays import Floats, Ints, following

#: Features that are closer than this share of the network's diagonal are one.
RESOLUTION = 1e-9
#: Gaps under this share of it are closed.
TOLERANCE = 1e-6
#: An edge is on a plane, such as a face of the box, when both ends are within this many tolerances of it.
ON_FACE = 3.0


def storage_noise(points: Floats) -> float:
    """How far storing a point as three floats can move it, with a margin."""
    return 16 * float(np.spacing(np.abs(points).max()))


def round_off_of(points: Floats, diagonal: float) -> float:
    """The distance under which two features are one, even where the coordinates are exact."""
    return max(RESOLUTION * diagonal, 8 * storage_noise(points))


def rounding_steps(vertices: Floats, offsets: Ints, round_off: float) -> Floats:
    """The step to which each outline's coordinates look rounded; 0 where they use all their digits.

    Digits that stand for less than `round_off` do not count. An outline that runs along the axes has no step, since
    rounding leaves equal numbers equal, and so neither opens nor closes a gap there.

    >>> outlines = np.array([(0.333333, 1.41421, 0), (1, 0, 0), (0, 0, 0), (1 / 3, 2**0.5, 0), (1, 0, 0), (0, 0, 0)])
    >>> rounding_steps(outlines, np.array([0, 3, 6]), 1e-9).tolist()
    [1e-05, 0.0]
    """
    values = np.abs(vertices).ravel()
    starts = 3 * offsets[:-1]

    # The decimal place (a power of ten) at which each number ends, and how many digits it then has.
    finest = int(np.ceil(np.log10(100 * round_off)))
    last_place = np.full(len(values), finest - 1)
    digits = np.zeros(len(values), np.int64)
    short = np.flatnonzero(values > round_off)
    digits[short] = np.floor(np.log10(values[short] + round_off)) - finest + 2
    for place in range(finest, finest + 9):
        short = short[np.abs(values[short] - np.round(values[short], -place)) <= round_off]
        last_place[short] = place
        digits[short] -= 1

    # Of an outline's numbers with the most digits, the largest ends at the coarsest place. One key orders by both.
    keys = 32 * digits + (last_place - finest + 1)
    places = np.maximum.reduceat(keys, starts) % 32 + finest - 1
    steps = np.where(places >= finest, 1 / 10.0**-places, 0.0)

    is_single_precision = np.logical_and.reduceat(values.astype(np.float32) == values, starts)
    single_steps = np.spacing(np.maximum.reduceat(values, starts).astype(np.float32))
    steps = np.where(is_single_precision, np.maximum(steps, single_steps), steps)

    is_side_oblique = (np.abs(vertices[following(offsets)] - vertices) > 4 * round_off).sum(axis=1) > 1
    return np.where(np.logical_or.reduceat(is_side_oblique, offsets[:-1]), steps, 0.0)


def rounding_reach(steps: Floats, warps: Floats, diagonal: float) -> Floats:
    """How far rounding may have parted each outline from what it touched.

    `warps` are how far vertices lie from their outline's plane. Short decimals such as 0.625 are taken as exact unless
    a warp shows them to be rounded.
    """
    is_confirmed = np.isin(steps, steps[warps > steps / 100])
    is_rounded = steps <= diagonal * np.where(is_confirmed, 1e-3, 2e-4)
    return np.where(is_rounded, 3 * steps, 0.0)


def report_snapping(what: str, distance: float, expected: float, round_off: float) -> None:
    """Say what was changed above round-off, and how to avoid that. Beyond the `expected` distance it is a warning."""
    level = logging.WARNING if distance > expected else logging.INFO
    logging.getLogger("dfnagg").log(level, "%s; --tolerance %.1g takes the coordinates as exact", what, round_off)
