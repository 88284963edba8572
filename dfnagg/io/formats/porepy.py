"""PorePy's CSV: an optional box row of six numbers, then `x0,y0,z0,x1,...` for each fracture, or an ellipse."""

import logging
from collections.abc import Iterator

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of, row_of, take_rows
from dfnagg.io.formats.notes import format_notes
from dfnagg.io.formats.shapes import too_many
from dfnagg.io.text import Rows, fault, format_numbers, integers
from dfnagg.network.network import MAX_COORDINATE, Network

MAX_ELLIPSE_VERTICES = 1000

_ELLIPSE = "centre x, y, z, two semi-axes, major-axis angle, strike, dip, vertex count"


def parse(rows: Rows, name: str, limit: int, *, ellipses: bool, degrees: bool) -> Network:
    """Read the rows. With `ellipses`, those of nine numbers are ellipses and not triangles."""
    first = rows.row(0)
    if len(first) >= 9 and np.array_equal(first, np.arange(len(first))):  # a data frame's header: no polygon is this
        rows = _rest(rows)
    box = None
    if len(rows.lines) and len(rows.row(0)) == 6:
        box = rows.row(0).reshape(2, 3)
        if not (box[0] < box[1]).all():
            cause = "a first row of 6 numbers is the box X0,Y0,Z0,X1,Y1,Z1, with X0 < X1, Y0 < Y1 and Z0 < Z1"
            raise fault(name, int(rows.lines[0]), cause)
        rows = _rest(rows)
    counts = np.diff(rows.offsets)
    if len(counts) > limit:
        raise fault(name, int(rows.lines[limit]), too_many(len(counts), limit))
    wrong = (counts % 3 != 0) | (counts < 9)
    if wrong.any():
        raise fault(name, int(rows.lines[wrong.argmax()]), _wrong_count(int(counts[wrong.argmax()])))
    vertices, offsets = rows.values.reshape(-1, 3), rows.offsets // 3
    nines = np.flatnonzero(counts == 9)
    table = rows.values[rows.offsets[nines, None] + np.arange(9)]
    if ellipses:
        sizes = _check_ellipses(table, rows.lines[nines], name)
        position = np.arange(len(counts))
        position[nines] = len(counts) + np.arange(len(nines))
        offsets, taken = take_rows(np.concatenate([offsets, len(vertices) + np.cumsum(sizes)]), position)
        vertices = np.concatenate([vertices, _ellipse_vertices(table, sizes, degrees)])[taken]
    elif 0 < len(nines) == len(counts) and _could_be_ellipses(table):
        logging.getLogger("dfnagg").warning(
            f"{name}, line {rows.lines[0]}: rows of 9 numbers were read as triangles; give --ellipses if they are "
            f"PorePy's ellipses ({_ELLIPSE})"
        )
    return Network(vertices, offsets, np.arange(1, len(counts) + 1), box)


def _rest(rows: Rows) -> Rows:
    return Rows(rows.values[rows.offsets[1] :], rows.offsets[1:] - rows.offsets[1], rows.lines[1:])


def _wrong_count(count: int) -> str:
    hint = ""
    if count == 6:
        hint = "; only the first row can be the box"
    elif count in (4, 5):
        hint = "; networks of line segments in 2D are not read"
    elif count % 3 == 1 and count > 9:
        hint = "; remove any column of ids or row numbers"
    return f"{count} numbers, but a fracture is x,y,z for each of 3 or more vertices{hint}"


def _could_be_ellipses(table: Floats) -> bool:
    return bool(((table[:, 3:5] > 0).all(axis=1) & (table[:, 8] > 3) & (table[:, 8] % 1 == 0)).all())


def _check_ellipses(table: Floats, lines: Ints, name: str) -> Ints:
    """The vertex count of each ellipse."""
    sizes = integers(table[:, 8], lines, name, "an ellipse's vertex count, its last number,", 3)
    for wrong, cause in (
        ((table[:, 3:5] <= 0).any(axis=1), f"an ellipse's semi-axes must be positive ({_ELLIPSE})"),
        ((np.abs(table) > MAX_COORDINATE).any(axis=1), f"a number is beyond {MAX_COORDINATE:g}"),
        (sizes > MAX_ELLIPSE_VERTICES, f"an ellipse may have at most {MAX_ELLIPSE_VERTICES} vertices"),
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
