"""Tables of discs, ellipses and rectangles: a centre, an orientation and a size in each row.

x is east, y is north and z is up. Directions are clockwise from north, and a strike has the dip on its right.
"""

import logging

import numpy as np

from dfnagg.arrays import Bools, Floats, offsets_of, row_of
from dfnagg.io.network_formats.shapes import DISC_VERTICES, EQUAL_AREA, dip_normals, pole_normals, unit_outlines
from dfnagg.io.tables.columns import Table
from dfnagg.network.network import Network

log = logging.getLogger("dfnagg")

#: The columns that give an orientation, in the order of preference.
_ORIENTATIONS = (
    ("nx", "ny", "nz"),
    ("dip", "dip direction"),
    ("trend", "plunge"),
    ("dip", "strike"),
    ("dip", "azimuth"),
)
#: The columns that give a size, and the share of each that is a semi-axis.
_SIZES = {
    ("semi-major", "semi-minor"): 1.0, ("radius",): 1.0, ("diameter",): 0.5, ("major axis", "minor axis"): 1.0,
    ("length", "height"): 0.5, ("width", "height"): 0.5, ("length", "width"): 0.5, ("area",): 1.0,
}  # fmt: skip
_SHAPES = {"disc": False, "disk": False, "circle": False, "ellipse": False, "rectangle": True, "square": True}


def lacking(table: Table) -> list[str]:
    """What the table would need to be one of shapes."""
    needs = {
        "a centre (x, y, z)": _centre_roles(table) is not None,
        "an orientation (dip with dip_direction or strike; trend and plunge; or nx, ny, nz)": any(
            table.has(*roles) for roles in _ORIENTATIONS
        ),
        "a size (radius; diameter; semi_major and semi_minor; or length and height)": any(
            table.has(*roles) for roles in _SIZES
        ),
    }
    return [need for need, met in needs.items() if not met]


def _centre_roles(table: Table) -> tuple[str, ...] | None:
    choices = ("x", "y", "z"), ("x", "y", "depth"), *([] if table.has("x1") else [("x0", "y0", "z0")])
    return next((roles for roles in choices if table.has(*roles)), None)


def parse(table: Table) -> Network:
    if table.has("major-axis angle"):
        raise table.fault(
            "PorePy's ellipses have just its 8 or 9 columns, and no units; for geologists' angles, name a rake"
        )
    roles = _centre_roles(table) or ()
    centres = np.column_stack([table.take(role, "length") for role in roles])
    if "depth" in roles:
        centres[:, 2] *= -1
        log.info("%s: z is minus the depth", table.name)
    normals, strikes = _orientations(table)
    halves, square = _sizes(table)
    rake = table.take("rake", "angle")[:, None] if table.has("rake") else np.zeros((1, 1))
    down = np.cross(strikes, normals)
    axes = np.stack([np.cos(rake) * strikes + np.sin(rake) * down, np.sin(rake) * strikes - np.cos(rake) * down], 1)
    offsets = offsets_of(np.where(square, 4, DISC_VERTICES))
    shape = row_of(offsets)
    flat = unit_outlines(offsets, square) * (halves * np.where(square, 1.0, EQUAL_AREA)[:, None])[shape]
    vertices = centres[shape] + np.einsum("va,vax->vx", flat, axes[shape])
    return Network(vertices, offsets, table.ids(), None, table.properties())


def _orientations(table: Table) -> tuple[Floats, Floats]:
    """The upward normal and the strike of each row, as unit vectors. Further orientations must agree."""
    given = [roles for roles in _ORIENTATIONS if table.has(*roles)]
    given = given[:1] + [roles for roles in given[1:] if "azimuth" not in roles]
    normals, strikes = _orientation(table, given[0])
    for roles in given[1:]:
        others = _orientation(table, roles)[0]
        agreement = np.abs(np.einsum("ij,ij->i", normals, others))
        if "strike" in roles:  # which many keep between 0 and 180 degrees, whichever way the plane dips
            agreement = np.maximum(agreement, np.abs(np.einsum("ij,ij->i", normals, others * [-1, -1, 1])))
        if (wrong := agreement < np.cos(np.radians(2))).any():
            log.warning(
                "%s, line %d: %s give another plane than %s, which are used", table.name,
                table.lines[wrong.argmax()].number, " and ".join(roles), " and ".join(given[0]),
            )  # fmt: skip
    if "azimuth" in given[0]:
        log.warning("%s: the azimuth is taken as the dip direction; if it is the strike, name it so", table.name)
    elif "strike" in given[0]:
        log.info("%s: each fracture dips to the right of its strike", table.name)
    elif "trend" in given[0]:
        log.info("%s: trend and plunge are taken as the pole's", table.name)
    return normals, strikes


def _orientation(table: Table, roles: tuple[str, ...]) -> tuple[Floats, Floats]:
    if "nx" in roles:
        normals = np.column_stack([table.take(role, "number") for role in roles])
        lengths = np.linalg.norm(normals, axis=1)
        table.require(lengths > 0, "nz", "must complete a normal that has a length")
        normals /= lengths[:, None]
    else:
        steep, way = roles if "dip" in roles else roles[::-1]
        angle, direction = table.take(steep, "angle"), table.take(way, "angle")
        least = 0 if steep == "dip" else -90
        table.require(
            (np.degrees(angle) >= least - 0.01) & (np.degrees(angle) <= 90.3), steep, f"must be {least} to 90 degrees"
        )
        table.require(np.abs(np.degrees(direction)) <= 360.3, way, "must be at most 360 degrees")
        small = np.degrees(np.abs(angle).max()) <= 1.58 and np.degrees(np.abs(direction).max()) <= 6.29
        if small and angle.any() and not table.heading(steep).unit:
            log.warning(
                "%s: the angles are taken as degrees; if they are radians, write [rad] after their names", table.name
            )
        if steep == "dip":
            direction += np.pi / 2 * (way == "strike")
            return dip_normals(angle, direction), dip_normals(np.full(len(angle), np.pi / 2), direction - np.pi / 2)
        normals = pole_normals(direction, angle)
    normals *= np.where(normals[:, 2:] < 0, -1, 1)
    level = np.hypot(normals[:, 0], normals[:, 1]) < 1e-12
    direction = np.where(level, np.pi / 2, np.arctan2(normals[:, 0], normals[:, 1]))
    return normals, dip_normals(np.full(len(normals), np.pi / 2), direction - np.pi / 2)


def _sizes(table: Table) -> tuple[Floats, Bools]:
    """The two semi-axes of each row, and whether it is a rectangle."""
    roles = next(roles for roles in _SIZES if table.has(*roles))
    sizes = [table.take(role, "area" if role == "area" else "length") for role in roles]
    for role, values in zip(roles, sizes, strict=True):
        table.require(values > 0, role, "must be positive")
    square = np.full(len(table.rows), _SIZES[roles] < 1 and len(roles) == 2)
    if table.has("shape"):
        words = [word.lower() for word in table.words("shape")]
        table.require(np.isin(words, list(_SHAPES)), "shape", f"must be one of {', '.join(_SHAPES)}")
        square = np.array([_SHAPES[word] for word in words])
    if "major axis" in roles:
        log.warning(
            "%s: the axes are taken as semi-axes; name them semi_major and semi_minor if so, or halve them", table.name
        )
    if roles == ("length", "width"):
        log.info("%s: length is along the strike, and width down the dip", table.name)
    halves = _SIZES[roles] * np.column_stack([sizes[0], sizes[-1]])
    if roles == ("area",):
        halves = np.sqrt(halves / np.where(square, 4, np.pi)[:, None])
    if len(roles) == 1 and table.has("aspect ratio"):
        ratio = table.take("aspect ratio", "number")
        table.require(ratio > 1e-30, "aspect ratio", "must be positive")
        halves *= np.sqrt(np.column_stack([ratio, 1 / ratio]))
        log.info("%s: the aspect ratio stretches each shape along its rake, and keeps its area", table.name)
    return halves, square
