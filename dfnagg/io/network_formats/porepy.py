"""PorePy's CSV: an optional box row of six numbers, then `x0,y0,z0,x1,...` for each fracture, or an ellipse."""

import logging
from collections.abc import Iterator

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of, row_of
from dfnagg.errors import InputError
from dfnagg.io.network_formats.notes import format_notes
from dfnagg.io.network_formats.shapes import DISC_VERTICES, EQUAL_AREA, MAX_VERTICES, too_many
from dfnagg.io.text.lines import Rows, fault, format_numbers, integers
from dfnagg.network.network import MAX_COORDINATE, Network
from dfnagg.options import Reading

log = logging.getLogger("dfnagg")

_ELLIPSE = "centre x, y, z, two semi-axes, major-axis angle, strike, dip"
_OTHERWISE = "a table of discs needs a header to name its columns, and a 2D map needs --extrude"


def parse(rows: Rows, name: str, reading: Reading) -> Network:
    """Read the rows. Eight numbers are an ellipse; with `ellipses`, so are nine, the last being a vertex count."""
    first = rows.row(0)
    if len(first) >= 8 and np.array_equal(first, np.arange(len(first))):  # a data frame's header: no polygon is this
        rows = rows.rest()
    box, counts = None, np.diff(rows.offsets)
    if len(counts) and counts[0] == 6 and not (len(counts) > 1 and (counts == 6).all()):
        box = rows.row(0).reshape(2, 3)
        if not (box[0] < box[1]).all():
            cause = "a first row of 6 numbers is the box X0,Y0,Z0,X1,Y1,Z1, with X0 < X1, Y0 < Y1 and Z0 < Z1"
            raise fault(name, int(rows.lines[0]), f"{cause}; {_OTHERWISE}")
        rows, counts = rows.rest(), counts[1:]
    if len(counts) > reading.max_fractures:
        raise fault(name, int(rows.lines[reading.max_fractures]), too_many(len(counts), reading.max_fractures))
    wrong = ((counts % 3 != 0) | (counts < 9)) & (counts != 8)
    if wrong.any():
        raise fault(name, int(rows.lines[wrong.argmax()]), _wrong_count(int(counts[wrong.argmax()])))
    oval = (counts == 8) | ((counts == 9) & reading.ellipses)
    if reading.degrees and not (reading.ellipses or oval.any()):
        raise InputError("--degrees is about the angles of ellipses, so it needs --ellipses")
    if box is None and oval.any() and not reading.ellipses:
        line = rows.lines[oval.argmax()]
        log.warning(f"{name}, line {line}: 8 numbers were read as PorePy's ellipse ({_ELLIPSE}); {_OTHERWISE}")
    elif len(counts) and (counts == 9).all() and not oval.any() and _could_be_ellipses(rows.values.reshape(-1, 9)):
        log.warning(
            f"{name}, line {rows.lines[0]}: rows of 9 numbers were read as triangles; give --ellipses if they are "
            f"PorePy's ellipses ({_ELLIPSE}, vertex count)"
        )
    table = rows.values[rows.offsets[:-1][oval, None] + np.minimum(np.arange(9), counts[oval, None] - 1)]
    sizes = counts // 3
    table[counts[oval] == 8, 8] = DISC_VERTICES
    sizes[oval] = _check_ellipses(table, rows.lines[oval], name, reading.degrees)
    table[counts[oval] == 8, 3:5] *= EQUAL_AREA
    vertices = np.empty((sizes.sum(), 3))
    vertices[oval.repeat(sizes)] = _ellipse_vertices(table, sizes[oval], reading.degrees)
    vertices[~oval.repeat(sizes)] = rows.values[~oval.repeat(counts)].reshape(-1, 3)
    return Network(vertices, offsets_of(sizes), np.arange(1, len(counts) + 1), box)


def _wrong_count(count: int) -> str:
    hint = _OTHERWISE
    if count == 6:
        hint = f"only the first row can be the box; {hint}"
    elif count % 3 == 1 and count > 9:
        hint = "remove any column of ids or row numbers, or name the columns: id, x1, y1, z1 and so on"
    return f"{count} numbers, but a fracture is x,y,z for each of 3 or more vertices; {hint}"


def _could_be_ellipses(table: Floats) -> bool:
    return bool(((table[:, 3:5] > 0).all(axis=1) & (table[:, 8] > 3) & (table[:, 8] % 1 == 0)).all())


def _check_ellipses(table: Floats, lines: Ints, name: str, degrees: bool) -> Ints:
    """The vertex count of each ellipse."""
    sizes = integers(table[:, 8], lines, name, "an ellipse's vertex count, its last number,", 3)
    for wrong, cause in (
        ((table[:, 3:5] <= 0).any(axis=1), f"an ellipse's semi-axes must be positive ({_ELLIPSE}); {_OTHERWISE}"),
        ((np.abs(table) > MAX_COORDINATE).any(axis=1), f"a number is beyond {MAX_COORDINATE:g}"),
        (sizes > MAX_VERTICES, f"an ellipse may have at most {MAX_VERTICES} vertices"),
        (
            (np.abs(table[:, 5:8]) > np.pi * np.array([4, 4, 2.01])).any(axis=1) & (not degrees),
            "these angles are too large for radians; give --degrees",
        ),
    ):
        if wrong.any():
            raise fault(name, int(lines[wrong.argmax()]), cause)
    return sizes


def _ellipse_vertices(table: Floats, sizes: Ints, degrees: bool) -> Floats:
    """Lay each ellipse in the xy plane with its major axis at its angle from x, and tilt it about its strike line."""
    offsets = offsets_of(sizes)
    ellipse = row_of(offsets)
    phase = 2 * np.pi * (np.arange(offsets[-1]) - offsets[ellipse]) / sizes[ellipse]
    turn, strike, dip = (np.radians(table[:, 5:8]) if degrees else table[:, 5:8])[ellipse].T
    # As complex numbers: along the strike, and across it.
    flat = (table[ellipse, 3] * np.cos(phase) + 1j * table[ellipse, 4] * np.sin(phase)) * np.exp(1j * (turn - strike))
    plan = (flat.real + 1j * flat.imag * np.cos(dip)) * np.exp(1j * strike)
    vertices: Floats = table[ellipse, :3] + np.column_stack([plan.real, plan.imag, flat.imag * np.sin(dip)])
    return vertices


def format_lines(network: Network) -> Iterator[str]:
    if network.box is not None:
        yield format_numbers(network.box, ",")
    for position in range(len(network)):
        yield format_numbers(network.outline(position), ",")
    yield from format_notes(network, box=False)
