"""A sweep's table of scenarios."""

import logging
import os
import re
from typing import Any, NamedTuple

from dfnagg.errors import InputError
from dfnagg.flow.parameters import CONDITION_KINDS, PROPERTY_KINDS
from dfnagg.io.files import PathLike, display_name, read_bytes
from dfnagg.io.problems.problem_file import value_or_file
from dfnagg.io.tables.columns import Table
from dfnagg.io.tables.table_header import TableHeader, TableKind, TableText, check_no_stated_unit, find_header
from dfnagg.io.tables.units import UNITS, Heading, unit_of
from dfnagg.io.text.decoding import decode
from dfnagg.io.text.lines import excerpt
from dfnagg.studies.scenarios import Scenario

log = logging.getLogger("dfnagg")

#: The headings of the column that names the scenarios.
_NAME_HEADINGS = ("scenario", "name")
#: A quantity, and perhaps the fractures or the boundary that it is for, as in head.xmin.
_QUANTITY_HEADING = re.compile(
    rf"(?P<quantity>{'|'.join((*PROPERTY_KINDS, *CONDITION_KINDS))})(?P<target>\s*\..*)?", re.I
)
#: The role of a heading that is only a fracture's id, and stands for its transmissivity.
_BARE_ID = "bare id"
#: For each role, the key of UNITS that has its units. A flux is per length of boundary, and so in m2/s.
_UNITS_OF_ROLE = {
    "transmissivity": "transmissivity",
    _BARE_ID: "transmissivity",
    "aperture": "aperture",
    "factor": "number",
    "head": "length",
    "flux": "transmissivity",
    "rate": "rate",
}
_BRACKETS_AT_END = re.compile(r"\s*(?P<opening>[\[(])(?P<unit>[^\[\]()]*)[\])]$")


class _ValueColumn(NamedTuple):
    """A column of a table of scenarios other than their names."""

    position: int
    key: str  # its key in `Scenario.values`: the heading without its unit
    factor: float  # from its unit to SI


def read_scenarios(path: PathLike) -> list[Scenario]:
    """The scenarios in a table, one for each row. A row that cannot be read is returned with its `fault`."""
    name = display_name(path)
    content = read_bytes(path)
    source = TableText(decode(content, name), name)
    header = find_header(source, TableKind(_role_of, _rank, is_strict=False, has_free_text=True))
    if header is None:
        raise InputError(f"{name}: it has no header row, such as scenario,transmissivity.2,head.xmin")
    table = Table(header)
    columns = _value_columns(table)
    if not any(heading.unit for heading in table.headings):
        check_no_stated_unit(source, header.number, refuse=False)
    scenarios = [_scenario(table, row, columns, os.path.dirname(path)) for row in range(len(table))]
    _warn_of_guessed_names(scenarios, content, name)
    return scenarios


def _role_of(heading: Heading) -> str | None:
    """The quantity that a heading names, _BARE_ID, or "id" for the column of names."""
    text = _BRACKETS_AT_END.sub("", heading.text)
    if text.lower() in _NAME_HEADINGS:
        return "id"
    if re.fullmatch("[0-9]+", text):
        return _BARE_ID
    if match := _QUANTITY_HEADING.fullmatch(text):
        return match["quantity"].lower()
    return heading.hydraulic if heading.hydraulic in PROPERTY_KINDS else None


def _rank(header: TableHeader) -> int:
    """2 for a header with a known word, and 1 for one that has only ids, as a row of whole numbers may seem to."""
    is_all_known = 0 < header.known == header.width
    if header.is_comment:
        is_header = is_all_known and header.matches_longest_row
    else:  # a misspelt heading is reported later, with advice
        is_header = is_all_known or (header.known > 0 and header.separator is not None)
    if not is_header:
        return 0
    is_exact = any(
        heading.text.lower() in _NAME_HEADINGS or _QUANTITY_HEADING.fullmatch(heading.text)
        for heading in header.headings
    )
    if is_exact or (is_all_known and header.matches_longest_row and set(header.roles) != {_BARE_ID}):
        return 2
    return 1


def _value_columns(table: Table) -> list[_ValueColumn]:
    roles = table.header.roles
    if set(roles) == {_BARE_ID}:
        raise table.fault("this may be a header or a row: write ids as transmissivity.1 and so on")
    columns = [_value_column(table, position) for position, role in enumerate(roles) if role != "id"]
    keys = [column.key.lower() for column in columns]
    if "" in keys or len(set(keys)) < len(keys):
        raise table.fault("every column needs a heading of its own")
    return columns


def _value_column(table: Table, position: int) -> _ValueColumn:
    heading = table.header.headings[position]
    role = table.header.roles[position]
    if role is None:
        return _ValueColumn(position, heading.text, 1.0)
    quantity = _UNITS_OF_ROLE[role]
    key, unit = _key_and_unit(heading, role)
    if table.header.units_below is not None:
        unit = table.header.units_below[position] or unit
    return _ValueColumn(position, key, table.factor(table.headings[position]._replace(unit=unit), quantity))


def _key_and_unit(heading: Heading, role: str) -> tuple[str, str]:
    """A heading as `studies.scenarios.parse_column` reads it, and the unit that it states."""
    text = _BRACKETS_AT_END.sub("", heading.text)
    match = _QUANTITY_HEADING.fullmatch(text)
    if role != _BARE_ID and match is None:  # another spelling, such as hydraulic_aperture_mm
        return role, heading.unit
    brackets = _BRACKETS_AT_END.search(heading.text)
    if brackets is None:
        return text, ""
    unit = unit_of(brackets["unit"])
    is_own_unit = unit in UNITS[_UNITS_OF_ROLE[role]] and unit not in ("in", "1")
    if match and match["target"] and brackets["opening"] == "(" and not is_own_unit:
        return heading.text, ""  # the brackets belong to a name or a formula, as in "head.tunnel (in)"
    return text, unit


def _scenario(table: Table, row: int, columns: list[_ValueColumn], folder: str) -> Scenario:
    cells = table.rows[row]
    names = (cell for cell, role in zip(cells, table.header.roles, strict=False) if role == "id" and cell)
    title = next(names, str(row + 1))
    place = f"{table.name}, line {table.lines[row]} (scenario {excerpt(title)})"
    cause = table.misfit(row)
    if cause is None:
        try:
            filled = [column for column in columns if cells[column.position]]
            values = {column.key: _value(table, cells[column.position], column, folder) for column in filled}
            return Scenario(title, values, place)
        except InputError as error:
            cause = str(error)
    return Scenario(title, {column.key: cells[column.position] for column in columns}, place, cause)


def _value(table: Table, cell: str, column: _ValueColumn, folder: str) -> Any:
    """A number in SI units, a formula, or the values in the file that the cell names."""
    number = table.number_in(cell)
    if number is not None:
        return number * column.factor
    if column.factor != 1:
        title = excerpt(table.headings[column.position].text)
        raise InputError(f"{title} must be a number, not {excerpt(cell)}: a formula or a file is not converted")
    quantity = column.key.lower()
    return value_or_file(cell, quantity, folder) if quantity in PROPERTY_KINDS else cell


def _warn_of_guessed_names(scenarios: list[Scenario], content: bytes, name: str) -> None:
    """Warn if a scenario's name depends on a guess at the file's code page, since names go into the results."""
    if b"\0" in content:  # UTF-16 or UTF-32
        return
    for scenario in scenarios:
        if not scenario.name.isascii() and scenario.name.encode() not in content:
            log.warning(f"{name} is not UTF-8, so names such as {excerpt(scenario.name)} are read as Windows-1252")
            return
