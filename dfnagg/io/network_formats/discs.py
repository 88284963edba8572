"""Tables of discs, ellipses and rectangles: a centre, an orientation and a size in each row.

`geometry/shapes.py` states the conventions. Here a disc becomes its equal-area polygon, and a plain `rake` turns a
shape down the dip.
"""

import logging
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, offsets_of, row_of
from dfnagg.geometry.shapes import (
    DISC_VERTICES,
    EQUAL_AREA_FACTOR,
    dip_normals,
    pole_normals,
    raked_axes,
    strikes_of_dip_directions,
    unit_outlines,
)
from dfnagg.io.tables.columns import Table
from dfnagg.io.tables.fracture_columns import fracture_ids, remaining_properties
from dfnagg.io.text.lines import excerpt
from dfnagg.network.network import Network

log = logging.getLogger("dfnagg")

Roles = tuple[str, ...]

#: The sets of columns that give an orientation, in the order of preference.
_ORIENTATIONS = (
    ("nx", "ny", "nz"),
    ("dip", "dip direction"),
    ("trend", "plunge"),
    ("dip", "strike"),
    ("dip", "azimuth"),
)
#: Two orientations of one row may differ by this many degrees without a warning.
_AGREEMENT_DEGREES = 2
#: The sign that makes each kind of rake one up the dip.
_RAKE_SIGNS = {"rake": -1.0, "rake down": -1.0, "rake up": 1.0}
#: The words of the column `shape`, and whether each is a rectangle.
_IS_RECTANGLE = {"disc": False, "disk": False, "circle": False, "ellipse": False, "rectangle": True, "square": True}


class _SizeColumns(NamedTuple):
    """One way to give the size of a shape."""

    roles: Roles
    to_semi_axis: float  # the factor from a value to a semi-axis
    is_rectangle: bool = False  # unless a column `shape` says otherwise


#: In the order of preference.
_SIZES = (
    _SizeColumns(("semi-major", "semi-minor"), 1.0),
    _SizeColumns(("radius",), 1.0),
    _SizeColumns(("diameter",), 0.5),
    _SizeColumns(("major axis", "minor axis"), 1.0),
    _SizeColumns(("length", "height"), 0.5, is_rectangle=True),
    _SizeColumns(("width", "height"), 0.5, is_rectangle=True),
    _SizeColumns(("length", "width"), 0.5, is_rectangle=True),
    _SizeColumns(("area",), 1.0),
)


def missing_columns(table: Table) -> list[str]:
    """Descriptions of the columns that the table lacks to be one of shapes."""
    missing = []
    if not _centre_roles(table):
        missing.append("a centre (x, y, z)")
    if not any(table.has(*roles) for roles in _ORIENTATIONS):
        missing.append("an orientation (dip with dip_direction or strike; trend and plunge; or nx, ny, nz)")
    if not any(table.has(*size.roles) for size in _SIZES):
        missing.append("a size (radius; diameter; semi_major and semi_minor; or length and height)")
    return missing


def parse(table: Table) -> Network:
    """The network of a table that has no `missing_columns`."""
    if table.has("major-axis angle"):
        raise table.fault(
            "PorePy's ellipses have just its 8 or 9 columns, and no units; for geologists' angles, name a rake"
        )
    centres = table.take_points(_centre_roles(table))
    normals, strikes = _normals_and_strikes(table)
    semi_axes, is_rectangle = _semi_axes_and_shapes(table)
    axes = raked_axes(normals, strikes, _rakes_up(table))

    offsets = offsets_of(np.where(is_rectangle, 4, DISC_VERTICES))
    row = row_of(offsets)
    semi_axes *= np.where(is_rectangle, 1.0, EQUAL_AREA_FACTOR)[:, None]
    in_plane = unit_outlines(offsets, is_rectangle) * semi_axes[row]
    vertices = centres[row] + np.einsum("va,vax->vx", in_plane, axes[row])

    ids = fracture_ids(table)
    properties = remaining_properties(table)
    return Network(vertices, offsets, ids, None, properties.values, families=properties.families)


def _centre_roles(table: Table) -> Roles:
    """The columns that give the centre; none if there are no such."""
    choices = [("x", "y", "z"), ("x", "y", "depth")]
    if not table.has("x1"):  # beside x1, x0 belongs to a vertex
        choices.append(("x0", "y0", "z0"))
    return next((roles for roles in choices if table.has(*roles)), ())


def _rakes_up(table: Table) -> Floats | float:
    """The angle from the strike up the dip to each shape's first axis; shape (rows, 1), or 0 for all."""
    given = [role for role in _RAKE_SIGNS if table.has(role)]
    if not given:
        return 0.0
    if len(given) > 1:
        both = " and ".join(excerpt(table.heading(role).text) for role in given[:2])
        raise table.fault(f"the columns {both} both stand for the rake; rename or remove one")
    return _RAKE_SIGNS[given[0]] * table.take(given[0], "angle")[:, None]


def _normals_and_strikes(table: Table) -> tuple[Floats, Floats]:
    """The upward normal and the strike of each row, as unit vectors, from the preferred columns."""
    used, *others = [roles for roles in _ORIENTATIONS if table.has(*roles)]
    normals, strikes = _orientation(table, used)
    for roles in others:
        if "azimuth" not in roles:  # beside a clearer orientation, an azimuth may be of anything
            _warn_of_disagreement(table, normals, used, roles)
    if "azimuth" in used:
        log.warning("%s: the azimuth is taken as the dip direction; if it is the strike, name it so", table.name)
    elif "strike" in used:
        log.info("%s: each fracture dips to the right of its strike", table.name)
    elif "trend" in used:
        log.info("%s: trend and plunge are taken as the pole's", table.name)
    return normals, strikes


def _warn_of_disagreement(table: Table, normals: Floats, used: Roles, other: Roles) -> None:
    """Warn of the first row whose `other` columns give another plane than the `normals` from those `used`."""
    other_normals, _ = _orientation(table, other)
    cosines = np.abs(np.einsum("ij,ij->i", normals, other_normals))
    if "strike" in other:  # many keep it between 0 and 180 degrees, whichever way the plane dips
        dipping_other_way = other_normals * [-1, -1, 1]
        cosines = np.maximum(cosines, np.abs(np.einsum("ij,ij->i", normals, dipping_other_way)))
    disagrees = cosines < np.cos(np.radians(_AGREEMENT_DEGREES))
    if disagrees.any():
        cause = f"{' and '.join(other)} give another plane than {' and '.join(used)}, which are used"
        log.warning("%s", table.fault(cause, int(disagrees.argmax())))


def _orientation(table: Table, roles: Roles) -> tuple[Floats, Floats]:
    """The upward normals and the strikes that one set of columns gives."""
    if "dip" in roles:
        dip, direction = _angles(table, "dip", roles[1], least_degrees=0)
        if "strike" in roles:
            direction += np.pi / 2
        return dip_normals(dip, direction), strikes_of_dip_directions(direction)
    if "plunge" in roles:
        plunge, trend = _angles(table, "plunge", "trend", least_degrees=-90)
        normals = pole_normals(trend, plunge)
    else:
        normals = np.column_stack([table.take(role, "number") for role in roles])
        lengths = np.linalg.norm(normals, axis=1)
        table.require(lengths > 0, "nz", "must complete a normal that has a length")
        normals /= lengths[:, None]
    normals *= np.where(normals[:, 2:] < 0, -1, 1)
    is_level = np.hypot(normals[:, 0], normals[:, 1]) < 1e-12  # such a plane is taken to strike north
    dip_direction = np.where(is_level, np.pi / 2, np.arctan2(normals[:, 0], normals[:, 1]))
    return normals, strikes_of_dip_directions(dip_direction)


def _angles(table: Table, slope_role: str, direction_role: str, least_degrees: int) -> tuple[Floats, Floats]:
    """A column of slopes and one of compass directions, in radians. The limits leave room for rounding."""
    slope = table.take(slope_role, "angle")
    direction = table.take(direction_role, "angle")
    slope_degrees = np.degrees(slope)
    direction_degrees = np.abs(np.degrees(direction))
    is_in_range = (slope_degrees >= least_degrees - 0.01) & (slope_degrees <= 90.3)
    table.require(is_in_range, slope_role, f"must be {least_degrees} to 90 degrees")
    table.require(direction_degrees <= 360.3, direction_role, "must be at most 360 degrees")
    may_be_radians = np.abs(slope_degrees).max() <= 1.58 and direction_degrees.max() <= 6.29  # pi / 2 and 2 pi
    if may_be_radians and slope.any() and not table.heading(slope_role).unit:
        advice = "if they are radians, write [rad] after their names"
        log.warning("%s: the angles are taken as degrees; %s", table.name, advice)
    return slope, direction


def _semi_axes_and_shapes(table: Table) -> tuple[Floats, Bools]:
    """The two semi-axes of each row, with shape (rows, 2), and whether the row is a rectangle."""
    size = next(size for size in _SIZES if table.has(*size.roles))
    columns = [table.take(role, "area" if role == "area" else "length") for role in size.roles]
    for role, values in zip(size.roles, columns, strict=True):
        table.require(values > 0, role, "must be positive")
    is_rectangle = _rectangles(table, size.is_rectangle)
    if "major axis" in size.roles:
        advice = "name them semi_major and semi_minor if so, or halve them"
        log.warning("%s: the axes are taken as semi-axes; %s", table.name, advice)
    if size.roles == ("length", "width"):
        log.info("%s: length is along the strike, and width down the dip", table.name)

    semi_axes = size.to_semi_axis * np.column_stack([columns[0], columns[-1]])
    if size.roles == ("area",):
        unit_areas = np.where(is_rectangle, 4, np.pi)
        semi_axes = np.sqrt(semi_axes / unit_areas[:, None])
    if len(size.roles) == 1 and table.has("aspect ratio"):
        ratio = table.take("aspect ratio", "number")
        table.require(ratio > 1e-30, "aspect ratio", "must be positive")
        semi_axes *= np.sqrt(np.column_stack([ratio, 1 / ratio]))
        log.info("%s: the aspect ratio stretches each shape along its rake, and keeps its area", table.name)
    return semi_axes, is_rectangle


def _rectangles(table: Table, default: bool) -> Bools:
    """Whether each row is a rectangle, by the column `shape` if there is one."""
    if not table.has("shape"):
        return np.full(len(table), default)
    words = [word.lower() for word in table.take_words("shape")]
    table.require(np.isin(words, list(_IS_RECTANGLE)), "shape", f"must be one of {', '.join(_IS_RECTANGLE)}")
    return np.array([_IS_RECTANGLE[word] for word in words])
