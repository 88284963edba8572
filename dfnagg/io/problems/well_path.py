"""A well's path in a file: rows of x, y, z, as dfnWorks keeps them, or a table that names those columns."""

import re

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.io.files import PathLike, display_name
from dfnagg.io.tables.point_table import (
    POINT_COLUMNS,
    ListedPoints,
    bare_points,
    find_point_header,
    has_point_columns,
    named_points,
)
from dfnagg.io.tables.row_splitting import headings_of
from dfnagg.io.tables.table_header import TableText, lines_up_to
from dfnagg.io.text.decoding import read_text
from dfnagg.io.text.lines import excerpt, fault, without_titles
from dfnagg.network.network import MAX_COORDINATE

#: The headings of a deviation survey, as patterns for `Heading.key`.
_SURVEY_HEADING = re.compile(r"md|measureddepth|inc(l|lination)?|az(i|im|imuth)?|dip")


def read_well_path(path: PathLike) -> Floats:
    """The points of a path in the file's order and in metres, without any that repeats the one before."""
    name = display_name(path)
    points, lines = _listed_points(TableText(read_text(path), name))
    is_far = np.abs(points).max(axis=1) >= MAX_COORDINATE
    if is_far.any():
        raise fault(name, int(lines[is_far.argmax()]), f"a coordinate is beyond {MAX_COORDINATE:g}")
    is_new = np.append(True, np.diff(points, axis=0).any(axis=1))
    points = points.compress(is_new, axis=0)
    if len(points) < 2:
        raise fault(name, int(lines[0]), "a well's path needs two or more points, and this is the only one")
    return points


def _listed_points(source: TableText) -> ListedPoints:
    header = find_point_header(source, is_strict=True)
    if header is None:
        _refuse_survey(source)
        return bare_points(source)
    if not has_point_columns(header):
        raise fault(source.name, header.number, f"a path needs {POINT_COLUMNS}")
    return named_points(header)


def _refuse_survey(source: TableText) -> None:
    """Refuse a deviation survey, which has three numbers to a row as bare points do."""
    rows = without_titles(source.lines)
    if not rows:
        return
    for line in lines_up_to(source.text, rows[0].number - 1):
        of_survey = [heading for heading in headings_of(line.text) if _SURVEY_HEADING.fullmatch(heading.key)]
        if len(of_survey) > 1:
            cause = f"{excerpt(line.text)} heads a deviation survey, but a path needs {POINT_COLUMNS}"
            raise fault(source.name, line.number, cause)
