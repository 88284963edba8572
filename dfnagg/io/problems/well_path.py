"""A well's path in a file: rows of x, y, z, as dfnWorks keeps them, or a table that names those columns."""

import logging
import re

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.io.files import PathLike, display_name, naming
from dfnagg.io.tables.columns import Table, find_header, headings_of, lines_up_to, refuse_stated_unit
from dfnagg.io.tables.csv_tables import bare_points
from dfnagg.io.text.lines import content_lines, excerpt, fault, read_text
from dfnagg.network.network import MAX_COORDINATE

log = logging.getLogger("dfnagg")

#: The columns of a deviation survey, which has three numbers to a row too.
_SURVEY = re.compile(r"md|measureddepth|inc(l|lination)?|az(i|im|imuth)?|dip")
_NEEDED = "a path needs the columns x, y and z, or a vertical depth in place of z"


def read_well_path(path: PathLike) -> Floats:
    """Its points in the file's order and in metres, without any that repeats the one before."""
    text, name = read_text(path), display_name(path)
    with naming(name):
        points, lines = _named_points(text, name) or _unnamed_points(text, name)
    if (far := np.abs(points).max(axis=1) >= MAX_COORDINATE).any():
        raise fault(name, int(lines[far.argmax()]), f"a coordinate is beyond {MAX_COORDINATE:g}")
    points = points.compress(np.append(True, np.diff(points, axis=0).any(axis=1)), axis=0)
    if len(points) < 2:
        raise fault(name, int(lines[0]), "a well's path needs two or more points, and this is the only one")
    return points


def _named_points(text: str, name: str) -> tuple[Floats, Ints] | None:
    lines = content_lines(text)
    if not lines or (header := find_header(text, lines)) is None:
        return None
    table = Table.under(header, lines, name)
    roles = "x", "y", "z" if table.has("z") else "depth"
    if not table.has(*roles):
        raise table.fault(_NEEDED)
    points = np.column_stack([table.take(role, "length") for role in roles])
    if "depth" in roles:
        points[:, 2] *= -1
        log.info("%s: z is minus the depth", name)
    units = [table.heading(role).unit for role in roles]
    if not any(units):
        refuse_stated_unit(text, header.number, name)
    elif not all(units) and set(units) != {"", "m"}:
        log.warning("%s: the columns without a unit are taken as metres", name)
    return points, np.array([line.number for line in table.lines])


def _unnamed_points(text: str, name: str) -> tuple[Floats, Ints]:
    points, lines = bare_points(text, name)
    for line in lines_up_to(text, int(lines[0]) - 1):
        if sum(bool(_SURVEY.fullmatch(heading.key)) for heading in headings_of(line.text)) > 1:
            raise fault(name, line.number, f"{excerpt(line.text)} heads a deviation survey, but {_NEEDED}")
    refuse_stated_unit(text, int(lines[0]), name)
    return points, lines
