"""Finding the header of a table among its titles and comments, and reading the units under and above it."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from dfnagg.io.tables.column_roles import is_coordinate
from dfnagg.io.tables.row_splitting import (
    NUMBER_LIKE,
    RowSplitter,
    choose_splitter,
    headings_of,
    join_broken_cells,
    separator_of_header,
)
from dfnagg.io.tables.units import Heading, is_known_unit, unit_of
from dfnagg.io.text.lines import Line, content_lines, excerpt, fault, is_title

log = logging.getLogger("dfnagg")

#: How many lines are searched for a header, and how many rows are sampled to judge it.
_OPENING_LINES = 60
#: A longer line is taken for data without a closer look.
_LONGEST_TITLE = 20_000
#: PorePy's files may start with the six numbers of a box.
_BOX_WIDTH = 6
#: A comment after a header. It needs blanks on both sides, since a heading may be "Fracture #".
_COMMENT_AFTER_HEADER = re.compile(r"\s#\s+(?=\S)")
#: Digits that a row of units cannot have: two in a row, or a decimal fraction.
_DATA_DIGITS = re.compile(r"(?<![\w^])\d\d|\d[.,]\d")
#: A mention of a unit other than the default, as in "in feet", "units: mm" or "(km)".
_OTHER_UNIT = re.compile(r"(?:\bin |\bunits?\W+|[\[(])(ft|feet|[kcmu\u00b5]m|(kilo|centi|milli)met\w+|radians)\b", re.I)


class TableKind(NamedTuple):
    """What sets one use of tables apart from the others."""

    #: What a heading stands for, or None if it is not known. The role of a column that names the rows is "id".
    role_of: Callable[[Heading], str | None]
    #: How good a header a line is: 0 if it is none, and otherwise the higher the better.
    rank: Callable[["TableHeader"], int]
    #: Whether flaws that do not stop the reading are refused, rather than warned of: numbers above the header, two
    #: columns with one role, and rows that end early.
    is_strict: bool
    #: Whether headings and cells may be any text, such as formulas, so that `=` and `#` may be part of them.
    has_free_text: bool = False


class TableText:
    """The text of a file that may hold a table. Pass its `content_lines` if they are at hand."""

    def __init__(self, text: str, name: str, lines: Sequence[Line] | None = None) -> None:
        self.name = name
        self.text = join_broken_cells(text)
        self.lines = content_lines(self.text) if lines is None or self.text != text else lines

    def as_written(self, lines: Sequence[Line]) -> list[Line]:
        """Some of the content lines, in their order, with their comments and margins."""
        if not lines:
            return []
        written = self.text.split("\n", lines[-1].number)
        return [Line(line.number, written[line.number - 1]) for line in lines]


class TableHeader:
    """A line taken as the header of a table, with the facts by which a `TableKind` judges whether it is."""

    def __init__(self, source: TableText, kind: TableKind, line: Line, first_row: Line) -> None:
        self.source = source
        self.kind = kind
        self.number = line.number
        #: The first line of numbers that would belong to the table.
        self.first_row = first_row
        self.text = self._without_comment(line.text)
        self.is_comment = self.text.startswith("#")
        self.separator = separator_of_header(self.text)
        if kind.has_free_text and self.separator is None and "=" in self.text:  # such as "head.x = 0"
            self.headings = [Heading.of(self.text.strip('# "'))]
        else:
            self.headings = headings_of(self.text)
        self.roles = [kind.role_of(heading) for heading in self.headings]
        self.width = len(self.headings)
        #: How many headings have a role.
        self.known = self.width - self.roles.count(None)

    def _without_comment(self, text: str) -> str:
        header, *comment = _COMMENT_AFTER_HEADER.split(text, maxsplit=1)
        if not comment or is_known_unit(unit_of(comment[0])):
            return text
        return header if len(headings_of(header)) >= len(headings_of(self.first_row.text)) else text

    @cached_property
    def sample(self) -> list[Line]:
        """The first lines under the header, as they are written."""
        below = [line for line in self.source.lines[: 2 * _OPENING_LINES] if line.number > self.number]
        return self.source.as_written(below[:_OPENING_LINES])

    @cached_property
    def splitter(self) -> RowSplitter:
        """The way to split the rows under the header."""
        separator = "," if self.width == 1 else self.separator  # a lone column may hold blanks
        splitter = RowSplitter(self.source.name, separator, self.width, self.kind.has_free_text)
        return choose_splitter(splitter, self.sample if self.units_below is None else self.sample[1:])

    @property
    def matches_first_row(self) -> bool:
        """Whether the first row of numbers has one value for each heading."""
        if len(headings_of(self.first_row.text)) == self.width:
            return True
        return self.width > 1 and self.splitter.split(self.first_row).shown == self.width

    @property
    def matches_longest_row(self) -> bool:
        """Whether the longest of the first rows has one value for each heading."""
        return max((len(self.splitter.split(line).cells) for line in self.sample), default=0) == self.width

    @property
    def is_above_title(self) -> bool:
        """Whether the next line is words that make neither a row of this table nor its units."""
        if not self.sample or self.units_below is not None:
            return False
        below = self.sample[0]
        if not is_title(below.text):
            return False
        row = self.splitter.split(below)
        may_be_prose = self.is_comment or (self.separator is None and self.known < self.width)
        if may_be_prose and not any(map(NUMBER_LIKE.fullmatch, row.cells)):
            return True
        return not self.splitter.fits(row)

    @cached_property
    def units_below(self) -> list[str] | None:
        """The unit for each heading, if the next line is a row of units. A column with none has an empty one."""
        if not self.sample:
            return None
        text = self.sample[0].text.partition("#")[0]
        if _DATA_DIGITS.search(text):
            return None
        cells = headings_of(text if self.separator == "\t" else text.strip())
        while len(cells) > self.width and not cells[0].text:  # tabs that only indent the row
            del cells[0]
        roles_of_words = [role for cell, role in zip(cells, self.roles, strict=False) if cell.text.strip("-")]
        if set(roles_of_words) == {"id"}:
            return None  # a row with only a name, which may well be "m" or "none"
        units = [cell.unit or unit_of(cell.text.strip("[]()")) for cell in cells]
        is_known = [is_known_unit(unit) and unit != "1" for unit in units if unit]
        if sum(is_known) < 2 and not all(is_known):
            return None
        if len(units) != self.width and not re.search(r"[,;|\t]", text):  # blanks cannot show which cell is empty
            return None
        return [units[column] if column < len(units) else "" for column in range(self.width)]

    def headings_with_units(self) -> list[Heading]:
        """The headings, with the units of any row of units. That row overrules a heading's own unit."""
        if self.units_below is None:
            return self.headings
        headings = []
        for heading, unit in zip(self.headings, self.units_below, strict=True):
            if unit and unit != heading.unit:
                if is_known_unit(heading.unit):
                    cause = f"{excerpt(heading.text)} is read in {unit}, the unit below it"
                    log.warning("%s", fault(self.source.name, self.number, cause))
                heading = Heading(f"{heading.text} [{unit}]", heading.key, unit)
            headings.append(heading)
        return headings


def find_header(source: TableText, kind: TableKind) -> TableHeader | None:
    """The line that `kind` ranks highest as a header, if any. It may be a comment, as NumPy writes it.

    Of equally good lines, the first that is no comment wins, or else the first.
    """
    if not source.lines:
        return None
    first_row = _first_row(source.lines[:_OPENING_LINES])
    best = None
    best_score = (0, True)
    for line, row in _candidates(source, kind, first_row):
        if line.number > first_row.number and best is not None and not best.is_comment:
            break
        header = TableHeader(source, kind, line, row)
        score = (kind.rank(header), not header.is_comment)
        if score > best_score:
            best = header
            best_score = score
    return best


def _first_row(opening: Sequence[Line]) -> Line:
    """The first line of numbers that cannot be a box. Among lines that are all mostly words, it is the last."""
    numeric = [line for line in opening if not is_title(line.text)]
    if not numeric:
        return opening[-1]
    may_be_box = len(numeric) > 1 and len(headings_of(numeric[0].text[:_LONGEST_TITLE])) == _BOX_WIDTH
    return numeric[1] if may_be_box else numeric[0]


def _candidates(source: TableText, kind: TableKind, first_row: Line) -> Iterator[tuple[Line, Line]]:
    """The lines that may be the header, in their order, each with the first row of numbers that it would head."""
    longest = len(source.text) + 1 if kind.has_free_text else _LONGEST_TITLE
    for line in lines_up_to(source.text, first_row.number, longest):
        yield line, first_row
    if kind.is_strict:
        return
    # The first numbers may have been a date or a count above the header.
    later = [line for line in source.lines[:_OPENING_LINES] if line.number > first_row.number]
    for position, line in enumerate(later[:-1]):
        if is_title(line.text) and len(line.text) < longest:
            yield line, _first_row(later[position + 1 :])


def rank_by_geometry(header: TableHeader) -> int:
    """The rank of a line as the header of coordinates or shapes: the number of its known headings, from 2.

    A line that does not match the rows still counts if most of its words are known, so that the mismatch is reported.
    A comment must then name more than ids and coordinates, since `# x, y, z` often stands over rows of many vertices.
    """
    if header.known < 2:
        return 0
    is_mostly_known = header.known > header.width / 2
    shape_roles = [role for role in header.roles if role not in (None, "id") and not is_coordinate(role)]
    if is_mostly_known and (len(shape_roles) > 1 or not header.is_comment):
        return header.known
    return header.known if header.matches_first_row else 0


def lines_up_to(text: str, last: int, longest: int = _LONGEST_TITLE) -> list[Line]:
    """The nearest lines up to line `last` that may say what the numbers are: comments too, but not our own notes."""
    lines = [Line(number, written.strip()) for number, written in enumerate(text.split("\n", last)[:last], 1)]
    telling = [line for line in lines if 0 < len(line.text) < longest and "dfnagg:" not in line.text]
    return telling[-_OPENING_LINES:]


def stated_unit(lines: Sequence[Line]) -> Line | None:
    """The first unit other than the default that these lines mention, with the number of its line."""
    for line in lines:
        if mention := _OTHER_UNIT.search(line.text):
            return Line(line.number, mention[1])
    return None


def check_no_stated_unit(source: TableText, start: int, *, refuse: bool = True) -> None:
    """Refuse or warn of a unit in the titles above line `start`, where a table with no units of its own starts."""
    stated = stated_unit(lines_up_to(source.text, start - 1))
    if stated is None:
        return
    cause = f"{stated.text!r} is stated here, but not for which columns: write each unit as in x [ft]"
    if refuse:
        raise fault(source.name, stated.number, cause)
    log.warning("%s", fault(source.name, stated.number, cause))
