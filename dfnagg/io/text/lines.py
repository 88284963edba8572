"""Text as people save it: encodings, line ends, titles, separators and the spellings of numbers.

Every text reader starts here, so that a file which has been through Notepad or a spreadsheet reads like a clean one.
"""

import codecs
import csv
import re
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of
from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, display_name, read_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
TRACES_MAGIC = b"\x89dfnagg traces\r\n"
_ARCHIVES = {
    TRACES_MAGIC: "a traces file, which only `dfnagg mesh` reads",
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it, or pipe it in through zcat",
}
_TYPOGRAPHY = {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-"}
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_ANY_SEPARATOR = re.compile(r"""[\s,;|"'{}]+""")
_NUMBER = re.compile(r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:[ed][+-]?\d++)?|nan|inf|infinity)", re.I | re.A)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
_NUMERIC = re.compile(r"[+-]?\.?\d|([+-]?(nan|inf|infinity)|n/?a|null|none|#.*)$", re.I)

#: Above this, a float no longer tells neighbouring integers apart.
LARGEST_INTEGER = 2**53 - 1


class Line(NamedTuple):
    """A line's number, from 1, and its text without comment or margins."""

    number: int
    text: str


class Rows(NamedTuple):
    """A ragged table: row `i` is `values[offsets[i]:offsets[i + 1]]`, and stands on line `lines[i]` of its file."""

    values: Floats
    offsets: Ints
    lines: Ints

    def row(self, position: int) -> Floats:
        return self.values[self.offsets[position] : self.offsets[position + 1]]

    def rest(self) -> "Rows":
        """All the rows but the first."""
        return Rows(self.values[self.offsets[1] :], self.offsets[1:] - self.offsets[1], self.lines[1:])


def fault(name: str, line: int, cause: str) -> InputError:
    """The error for something wrong on one line of a file."""
    return InputError(f"{name}, line {line}: {cause}")


def excerpt(text: str) -> str:
    """A piece of a user's file, short and printable, for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def decode(content: bytes, name: str) -> str:
    """The text of a file, with `\\n` line ends, no byte-order mark, and plain spaces and minus signs.

    Bytes that are not Unicode are taken as Windows-1252. Numbers and keywords are ASCII in every code page, so a
    wrong guess can only garble a comment or a name.
    """
    for start, what in _ARCHIVES.items():
        if content.startswith(start):
            raise InputError(f"{name}: it is {what}")
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    head = content[:400]
    if encoding is None and head.rstrip(b"\0").count(0) * 4 > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding is not None:
            raise InputError(f"{name}: it is not text, or it is {encoding.upper()} that was cut or damaged") from None
        text = content.decode("utf-8", "surrogateescape").translate(_WINDOWS)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise fault(name, text.count("\n", 0, text.index("\0")) + 1, "a zero byte: the file is binary or damaged")
    if not text.isascii():
        for fancy, plain in _TYPOGRAPHY.items():
            text = text.replace(fancy, plain)
    return text.removesuffix("\x1a")


def read_text(path: PathLike) -> str:
    """The decoded text of a file, or of standard input for `-`."""
    return decode(read_bytes(path), display_name(path))


def content_lines(text: str) -> list[Line]:
    """The lines that hold something other than separators and a `#` comment."""
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if "#" in line:
            # After a separator and before a letter, it is a spreadsheet's #N/A or #REF!, which must not pass unseen.
            line = re.split(r"#(?!N/A|[A-Z/0]+[!?])", line, maxsplit=1)[0]
        line = line.strip()
        if line.strip(" \t,;|\"'") and not line.startswith("```"):
            lines.append(Line(number, line))
    return lines


def is_title(text: str) -> bool:
    """Whether a line is words, as a title or a header row is, and not numbers with a typing error among them."""
    words = [word for word in _ANY_SEPARATOR.split(text) if word]
    numeric = sum(bool(_NUMERIC.match(word)) for word in words)  # dates and missing values among them
    if numeric == len(words) or (_NUMBER.fullmatch(words[0]) and not words[0].isdigit()):
        return False
    numbers = sum(bool(_NUMBER.fullmatch(word)) for word in words)
    return 2 * (numbers if re.match(r"\W*[^\W\d]{4}", text) else numeric) <= len(words)


def without_titles(lines: Sequence[Line]) -> Sequence[Line]:
    """The lines from the first one that is no title or header row."""
    return lines[next((i for i, line in enumerate(lines) if not is_title(line.text)), len(lines)) :]


def parse_number(word: str) -> float | None:
    """The value of a word such as `1.5`, `1e-3` or Fortran's `1.0D-3`; None if it is no number."""
    word = word.strip()
    return float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else None


def to_rows(fields: Sequence[Sequence[str]], lines: Sequence[Line], name: str, *, finite: bool = True) -> Rows:
    """Convert the words of each line to numbers, or name the first word that is none."""
    offsets = offsets_of(np.fromiter(map(len, fields), np.int64, len(fields)))
    words = list(chain.from_iterable(fields))
    joined = "".join(words)
    try:
        if "_" in joined or not joined.isascii():  # which Python's float would take
            raise ValueError
        values = np.fromiter(map(float, words), np.float64, len(words))
        bad = np.zeros(len(words), bool)
    except ValueError:
        parsed = [parse_number(word) for word in words]
        values, bad = np.array(parsed, np.float64), np.array([value is None for value in parsed])
    if finite:
        bad |= ~np.isfinite(values)
    if bad.any():
        at = int(bad.argmax())
        row = int(np.searchsorted(offsets, at, side="right")) - 1
        word = words[at].strip()
        kind = "a number" if parse_number(word) is None else "a finite number"
        cause = f"{excerpt(word)}, is not {kind}" if word else "between two separators, is empty"
        raise fault(name, lines[row].number, f"value {at - offsets[row] + 1}, {cause}")
    return Rows(values, offsets, np.array([line.number for line in lines], np.int64))


def split_fields(lines: Sequence[Line], name: str, *, one_column: bool = False, tabs: bool = False) -> list[list[str]]:
    """The fields of each line, with decimal commas turned into points.

    The separator is the file's: semicolons or bars if it has any, else commas, else blanks. Commas are decimal marks
    where something else separates the fields, or where the caller expects `one_column`. With `tabs`, a field
    between tabs may be empty or hold blanks.
    """
    texts = [line.text.rstrip(" \t,;|") for line in lines]
    body = "\n".join(texts)
    separator = next((mark for mark in ";|" if mark in body), None)
    if separator is None and "," in body and not (tabs and "\t" in body) and not _commas_are_decimal(body, one_column):
        separator = ","
    if separator is None:
        # A spreadsheet's tabs: there an empty cell is a missing value, and a blank may group a number's digits.
        tabs = (tabs or "," in body) and "\t" in body
        fields = [text.replace('"', "").split("\t" if tabs else None) for text in texts]
    elif '"' in body:
        fields = [_split_quoted(line, text, separator, name) for line, text in zip(lines, texts, strict=True)]
    else:
        fields = [text.split(separator) for text in texts]
    if "," in body and (separator != "," or '"' in body):
        fields = _decimal_points(fields, lines, name, customary=separator == ";")
    return fields


def _commas_are_decimal(body: str, one_column: bool) -> bool:
    """Whether every comma stands alone between the digits of a word, and blanks are left to separate the words."""
    if re.search(r"(?<!\d),|,(?!\d)|,[^\s,]*+,", body):
        return False
    return one_column or bool(re.search(r"\S[ \t]+\S", body))


def _split_quoted(line: Line, text: str, separator: str, name: str) -> list[str]:
    try:
        fields = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise fault(name, line.number, str(error)) from None
    while fields and not fields[-1].strip():
        fields.pop()
    return fields


def _decimal_points(fields: list[list[str]], lines: Sequence[Line], name: str, customary: bool) -> list[list[str]]:
    """Replace decimal commas, unless they, or points beside them, may be thousands separators."""
    placed = [(line.number, word.strip()) for line, row in zip(lines, fields, strict=True) for word in row]
    commas = [(number, word) for number, word in placed if "," in word]
    if not commas:
        return fields
    advice = "save the numbers with one kind of decimal mark and no thousands separators"
    for number, word in commas:
        if word.count(",") > 1 or "." in word:
            raise fault(name, number, f"{excerpt(word)} is not a number: {advice}")
    if any("." in word for _, word in placed):
        doubtful = [(number, word) for number, word in placed if _GROUPED.fullmatch(word)]
    else:
        doubtful = commas if not customary and all(_GROUPED.fullmatch(word) for _, word in commas) else []
    if doubtful:
        number, word = doubtful[0]
        raise fault(name, number, f"the mark in {word!r} may be for decimals or for thousands: {advice}")
    return [[word.replace(",", ".") for word in row] for row in fields]


def parse_rows(text: str, name: str, *, one_column: bool = False, finite: bool = True) -> Rows:
    """The rows of numbers in a delimited text, without comments, blank lines, or titles and headers above them.

    >>> parse_rows("x;y\\n1,5;2D1;\\n", "a.csv").values.tolist()
    [1.5, 20.0]
    """
    lines = without_titles(content_lines(text))
    return to_rows(split_fields(lines, name, one_column=one_column), lines, name, finite=finite)


def integers(values: Floats, lines: Ints, name: str, what: str, least: int = -LARGEST_INTEGER) -> Ints:
    """Values that must be whole numbers, each with the line it came from."""
    good = (values == np.rint(values)) & (values >= least) & (values <= LARGEST_INTEGER)
    if not good.all():
        at = int(good.argmin())
        rule = f" of at least {least}" if values[at] < least and least > -LARGEST_INTEGER else ""
        rule = " below 2^53" if abs(values[at]) > LARGEST_INTEGER else rule
        raise fault(name, int(lines[at]), f"{what} must be a whole number{rule}, not {values[at]:.16g}")
    return values.astype(np.int64)


def integer(value: float, line: int, name: str, what: str, least: int = -LARGEST_INTEGER) -> int:
    """One value that must be a whole number."""
    if least <= value <= LARGEST_INTEGER and value == int(value):
        return int(value)
    return int(integers(np.array([value]), np.array([line]), name, what, least)[0])


def format_numbers(values: Floats, separator: str = " ") -> str:
    """The shortest text that reads back as exactly these values."""
    return separator.join(map(repr, values.ravel().tolist()))
