"""Discs, ellipses and rectangles as polygons, and their placing in space by geologists' angles.

x is east, y is north and z is up. Angles are in radians, and directions run clockwise from north.

**The polygon of a disc.** A regular polygon of n vertices on the unit circle has the area (n / 2) sin(2 pi / n), which
is the share sin(2 pi / n) / (2 pi / n) of the disc's. That is the *inscribed* polygon. The *equal-area* one is larger
by the inverse square root of that share. Stretching either along two semi-axes gives an ellipse's, with the same share.

**The rake.** In a plane with the upward unit normal n, the strike s is the level direction that has the dip on its
right, and u = n x s points up the dip. A shape whose first axis is turned by the angle r from the strike, *up* the dip,
has the axes

    first = s cos r + u sin r,    second = u cos r - s sin r.

A rake *down* the dip is the same with -r.
"""

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, row_of

#: The two polygons that may stand for a disc or an ellipse, by the names that users know them by.
INSCRIBED_POLYGON = "inscribed"
EQUAL_AREA_POLYGON = "equal-area"
#: The number of vertices for a disc or an ellipse in a file that does not choose one.
DISC_VERTICES = 32
#: The most vertices that a file may ask for on a disc or an ellipse.
MAX_VERTICES = 1000
#: The corners of the rectangle with semi-axes of 1, anticlockwise; shape (4, 2).
UNIT_SQUARE = np.array([(1.0, 1.0), (-1.0, 1.0), (-1.0, -1.0), (1.0, -1.0)])


def unit_polygon(vertices: int) -> Floats:
    """The regular polygon inscribed in the unit circle, anticlockwise from (1, 0); shape (vertices, 2)."""
    return _on_unit_circle(np.linspace(0, 2 * np.pi, vertices, endpoint=False))


def radius_factor(polygon: str, vertices: int) -> float:
    """The factor on the semi-axes of `unit_polygon` that makes it the inscribed or the equal-area polygon.

    >>> radius_factor(INSCRIBED_POLYGON, 4), round(radius_factor(EQUAL_AREA_POLYGON, 4) ** 2 * 2, 12)
    (1.0, 3.14159265359)
    """
    if polygon == INSCRIBED_POLYGON:
        return 1.0
    return float(np.sinc(2 / vertices) ** -0.5)


#: The factor on the radius of a disc of DISC_VERTICES that keeps its area.
EQUAL_AREA_FACTOR = radius_factor(EQUAL_AREA_POLYGON, DISC_VERTICES)


def unit_outlines(offsets: Ints, is_rectangle: Bools) -> Floats:
    """The vertices of many shapes as a ragged list: UNIT_SQUARE for a rectangle, and otherwise an inscribed polygon.

    The angles are rounded as (2 pi k) / n, and those of `unit_polygon` as k (2 pi / n). The two agree to the last bit
    only where n is a power of 2, so exchanging them would change the networks that existing files and seeds give.
    """
    shape = row_of(offsets)
    position = np.arange(offsets[-1]) - offsets[shape]
    outlines = _on_unit_circle(2 * np.pi * position / np.diff(offsets)[shape])
    is_corner = is_rectangle[shape]
    outlines[is_corner] = UNIT_SQUARE[position[is_corner]]
    return outlines


def _on_unit_circle(angles: Floats) -> Floats:
    return np.column_stack([np.cos(angles), np.sin(angles)])


def dip_normals(dip: Floats, direction: Floats) -> Floats:
    """The upward unit normals of planes that dip by these angles in these directions; shape (planes, 3)."""
    return np.column_stack([np.sin(dip) * np.sin(direction), np.sin(dip) * np.cos(direction), np.cos(dip)])


def pole_normals(trend: Floats, plunge: Floats) -> Floats:
    """The unit normals opposite to poles with these trends and downward plunges; shape (planes, 3)."""
    return dip_normals(np.pi / 2 - plunge, trend + np.pi)


def strikes_of_dip_directions(direction: Floats) -> Floats:
    """The unit strikes of planes that dip in these directions; shape (planes, 3)."""
    return dip_normals(np.full(len(direction), np.pi / 2), direction - np.pi / 2)


def strikes_of_normals(normals: Floats) -> Floats:
    """The unit vectors along z x normal, or along x for a level plane; shape (planes, 3).

    For a normal that points downwards this is the opposite of the strike.
    """
    strikes = np.cross([0.0, 0.0, 1.0], normals)
    is_level = np.linalg.norm(strikes, axis=1) < 1e-14
    strikes[is_level] = 1.0, 0.0, 0.0
    strikes /= np.linalg.norm(strikes, axis=1, keepdims=True)
    return strikes


def raked_axes(normals: Floats, strikes: Floats, rake_up: Floats | float) -> Floats:
    """The first and second axis of a shape in each plane, as unit vectors; shape (planes, 2, 3).

    `rake_up` turns the first axis from the strike up the dip. It is one angle, or has the shape (planes, 1).
    """
    up_dip = np.cross(normals, strikes)
    first = np.cos(rake_up) * strikes + np.sin(rake_up) * up_dip
    second = np.cos(rake_up) * up_dip - np.sin(rake_up) * strikes
    return np.stack([first, second], axis=1)
