"""Maps of traces in the plane, as rows of numbers or as GeoJSON. Each line is drawn up into a vertical fracture."""

import json
import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of, row_of
from dfnagg.errors import InputError, listing
from dfnagg.io.tables.fracture_columns import PropertyColumns, gather_properties
from dfnagg.io.tables.units import Heading
from dfnagg.io.text.lines import Rows, excerpt, fault, integers, parse_number
from dfnagg.network.loose_outlines import network_of_pieces
from dfnagg.network.network import MAX_COORDINATE, Network

log = logging.getLogger("dfnagg")

#: The start of a GeoJSON file.
GEOJSON = re.compile(r'\s*\{.*?"type"\s*:\s*"(Feature|(Multi)?LineString)', re.S)
#: The names and EPSG codes of common coordinate systems in degrees: WGS 84, NAD83 and ETRS89.
_GEOGRAPHIC_SYSTEM = re.compile(r"CRS84|\b(4326|4269|4258)\b")

#: The numbers in the rows `id x y`, `X0 Y0 X1 Y1` and `id x0 y0 x1 y1`.
_POINT_ROW = 3
_BOX_ROW = 4
_SEGMENT_ROW = 5


def extruded(xy: Floats, line: Ints, ids: Ints, properties: Mapping[str, Floats], height: float | None) -> Network:
    """The network with a wall from z = 0 to `height` between each two successive points of a line.

    Every array has a row for each point: `xy` its coordinates, `line` the number of its line, and `ids` its fracture.
    """
    if height is None:
        raise InputError("it is a map of traces in 2D; give --extrude HEIGHT to make a vertical fracture of each")
    if not (np.abs(xy) < MAX_COORDINATE).all():
        raise InputError(f"a coordinate is NaN or beyond {MAX_COORDINATE:g}")
    continues = line[1:] == line[:-1]
    moves = (xy[1:] != xy[:-1]).any(axis=1)
    starts = np.flatnonzero(continues & moves)
    without_wall = np.setdiff1d(ids, ids[starts])
    if len(without_wall):
        raise InputError(f"{listing('trace', without_wall)}: a trace needs two different points")

    # A wall's outline runs from the start to the end along its foot, and back along its top.
    corners_xy = xy[starts[:, None] + np.array([0, 1, 1, 0])].reshape(-1, 2)
    corners_z = np.tile([0, 0, height, height], len(starts))
    offsets = 4 * np.arange(len(starts) + 1)
    of_walls = {name: values[starts] for name, values in properties.items()}
    return network_of_pieces(np.column_stack([corners_xy, corners_z]), offsets, ids[starts], of_walls)


def run_numbers(ids: Ints) -> Ints:
    """The number of the run of equal ids that each id is in.

    >>> run_numbers(np.array([7, 7, 3, 7])).tolist()
    [0, 0, 1, 2]
    """
    return np.cumsum(np.diff(ids, prepend=ids[0]) != 0)


def parse_rows(rows: Rows, name: str, height: float) -> Network:
    """The network of rows `id x y`, of rows `id x0 y0 x1 y1` perhaps under PorePy's box, or of polylines `x y x y`."""
    widths = np.diff(rows.offsets)
    if len(widths) > 1 and widths[0] == _BOX_ROW and (widths[1:] == _SEGMENT_ROW).all():
        x0, y0, x1, y1 = rows.row(0)
        box = np.array([[x0, y0, 0], [x1, y1, height]])
        return replace(_parse_rows_with_ids(rows.rest(), name, height), box=box)
    if widths[0] in (_POINT_ROW, _SEGMENT_ROW) and (widths == widths[0]).all():
        return _parse_rows_with_ids(rows, name, height)
    return _parse_polylines(rows, name, height)


def _parse_rows_with_ids(rows: Rows, name: str, height: float) -> Network:
    table = rows.values.reshape(len(rows.lines), -1)
    ids = integers(table[:, 0], rows.lines, name, "a trace's id, the first of an odd count of numbers,")
    xy = table[:, 1:].reshape(-1, 2)
    if table.shape[1] == _POINT_ROW:
        return extruded(xy, run_numbers(ids), ids, {}, height)
    return extruded(xy, np.arange(len(ids)).repeat(2), ids.repeat(2), {}, height)


def _parse_polylines(rows: Rows, name: str, height: float) -> Network:
    widths = np.diff(rows.offsets)
    is_wrong = (widths % 2 == 1) | (widths < 4)
    if is_wrong.any():
        row = is_wrong.argmax()
        cause = f"{widths[row]} numbers, but with --extrude a row is x, y for each of 2 or more points"
        raise fault(name, int(rows.lines[row]), cause)
    xy = rows.values.reshape(-1, 2)
    first_bounds_all = ((xy >= xy[0]) & (xy <= xy[1])).all()
    if len(widths) > 1 and widths[0] == _BOX_ROW and first_bounds_all:
        log.warning("%s, line %d: this row is read as a trace; if it is PorePy's box, remove it", name, rows.lines[0])
    line = row_of(rows.offsets // 2)
    return extruded(xy, line, line + 1, {}, height)


class _GeoJsonLines(NamedTuple):
    """What is read of a GeoJSON file."""

    xy: Floats  # shape (points, 2)
    line: Ints  # the line string of each point
    feature: Ints  # the feature of each line string
    fields: list[dict[str, Any]]  # the properties of each feature
    system: str | None  # the member "crs" as JSON text, if there is one


def parse_geojson(text: str, name: str, height: float | None) -> Network:
    """The network of a GeoJSON file. Each feature is a fracture, numbered from 1, with its numbers as properties."""
    try:
        found = _geojson_lines(json.loads(text, parse_int=float))
    except json.JSONDecodeError as error:
        raise fault(name, error.lineno, f"it is damaged or cut short, and is not JSON: {error.msg}") from None
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError):
        raise InputError("it is not GeoJSON as expected: features whose geometry is a list of [x, y] points") from None
    if len(found.xy) == 0 or len(found.xy) != len(found.line):
        raise InputError("it holds no lines of [x, y] points")
    if found.system is None:
        if (np.abs(found.xy) <= (180, 90)).all():
            log.warning("%s: coordinates are taken as metres; if they are longitudes and latitudes, project them", name)
    elif _GEOGRAPHIC_SYSTEM.search(found.system):
        raise InputError("its coordinates are longitudes and latitudes; project it to a system in metres")

    feature_of_point = found.feature[found.line]
    properties = _feature_properties(found.fields, name)
    at_points = {title: values[feature_of_point] for title, values in properties.values.items()}
    network = extruded(found.xy, found.line, feature_of_point + 1, at_points, height)
    return replace(network, families=properties.families)


def _geojson_lines(root: Any) -> _GeoJsonLines:
    """The lines of a collection of features, a feature or a geometry. Other JSON may raise any of Python's errors."""
    features = root.get("features", [root])
    geometries = (feature.get("geometry", feature) for feature in features)
    lines_of_features = [_line_strings(geometry, number) for number, geometry in enumerate(geometries, 1)]
    lines = [line for own in lines_of_features for line in own]
    system = root.get("crs", "")
    return _GeoJsonLines(
        xy=np.array([point[:2] for line in lines for point in line], np.float64).reshape(-1, 2),
        line=row_of(offsets_of(np.array([len(line) for line in lines], np.int64))),
        feature=row_of(offsets_of(np.array([len(own) for own in lines_of_features], np.int64))),
        fields=[dict(feature.get("properties") or {}) for feature in features],
        system=None if system == "" else json.dumps(system),
    )


def _line_strings(geometry: Any, number: int) -> Any:
    """The lists of points in the geometry of the feature with this number."""
    kind = geometry and geometry["type"]
    if kind not in ("LineString", "MultiLineString"):
        raise InputError(f"feature {number} is {excerpt(str(kind))}, and only line strings are read")
    return [geometry["coordinates"]] if kind == "LineString" else geometry["coordinates"]


def _feature_properties(fields: list[dict[str, Any]], name: str) -> PropertyColumns:
    numbers = {}
    texts = {}
    for title in dict.fromkeys(title for own in fields for title in own):
        given = [own.get(title) for own in fields]
        parsed = [np.nan if value is None else parse_number(str(value)) for value in given]
        if None not in parsed:
            numbers[title.lower()] = np.array(parsed)
        elif Heading.of(title).hydraulic:
            raise InputError(f"feature {parsed.index(None) + 1}: {excerpt(title)} must be a number")
        else:
            texts[title] = ["" if value is None else str(value) for value in given]
    return gather_properties(numbers, texts, name, "field")
