"""Splitting the lines of a table into headings and cells: separators, quotes and comments."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from dfnagg.io.tables.units import Heading
from dfnagg.io.text.lines import COMMENT_MARK, SEPARATORS, Line, guess_separator, split_quoted

#: A number with any decimal marks and thousands separators, well placed or not.
NUMBER_LIKE = re.compile(r"[+-]?[.,]?\d[\d.,]*(?<!,)(?:[ed][+-]?\d+)?", re.I | re.A)

_QUOTED = re.compile(r'"[^"]*"')
#: Tabs between two cells, rather than padding beside another separator.
_SEPARATING_TAB = re.compile(r"[^\s,;|] *\t\s*[^\s,;|]")
#: Between blanks, a heading is quoted, or is one word and perhaps a unit in brackets.
_HEADING_BETWEEN_BLANKS = re.compile(r'"[^"]*"|[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?')
_CELL_BETWEEN_BLANKS = re.compile(r'"[^"]*"(?!\S)|\S+')
#: What shows that a cell was not meant to end at a blank.
_STRAY_SEPARATOR = re.compile(r"[;|]|,$")
#: Follows a separator that is not inside brackets, as the comma of "strike (deg, RHR)" is.
_NOT_IN_BRACKETS = r"(?![^\[(]{0,20}[\])])"
#: A line's end inside a quoted cell, and the start of the later line that closes the cell.
_OPEN_CELL = re.compile(r'(?:^|[,;|\t] *)"(?:[^"]|"")+$')
_CLOSING = re.compile(r'(?:[^"]|"")*(?<![,;|\t])" *(?:[,;|\t]|$)')
_MOST_LINES_IN_CELL = 20


def join_broken_cells(text: str) -> str:
    r"""The text with a space for each line break inside a quoted cell. Blank lines keep the others' numbers.

    >>> join_broken_cells('x,"depth\n(m)"\n1,2')
    'x,"depth (m)"\n\n1,2'
    """
    if '"' not in text:
        return text
    lines = text.split("\n")
    for start in range(len(lines)):
        while (end := _line_closing_cell(lines, start)) is not None:
            lines[start] = " ".join(line for line in lines[start : end + 1] if line)
            lines[start + 1 : end + 1] = [""] * (end - start)
    return "\n".join(lines)


def _line_closing_cell(lines: list[str], start: int) -> int | None:
    """The index of the line that closes a quoted cell which `lines[start]` leaves open, if there is one."""
    line = lines[start]
    if line.count('"') % 2 == 0 or line.lstrip().startswith("#") or not _OPEN_CELL.search(line):
        return None
    for end in range(start + 1, min(start + _MOST_LINES_IN_CELL, len(lines))):
        if '"' in lines[end].replace('""', ""):
            return end if _CLOSING.match(lines[end]) else None
    return None


def separator_of_header(text: str) -> str | None:
    """The separator between the headings of a line, or None for blanks."""
    text = _without_margins(text)
    if not _QUOTED.fullmatch(text):
        text = _QUOTED.sub("_", text)
    if _SEPARATING_TAB.search(text):
        return "\t"
    return next((mark for mark in ";|\t," if mark in text), None)


def headings_of(text: str) -> list[Heading]:
    """The headings that a line would give as a header. The line may be a comment.

    >>> [heading.text for heading in headings_of('# x [m]  y [m]  "rock type"')]
    ['x [m]', 'y [m]', 'rock type']
    """
    separator = separator_of_header(text)
    text = _without_margins(text)
    words = _HEADING_BETWEEN_BLANKS.findall(text) if separator is None else _split_headings(text, separator)
    return [Heading.of(_unquoted(word)) for word in words]


def _without_margins(header: str) -> str:
    """A header without the signs of a comment before it, and without separators after it."""
    return header.lstrip("#%/ ").rstrip(SEPARATORS)


def _split_headings(text: str, separator: str) -> list[str]:
    if not _QUOTED.fullmatch(text):  # hide quoted separators behind a character that no decoded text has
        text = _QUOTED.sub(lambda quoted: quoted[0].replace(separator, "\0"), text)
    return [word.replace("\0", separator) for word in re.split(re.escape(separator) + _NOT_IN_BRACKETS, text)]


def _unquoted(word: str) -> str:
    word = word.strip(' \t"')
    return word.strip("' ") if word.startswith("'") else word


class SplitRow(NamedTuple):
    """The cells of one row."""

    cells: list[str]  # without quotes or margins, up to the last that is not empty
    shown: int  # how many cells the line shows, with the empty ones at its end


@dataclass(frozen=True)
class RowSplitter:
    """How the rows of one table are split into cells."""

    name: str  # of the file, for messages
    separator: str | None  # None stands for blanks
    width: int  # the number of headings
    has_free_text: bool  # whether a `#` in the text of a row's last cell belongs to that text

    def split(self, line: Line) -> SplitRow:
        """The cells of a line as it stands in the file, without any comment."""
        row = self._split_whole(line)
        return self._without_comment(row) if "#" in line.text else row

    def fits(self, row: SplitRow) -> bool:
        """Whether a row has a cell for each heading. Empty cells at the end of a row of tabs need not show."""
        return len(row.cells) <= self.width and (row.shown >= self.width or self.separator == "\t")

    def _split_whole(self, line: Line) -> SplitRow:
        # Leading tabs may be empty cells only where tabs are the separator.
        written = line.text if self.separator == "\t" else line.text.lstrip()
        text = written.rstrip(SEPARATORS)
        if '"' not in text:
            cells = text.split(self.separator)
        elif self.separator is None:
            cells = [cell.strip('"') for cell in _CELL_BETWEEN_BLANKS.findall(text)]
        else:
            cells = split_quoted(text, self.separator, self.name, line.number)
        cells = [cell.strip() for cell in cells]
        shown = len(cells)
        if len(text) < len(written):
            shown += sum(map(written[len(text) :].count, ",;|"))
        _drop_empty_end(cells)
        while self.separator == "\t" and len(cells) > self.width and not cells[0]:  # tabs that only indent the row
            del cells[0]
        return SplitRow(cells, shown)

    def _without_comment(self, row: SplitRow) -> SplitRow:
        """A `#` starts a comment, unless it is in a cell of text, such as `F#1`, and the row would be short without."""
        for column, cell in enumerate(row.cells):
            mark = COMMENT_MARK.search(cell)
            if mark is None:
                continue
            before = cell[: mark.start()].rstrip(SEPARATORS)
            is_inner_text = bool(before) and column + 1 < self.width
            if (is_inner_text or self.has_free_text) and self.fits(row) and not NUMBER_LIKE.fullmatch(before):
                continue
            cells = [*row.cells[:column], before]
            _drop_empty_end(cells)
            return SplitRow(cells, len(cells) if self.separator is None else column + 1)
        return row


def _drop_empty_end(cells: list[str]) -> None:
    while cells and not cells[-1]:
        cells.pop()


def choose_splitter(splitter: RowSplitter, sample: Sequence[Line]) -> RowSplitter:
    """The splitter with the header's separator, or with another if that suits a sample of the rows better.

    The two differ where, for example, `numpy.savetxt` has written blanks under a header with commas.
    """
    texts = [COMMENT_MARK.split(line.text, maxsplit=1)[0].strip().rstrip(SEPARATORS) for line in sample]
    guessed = guess_separator("\n".join(texts), one_column=splitter.width == 1)
    if guessed == splitter.separator:
        return splitter
    other = replace(splitter, separator=guessed)
    is_absent = splitter.separator is not None and not any(splitter.separator in line.text for line in sample)
    if is_absent and splitter.width > 1:
        return other
    return max(splitter, other, key=lambda each: _suitability(each, sample))


def _suitability(splitter: RowSplitter, sample: Sequence[Line]) -> tuple[int, int]:
    """How many rows fit the header, and how many are all numbers."""
    fitting = 0
    numeric = 0
    for row in map(splitter.split, sample):
        has_stray_separator = splitter.separator is None and any(map(_STRAY_SEPARATOR.search, row.cells))
        if splitter.fits(row) and not has_stray_separator:
            fitting += 1
        if all(NUMBER_LIKE.fullmatch(cell) for cell in row.cells if cell):
            numeric += 1
    return fitting, numeric
