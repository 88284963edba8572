"""Networks in rows of numbers. A header says what the rows are; without one, their lengths do."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of
from dfnagg.io.network_formats import discs, polito, porepy, trace_map
from dfnagg.io.network_formats.reader_checks import refuse_extrude, too_many
from dfnagg.io.tables.column_roles import is_coordinate, role_of
from dfnagg.io.tables.columns import Table, read_table
from dfnagg.io.tables.fracture_columns import fracture_ids, remaining_properties
from dfnagg.io.tables.row_splitting import headings_of
from dfnagg.io.tables.table_header import (
    TableHeader,
    TableKind,
    TableText,
    find_header,
    lines_up_to,
    rank_by_geometry,
    stated_unit,
)
from dfnagg.io.tables.units import Heading
from dfnagg.io.text.lines import Line, excerpt, fault, split_fields, to_rows, without_titles
from dfnagg.network.loose_outlines import network_of_pieces
from dfnagg.network.network import Network
from dfnagg.options import Reading

log = logging.getLogger("dfnagg")

_NETWORK_TABLE = TableKind(role_of, rank_by_geometry, is_strict=True)
#: A text with no row of numbers among this many lines is no network.
_OPENING_LINES = 30
#: The numbers in the row that gives a box.
_BOX_WIDTH = 6


class _TableVertices(NamedTuple):
    """The vertices that a table lists. Each array has an entry for each vertex."""

    points: Floats  # shape (vertices, 3), or (vertices, 2) on a map
    row: Ints  # the row of the table that holds the vertex
    outline: Ints  # the polygon or line that it belongs to, counted from 0
    ids: Ints  # the id of its fracture


def parse(text: str, lines: Sequence[Line], name: str, reading: Reading) -> Network | None:
    """The network in a text with these content lines, or None if the text is no table of numbers."""
    body = without_titles(lines)
    starts_with_count = bool(body) and len(headings_of(body[0].text)) == 1
    header = None if starts_with_count else find_header(TableText(text, name, lines), _NETWORK_TABLE)
    if header is not None:
        if _is_porepy_ellipse_header(header):
            reading = replace(reading, ellipses=True)
        elif not _is_porepy_polygon_header(header):
            return _parse_table(header, reading)

    if not body or body[0].number > lines[:_OPENING_LINES][-1].number:
        return None
    if re.match(r"\d+\s*\{", body[0].text):
        raise fault(name, body[0].number, "dfnWorks' polygons need a line `nPolygons: N` above them")
    if len(split_fields(body[:1], name)[0]) == _BOX_WIDTH:  # the fractures' own header may follow a box
        body = [body[0], *without_titles(body[1:])]
    _check_titles(text, body, header, name)
    rows = to_rows(split_fields(body, name), body, name)
    if starts_with_count and len(rows.values) == len(body):
        raise fault(name, body[0].number, "one number to a line makes no network; apertures go to --aperture")
    if reading.extrude is not None and header is None and not starts_with_count:
        return trace_map.parse_rows(rows, name, reading.extrude)
    refuse_extrude(reading)
    if len(rows.row(0)) == 1:
        return polito.parse(rows, name, reading.max_fractures)
    return porepy.parse(rows, name, reading)


def _has_units(header: TableHeader) -> bool:
    return any(heading.unit for heading in header.headings)


def _named_headings(headings: list[Heading]) -> list[Heading]:
    """The headings but for "..." and "etc"."""
    return [heading for heading in headings if heading.key not in ("", "etc")]


def _is_porepy_ellipse_header(header: TableHeader) -> bool:
    """Whether the columns are PorePy's for ellipses, whose angles are not geologists'."""
    roles = [role_of(heading) for heading in _named_headings(header.headings)]
    return not _has_units(header) and roles[5:8] == ["major-axis angle", "strike", "dip"] and len(roles) <= 9


def _is_porepy_polygon_header(header: TableHeader) -> bool:
    """Whether the header only says that the rows are bare vertices. Such rows may have more of them than it names."""
    has_index_column = not header.headings[0].key
    return not _has_units(header) and not has_index_column and _are_vertices(header.headings)


def _are_vertices(headings: list[Heading]) -> bool:
    """Whether the columns are x, y and z of one vertex after another, numbered as in x1 or lettered as in Ax."""
    headings = _named_headings(headings)
    are_numbered = True
    are_lettered = True
    for column, heading in enumerate(headings):
        axis = "xyz"[column % 3]
        letter = chr(ord("a") + column // 3)
        are_numbered &= bool(re.fullmatch(rf"{axis}\d*", role_of(heading) or ""))
        are_lettered &= sorted(heading.key) == [letter, axis]
    return len(headings) >= 3 and (are_numbered or are_lettered)


def _check_titles(text: str, body: Sequence[Line], header: TableHeader | None, name: str) -> None:
    """Refuse to read bare coordinates under a line that says they are something else; or warn, if it is a comment."""
    first_rows = body[:2]  # the first may be a box
    opening = lines_up_to(text, first_rows[-1].number)
    stated = stated_unit(opening)
    if stated and stated.text != "radians":
        log.warning("%s, line %d: the coordinates are not converted from %s", name, stated.number, stated.text)

    width_of_row = {line.number: len(headings_of(line.text)) for line in first_rows}
    for line, below in pairwise(opening):
        if line.number in width_of_row or (header is not None and line.number == header.number):
            continue
        headings = headings_of(line.text)
        if len(headings) != width_of_row.get(below.number) or not _names_other_columns(headings, body[-1]):
            continue
        cause = f"{excerpt(line.text)} names the columns, but not as x, y, z, dip, dip_direction, radius and the like"
        if not line.text.startswith("#"):
            raise fault(name, line.number, f"{cause}; rename them, or remove the line if the rows are bare coordinates")
        if re.match(r"#\W*[^\W\d]", line.text):  # a comment that starts with a digit is a disused row
            log.warning("%s, line %d: the rows are read as bare coordinates, although %s", name, line.number, cause)


def _names_other_columns(headings: list[Heading], last_row: Line) -> bool:
    """Whether these headings name something other than a box, vertices, or mere column numbers such as V1, V2."""
    is_of_box = len(headings) == _BOX_WIDTH and len(headings_of(last_row.text)) != _BOX_WIDTH
    stems = {heading.key.rstrip("0123456789") for heading in headings}
    return len(headings) >= 3 and len(stems) > 1 and not is_of_box and not _are_vertices(headings)


def _parse_table(header: TableHeader, reading: Reading) -> Network:
    """The network of a table with named columns: a polygon in each row, a shape in each, or a vertex in each."""
    table = read_table(header)
    if not _has_units(header):
        table.check_units_are_own(filter(is_coordinate, table.columns))
    is_map = not any(role == "depth" or role.startswith("z") for role in table.columns)
    if not is_map:
        refuse_extrude(reading)
    has_repeated_ids = table.has("id", "x", "y") and len(set(table.take_words("id"))) < len(table)
    if len(table) > reading.max_fractures and not has_repeated_ids:
        raise table.fault(too_many(len(table), reading.max_fractures), reading.max_fractures)

    axes = "xy" if is_map else "xyz"
    missing = discs.missing_columns(table)
    if corners := _numbered_corners(table, axes):
        vertices = _vertices_across_rows(table, corners, axes)
    elif not missing:
        return discs.parse(table)
    elif has_repeated_ids and table.has(*axes):
        vertices = _vertices_down_rows(table, axes)
    else:
        raise table.fault(f"as a table of discs, ellipses or rectangles, it lacks {', and '.join(missing)}")

    properties = remaining_properties(table)
    at_vertices = {title: values[vertices.row] for title, values in properties.values.items()}
    if is_map:
        network = trace_map.extruded(vertices.points, vertices.outline, vertices.ids, at_vertices, reading.extrude)
    else:
        network = _network_of_polygons(vertices, at_vertices)
    return replace(network, families=properties.families) if properties.families else network


def _numbered_corners(table: Table, axes: str) -> list[int]:
    """The numbers in columns such as x1, y1, x2, y2, if those give a whole line on a map or a polygon in space."""
    corners = sorted({int(role[1:]) for role in table.columns if is_coordinate(role) and len(role) > 1})
    is_complete = table.has(*(f"{axis}{corner}" for corner in corners for axis in axes))
    return corners if is_complete and len(corners) >= len(axes) else []


def _vertices_across_rows(table: Table, corners: list[int], axes: str) -> _TableVertices:
    """The vertices of a table with an outline in each row. Corners beyond the first two or three may be empty."""
    needed = corners[: len(axes)]
    columns = [
        table.take(f"{axis}{corner}", "length", gaps=corner not in needed) for corner in corners for axis in axes
    ]
    points = np.column_stack(columns).reshape(len(table), len(corners), len(axes))
    row, corner = np.nonzero(~np.isnan(points).all(axis=2))
    return _TableVertices(points[row, corner], row, outline=row, ids=fracture_ids(table)[row])


def _vertices_down_rows(table: Table, axes: str) -> _TableVertices:
    """The vertices of a table with one in each row. A run of equal ids is an outline."""
    points = table.take_points(list(axes))
    ids = fracture_ids(table)
    return _TableVertices(points, np.arange(len(ids)), trace_map.run_numbers(ids), ids)


def _network_of_polygons(vertices: _TableVertices, at_vertices: dict[str, Floats]) -> Network:
    """The network of these outlines. A property that varies within any outline is averaged over each one's vertices."""
    offsets = offsets_of(np.bincount(vertices.outline))
    firsts = offsets[:-1]
    properties = {}
    for title, values in at_vertices.items():
        if np.array_equal(values, values[firsts][vertices.outline], equal_nan=True):
            properties[title] = values[firsts]
        else:
            properties[title] = np.bincount(vertices.outline, values) / np.diff(offsets)
    return network_of_pieces(vertices.points, offsets, vertices.ids[firsts], properties)
