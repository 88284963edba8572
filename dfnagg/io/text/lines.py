"""Lines of numbers as people save them: comments, titles, separators and the spellings of numbers.

`parse_rows` is the whole way from a text to its numbers: `content_lines`, `without_titles`, `split_fields` and
`to_rows`. Readers of formats with keywords use those steps singly. In every function, `name` is the file's name for
messages.
"""

import csv
import re
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, offsets_of
from dfnagg.errors import InputError

#: Above this, a float no longer tells neighbouring integers apart.
LARGEST_INTEGER = 2**53 - 1
#: The characters that may separate fields, and that a spreadsheet leaves at the end of a short row.
SEPARATORS = " \t,;|"
#: The start of a comment. A spreadsheet's #N/A or #REF! is none, because it must not pass unseen.
COMMENT_MARK = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")

_BETWEEN_WORDS = re.compile(r"""[\s,;|"'{}]+""")
_NUMBER = re.compile(r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:[ed][+-]?\d++)?|nan|inf|infinity)", re.I | re.A)
#: The start of a word that belongs among data: a number, a date, a mistyped number, or a missing value.
_DATA_WORD = re.compile(r"[+-]?\.?\d|([+-]?(nan|inf|infinity)|n/?a|null|none|#.*)$", re.I)
_STARTS_WITH_FOUR_LETTERS = re.compile(r"\W*[^\W\d]{4}")
#: A number such as 1,250 or 1.250, whose mark may be for decimals or for thousands.
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
#: A comma that is no decimal mark: it lacks a digit on one side, or another follows in the same word.
_SEPARATING_COMMA = re.compile(r"(?<!\d),|,(?!\d)|,[^\s,]*+,")


class Line(NamedTuple):
    """Some text, and the number of the line that it stands on, counted from 1."""

    number: int
    text: str


class Rows(NamedTuple):
    """A ragged list of numbers: row `i` is `values[offsets[i]:offsets[i + 1]]`, and stands on line `lines[i]`."""

    values: Floats
    offsets: Ints
    lines: Ints

    def row(self, position: int) -> Floats:
        """The numbers of one row."""
        return self.values[self.offsets[position] : self.offsets[position + 1]]

    def rest(self) -> "Rows":
        """All the rows but the first."""
        start = self.offsets[1]
        return Rows(self.values[start:], self.offsets[1:] - start, self.lines[1:])


def fault(name: str, line: int, cause: str) -> InputError:
    """The error for something wrong on one line of a file."""
    return InputError(f"{name}, line {line}: {cause}")


def excerpt(text: str) -> str:
    """A piece of a user's file, short and printable, for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def parse_rows(text: str, name: str, *, one_column: bool = False, finite: bool = True) -> Rows:
    """The rows of numbers in a delimited text, without comments, blank lines, or titles and headers above them.

    >>> parse_rows("x;y\\n1,5;2D1;\\n", "a.csv").values.tolist()
    [1.5, 20.0]
    """
    lines = without_titles(content_lines(text))
    fields = split_fields(lines, name, one_column=one_column)
    return to_rows(fields, lines, name, finite=finite)


def content_lines(text: str) -> list[Line]:
    """The lines without their comments and margins. Lines of only separators, and Markdown's fences, are left out."""
    blank = SEPARATORS + "\"'"
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if "#" in line:
            line = COMMENT_MARK.split(line, maxsplit=1)[0]
        line = line.strip()
        if line.strip(blank) and not line.startswith("```"):
            lines.append(Line(number, line))
    return lines


def is_title(text: str) -> bool:
    """Whether a line is words, as a title or a header row is, and not numbers with a typing error among them."""
    words = [word for word in _BETWEEN_WORDS.split(text) if word]
    data_words = [word for word in words if _DATA_WORD.match(word)]
    if len(data_words) == len(words):
        return False
    if _NUMBER.fullmatch(words[0]) and not words[0].isdigit():  # a title may start with a whole number, such as a year
        return False
    if _STARTS_WITH_FOUR_LETTERS.match(text):  # after a real word, dates and the like do not count against a title
        data_words = [word for word in words if _NUMBER.fullmatch(word)]
    return len(data_words) <= len(words) / 2


def without_titles(lines: Sequence[Line]) -> Sequence[Line]:
    """The lines from the first one that is no title or header row."""
    for position, line in enumerate(lines):
        if not is_title(line.text):
            return lines[position:]
    return []


def split_fields(lines: Sequence[Line], name: str, *, one_column: bool = False) -> list[list[str]]:
    """The fields of each line, with decimal commas turned into points. `guess_separator` says what separates them."""
    texts = [line.text.rstrip(SEPARATORS) for line in lines]
    body = "\n".join(texts)
    separator = guess_separator(body, one_column)
    if separator is None or separator == "\t":
        fields = [text.replace('"', "").split(separator) for text in texts]
    elif '"' in body:
        fields = [split_quoted(text, separator, name, line.number) for line, text in zip(lines, texts, strict=True)]
        for row in fields:
            while row and not row[-1].strip():
                row.pop()
    else:
        fields = [text.split(separator) for text in texts]
    if "," in body and (separator != "," or '"' in body):
        return _with_decimal_points(fields, lines, name, separator)
    return fields


def guess_separator(body: str, one_column: bool = False) -> str | None:
    """The separator of these rows: semicolons or bars if they have any, else commas, else None for blanks.

    Commas are decimal marks where blanks separate the fields, or where the caller expects `one_column`. Decimal commas
    and tabs are a spreadsheet's work, in which a cell may be empty or hold blanks, so the tab is then the separator.
    """
    for mark in ";|":
        if mark in body:
            return mark
    if "," not in body:
        return None
    if _SEPARATING_COMMA.search(body) or not (one_column or re.search(r"\S[ \t]+\S", body)):
        return ","
    return "\t" if "\t" in body else None


def split_quoted(text: str, separator: str, name: str, line: int) -> list[str]:
    """The fields of one line by the rules of CSV, in which a field in double quotes may hold the separator."""
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise fault(name, line, str(error)) from None


def _with_decimal_points(
    fields: list[list[str]], lines: Sequence[Line], name: str, separator: str | None
) -> list[list[str]]:
    if not any("," in word for row in fields for word in row):
        return fields
    words = [(line.number, word.strip()) for line, row in zip(lines, fields, strict=True) for word in row]
    if doubt := doubt_about_commas(words, separator):
        raise fault(name, doubt.number, doubt.text)
    return [[word.replace(",", ".") for word in row] for row in fields]


def doubt_about_commas(words: Sequence[tuple[int, str]], separator: str | None) -> Line | None:
    """Why the commas in these words cannot safely be taken as decimal marks, and on which line; None if they can.

    Each word comes with the number of its line. The danger is that commas, or points beside them, separate thousands.
    """
    with_commas = [(line, word) for line, word in words if "," in word]
    if not with_commas:
        return None
    advice = "save the numbers with one kind of decimal mark and no thousands separators"
    for line, word in with_commas:
        if word.count(",") > 1 or "." in word:
            return Line(line, f"{excerpt(word)} is not a number: {advice}")
    if any("." in word for _, word in words):
        suspects = words
    elif separator != ";" and all(_MAYBE_THOUSANDS.fullmatch(word) for _, word in with_commas):
        suspects = with_commas  # between semicolons, decimal commas are the custom
    else:
        return None
    for line, word in suspects:
        if _MAYBE_THOUSANDS.fullmatch(word):
            return Line(line, f"the mark in {word!r} may be for decimals or for thousands: {advice}")
    return None


def parse_number(word: str) -> float | None:
    """The value of a word such as `1.5`, `1e-3` or Fortran's `1.0D-3`; None if it is no number."""
    word = word.strip()
    return float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else None


def parse_numbers(words: Sequence[str]) -> tuple[Floats, Bools]:
    """The value of each word, and whether the word is no number. Such a word has the value NaN."""
    joined = "".join(words)
    if joined.isascii() and "_" not in joined:  # Python's float is quick, but would take 1_000 and foreign digits
        try:
            return np.fromiter(map(float, words), np.float64, len(words)), np.zeros(len(words), bool)
        except ValueError:
            pass
    parsed = [parse_number(word) for word in words]
    return np.array(parsed, np.float64), np.array([value is None for value in parsed])


def to_rows(fields: Sequence[Sequence[str]], lines: Sequence[Line], name: str, *, finite: bool = True) -> Rows:
    """The words of each line as numbers. The first word that is no number, or no `finite` one, is refused."""
    offsets = offsets_of(np.fromiter(map(len, fields), np.int64, len(fields)))
    words = list(chain.from_iterable(fields))
    values, is_bad = parse_numbers(words)
    if finite:
        is_bad |= ~np.isfinite(values)
    if is_bad.any():
        first = int(is_bad.argmax())
        row = int(np.searchsorted(offsets, first, side="right")) - 1
        raise fault(name, lines[row].number, f"value {first - offsets[row] + 1}, {_why_bad(words[first].strip())}")
    return Rows(values, offsets, np.array([line.number for line in lines], np.int64))


def _why_bad(word: str) -> str:
    if not word:
        return "between two separators, is empty"
    wanted = "a number" if parse_number(word) is None else "a finite number"
    return f"{excerpt(word)}, is not {wanted}"


def integers(values: Floats, lines: Ints, name: str, what: str, least: int = -LARGEST_INTEGER) -> Ints:
    """Values that must be whole numbers, as integers. `lines` has the line of each, and messages call one `what`."""
    is_good = (values == np.rint(values)) & (values >= least) & (values <= LARGEST_INTEGER)
    if is_good.all():
        return values.astype(np.int64)
    first = int(is_good.argmin())
    value = values[first]
    if abs(value) > LARGEST_INTEGER:
        wanted = "a whole number below 2^53"
    elif value < least:
        wanted = f"a whole number of at least {least}"
    else:
        wanted = "a whole number"
    raise fault(name, int(lines[first]), f"{what} must be {wanted}, not {value:.16g}")


def integer(value: float, line: int, name: str, what: str, least: int = -LARGEST_INTEGER) -> int:
    """One value that must be a whole number, as an integer."""
    if least <= value <= LARGEST_INTEGER and value == int(value):
        return int(value)
    return int(integers(np.array([value]), np.array([line]), name, what, least)[0])
