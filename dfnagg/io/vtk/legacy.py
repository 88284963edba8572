"""Polygon data in VTK's legacy format, ASCII or binary, which meshio does not read."""

import re
from itertools import islice
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Ints, offsets_of, row_of
from dfnagg.errors import InputError
from dfnagg.io.text.lines import decode, excerpt
from dfnagg.mesh.grid import Grid, take

POLYDATA = re.compile(rb"(?i)\b(ASCII|BINARY)\s+DATASET\s+POLYDATA\b")

_TYPES = {
    "char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8", "float": "f4", "double": "f8",
    "unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8",
    "vtkidtype": "i4", "vtktypeint32": "i4", "vtktypeint64": "i8", "vtktypeuint64": "u8",
}  # fmt: skip
_COMPONENTS = {"vectors": 3, "normals": 3, "tensors": 9, "tensors6": 6, "global_ids": 1, "pedigree_ids": 1}
_CELLS = ("vertices", "lines", "polygons", "triangle_strips")
_LINE, _WORD = re.compile(rb"\s*([^\n]*)\n?"), re.compile(rb"\S+")
_METADATA = re.compile(rb"\s*METADATA\b.*?(\n\r?\n|\Z)", re.S | re.I)


class _File:
    """Lines of keywords, each followed by its numbers."""

    def __init__(self, content: bytes, name: str) -> None:
        if not re.search(rb"(?i)BINARY\s+DATASET", content[:2000]):
            content = decode(content, name).encode()
        opening = POLYDATA.search(content)
        if opening is None:
            raise InputError("it is damaged: it has no line DATASET POLYDATA")
        self.content, self.at, self.binary = content, opening.end(), opening[1].upper() == b"BINARY"

    def line(self, only: bytes = b"") -> list[str]:
        """The words of the next line, if that starts with `only`."""
        if skipped := _METADATA.match(self.content, self.at):
            self.at = skipped.end()
        line = _LINE.match(self.content, self.at)
        if line is None or not line[1].upper().startswith(only):
            return []
        self.at = line.end()
        return line[1].decode("latin-1").split()

    def array(self, rows: str | int, kind: str, components: str | int = 1) -> NDArray[Any]:
        stored, count = np.dtype(">" + _TYPES[kind.lower()]), int(rows) * int(components)
        if not 0 <= count <= len(self.content) or int(components) < 1:
            raise InputError("it is damaged or cut short: an array is longer than the file")
        wide = np.float64 if stored.kind == "f" else np.int64
        if self.binary:
            with np.errstate(invalid="ignore"):
                values = np.frombuffer(self.content, stored, count, self.at).astype(wide)
            self.at += count * stored.itemsize
        else:
            words = list(islice(_WORD.finditer(self.content, self.at), count))
            values = np.array([word[0] for word in words], wide).reshape(count)
            self.at = words[-1].end() if words else self.at
        return values if int(components) == 1 else values.reshape(-1, int(components))

    def cells(self, count: int, size: int) -> tuple[Ints, Ints]:
        if opening := self.line(b"OFFSETS"):
            offsets = self.array(count, opening[1]).astype(np.int64)
            corners = self.array(size, self.line(b"CONNECTIVITY")[1]).astype(np.int64)
        else:
            flat, heads = self.array(size, "int"), [0]
            lengths = flat.tolist()
            for _ in range(min(count, size)):
                heads.append(heads[-1] + 1 + max(lengths[heads[-1]], 0))
            offsets, corners = np.array(heads) - np.arange(len(heads)), np.delete(flat, heads[:-1])
        if offsets[0] != 0 or offsets[-1] != len(corners) or (np.diff(offsets) < 0).any():
            raise InputError("it is damaged: the sizes of its cells do not add up")
        return offsets, corners

    def arrays(self, words: list[str], rows: int) -> dict[str, NDArray[Any]]:
        """The arrays under a line of keywords."""
        keyword = words[0].lower()
        if keyword == "field":
            found = {}
            for _ in range(int(words[2])):
                title, components, tuples, kind = self.line()
                found[unquote(title)] = self.array(tuples, kind, components)
            return found
        if keyword in ("color_scalars", "lookup_table"):
            count = int(words[2]) * (4 if keyword == "lookup_table" else rows)
            self.array(count, "unsigned_char" if self.binary else "float")
            return {}
        if keyword == "scalars":
            self.line(b"LOOKUP_TABLE")
            return {unquote(words[1]): self.array(rows, words[2], words[3] if len(words) > 3 else 1)}
        if keyword == "texture_coordinates":
            return {unquote(words[1]): self.array(rows, words[3], words[2])}
        return {unquote(words[1]): self.array(rows, words[2], _COMPONENTS[keyword])}


def parse(content: bytes, name: str) -> Grid:
    file, points, rows = _File(content, name), np.empty((0, 3)), 0
    cells = dict.fromkeys(_CELLS, (np.zeros(1, np.int64), np.empty(0, np.int64)))
    sections: dict[str, dict[str, NDArray[Any]]] = {"field_data": {}, "point_data": {}, "cell_data": {}}
    arrays = sections["field_data"]
    while words := file.line():
        try:
            if (keyword := words[0].lower()) == "points":
                points = file.array(words[1], words[2], 3).astype(np.float64)
            elif keyword in cells:
                cells[keyword] = file.cells(int(words[1]), int(words[2]))
            elif keyword in sections:
                arrays, rows = sections[keyword], int(words[1])
            else:
                arrays |= file.arrays(words, rows)
        except InputError:
            raise
        except (LookupError, ValueError, OverflowError):
            cause = "it is damaged, cut short or holds text arrays; saving it as .vtp may help"
            raise InputError(f"cannot read it from {excerpt(' '.join(words))} on: {cause}") from None
    counts = [len(offsets) - 1 for offsets, _ in cells.values()]
    if any(len(array) != sum(counts) for array in sections["cell_data"].values()):
        raise InputError("it is damaged: a cell array is not as long as the cells")
    (offsets, corners), (strip_offsets, strips) = cells["polygons"], cells["triangle_strips"]
    strip = row_of(offsets_of((np.diff(strip_offsets) - 2).clip(0)))
    firsts = np.arange(len(strip)) - np.searchsorted(strip, strip) + strip_offsets[strip]
    offsets = offsets_of(np.concatenate([np.diff(offsets), np.full(len(strip), 3)]))
    corners = np.concatenate([corners, strips[firsts[:, None] + np.arange(3)].ravel()])
    source = counts[0] + counts[1] + np.concatenate([np.arange(counts[2]), counts[2] + strip])
    cell_data = take(sections["cell_data"], source)
    return Grid(points, offsets, corners, sections["point_data"], cell_data, sections["field_data"])
