"""Tables whose columns are named: finding the header, and what each column stands for."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.errors import InputError, listing
from dfnagg.io.tables.units import UNITS, Heading, unit_of, with_hydraulic_names
from dfnagg.io.text.lines import Line, excerpt, fault, integers, is_title, parse_number, split_fields
from dfnagg.network.attributes import FAMILY, is_family
from dfnagg.network.network import MAX_COORDINATE

log = logging.getLogger("dfnagg")

_PLACE = (
    r"(?:cent(?:er|re|roid)|c|mid(?:point)?|pt|point|vertex|coord(?:inate)?|pos(?:ition)?|loc(?:ation)?|origin|utm)"
)
_POLE = r"(?:pole|normal)?"
#: What a column may stand for, and the spellings of its name.
_ROLES = {
    "id": r"[fo]?id|(object|trace|line|fault|joint|polygon)(id|no|number)|no|number|name|label|",
    **{axis: rf"{_PLACE}?(?:{axis}|{also}){_PLACE}?" for axis, also in
       (("x", "east(?:ing)?"), ("y", "north(?:ing)?"), ("z", "elev(?:ation)?|altitude|rl"))},
    "depth": rf"{_PLACE}?(depth|tvd)",
    "dip": r"(true)?dip(angle|amount)?",
    "dip direction": r"dipdir(ection|n)?(angle)?|dipaz(i|im|imuth)?|ddir|dd",
    "azimuth": r"az(i|im|imuth)?",
    "strike": r"strike(angle|direction|azimuth|rhr)?",
    "trend": rf"{_POLE}trend{_POLE}",
    "plunge": rf"{_POLE}plunge{_POLE}",
    **{f"n{axis}": rf"(n|norm|normal|pole){axis}|{axis}normal" for axis in "xyz"},
    "radius": r"(equivalent|equiv|eq|dis[ck])?(radius|radii)|r|rad",
    "diameter": r"(equivalent|dis[ck])?diam(eter)?",
    "area": r"(surface)?area",
    "semi-major": r"semimajor(axis)?|major(radius|semiaxis)|(radius|r|semiaxis)(1|a|x|major|max)|a",
    "semi-minor": r"semiminor(axis)?|minor(radius|semiaxis)|(radius|r|semiaxis)(2|b|y|minor|min)|b",
    "major axis": r"(major|long)(axis)?",
    "minor axis": r"(minor|short)(axis)?",
    "length": r"(strike)?length|len",
    "height": r"height|diplength",
    "width": r"width",
    "aspect ratio": r"aspect(ratio)?|elongation",
    "rake": r"rake|pitch|rotation(angle)?",
    "shape": r"shape",
    "major-axis angle": r"majoraxisangle",
}  # fmt: skip
_CORNER = r"(?:p|v|pt|point|vertex|corner|node)?(\d{1,4}|n|start|begin|from|end|to)"
_VERTEX = re.compile(rf"{_CORNER}([xyz])|([xyz]){_CORNER}")
_ENDS = {"start": "0", "begin": "0", "from": "0", "end": "1", "to": "1", "n": "9999"}
_MISSING = re.compile(r"|-|n/?a|#n/a|nan|null|none", re.I)
_OTHER_UNIT = re.compile(r"(?:\bin |\bunits?\W+|[\[(])(ft|feet|[kcmu\u00b5]m|(kilo|centi|milli)met\w+|radians)\b", re.I)
_HEADER_LINES = 60


def role_of(heading: Heading) -> str | None:
    """A key of `_ROLES`; or for a vertex's coordinate, its axis and number, as in `x2`."""
    key = re.sub(r"^frac(ture)?", "", heading.key)
    if vertex := key not in ("nx", "ny", "nz") and _VERTEX.fullmatch(key):
        corner = vertex[1] or vertex[4]
        return f"{vertex[2] or vertex[3]}{int(_ENDS.get(corner, corner))}"
    return next((role for role, names in _ROLES.items() if heading.key and re.fullmatch(names, key)), None)


def is_coordinate(role: str | None) -> bool:
    return bool(re.fullmatch(r"[xyz]\d*", role or ""))


def headings_of(text: str) -> list[Heading]:
    text = text.lstrip("#%/ ").rstrip(" \t,;|")
    separator = next((mark for mark in ";|\t," if mark in text), None)
    if separator is None:
        words = re.findall(r'"[^"]*"|[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?', text)
    else:
        words = re.split(rf"{re.escape(separator)}(?![^\[(]{{0,20}}[\])])", text)
    return [Heading.of(word.strip(" \t\"'")) for word in words]


def lines_up_to(text: str, last: int) -> list[Line]:
    """The nearest lines up to this one that may say what the numbers are: comments too, but not our own notes."""
    lines = [Line(number, raw.strip()) for number, raw in enumerate(text.split("\n", last)[:last], 1)]
    return [line for line in lines if 0 < len(line.text) < 20_000 and "dfnagg:" not in line.text][-_HEADER_LINES:]


def stated_unit(lines: Sequence[Line]) -> Line | None:
    """The first unit other than the default that these lines mention, with the number of its line."""
    return next((Line(line.number, unit[1]) for line in lines if (unit := _OTHER_UNIT.search(line.text))), None)


def refuse_stated_unit(text: str, line: int, name: str) -> None:
    """For a table with no units that starts on this line."""
    if stated := stated_unit(lines_up_to(text, line - 1)):
        cause = f"{stated.text!r} is stated here, but not for which columns: write each unit as in x [ft]"
        raise fault(name, stated.number, cause)


def find_header(text: str, lines: Sequence[Line]) -> Line | None:
    """The line above the numbers that names most of what fractures have. It may be a comment, as numpy writes it."""
    numeric = [line for line in lines[:_HEADER_LINES] if not is_title(line.text)]
    boxed = len(numeric) > 1 and len(headings_of(numeric[0].text)) == 6
    first = numeric[boxed] if numeric else lines[:_HEADER_LINES][-1]
    best, most = None, 2
    for line in reversed(lines_up_to(text, first.number)):
        roles = [role_of(heading) for heading in headings_of(line.text)]
        known, width = sum(role is not None for role in roles), len(headings_of(first.text))
        described = sum(role not in (None, "id") and not is_coordinate(role) for role in roles)
        fits = len(roles) == width or (2 * known > len(roles) and (described > 1 or not line.text.startswith("#")))
        if known >= most and fits:
            best, most = line, known
    return best


@dataclass
class Table:
    """Rows of words under headings. Columns are taken by their role, and those that are left become properties."""

    name: str
    header: Line
    headings: list[Heading]
    lines: Sequence[Line]
    rows: list[list[str]]
    columns: dict[str, int] = field(default_factory=dict)
    taken: dict[int, str] = field(default_factory=dict)
    #: The numbers that `properties` gave to the names of families.
    families: dict[str, int] = field(default_factory=dict)

    @classmethod
    def under(cls, header: Line, lines: Sequence[Line], name: str) -> "Table":
        headings, body = headings_of(header.text), [line for line in lines if line.number > header.number]
        for line in lines[: len(lines) - len(body)]:
            if not is_title(line.text):
                raise fault(name, line.number, "numbers stand above the header; to clip the network, give --box")
        if body and not re.search(r"(?<![\w^])\d\d|\d[.,]\d", body[0].text):
            headings, body = _with_units(headings, body)
        if not body:
            raise fault(name, header.number, "no rows follow this header")
        rows = split_fields(body, name, tabs="\t" in header.text)
        # A row may end early where the empty cells cannot show, or where it has fewer vertices than others.
        ragged = "\t" in header.text or _VERTEX.fullmatch(headings[-1].key)
        for line, row in zip(body, rows, strict=True):
            empty = len(re.findall("[,;|]", line.text[len(line.text.rstrip(' \t,;|"')) :]))
            if len(row) > len(headings) or (len(row) + empty < len(headings) and not ragged):
                cause = f"{len(row)} values under the {len(headings)} headings of line {header.number}"
                raise fault(name, line.number, cause)
            row += [""] * (len(headings) - len(row))
        table = cls(name, header, headings, body, rows)
        for column, role in enumerate(map(role_of, headings)):
            if role is not None and table.columns.setdefault(role, column) != column and role != "id":
                twins = " and ".join(excerpt(headings[at].text) for at in (table.columns[role], column))
                raise table.fault(f"the columns {twins} both stand for the {role}; rename or remove one")
        return table

    def fault(self, cause: str) -> InputError:
        return fault(self.name, self.header.number, cause)

    def has(self, *roles: str) -> bool:
        return all(role in self.columns for role in roles)

    def heading(self, role: str) -> Heading:
        return self.headings[self.columns[role]]

    def words(self, role: str) -> list[str]:
        self.taken[self.columns[role]] = ""
        return [row[self.columns[role]].strip() for row in self.rows]

    def take(self, role: str, quantity: str, *, gaps: bool = False) -> Floats:
        """A column in SI units, with angles in radians. With `gaps`, an empty cell is NaN."""
        column = self.columns[role]
        self.taken[column] = quantity
        values = self._numbers(column, gaps)
        self.require(~(np.abs(values) > MAX_COORDINATE), role, f"must be under {MAX_COORDINATE:g}")
        return values * self.headings[column].factor(quantity)

    def require(self, good: Bools, role: str, rule: str) -> None:
        if not good.all():
            row, title = int(good.argmin()), excerpt(self.heading(role).text)
            cause = f"{title} {rule}, not {excerpt(self.rows[row][self.columns[role]].strip())}"
            raise fault(self.name, self.lines[row].number, cause)

    def _numbers(self, column: int, gaps: bool) -> Floats:
        words = [row[column].strip() for row in self.rows]
        values = np.array([parse_number(word) for word in words], np.float64)
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            if not (gaps and _MISSING.fullmatch(words[row])):
                cause = f"{excerpt(self.headings[column].text)} must be a number, not {excerpt(words[row])}"
                raise fault(self.name, self.lines[row].number, cause)
        return values

    def ids(self) -> Ints:
        """The id column; where that holds names, their numbers in the order of the file; else the rows' positions."""
        if not self.has("id"):
            return np.arange(1, len(self.rows) + 1)
        words = self.words("id")
        self.require(np.array(words) != "", "id", "must name the fracture")
        if 2 * sum(parse_number(word) is not None for word in words) > len(words):
            lines = np.array([line.number for line in self.lines])
            return integers(self._numbers(self.columns["id"], False), lines, self.name, "a fracture id")
        log.info(
            "%s: the fractures are numbered from 1, in the order of %s", self.name, excerpt(self.heading("id").text)
        )
        numbers = {word: number for number, word in enumerate(dict.fromkeys(words), 1)}
        return np.array([numbers[word] for word in words])

    def properties(self) -> dict[str, Floats]:
        """The columns that were not taken, by their names in lower case. Call it last: it also tells of guesses."""
        lengths = [self.headings[column] for column, quantity in self.taken.items() if quantity == "length"]
        bare = [excerpt(heading.text) for heading in lengths if not heading.unit]
        if bare and any(heading.factor("length") != 1 for heading in lengths):
            log.warning("%s: taken as metres, for want of a unit: %s", self.name, listing("column", bare))
        found, texts = {}, {}
        for column, heading in enumerate(self.headings):
            if column in self.taken or not heading.key:
                continue
            if heading.text.lower() in found:
                raise self.fault(f"two columns are called {excerpt(heading.text)}")
            try:
                found[heading.text.lower()] = self._numbers(column, gaps=True)
            except InputError:
                if heading.hydraulic:
                    raise
                texts[heading.text] = [row[column] for row in self.rows]
        self.families = take_families(texts, found, self.name, "column")
        return with_hydraulic_names(found, self.name)


def take_families(texts: dict[str, list[str]], found: dict[str, Floats], name: str, noun: str) -> dict[str, int]:
    """Of the columns of text, add one that names families to those `found`, as numbers from 1; and warn of the rest."""
    families: dict[str, int] = {}
    title = None if FAMILY in found else next(filter(is_family, texts), None)
    if title is not None:
        words = [word.strip() for word in texts[title]]
        names = (word for word in dict.fromkeys(words) if not _MISSING.fullmatch(word))
        families = {word: number for number, word in enumerate(names, 1)}
        found[FAMILY] = np.array([families.get(word, np.nan) for word in words], np.float64)
    if others := [excerpt(other) for other in texts if other != title]:
        log.warning("%s: left out, since properties are numbers: the text in %s", name, listing(noun, others))
    return families


def _with_units(headings: list[Heading], body: list[Line]) -> tuple[list[Heading], list[Line]]:
    """If the first row is one of units: the headings with those, and the other rows."""
    below = headings_of(body[0].text)
    units = [cell.unit or unit_of(cell.text.strip("[]()")) for cell in below]
    known = [any(unit in each for each in UNITS.values()) and unit != "1" for unit in units if unit]
    if sum(known) < 2 and not all(known):
        return headings, body
    if len(units) != len(headings) and not re.search(r"[,;|\t]", body[0].text):
        return headings, body
    units += [""] * len(headings)
    return [
        Heading(f"{heading.text} [{unit}]", heading.key, unit) if unit else heading
        for heading, unit in zip(headings, units, strict=False)
    ], body[1:]
