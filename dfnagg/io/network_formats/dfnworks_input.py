"""The files in which dfnWorks' users define fractures: ellipses and rectangles, by their parameters or coordinates.

Each is a list of keywords, with values after each. Shapes are placed as DFNGen places them.
"""

import re

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, offsets_of, row_of
from dfnagg.errors import InputError
from dfnagg.io.network_formats.shapes import MAX_VERTICES, check_declared, dip_normals, pole_normals, unit_outlines
from dfnagg.io.text.lines import Line, content_lines, excerpt, fault, integer, parse_number, to_rows
from dfnagg.network.network import MAX_COORDINATE, Network

COUNT = re.compile(r'^[ \t"]*(nUserEll|nUserRect|nRectangles|nEllipses)\b', re.I | re.M)

_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.S)
_WORDS = {"none": "nan", "degree": "1", "degrees": "1", "radian": "0", "radians": "0"}
_PROPERTIES = ("aperture", "transmissivity", "permeability")
_ORIENTATIONS = ("normal", "trend_plunge", "dip_strike")


def without_comments(text: str) -> str:
    return _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n") or " ", text)


class _Keywords:
    """For each keyword, in lower case: its line, and the words that follow it."""

    def __init__(self, text: str, name: str) -> None:
        self.name, self.words = name, dict[str, list[Line]]()
        current: list[Line] = []
        for line in content_lines(without_comments(text)):
            keyword = re.match(r'"?([A-Za-z]\w*)\s*(:|[\s,;"]*$)', line.text)
            key, rest = keyword[1].lower() if keyword else "", line.text
            kind = key in _PROPERTIES and bool(current) and current[0].text == "hy_prop_type" and key in self.words
            if keyword and key not in _WORDS and not kind and parse_number(key) is None:
                if key in self.words:
                    raise fault(name, line.number, f"a second {excerpt(keyword[1])}")
                current = self.words[key] = [Line(line.number, key)]
                rest = line.text[keyword.end() :]
            if ";" in rest.rstrip("; \t") or ("\t" in rest and "." not in rest):
                rest = re.sub(r"(?<=\d),(?=\d)", ".", rest)
            current += [Line(line.number, word) for word in re.findall(r"""[^\s,;{}\[\]()"']+""", rest)]

    def numbers(self, key: str, *counts: int) -> Floats:
        """The values of a keyword, of which there must be one of these counts."""
        if key.lower() not in self.words:
            raise InputError(f"it is a dfnWorks input file with no `{key}:`")
        heading, *words = self.words[key.lower()]
        if len(words) not in counts:
            raise fault(self.name, heading.number, f"{key} has {len(words)} values, and needs {counts[0]}")
        fields = [[_WORDS.get(word.text.lower(), word.text)] for word in words]
        values = to_rows(fields, words, self.name, finite=key not in _PROPERTIES).values
        self.require(~(np.abs(values) > MAX_COORDINATE), key, f"must be under {MAX_COORDINATE:g}")
        return values

    def whole(self, key: str, least: int) -> int:
        return integer(self.numbers(key, 1)[0], self.words[key.lower()][0].number, self.name, key, least)

    def require(self, good: Bools, key: str, rule: str) -> None:
        """`good` has an entry for each value, or for each equally long group of them."""
        if not good.all():
            words = self.words[key.lower()][1:]
            raise fault(self.name, words[int(good.argmin()) * len(words) // len(good)].number, f"{key} {rule}")


def parse(text: str, name: str, limit: int) -> Network:
    file = _Keywords(text, name)
    kinds = [key for key in ("nUserEll", "nUserRect", "nRectangles", "nEllipses") if key.lower() in file.words]
    if len(kinds) != 1:
        raise InputError("a dfnWorks input file has one of `nUserEll:`, `nUserRect:`, `nRectangles:` and `nEllipses:`")
    count = file.whole(kinds[0], 1)
    check_declared(count, limit, name, file.words[kinds[0].lower()][0].number)
    if kinds[0] in ("nUserEll", "nUserRect"):
        vertices, offsets = _shapes(file, count, kinds[0] == "nUserRect")
    else:
        size = 4 if kinds[0] == "nRectangles" else file.whole("nNodes", 3)
        vertices, offsets = file.numbers("Coordinates", 3 * size * count).reshape(-1, 3), size * np.arange(count + 1)
    properties = {key: file.numbers(key, count) for key in _PROPERTIES if key in file.words}
    properties = {key: values for key, values in properties.items() if not np.isnan(values).all()}
    return Network(vertices, offsets, np.arange(1, count + 1), None, properties)


def _shapes(file: _Keywords, count: int, rectangles: bool) -> tuple[Floats, Ints]:
    """Lay each shape in the xy plane, turn it clockwise by Beta, and tip z onto its normal by the shortest way."""
    radii, aspects = (file.numbers(key, count) for key in ("Radii", "Aspect_Ratio"))
    file.require(radii > 0, "Radii", "must be positive")
    file.require(aspects > 0, "Aspect_Ratio", "must be positive")
    in_degrees = file.numbers("AngleOption", 1, count)
    file.require(np.isin(in_degrees, (0, 1)), "AngleOption", "must be degree or 1, or radian or 0")
    unit = np.where(in_degrees == 1, np.pi / 180, 1.0)
    sizes = np.full(count, 4.0) if rectangles else file.numbers("Number_of_Vertices", count)
    file.require(
        (sizes >= 3) & (sizes <= MAX_VERTICES) & (sizes % 1 == 0), "Number_of_Vertices", f"must be 3 to {MAX_VERTICES}"
    )
    offsets = offsets_of(sizes.astype(np.int64))
    shape = row_of(offsets)
    flat = unit_outlines(offsets, np.full(count, rectangles)) * np.column_stack([radii, radii * aspects])[shape]
    plan = (flat @ np.array([1, 1j])) * np.exp(-1j * file.numbers("Beta", count) * unit)[shape]
    normals = _normals(file, count, unit)[shape]
    lean = normals[:, 0] + 1j * normals[:, 1]
    downhill = np.where(lean == 0, 1j, np.exp(1j * np.angle(lean)))
    along = (plan * downhill.conj()).real
    plan += (normals[:, 2] - 1) * along * downhill * (lean != 0)
    tipped = np.column_stack([plan.real, plan.imag, -along * np.abs(lean)])
    return file.numbers("Translation", 3 * count).reshape(-1, 3)[shape] + tipped, offsets


def _normals(file: _Keywords, count: int, unit: Floats) -> Floats:
    option = next((number for number, key in enumerate(_ORIENTATIONS) if key in file.words), 0)
    if "userorientationoption" in file.words:
        option = file.whole("userOrientationOption", 0)
        file.require(np.array([option < 3]), "userOrientationOption", "must be 0, 1 or 2")
    if option == 0:
        normals = file.numbers("Normal", 3 * count).reshape(-1, 3)
        lengths: Floats = np.linalg.norm(normals, axis=1)
        file.require(lengths > 0, "Normal", "must have a length")
        return normals / lengths[:, None]
    first, second = file.numbers(_ORIENTATIONS[option].title(), 2 * count).reshape(-1, 2).T * unit
    return pole_normals(first, second) if option == 1 else dip_normals(first, second + np.pi / 2)
