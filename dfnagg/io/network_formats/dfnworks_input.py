"""The files in which dfnWorks' users define fractures: ellipses and rectangles, by their parameters or coordinates.

    nUserEll: 1           // or nUserRect, which needs no Number_of_Vertices
    Radii: 3              // the first semi-axis
    Aspect_Ratio: 0.5     // the second, as a fraction of the first
    AngleOption: degree
    Beta: 20              // the turn about the normal
    Translation: {0, 0, 0}
    Normal: {0, 1, 1}     // or Trend_Plunge, or Dip_Strike
    Number_of_Vertices: 8

Each keyword is followed by its values for all the shapes, on any number of lines. A file that starts with `nRectangles`
or `nEllipses` lists the vertices under `Coordinates` instead. Shapes are placed as dfnWorks' generator DFNGen does it.
"""

import re

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Bools, Floats, Ints, offsets_of, row_of
from dfnagg.errors import InputError
from dfnagg.geometry.shapes import MAX_VERTICES, dip_normals, pole_normals, unit_outlines
from dfnagg.io.network_formats.reader_checks import check_declared
from dfnagg.io.text.lines import Line, content_lines, excerpt, fault, integer, parse_number, to_rows
from dfnagg.network.network import MAX_COORDINATE, Network

#: A file has one of these, which counts its shapes and says how they are given.
_COUNT_KEYWORDS = ("nUserEll", "nUserRect", "nRectangles", "nEllipses")
COUNT = re.compile(rf'^[ \t"]*({"|".join(_COUNT_KEYWORDS)})\b', re.I | re.M)

_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.S)
#: A word at the start of a line, before a colon or alone.
_KEYWORD = re.compile(r'"?([A-Za-z]\w*)\s*(:|[\s,;"]*$)')
_VALUE = re.compile(r"""[^\s,;{}\[\]()"']+""")
#: The words that stand for numbers.
_NAMED_VALUES = {"none": "nan", "degree": "1", "degrees": "1", "radian": "0", "radians": "0"}
_PROPERTIES = ("aperture", "transmissivity", "permeability")
#: The keywords that orient the shapes, in the order in which `userOrientationOption` numbers them from 0.
_ORIENTATIONS = ("Normal", "Trend_Plunge", "Dip_Strike")


def without_comments(text: str) -> str:
    """The text without its `//` and `/* */` comments. Every line keeps its number."""
    return _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n") or " ", text)


class _KeywordFile:
    """The keywords of a file, and the values under each. Keywords match in any case."""

    def __init__(self, text: str, name: str) -> None:
        self.name = name
        #: The line of each keyword, by the keyword in lower case.
        self._lines: dict[str, int] = {}
        #: The words under each keyword, each with its own line.
        self._words: dict[str, list[Line]] = {}
        current = ""
        for line in content_lines(without_comments(text)):
            values = line.text
            match = _KEYWORD.match(line.text)
            if match and not self._is_value(match[1].lower(), current):
                current = match[1].lower()
                if current in self:
                    raise fault(name, line.number, f"a second {excerpt(match[1])}")
                self._lines[current] = line.number
                self._words[current] = []
                values = line.text[match.end() :]
            if current:
                self._words[current] += [Line(line.number, word) for word in _split_values(values)]

    def _is_value(self, word: str, current_keyword: str) -> bool:
        """Whether a word that looks like a keyword is a value. Those of `hy_prop_type` are the names of properties."""
        names_a_property = current_keyword == "hy_prop_type" and word in _PROPERTIES and word in self
        return names_a_property or word in _NAMED_VALUES or parse_number(word) is not None

    def __contains__(self, keyword: str) -> bool:
        return keyword.lower() in self._lines

    def line(self, keyword: str) -> int:
        """The number of the line that a keyword is on."""
        return self._lines[keyword.lower()]

    def numbers(self, keyword: str, *counts: int) -> Floats:
        """The values of a keyword, of which there must be one of these counts. Only properties may be NaN."""
        if keyword not in self:
            raise InputError(f"it is a dfnWorks input file with no `{keyword}:`")
        words = self._words[keyword.lower()]
        if len(words) not in counts:
            raise fault(self.name, self.line(keyword), f"{keyword} has {len(words)} values, and needs {counts[0]}")
        fields = [[_NAMED_VALUES.get(word.text.lower(), word.text)] for word in words]
        values = to_rows(fields, words, self.name, finite=keyword not in _PROPERTIES).values
        is_too_large = np.abs(values) > MAX_COORDINATE
        self.require(~is_too_large, keyword, f"must be under {MAX_COORDINATE:g}")
        return values

    def whole_number(self, keyword: str, least: int) -> int:
        """The one value of a keyword, which must be a whole number."""
        return integer(self.numbers(keyword, 1)[0], self.line(keyword), self.name, keyword, least)

    def require(self, is_good: Bools, keyword: str, rule: str) -> None:
        """Refuse the first value that breaks a rule. `is_good` has an entry for each value, or each equal group."""
        if not is_good.all():
            words = self._words[keyword.lower()]
            first_bad = int(is_good.argmin()) * len(words) // len(is_good)
            raise fault(self.name, words[first_bad].number, f"{keyword} {rule}")


def _split_values(text: str) -> list[str]:
    """The values on a line. Commas are decimal marks where semicolons or tabs separate the values."""
    has_decimal_commas = ";" in text.rstrip("; \t") or ("\t" in text and "." not in text)
    if has_decimal_commas:
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    return _VALUE.findall(text)


def parse(text: str, name: str, max_fractures: int) -> Network:
    """The network in a file's text, with any apertures, transmissivities and permeabilities."""
    file = _KeywordFile(text, name)
    count_keywords = [keyword for keyword in _COUNT_KEYWORDS if keyword in file]
    if len(count_keywords) != 1:
        raise InputError("a dfnWorks input file has one of `nUserEll:`, `nUserRect:`, `nRectangles:` and `nEllipses:`")
    kind = count_keywords[0]
    count = file.whole_number(kind, 1)
    check_declared(count, max_fractures, name, file.line(kind))
    if kind in ("nUserEll", "nUserRect"):
        vertices, offsets = _shapes_by_parameters(file, count, are_rectangles=kind == "nUserRect")
    else:
        size = 4 if kind == "nRectangles" else file.whole_number("nNodes", 3)
        vertices = file.numbers("Coordinates", 3 * size * count).reshape(-1, 3)
        offsets = size * np.arange(count + 1)
    listed = {keyword: file.numbers(keyword, count) for keyword in _PROPERTIES if keyword in file}
    properties = {keyword: values for keyword, values in listed.items() if not np.isnan(values).all()}
    return Network(vertices, offsets, np.arange(1, count + 1), None, properties)


def _shapes_by_parameters(file: _KeywordFile, count: int, are_rectangles: bool) -> tuple[Floats, Ints]:
    """The vertices and offsets of the shapes.

    Each is laid in the xy plane, turned clockwise by Beta, tilted to its normal, and moved by its Translation.
    """
    semi_axes = _semi_axes(file, count)
    radians_per_unit = _radians_per_unit(file, count)
    sizes = np.full(count, 4) if are_rectangles else _vertex_counts(file, count)
    offsets = offsets_of(sizes)
    shape = row_of(offsets)
    flat = unit_outlines(offsets, np.full(count, are_rectangles)) * semi_axes[shape]
    turns = np.exp(-1j * file.numbers("Beta", count) * radians_per_unit)
    plan = (flat @ np.array([1, 1j])) * turns[shape]  # x + iy
    tilted = _tilted(plan, _normals(file, count, radians_per_unit)[shape])
    centres = file.numbers("Translation", 3 * count).reshape(-1, 3)
    return centres[shape] + tilted, offsets


def _semi_axes(file: _KeywordFile, count: int) -> Floats:
    """Half of each shape's extent along x and y before it is turned, shape (count, 2)."""
    radii = file.numbers("Radii", count)
    aspect_ratios = file.numbers("Aspect_Ratio", count)
    file.require(radii > 0, "Radii", "must be positive")
    file.require(aspect_ratios > 0, "Aspect_Ratio", "must be positive")
    return np.column_stack([radii, radii * aspect_ratios])


def _radians_per_unit(file: _KeywordFile, count: int) -> Floats:
    """The factor that turns the file's angles into radians: one for all shapes, or one for each."""
    option = file.numbers("AngleOption", 1, count)
    file.require(np.isin(option, (0, 1)), "AngleOption", "must be degree or 1, or radian or 0")
    return np.where(option == 1, np.pi / 180, 1.0)


def _vertex_counts(file: _KeywordFile, count: int) -> Ints:
    sizes = file.numbers("Number_of_Vertices", count)
    is_good = (sizes >= 3) & (sizes <= MAX_VERTICES) & (sizes % 1 == 0)
    file.require(is_good, "Number_of_Vertices", f"must be 3 to {MAX_VERTICES}")
    return sizes.astype(np.int64)


def _normals(file: _KeywordFile, count: int, radians_per_unit: Floats) -> Floats:
    """The unit normal of each shape, shape (count, 3)."""
    if "userOrientationOption" in file:
        option = file.whole_number("userOrientationOption", 0)
        file.require(np.array([option < len(_ORIENTATIONS)]), "userOrientationOption", "must be 0, 1 or 2")
        keyword = _ORIENTATIONS[option]
    else:
        keyword = next((keyword for keyword in _ORIENTATIONS if keyword in file), "Normal")
    if keyword == "Normal":
        normals = file.numbers("Normal", 3 * count).reshape(-1, 3)
        lengths: Floats = np.linalg.norm(normals, axis=1)
        file.require(lengths > 0, "Normal", "must have a length")
        return normals / lengths[:, None]
    angles = file.numbers(keyword, 2 * count).reshape(-1, 2).T * radians_per_unit
    if keyword == "Trend_Plunge":
        trend, plunge = angles
        return pole_normals(trend, plunge)
    dip, strike = angles
    return dip_normals(dip, strike + np.pi / 2)


def _tilted(plan: NDArray[np.complex128], normals: Floats) -> Floats:
    """Points x + iy of the xy plane after the shortest rotation that takes the z axis to each one's unit normal n.

    Let d be the horizontal unit vector in the direction of (n_x, n_y). A point's component `a` along d becomes
    `a n_z` along d and `-a |(n_x, n_y)|` along z. Its component across d stays. The result has shape (points, 3).
    """
    horizontal = normals[:, 0] + 1j * normals[:, 1]
    is_level = horizontal == 0
    direction = np.where(is_level, 1j, np.exp(1j * np.angle(horizontal)))
    along = (plan * direction.conj()).real
    # A level shape stays as it is, even if its normal points down.
    plan = plan + (normals[:, 2] - 1) * along * direction * np.where(is_level, 0.0, 1.0)
    return np.column_stack([plan.real, plan.imag, -along * np.abs(horizontal)])
