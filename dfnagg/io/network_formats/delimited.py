"""Networks in rows of numbers. A header says what the rows are; without one, their lengths do."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dfnagg.arrays import offsets_of
from dfnagg.io.network_formats import discs, polito, porepy, trace_map
from dfnagg.io.network_formats.shapes import check_flat_only, too_many
from dfnagg.io.tables.columns import (
    Table,
    find_header,
    headings_of,
    is_coordinate,
    lines_up_to,
    refuse_stated_unit,
    role_of,
    stated_unit,
)
from dfnagg.io.tables.units import Heading
from dfnagg.io.text.lines import Line, excerpt, fault, split_fields, to_rows, without_titles
from dfnagg.network.loose_outlines import network_of_pieces
from dfnagg.network.network import Network
from dfnagg.options import Reading

log = logging.getLogger("dfnagg")

_OPENING_LINES = 30


def parse(text: str, lines: Sequence[Line], name: str, reading: Reading) -> Network | None:
    """None if the text is no table of numbers."""
    body = without_titles(lines)
    counted = bool(body) and len(headings_of(body[0].text)) == 1
    header = None if counted else find_header(text, lines)
    if header is not None:
        headings = headings_of(header.text)
        roles = [role_of(heading) for heading in headings if heading.key not in ("", "etc")]
        plain = not any(heading.unit for heading in headings)
        if plain and roles[5:8] == ["major-axis angle", "strike", "dip"] and len(roles) < 10:
            reading = replace(reading, ellipses=True)
        elif not (plain and headings[0].key and _are_vertices(headings)):
            if plain:
                refuse_stated_unit(text, header.number, name)
            table = Table.under(header, lines, name)
            network = _parse_table(table, reading)
            return replace(network, families=table.families) if table.families else network
    if not body or body[0].number > lines[:_OPENING_LINES][-1].number:
        return None
    if re.match(r"\d+\s*\{", body[0].text):
        raise fault(name, body[0].number, "dfnWorks' polygons need a line `nPolygons: N` above them")
    if len(split_fields(body[:1], name)[0]) == 6:  # a box, which the fractures' own header may follow
        body = [body[0], *without_titles(body[1:])]
    _check_titles(lines_up_to(text, body[:2][-1].number), body, header, name)
    rows = to_rows(split_fields(body, name), body, name)
    if counted and len(rows.values) == len(body):
        raise fault(name, body[0].number, "one number to a line makes no network; apertures go to --aperture")
    if reading.extrude is not None and header is None and not counted:
        return trace_map.parse_rows(rows, name, reading.extrude)
    check_flat_only(reading)
    return (
        polito.parse(rows, name, reading.max_fractures) if len(rows.row(0)) == 1 else porepy.parse(rows, name, reading)
    )


def _are_vertices(headings: list[Heading]) -> bool:
    """Whether the columns are x, y and z of one vertex after another, numbered or lettered."""
    named = [heading for heading in headings if heading.key not in ("", "etc")]
    numbered = all(re.fullmatch(rf"{'xyz'[i % 3]}\d*", role_of(each) or "") for i, each in enumerate(named))
    lettered = all(sorted(each.key) == [chr(ord("a") + i // 3), "xyz"[i % 3]] for i, each in enumerate(named))
    return len(named) > 2 and (numbered or lettered)


def _check_titles(opening: Sequence[Line], body: Sequence[Line], header: Line | None, name: str) -> None:
    """Refuse to read bare coordinates under a line that says they are something else; or warn, if it is a comment."""
    if (stated := stated_unit(opening)) and stated.text != "radians":
        log.warning("%s, line %d: the coordinates are not converted from %s", name, *stated)
    widths = {line.number: len(headings_of(line.text)) for line in body[:2]}
    for line, below in pairwise(opening):
        headings = headings_of(line.text)
        if line.number in widths or line == header or len(headings) != widths.get(below.number) or len(headings) < 3:
            continue
        of_box = len(headings) == 6 and len(headings_of(body[-1].text)) != 6
        if of_box or _are_vertices(headings) or len({heading.key.rstrip("0123456789") for heading in headings}) == 1:
            continue
        cause = f"{excerpt(line.text)} names the columns, but not as x, y, z, dip, dip_direction, radius and the like"
        if not line.text.startswith("#"):
            raise fault(name, line.number, f"{cause}; rename them, or remove the line if the rows are bare coordinates")
        if re.match(r"#\W*[^\W\d]", line.text):
            log.warning("%s, line %d: the rows are read as bare coordinates, although %s", name, line.number, cause)


def _parse_table(table: Table, reading: Reading) -> Network:
    corners = sorted({int(role[1:]) for role in table.columns if is_coordinate(role) and role[1:]})
    flat = not any(role == "depth" or role[0] == "z" for role in table.columns)
    lacking = discs.lacking(table)
    if not flat:
        check_flat_only(reading)
    listed = table.has("id", "x", "y") and len(set(table.words("id"))) < len(table.rows)
    if len(table.rows) > reading.max_fractures and not listed:
        raise fault(
            table.name, table.lines[reading.max_fractures].number, too_many(len(table.rows), reading.max_fractures)
        )
    axes = "xy" if flat else "xyz"
    if len(corners) >= len(axes) and table.has(*(f"{axis}{corner}" for corner in corners for axis in axes)):
        columns = [table.take(f"{a}{c}", "length", gaps=c not in corners[: len(axes)]) for c in corners for a in axes]
        points = np.column_stack(columns).reshape(len(table.rows), len(corners), -1)
        row, corner = np.nonzero(~np.isnan(points).all(axis=2))
        points, ids, outline = points[row, corner], table.ids()[row], row
    elif not lacking:
        return discs.parse(table)
    elif listed and table.has(*axes):
        points, ids = np.column_stack([table.take(axis, "length") for axis in axes]), table.ids()
        row, outline = np.arange(len(ids)), trace_map.runs(ids)
    else:
        raise table.fault(f"as a table of discs, ellipses or rectangles, it lacks {', and '.join(lacking)}")
    properties = {title: values[row] for title, values in table.properties().items()}
    if flat:
        return trace_map.extruded(points, outline, ids, properties, reading.extrude)
    offsets = offsets_of(np.bincount(outline))
    for title, values in properties.items():
        if not np.array_equal(values, values[offsets[outline]], equal_nan=True):
            properties[title] = (np.bincount(outline, values) / np.diff(offsets))[outline]
    return network_of_pieces(points, offsets, ids[offsets[:-1]], {t: v[offsets[:-1]] for t, v in properties.items()})
