"""Maps of traces in the plane, as rows of numbers or as GeoJSON. Each line is drawn up into a vertical fracture."""

import json
import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of, row_of
from dfnagg.errors import InputError, listing
from dfnagg.io.tables.columns import take_families
from dfnagg.io.tables.units import Heading, with_hydraulic_names
from dfnagg.io.text.lines import Rows, excerpt, fault, integers, parse_number
from dfnagg.network.loose_outlines import network_of_pieces
from dfnagg.network.network import MAX_COORDINATE, Network

log = logging.getLogger("dfnagg")

GEOJSON = re.compile(r'\s*\{.*?"type"\s*:\s*"(Feature|(Multi)?LineString)', re.S)


def extruded(xy: Floats, line: Ints, ids: Ints, properties: Mapping[str, Floats], height: float | None) -> Network:
    """A wall from z = 0 to `height` between each two points of a line. Every array has a row for each point."""
    if height is None:
        raise InputError("it is a map of traces in 2D; give --extrude HEIGHT to make a vertical fracture of each")
    if not (np.abs(xy) < MAX_COORDINATE).all():
        raise InputError(f"a coordinate is NaN or beyond {MAX_COORDINATE:g}")
    starts = np.flatnonzero((line[1:] == line[:-1]) & (xy[1:] != xy[:-1]).any(axis=1))
    if len(points := np.setdiff1d(ids, ids[starts])):
        raise InputError(f"{listing('trace', points)}: a trace needs two different points")
    plan = xy[starts[:, None] + np.array([0, 1, 1, 0])].reshape(-1, 2)
    vertices = np.column_stack([plan, np.tile([0, 0, height, height], len(starts))])
    values = {name: column[starts] for name, column in properties.items()}
    return network_of_pieces(vertices, 4 * np.arange(len(starts) + 1), ids[starts], values)


def runs(ids: Ints) -> Ints:
    """Numbers from 0 for the runs of equal ids."""
    return np.cumsum(np.diff(ids, prepend=ids[0]) != 0)


def parse_rows(rows: Rows, name: str, height: float) -> Network:
    """Rows `id x y`, rows `id x0 y0 x1 y1` perhaps under PorePy's box, or a polyline `x y x y ...` in each row."""
    counts, box = np.diff(rows.offsets), None
    if len(counts) > 1 and counts[0] == 4 and (counts[1:] == 5).all():
        box, rows, counts = np.insert(rows.row(0), [2, 4], [0, height]).reshape(2, 3), rows.rest(), counts[1:]
    if counts[0] in (3, 5) and (counts == counts[0]).all():
        table = rows.values.reshape(len(counts), -1)
        ids = integers(table[:, 0], rows.lines, name, "a trace's id, the first of an odd count of numbers,")
        line = runs(ids) if counts[0] == 3 else np.arange(len(ids)).repeat(2)
        return replace(extruded(table[:, 1:].reshape(-1, 2), line, ids.repeat(counts[0] // 2), {}, height), box=box)
    if (wrong := (counts % 2 == 1) | (counts < 4)).any():
        cause = f"{counts[wrong.argmax()]} numbers, but with --extrude a row is x, y for each of 2 or more points"
        raise fault(name, int(rows.lines[wrong.argmax()]), cause)
    xy, line = rows.values.reshape(-1, 2), row_of(rows.offsets // 2)
    if len(counts) > 1 and counts[0] == 4 and ((xy >= xy[0]) & (xy <= xy[1])).all():
        log.warning("%s, line %d: this row is read as a trace; if it is PorePy's box, remove it", name, rows.lines[0])
    return extruded(xy, line, line + 1, {}, height)


def parse_geojson(text: str, name: str, height: float | None) -> Network:
    """Each feature is a fracture, numbered from 1, with its numbers as properties."""
    try:
        root = json.loads(text, parse_int=float)
        features = root.get("features", [root])
        parts = [_lines(feature.get("geometry", feature), number) for number, feature in enumerate(features, 1)]
        lines = [line for part in parts for line in part]
        points = np.array([point[:2] for line in lines for point in line], np.float64).reshape(-1, 2)
        line = row_of(offsets_of(np.array([len(line) for line in lines], np.int64)))
        values = [dict(feature.get("properties") or {}) for feature in features]
        system = json.dumps(root.get("crs", ""))
    except json.JSONDecodeError as error:
        raise fault(name, error.lineno, f"it is damaged or cut short, and is not JSON: {error.msg}") from None
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError):
        raise InputError("it is not GeoJSON as expected: features whose geometry is a list of [x, y] points") from None
    if len(points) == 0 or len(points) != len(line):
        raise InputError("it holds no lines of [x, y] points")
    if re.search(r"CRS84|\b(4326|4269|4258)\b", system):
        raise InputError("its coordinates are longitudes and latitudes; project it to a system in metres")
    if system == '""' and (np.abs(points) <= (180, 90)).all():
        log.warning("%s: coordinates are taken as metres; if they are longitudes and latitudes, project them", name)
    feature = np.repeat(np.arange(len(parts)), [len(part) for part in parts])[line]
    found, families = _properties(values, name)
    properties = {title: column[feature] for title, column in found.items()}
    return replace(extruded(points, line, feature + 1, properties, height), families=families)


def _properties(features: list[dict[str, Any]], name: str) -> tuple[dict[str, Floats], dict[str, int]]:
    """And the numbers of the families that have names."""
    found, texts = {}, {}
    for title in dict.fromkeys(title for own in features for title in own):
        column = [np.nan if own.get(title) is None else parse_number(str(own[title])) for own in features]
        if None not in column:
            found[title.lower()] = np.array(column)
        elif Heading.of(title).hydraulic:
            raise InputError(f"feature {column.index(None) + 1}: {excerpt(title)} must be a number")
        else:
            texts[title] = ["" if own.get(title) is None else str(own[title]) for own in features]
    families = take_families(texts, found, name, "field")
    return with_hydraulic_names(found, name), families


def _lines(geometry: Any, number: int) -> Any:
    kind = geometry and geometry["type"]
    if kind not in ("LineString", "MultiLineString"):
        raise InputError(f"feature {number} is {excerpt(str(kind))}, and only line strings are read")
    return [geometry["coordinates"]] if kind == "LineString" else geometry["coordinates"]
