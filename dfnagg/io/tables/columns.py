"""The cells under a header, and the columns that they make: by role, as numbers, and in SI units."""

import logging
import re
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.errors import InputError, listing
from dfnagg.io.tables.column_roles import is_vertex_heading
from dfnagg.io.tables.row_splitting import NUMBER_LIKE
from dfnagg.io.tables.table_header import TableHeader, check_no_stated_unit
from dfnagg.io.tables.units import Heading
from dfnagg.io.text.lines import (
    Line,
    doubt_about_commas,
    excerpt,
    fault,
    integers,
    is_title,
    parse_number,
    parse_numbers,
)
from dfnagg.network.network import MAX_COORDINATE

log = logging.getLogger("dfnagg")

#: The ways to write that a cell has no value.
MISSING = re.compile(r"|-|n/?a|#n/a|nan|null|none", re.I)


def read_table(header: TableHeader) -> "Table":
    """The table under a header, with its rows and headings checked as strictly as its kind asks."""
    table = Table(header)
    table.check_layout()
    return table


class Table:
    """The rows under a header. Columns are taken by their role, and the table remembers which have been."""

    def __init__(self, header: TableHeader) -> None:
        self.header = header
        #: The file's name, for messages.
        self.name = header.source.name
        self.headings = header.headings_with_units()
        #: The column of each role: the first, if several have it.
        self.columns: dict[str, int] = {}
        for column, role in enumerate(header.roles):
            if role is not None:
                self.columns.setdefault(role, column)
        #: The quantity that each taken column was read as; empty for one that was read as words.
        self.taken: dict[int, str] = {}

        body = self._lines_of_rows()
        #: The number of each row's line.
        self.lines: Ints = np.array([line.number for line in body])
        #: The cells of each row. A short row is filled up with empty ones.
        self.rows: list[list[str]] = []
        #: The number of values in each row that has too many or too few, by the row's position.
        self._misfits: dict[int, int] = {}
        self._split(body)

    def __len__(self) -> int:
        return len(self.rows)

    def _lines_of_rows(self) -> list[Line]:
        header = self.header
        body = [line for line in header.source.lines if line.number > header.number]
        if header.units_below is not None:
            body = body[1:]
        if not body:
            raise self.fault("no rows follow this header")
        return header.source.as_written(body)

    def _split(self, body: Sequence[Line]) -> None:
        splitter = self.header.splitter
        width = self.header.width
        # A polygon with fewer vertices than the others has a shorter row.
        may_end_early = is_vertex_heading(self.headings[-1]) or self.header.separator == "\t"
        for position, line in enumerate(body):
            row = splitter.split(line)
            count = len(row.cells)
            if count != width:
                if count > width or not (may_end_early or splitter.fits(row)):
                    self._misfits[position] = count
                row.cells.extend([""] * (width - count))
            self.rows.append(row.cells)

    # Faults

    def fault(self, cause: str, row: int | None = None) -> InputError:
        """The error for something wrong in the row at this position, or else in the header."""
        return fault(self.name, self.header.number if row is None else int(self.lines[row]), cause)

    def misfit(self, row: int) -> str | None:
        """What is wrong with the length of a row, if anything."""
        if row not in self._misfits:
            return None
        return f"{self._misfits[row]} values under the {self.header.width} headings of line {self.header.number}"

    def check_layout(self) -> None:
        """Refuse rows that are too long. If the kind is strict, refuse the lesser flaws too."""
        is_strict = self.header.kind.is_strict
        for line in self.header.source.lines:
            if line.number >= self.header.number:
                break
            if not is_title(line.text):
                cause = "numbers stand above the header; remove them or, to clip a network, give --box"
                self._flaw(fault(self.name, line.number, cause))
                break
        for row, count in self._misfits.items():
            if is_strict or count > self.header.width:
                raise self.fault(str(self.misfit(row)), row)
        if is_strict:
            for role in self.columns:
                self._check_single(role)

    def _flaw(self, error: InputError) -> None:
        """Refuse or warn of something that does not stop the reading."""
        if self.header.kind.is_strict:
            raise error
        log.warning("%s", error)

    def _check_single(self, role: str) -> None:
        """Object to a second column with this role. Tables often have both an id and a name, and the first serves."""
        same = [heading for heading, own in zip(self.headings, self.header.roles, strict=True) if own == role]
        if len(same) > 1 and role != "id":
            both = f"{excerpt(same[0].text)} and {excerpt(same[1].text)}"
            self._flaw(self.fault(f"the columns {both} both stand for the {role}; rename or remove one"))

    def check_units_are_own(self, roles: Iterable[str], *, refuse: bool = True) -> None:
        """If none of these columns has a unit, refuse or warn of one that only a title or a comment states."""
        if not any(self.heading(role).unit for role in roles):
            check_no_stated_unit(self.header.source, self.header.number, refuse=refuse)

    def require(self, is_good: Bools, role: str, rule: str) -> None:
        """Refuse the first row that is not good, quoting its cell in this column. `rule` starts with "must"."""
        if not is_good.all():
            row = int(is_good.argmin())
            cell = self.rows[row][self.columns[role]]
            raise self.fault(f"{excerpt(self.heading(role).text)} {rule}, not {excerpt(cell)}", row)

    def warn_of_lengths_without_unit(self) -> None:
        """Warn if some of the taken lengths were converted, and others state no unit."""
        lengths = [self.headings[column] for column, quantity in self.taken.items() if quantity == "length"]
        bare = [excerpt(heading.text) for heading in lengths if not heading.unit]
        if bare and any(heading.factor("length") != 1 for heading in lengths):
            log.warning("%s: taken as metres, for want of a unit: %s", self.name, listing("column", bare))

    # Columns by role

    def has(self, *roles: str) -> bool:
        """Whether there is a column for each of these roles."""
        return all(role in self.columns for role in roles)

    def heading(self, role: str) -> Heading:
        """The heading of a column."""
        return self.headings[self.columns[role]]

    def take_words(self, role: str) -> list[str]:
        """A column as text."""
        self.taken[self.columns[role]] = ""
        return self.cells(self.columns[role])

    def take(self, role: str, quantity: str, *, gaps: bool = False) -> Floats:
        """A column in SI units, with angles in radians. `quantity` is a key of UNITS. With `gaps`, NaN is no value."""
        self._check_single(role)
        column = self.columns[role]
        self.taken[column] = quantity
        values = self.numbers(column, gaps=gaps)
        self.require(~(np.abs(values) > MAX_COORDINATE), role, f"must be under {MAX_COORDINATE:g}")
        return values * self.factor(self.headings[column], quantity)

    def take_points(self, roles: Sequence[str]) -> Floats:
        """Columns of coordinates in metres, with shape (rows, len(roles)). A depth becomes z."""
        points = np.column_stack([self.take(role, "length") for role in roles])
        if "depth" in roles:
            points[:, roles.index("depth")] *= -1
            log.info("%s: z is minus the depth", self.name)
        return points

    def take_ids(self) -> Ints:
        """The column of ids, which must be whole numbers."""
        self.taken[self.columns["id"]] = ""
        return integers(self.numbers(self.columns["id"]), self.lines, self.name, "a fracture id")

    def factor(self, heading: Heading, quantity: str) -> float:
        """The factor that converts the values under a heading to SI. An unknown unit is a fault of the header."""
        try:
            return heading.factor(quantity)
        except InputError as error:
            raise self.fault(str(error)) from None

    # Columns by position

    def cells(self, column: int) -> list[str]:
        """The text in a column, which every row must reach."""
        for row, count in self._misfits.items():
            if count <= column:
                raise self.fault(str(self.misfit(row)), row)
        return [row[column] for row in self.rows]

    def numbers(self, column: int, *, gaps: bool = False) -> Floats:
        """The numbers in a column, as they are written. With `gaps`, a cell with no value gives NaN."""
        if doubt := self._doubt_about_commas:
            raise fault(self.name, doubt.number, doubt.text)
        cells = self.cells(column)
        values, _ = parse_numbers([cell.replace(",", ".") for cell in cells])
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            if not (gaps and MISSING.fullmatch(cells[row])):
                title = excerpt(self.headings[column].text)
                raise self.fault(f"{title} must be a number, not {excerpt(cells[row])}", row)
        return values

    def number_in(self, cell: str) -> float | None:
        """The number in one cell, or None if it holds other text. This is for tables whose rows stand or fall alone.

        If the decimal marks of the whole table are in doubt, the cell is judged by itself.
        """
        if "," in cell and NUMBER_LIKE.fullmatch(cell):
            doubt = doubt_about_commas([(0, cell)], self.header.splitter.separator)
            if doubt and self._doubt_about_commas:
                raise InputError(doubt.text)
            cell = cell.replace(",", ".")
        return parse_number(cell)

    @cached_property
    def _doubt_about_commas(self) -> Line | None:
        if not any("," in "".join(row) for row in self.rows):
            return None
        numbered_rows = zip(self.lines.tolist(), self.rows, strict=True)
        words = [(line, cell) for line, row in numbered_rows for cell in row if NUMBER_LIKE.fullmatch(cell)]
        return doubt_about_commas(words, self.header.splitter.separator)
