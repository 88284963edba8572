"""Polygons from VTK's XML files (`.vtu`, `.vtp`) as other programs write them, in any of the format's encodings.

    <VTKFile type="UnstructuredGrid"><UnstructuredGrid>
    <Piece NumberOfPoints="3" NumberOfCells="1">
    <Points><DataArray type="Float32" NumberOfComponents="3" format="ascii">0 0 0 1 0 0 0 1 0</DataArray></Points>
    <Cells>
    <DataArray type="Int32" Name="connectivity" format="ascii">0 1 2</DataArray>
    <DataArray type="Int32" Name="offsets" format="ascii">3</DataArray>
    <DataArray type="UInt8" Name="types" format="ascii">5</DataArray>
    </Cells>
    </Piece></UnstructuredGrid></VTKFile>

An array is ASCII, or base64 inside its element, or at an offset in `<AppendedData>`, which is base64 or raw bytes.
Binary data follows a header of unsigned integers. Without compression, the header is the data's length in bytes. With
it, the header is the number of blocks, the unpacked size of a full block and of the last, and each block's packed size.

meshio is not used for these: it keeps only the last piece of a file, and refuses some of what ParaView writes.
"""

import binascii
import lzma
import re
import zlib
from typing import Any, Literal, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Ints, take_rows
from dfnagg.errors import InputError
from dfnagg.io.text.decoding import decode
from dfnagg.io.vtk.xml_writer import POLYGON, TRIANGLE
from dfnagg.mesh.grid import Grid, joined

#: VTK's numbers for further types of cell. Those up to the polyline are the empty cell, vertices and lines.
_POLYLINE = 4
_PIXEL = 8
_QUAD = 9

_NUMERIC_TYPE = re.compile(r"Float(32|64)|U?Int(8|16|32|64)")
_APPENDED_START = re.compile(rb"<AppendedData\b([^>]*)>\s*_")


def parse_foreign(content: bytes) -> Grid:
    """The file's polygons with their arrays, as int64 and float64 (bytes stay bytes). Text arrays are passed over."""
    try:
        return _VtkXmlReader(content).grid()
    except InputError:
        raise
    except ElementTree.ParseError as error:
        raise InputError(f"it is damaged or truncated, and is not well-formed XML ({error})") from None
    except (ValueError, LookupError, OverflowError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"it is damaged, and cannot be read as a VTU file ({str(error)[:120]})") from None


class _EncodedArray(NamedTuple):
    """Where the header and the data of a binary array are."""

    name: str
    source: bytes
    #: The position of the header in `source`.
    start: int
    #: Whether `source` is the bytes themselves, and not base64.
    is_raw: bool

    def stored_size(self, size: int) -> int:
        """How much of the source this many bytes take up."""
        return size if self.is_raw else (size + 2) // 3 * 4

    def read(self, position: int, size: int) -> bytes:
        """The `size` bytes that are stored from this position of the source on."""
        data = self.source[position : position + self.stored_size(size)]
        if not self.is_raw:
            data = binascii.a2b_base64(data)
        if position < 0 or len(data) < size:
            raise InputError(f"it is damaged or truncated: the array {self.name!r} ends early")
        return data[:size]


class _VtkXmlReader:
    """A parsed file, with the settings that its arrays are decoded by."""

    def __init__(self, content: bytes) -> None:
        # Appended data may be raw bytes, which no XML parser takes, so it is cut off first.
        self.appended = b""
        self.is_appended_raw = False
        if start := _APPENDED_START.search(content):
            end = content.rfind(b"</AppendedData>")
            if end < 0:
                raise InputError("it is truncated: the closing </AppendedData> is missing")
            self.appended = content[start.end() : end]
            self.is_appended_raw = b"raw" in start[1]
            content = content[: start.start()] + b"</VTKFile>"
        text = decode(content, "its XML").lstrip()
        if "<!DOCTYPE" in text:
            raise InputError("it has a DOCTYPE, which no VTK file has")
        self.root = ElementTree.fromstring(text)
        self.byte_order: Literal["<", ">"] = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.header_type = np.dtype(self.byte_order + ("u8" if self.root.get("header_type") == "UInt64" else "u4"))
        self.compressor = self.root.get("compressor")

    def grid(self) -> Grid:
        """The polygons of all pieces, joined."""
        data_set = self.root.get("type")
        if data_set not in ("UnstructuredGrid", "PolyData"):
            raise InputError(f"it is a VTK file of type {data_set!r}; save it as an unstructured grid (.vtu)")
        pieces = [self._piece(piece, data_set == "PolyData") for piece in self.root.findall(f"{data_set}/Piece")]
        grids = [piece for piece in pieces if piece is not None]
        if not grids:
            raise InputError("it holds no polygons")
        return joined(grids)._replace(field_data=self._arrays(self.root, f"{data_set}/FieldData"))

    def _piece(self, piece: Element, is_polydata: bool) -> Grid | None:
        """The polygons of one `<Piece>`; None if it has none."""
        if is_polydata and _count(piece, "Strips"):
            raise InputError("it has triangle strips; only flat polygons are read")
        # The cell arrays of polydata have rows for its vertices and lines, before those for its polygons.
        rows_before = _count(piece, "Verts") + _count(piece, "Lines") if is_polydata else 0
        cells = _count(piece, "Polys" if is_polydata else "Cells")
        if cells == 0:
            return None
        points = next(iter(self._arrays(piece, "Points", _count(piece, "Points")).values()), np.empty(0))
        offsets, connectivity, types = self._topology(piece, is_polydata, cells)
        if points.shape[1:] != (3,) or ((connectivity < 0) | (connectivity >= len(points))).any():
            raise InputError("it is damaged: its cells use points that it does not have")
        kept = _polygon_cells(types, np.diff(offsets))
        if len(kept) == 0:
            return None
        # A pixel lists its corners row by row. Swapping the last two makes them run round it.
        third = offsets[:-1][types == _PIXEL] + 2
        connectivity[third], connectivity[third + 1] = connectivity[third + 1], connectivity[third]
        offsets, corners = take_rows(offsets, kept)
        cell_data = self._arrays(piece, "CellData", rows_before + cells)
        return Grid(
            points=points.astype(np.float64),
            offsets=offsets,
            connectivity=connectivity[corners],
            point_data=self._arrays(piece, "PointData", len(points)),
            cell_data={name: array[rows_before + kept] for name, array in cell_data.items()},
        )

    def _topology(self, piece: Element, is_polydata: bool, cells: int) -> tuple[Ints, Ints, NDArray[Any]]:
        """The offsets, connectivity and types of a piece's cells, checked against each other."""
        arrays = self._arrays(piece, "Polys" if is_polydata else "Cells")
        required = ("connectivity", "offsets") if is_polydata else ("connectivity", "offsets", "types")
        for name in required:
            if name not in arrays or arrays[name].dtype.kind == "f":
                raise InputError(f"it is damaged: its cells have no integer array {name!r}")
        ends = arrays["offsets"].astype(np.int64).ravel()
        connectivity = arrays["connectivity"].astype(np.int64).ravel()
        types = arrays.get("types", np.full(len(ends), POLYGON)).ravel()
        offsets = np.append(0, ends)
        if len(ends) != cells or len(types) != cells or np.diff(offsets).min() < 0 or ends[-1] != len(connectivity):
            raise InputError("it is damaged: the offsets, types and connectivity of its cells do not agree")
        return offsets, connectivity, types

    def _arrays(self, parent: Element, section: str, rows: int | None = None) -> dict[str, NDArray[Any]]:
        """The numeric arrays in a section. Each must have this many rows, if that is given."""
        arrays = {}
        for element in parent.findall(f"{section}/DataArray"):
            numeric_type = _NUMERIC_TYPE.fullmatch(element.get("type", ""))
            if numeric_type is None:
                continue
            name = element.get("Name", "")
            array = self._values(element, np.dtype(numeric_type[0].lower()))
            components = int(element.get("NumberOfComponents") or 1)
            if components < 1 or len(array) % components or rows not in (None, len(array) // components):
                raise InputError(f"it is damaged: the array {name!r} is not of its stated length")
            arrays[name] = array if components == 1 else array.reshape(-1, components)
        return arrays

    def _values(self, element: Element, stored: np.dtype[Any]) -> NDArray[Any]:
        """The flat values of a `<DataArray>`, widened."""
        wide: type = np.float64 if stored.kind == "f" else np.int64
        if stored == np.uint8:
            wide = np.uint8
        if element.get("format", "ascii") == "ascii":
            return np.array(_words(element), wide)
        with np.errstate(invalid="ignore"):
            return np.frombuffer(self._data(element), stored.newbyteorder(self.byte_order)).astype(wide)

    def _data(self, element: Element) -> bytes:
        """The bytes of a binary array, unpacked and without their header."""
        name = element.get("Name", "")
        if element.get("format") == "appended":
            array = _EncodedArray(name, self.appended, int(element.get("offset", "")), self.is_appended_raw)
        else:
            array = _EncodedArray(name, "".join(_words(element)).encode(), 0, is_raw=False)
        width = self.header_type.itemsize
        first_number = int(np.frombuffer(array.read(array.start, width), self.header_type)[0])
        if self.compressor:
            return self._unpacked(array, self.compressor, blocks=first_number)
        # Some writers encode the length on its own, so that it ends in padding; others encode it with the data.
        after_length = array.start + array.stored_size(width)
        if not array.is_raw and array.source[after_length - 1] == ord("="):
            return array.read(after_length, first_number)
        return array.read(array.start, width + first_number)[width:]

    def _unpacked(self, array: _EncodedArray, compressor: str, blocks: int) -> bytes:
        header = array.read(array.start, (3 + blocks) * self.header_type.itemsize)
        _, full_size, last_size, *packed_sizes = np.frombuffer(header, self.header_type).tolist()
        packed = array.read(array.start + array.stored_size(len(header)), sum(packed_sizes))
        unpacked = []
        position = 0
        for number, packed_size in enumerate(packed_sizes, 1):
            size = last_size if number == blocks and last_size else full_size  # 0 says that the last block is full
            unpacked.append(_inflate(compressor, packed[position : position + packed_size], size))
            if len(unpacked[-1]) != size:
                raise InputError(f"it is damaged: the array {array.name!r} is not of its stated length")
            position += packed_size
        return b"".join(unpacked)


def _count(piece: Element, what: str) -> int:
    return int(piece.get(f"NumberOf{what}", "0"))


def _words(element: Element) -> list[str]:
    """The words of an element's own text, without that of the elements inside it."""
    return "".join([element.text or "", *(child.tail or "" for child in element)]).split()


def _inflate(compressor: str, block: bytes, size: int) -> bytes:
    """A block's data. It is cut off one byte past the stated size, so that a damaged block cannot fill the memory."""
    if compressor == "vtkZLibDataCompressor":
        return zlib.decompressobj().decompress(block, size + 1)
    if compressor == "vtkLZMADataCompressor":
        return lzma.LZMADecompressor().decompress(block, size + 1)
    raise InputError(f"it is compressed by {compressor!r}; save it with ZLib, LZMA or no compression")


def _polygon_cells(types: NDArray[Any], sizes: Ints) -> Ints:
    """The cells that are flat polygons. Vertices and lines are passed over, and any other type is refused."""
    is_polygon = np.isin(types, (TRIANGLE, POLYGON, _QUAD)) | ((types == _PIXEL) & (sizes == 4))
    is_refused = ~is_polygon & (types > _POLYLINE)
    if is_refused.any():
        raise InputError(f"it has cells of VTK type {types[is_refused.argmax()]}; only flat polygons are read")
    return np.flatnonzero(is_polygon)
