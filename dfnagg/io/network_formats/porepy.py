"""PorePy's CSV: an optional row for the box, and then a row for each fracture, as a polygon or as an ellipse.

    0,0,0,10,10,10           the box: its low and its high corner
    0,0,5,9,0,5,0,9,5        a polygon: x, y and z of each vertex
    5,5,5,3,2,0,0.5,1.2      an ellipse: its centre, two semi-axes, and the angles of its major axis, strike and dip
    5,5,5,3,2,0,0.5,1.2,16   the same, with its number of vertices

A row of nine numbers could be a triangle too, and is read as one unless `--ellipses` is given.
"""

import logging
from collections.abc import Iterator

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, offsets_of, row_of
from dfnagg.errors import InputError
from dfnagg.geometry.shapes import DISC_VERTICES, EQUAL_AREA_FACTOR, MAX_VERTICES
from dfnagg.io.network_formats.notes import format_notes
from dfnagg.io.network_formats.reader_checks import too_many
from dfnagg.io.text.lines import Rows, fault, integers
from dfnagg.io.text.number_format import format_numbers, format_ragged
from dfnagg.network.network import MAX_COORDINATE, Network
from dfnagg.options import Reading

log = logging.getLogger("dfnagg")

#: The columns in a table of ellipses, shape (ellipses, 9).
_CENTRE = slice(0, 3)
_SEMI_AXES = slice(3, 5)
_ANGLES = slice(5, 8)
_VERTEX_COUNT = 8
#: Angles of the major axis, strike and dip beyond these cannot be meant as radians.
_LARGEST_RADIANS = np.pi * np.array([4, 4, 2.01])

#: Parts of messages.
_ELLIPSE_COLUMNS = "centre x, y, z, two semi-axes, major-axis angle, strike, dip"
_OTHER_FORMATS = "a table of discs needs a header to name its columns, and a 2D map needs --extrude"


def parse(rows: Rows, name: str, reading: Reading) -> Network:
    """The network in a file's rows of numbers."""
    first = rows.row(0)
    if len(first) >= 8 and np.array_equal(first, np.arange(len(first))):  # 0,1,2,...: the header of a data frame
        rows = rows.rest()
    box = _box(rows, name)
    if box is not None:
        rows = rows.rest()
    _check_rows(rows, name, reading.max_fractures)

    lengths = np.diff(rows.offsets)
    is_ellipse = np.isin(lengths, (8, 9) if reading.ellipses else (8,))
    if reading.degrees and not (reading.ellipses or is_ellipse.any()):
        raise InputError("--degrees is about the angles of ellipses, so it needs --ellipses")
    if box is None and is_ellipse.any() and not reading.ellipses:
        line = rows.lines[is_ellipse.argmax()]
        log.warning(
            f"{name}, line {line}: 8 numbers were read as PorePy's ellipse ({_ELLIPSE_COLUMNS}); {_OTHER_FORMATS}"
        )
    elif not is_ellipse.any() and _could_be_ellipses(rows):
        log.warning(
            f"{name}, line {rows.lines[0]}: rows of 9 numbers were read as triangles; give --ellipses if they are "
            f"PorePy's ellipses ({_ELLIPSE_COLUMNS}, vertex count)"
        )

    ellipse_vertices, ellipse_sizes = _read_ellipses(rows, is_ellipse, name, reading.degrees)
    sizes = lengths // 3
    sizes[is_ellipse] = ellipse_sizes
    is_on_ellipse = is_ellipse.repeat(sizes)
    vertices = np.empty((sizes.sum(), 3))
    vertices[is_on_ellipse] = ellipse_vertices
    vertices[~is_on_ellipse] = rows.values[~is_ellipse.repeat(lengths)].reshape(-1, 3)
    return Network(vertices, offsets_of(sizes), np.arange(1, len(sizes) + 1), box)


def _box(rows: Rows, name: str) -> Floats | None:
    """The box, if the first row has six numbers. If several rows all have six, the file is of some other format."""
    has_six = np.diff(rows.offsets) == 6
    if len(has_six) == 0 or not has_six[0] or (len(has_six) > 1 and has_six.all()):
        return None
    box = rows.row(0).reshape(2, 3)
    if not (box[0] < box[1]).all():
        cause = "a first row of 6 numbers is the box X0,Y0,Z0,X1,Y1,Z1, with X0 < X1, Y0 < Y1 and Z0 < Z1"
        raise fault(name, int(rows.lines[0]), f"{cause}; {_OTHER_FORMATS}")
    return box


def _check_rows(rows: Rows, name: str, max_fractures: int) -> None:
    """Refuse too many rows, or one whose length is neither a polygon's nor an ellipse's."""
    lengths = np.diff(rows.offsets)
    if len(lengths) > max_fractures:
        raise fault(name, int(rows.lines[max_fractures]), too_many(len(lengths), max_fractures))
    is_polygon = (lengths % 3 == 0) & (lengths >= 9)
    is_wrong = ~is_polygon & (lengths != 8)
    if not is_wrong.any():
        return
    length = int(lengths[is_wrong.argmax()])
    hint = _OTHER_FORMATS
    if length == 6:
        hint = f"only the first row can be the box; {hint}"
    elif length % 3 == 1 and length > 9:
        hint = "remove any column of ids or row numbers, or name the columns: id, x1, y1, z1 and so on"
    cause = f"{length} numbers, but a fracture is x,y,z for each of 3 or more vertices; {hint}"
    raise fault(name, int(rows.lines[is_wrong.argmax()]), cause)


def _could_be_ellipses(rows: Rows) -> bool:
    """Whether every row has nine numbers, with plausible semi-axes and a plausible count of vertices."""
    if len(rows.lines) == 0 or (np.diff(rows.offsets) != 9).any():
        return False
    table = rows.values.reshape(-1, 9)
    counts = table[:, _VERTEX_COUNT]
    return bool((table[:, _SEMI_AXES] > 0).all() and (counts > 3).all() and (counts % 1 == 0).all())


def _read_ellipses(rows: Rows, is_ellipse: Bools, name: str, in_degrees: bool) -> tuple[Floats, Ints]:
    """The vertices of the ellipses, and how many each has.

    An ellipse with a count of vertices has them on itself. One without becomes a polygon of the same area.
    """
    starts = rows.offsets[:-1][is_ellipse]
    has_count = np.diff(rows.offsets)[is_ellipse] == 9
    table = np.full((len(starts), 9), float(DISC_VERTICES))
    table[:, :_VERTEX_COUNT] = rows.values[starts[:, None] + np.arange(_VERTEX_COUNT)]
    table[has_count, _VERTEX_COUNT] = rows.values[starts[has_count] + _VERTEX_COUNT]
    lines = rows.lines[is_ellipse]
    sizes = integers(table[:, _VERTEX_COUNT], lines, name, "an ellipse's vertex count, its last number,", 3)
    _check_ellipses(table, lines, name, in_degrees)
    table[~has_count, _SEMI_AXES] *= EQUAL_AREA_FACTOR
    return _ellipse_vertices(table, sizes, in_degrees), sizes


def _check_ellipses(table: Floats, lines: Ints, name: str, in_degrees: bool) -> None:
    def refuse(is_wrong: Bools | np.bool_, cause: str) -> None:
        if is_wrong.any():
            raise fault(name, int(lines[is_wrong.argmax()]), cause)

    is_degenerate = (table[:, _SEMI_AXES] <= 0).any(axis=1)
    refuse(is_degenerate, f"an ellipse's semi-axes must be positive ({_ELLIPSE_COLUMNS}); {_OTHER_FORMATS}")
    refuse((np.abs(table) > MAX_COORDINATE).any(axis=1), f"a number is beyond {MAX_COORDINATE:g}")
    refuse(table[:, _VERTEX_COUNT] > MAX_VERTICES, f"an ellipse may have at most {MAX_VERTICES} vertices")
    if not in_degrees:
        is_too_large = (np.abs(table[:, _ANGLES]) > _LARGEST_RADIANS).any(axis=1)
        refuse(is_too_large, "these angles are too large for radians; give --degrees")


def _ellipse_vertices(table: Floats, sizes: Ints, in_degrees: bool) -> Floats:
    """The vertices of the ellipses, at equal steps of their parameter.

    Each ellipse is laid in the xy plane with its major axis at its angle, and then tilted by its dip about its strike
    line. Both the major axis and the strike are measured anticlockwise from x.
    """
    offsets = offsets_of(sizes)
    ellipse = row_of(offsets)
    phase = 2 * np.pi * (np.arange(offsets[-1]) - offsets[ellipse]) / sizes[ellipse]
    angles = np.radians(table[:, _ANGLES]) if in_degrees else table[:, _ANGLES]
    axis_angle, strike, dip = angles[ellipse].T
    major, minor = table[ellipse, _SEMI_AXES].T
    # Points in a plane are complex numbers. `flat` is along the strike and across it; `plan` is x and y.
    flat = (major * np.cos(phase) + 1j * minor * np.sin(phase)) * np.exp(1j * (axis_angle - strike))
    plan = (flat.real + 1j * flat.imag * np.cos(dip)) * np.exp(1j * strike)
    vertices: Floats = table[ellipse, _CENTRE] + np.column_stack([plan.real, plan.imag, flat.imag * np.sin(dip)])
    return vertices


def format_lines(network: Network) -> Iterator[str]:
    """The lines of the network's file."""
    if network.box is not None:
        yield format_numbers(network.box, ",")
    yield from format_ragged(lambda count: ",".join(["%r,%r,%r"] * count), network.offsets, network.vertices)
    yield from format_notes(network, box=False)
