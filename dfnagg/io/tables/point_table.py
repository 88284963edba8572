"""Files of points, for probes, particles and wells: rows of x, y, z, or a table that names those columns."""

import logging
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, display_name
from dfnagg.io.tables.column_roles import role_of
from dfnagg.io.tables.columns import read_table
from dfnagg.io.tables.table_header import (
    TableHeader,
    TableKind,
    TableText,
    check_no_stated_unit,
    find_header,
    rank_by_geometry,
)
from dfnagg.io.text.decoding import read_text
from dfnagg.io.text.lines import fault, parse_rows

log = logging.getLogger("dfnagg")

#: What a header must name, for messages.
POINT_COLUMNS = "the columns x, y and z, or a vertical depth in place of z"


class ListedPoints(NamedTuple):
    """The points in a file."""

    points: Floats  # shape (points, 3), in metres
    lines: Ints  # the line that each stands on


def read_points(path: PathLike) -> Floats:
    """The points in a file, in metres, with shape (points, 3)."""
    source = TableText(read_text(path), display_name(path))
    header = find_point_header(source, is_strict=False)
    if header is not None and has_point_columns(header):
        return named_points(header).points
    points = bare_points(source).points
    if header is not None:
        cause = f"the rows are read as x, y, z, since this line does not name {POINT_COLUMNS}"
        log.warning("%s", fault(source.name, header.number, cause))
    return points


def find_point_header(source: TableText, *, is_strict: bool) -> TableHeader | None:
    """The header of a file of points, if it has one. It may lack some of the columns."""
    return find_header(source, TableKind(role_of, _rank, is_strict))


def has_point_columns(header: TableHeader) -> bool:
    """Whether a header names all three coordinates."""
    return "x" in header.roles and "y" in header.roles and ("z" in header.roles or "depth" in header.roles)


def _rank(header: TableHeader) -> int:
    """2 for a header that has all three coordinates and suits its rows, and 1 for a faulty one."""
    if not has_point_columns(header):
        return min(rank_by_geometry(header), 1)
    if not header.kind.is_strict and header.is_above_title:
        return 0
    if header.is_comment:
        return 2 if header.matches_first_row else 0
    if header.separator is not None or header.known == header.width or header.matches_longest_row:
        return 2
    # These words may be a title, such as "points x y z", or a header over faulty rows.
    return min(rank_by_geometry(header), 1) if header.kind.is_strict else 0


def named_points(header: TableHeader) -> ListedPoints:
    """The points under a header that has all three coordinates. Other columns may hold anything."""
    table = read_table(header)
    roles = ("x", "y", "z" if table.has("z") else "depth")
    points = table.take_points(roles)
    table.check_units_are_own(roles)
    table.warn_of_lengths_without_unit()
    return ListedPoints(points, table.lines)


def bare_points(source: TableText) -> ListedPoints:
    """The points of a file with no header, whose rows are three numbers."""
    rows = parse_rows(source.text, source.name)
    widths = np.diff(rows.offsets)
    if len(widths) == 0:
        raise InputError(f"{source.name}: it holds no points")
    if (widths != 3).any():
        row = int((widths != 3).argmax())
        cause = f"a point is three numbers x, y, z, but there are {widths[row]}"
        raise fault(source.name, int(rows.lines[row]), cause)
    check_no_stated_unit(source, int(rows.lines[0]))
    return ListedPoints(rows.values.reshape(-1, 3), rows.lines)
