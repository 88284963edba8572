"""Polygon data in VTK's legacy format (`.vtk`), ASCII or binary, which meshio does not read.

    # vtk DataFile Version 3.0
    any title
    ASCII
    DATASET POLYDATA
    POINTS 3 double
    0 0 0  1 0 0  0 1 0
    POLYGONS 1 4
    3 0 1 2
    CELL_DATA 1
    SCALARS aperture double
    LOOKUP_TABLE default
    1e-4

A binary file has the same lines of keywords, and its numbers are big-endian bytes.
"""

import re
from itertools import islice
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints, offsets_of, row_of
from dfnagg.errors import InputError
from dfnagg.io.text.decoding import decode
from dfnagg.io.text.lines import excerpt
from dfnagg.mesh.grid import Arrays, Grid, take

POLYDATA = re.compile(rb"(?i)\b(ASCII|BINARY)\s+DATASET\s+POLYDATA\b")

#: NumPy's code for each of VTK's types.
_TYPES = {
    "char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8", "float": "f4", "double": "f8",
    "unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8",
    "vtkidtype": "i4", "vtktypeint32": "i4", "vtktypeint64": "i8", "vtktypeuint64": "u8",
}  # fmt: skip
#: The number of components, for the keywords that imply it.
_COMPONENTS = {"vectors": 3, "normals": 3, "tensors": 9, "tensors6": 6, "global_ids": 1, "pedigree_ids": 1}
#: The kinds of cell, in the order in which cell arrays have rows for them.
_CELL_KINDS = ("vertices", "lines", "polygons", "triangle_strips")

_LINE = re.compile(rb"\s*([^\n]*)\n?")
_WORD = re.compile(rb"\S+")
#: A block of metadata, which ends at an empty line.
_METADATA = re.compile(rb"\s*METADATA\b.*?(\n\r?\n|\Z)", re.S | re.I)


def parse(content: bytes, name: str) -> Grid:
    """The polygons, and after them the triangles of any strips. Vertices and lines are passed over."""
    reader = _PolyDataReader(content, name)
    points = np.empty((0, 3))
    cells = dict.fromkeys(_CELL_KINDS, (np.zeros(1, np.int64), np.empty(0, np.int64)))
    sections: dict[str, dict[str, NDArray[Any]]] = {"field_data": {}, "point_data": {}, "cell_data": {}}
    section = sections["field_data"]
    rows = 0
    while words := reader.line():
        keyword = words[0].lower()
        try:
            if keyword == "points":
                points = reader.array(words[1], words[2], 3).astype(np.float64)
            elif keyword in cells:
                cells[keyword] = reader.cells(int(words[1]), int(words[2]))
            elif keyword in sections:
                section = sections[keyword]
                rows = int(words[1])
            else:
                section |= reader.named_arrays(words, rows)
        except InputError:
            raise
        except (LookupError, ValueError, OverflowError):
            cause = "it is damaged, cut short or holds text arrays; saving it as .vtp may help"
            raise InputError(f"cannot read it from {excerpt(' '.join(words))} on: {cause}") from None
    grid = _surface_cells(points, cells, sections["cell_data"])
    return grid._replace(point_data=sections["point_data"], field_data=sections["field_data"])


def _surface_cells(points: Floats, cells: dict[str, tuple[Ints, Ints]], cell_data: Arrays) -> Grid:
    """The polygons and the strips' triangles. `cells` has the offsets and the connectivity of each kind of cell."""
    counts = {kind: len(offsets) - 1 for kind, (offsets, _) in cells.items()}
    if any(len(array) != sum(counts.values()) for array in cell_data.values()):
        raise InputError("it is damaged: a cell array is not as long as the cells")
    offsets, connectivity = cells["polygons"]
    triangles, strip = _strip_triangles(*cells["triangle_strips"])
    first_polygon = counts["vertices"] + counts["lines"]
    data_rows = first_polygon + np.concatenate([np.arange(counts["polygons"]), counts["polygons"] + strip])
    return Grid(
        points=points,
        offsets=offsets_of(np.concatenate([np.diff(offsets), np.full(len(triangles), 3)])),
        connectivity=np.concatenate([connectivity, triangles.ravel()]),
        cell_data=take(cell_data, data_rows),
    )


def _strip_triangles(offsets: Ints, connectivity: Ints) -> tuple[Ints, Ints]:
    """Every three successive points of a strip as a triangle, shape (triangles, 3); and each triangle's strip."""
    triangle_offsets = offsets_of((np.diff(offsets) - 2).clip(0))
    strip = row_of(triangle_offsets)
    first_corner = offsets[strip] + np.arange(len(strip)) - triangle_offsets[strip]
    return connectivity[first_corner[:, None] + np.arange(3)], strip


class _PolyDataReader:
    """A cursor in a file, which reads lines of keywords and the numbers that follow them."""

    def __init__(self, content: bytes, name: str) -> None:
        if not re.search(rb"(?i)BINARY\s+DATASET", content[:2000]):
            content = decode(content, name).encode()
        opening = POLYDATA.search(content)
        if opening is None:
            raise InputError("it is damaged: it has no line DATASET POLYDATA")
        self.content = content
        self.position = opening.end()
        self.is_binary = opening[1].upper() == b"BINARY"

    def line(self, keyword: bytes = b"") -> list[str]:
        """The words of the next line. If that does not start with `keyword`, it is left unread and there are none."""
        if metadata := _METADATA.match(self.content, self.position):
            self.position = metadata.end()
        line = _LINE.match(self.content, self.position)
        if line is None or not line[1].upper().startswith(keyword):
            return []
        self.position = line.end()
        return line[1].decode("latin-1").split()

    def array(self, rows: str | int, vtk_type: str, components: str | int = 1) -> NDArray[Any]:
        """The next numbers, as float64 or int64. The counts may be words of the file."""
        stored = np.dtype(">" + _TYPES[vtk_type.lower()])
        width = int(components)
        count = int(rows) * width
        if not 0 <= count <= len(self.content) or width < 1:
            raise InputError("it is damaged or cut short: an array is longer than the file")
        wide = np.float64 if stored.kind == "f" else np.int64
        if self.is_binary:
            with np.errstate(invalid="ignore"):
                values = np.frombuffer(self.content, stored, count, self.position).astype(wide)
            self.position += count * stored.itemsize
        else:
            words = list(islice(_WORD.finditer(self.content, self.position), count))
            values = np.array([word[0] for word in words], wide).reshape(count)
            if words:
                self.position = words[-1].end()
        return values if width == 1 else values.reshape(-1, width)

    def cells(self, count: int, size: int) -> tuple[Ints, Ints]:
        """The offsets and the connectivity under a line such as `POLYGONS count size`."""
        if words := self.line(b"OFFSETS"):  # version 5 of the format
            offsets = self.array(count, words[1]).astype(np.int64)
            connectivity = self.array(size, self.line(b"CONNECTIVITY")[1]).astype(np.int64)
        else:  # earlier ones, where each cell is its number of points and then those points
            numbers = self.array(size, "int")
            listed = numbers.tolist()
            starts = [0]
            for _ in range(min(count, size)):
                starts.append(starts[-1] + 1 + max(listed[starts[-1]], 0))
            offsets = np.array(starts) - np.arange(len(starts))
            connectivity = np.delete(numbers, starts[:-1])
        if offsets[0] != 0 or offsets[-1] != len(connectivity) or (np.diff(offsets) < 0).any():
            raise InputError("it is damaged: the sizes of its cells do not add up")
        return offsets, connectivity

    def named_arrays(self, words: list[str], rows: int) -> dict[str, NDArray[Any]]:
        """The arrays under a line of these words, in a section with this many points or cells."""
        keyword = words[0].lower()
        if keyword == "field":  # FIELD name arrays
            arrays = {}
            for _ in range(int(words[2])):
                title, components, tuples, vtk_type = self.line()
                arrays[unquote(title)] = self.array(tuples, vtk_type, components)
            return arrays
        if keyword in ("color_scalars", "lookup_table"):  # colours, which are passed over
            count = int(words[2]) * (4 if keyword == "lookup_table" else rows)
            self.array(count, "unsigned_char" if self.is_binary else "float")
            return {}
        if keyword == "scalars":  # SCALARS name type [components]
            self.line(b"LOOKUP_TABLE")
            array = self.array(rows, words[2], words[3] if len(words) > 3 else 1)
        elif keyword == "texture_coordinates":  # TEXTURE_COORDINATES name components type
            array = self.array(rows, words[3], words[2])
        else:  # VECTORS name type, and the like
            array = self.array(rows, words[2], _COMPONENTS[keyword])
        return {unquote(words[1]): array}
