"""Polygons from VTK's XML files (`.vtu`, `.vtp`) as other programs write them, in any of the format's encodings.

meshio is not used for these: it keeps only the last piece of a file, and refuses some of what ParaView writes.
"""

import binascii
import lzma
import re
import zlib
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Ints, take_rows
from dfnagg.errors import InputError
from dfnagg.io.text.lines import decode
from dfnagg.mesh.grid import Grid, joined

#: VTK's cell types: triangle, polygon and quad are read; the empty cell, vertices and lines are passed over.
_POLYGONS, _PIXEL, _LAST_LINE = (5, 7, 9), 8, 4
_TYPE = re.compile(r"(Float)(32|64)|(U?Int)(8|16|32|64)")
_APPENDED = re.compile(rb"<AppendedData\b([^>]*)>\s*_")


def parse_foreign(content: bytes) -> Grid:
    """The file's polygons with their arrays, as int64 and float64 (bytes stay bytes). Text arrays are passed over."""
    try:
        return _File(content).grid()
    except InputError:
        raise
    except ElementTree.ParseError as error:
        raise InputError(f"it is damaged or truncated, and is not well-formed XML ({error})") from None
    except (ValueError, LookupError, OverflowError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"it is damaged, and cannot be read as a VTU file ({str(error)[:120]})") from None


class _File:
    def __init__(self, content: bytes) -> None:
        self.appended, self.raw = b"", False
        if appended := _APPENDED.search(content):
            end = content.rfind(b"</AppendedData>")
            if end < 0:
                raise InputError("it is truncated: the closing </AppendedData> is missing")
            self.appended, self.raw = content[appended.end() : end], b"raw" in appended[1]
            content = content[: appended.start()] + b"</VTKFile>"
        text = decode(content, "its XML").lstrip()
        if "<!DOCTYPE" in text:
            raise InputError("it has a DOCTYPE, which no VTK file has")
        self.root = ElementTree.fromstring(text)
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.word = np.dtype(self.order + ("u8" if self.root.get("header_type") == "UInt64" else "u4"))
        self.compressor = self.root.get("compressor")

    def grid(self) -> Grid:
        kind = self.root.get("type")
        if kind not in ("UnstructuredGrid", "PolyData"):
            raise InputError(f"it is a VTK file of type {kind!r}; save it as an unstructured grid (.vtu)")
        pieces = [self._piece(piece, kind == "PolyData") for piece in self.root.findall(f"{kind}/Piece")]
        grids = [piece for piece in pieces if piece is not None]
        if not grids:
            raise InputError("it holds no polygons")
        return joined(grids)._replace(field_data=self._arrays(self.root, f"{kind}/FieldData"))

    def _piece(self, piece: Element, is_polydata: bool) -> Grid | None:
        def count(what: str) -> int:
            return int(piece.get(f"NumberOf{what}", "0"))

        if is_polydata and count("Strips"):
            raise InputError("it has triangle strips; only flat polygons are read")
        skipped, cells = (count("Verts") + count("Lines"), count("Polys")) if is_polydata else (0, count("Cells"))
        if cells == 0:
            return None
        points = next(iter(self._arrays(piece, "Points", count("Points")).values()), np.empty(0))
        topology = self._arrays(piece, "Polys" if is_polydata else "Cells")
        for name in ("connectivity", "offsets", *(() if is_polydata else ("types",))):
            if name not in topology or topology[name].dtype.kind == "f":
                raise InputError(f"it is damaged: its cells have no integer array {name!r}")
        ends, connectivity = (topology[name].astype(np.int64).ravel() for name in ("offsets", "connectivity"))
        offsets, types = np.append(0, ends), topology.get("types", np.full(len(ends), 7)).ravel()
        if len(ends) != cells or len(types) != cells or np.diff(offsets).min() < 0 or ends[-1] != len(connectivity):
            raise InputError("it is damaged: the offsets, types and connectivity of its cells do not agree")
        if points.shape[1:] != (3,) or ((connectivity < 0) | (connectivity >= len(points))).any():
            raise InputError("it is damaged: its cells use points that it does not have")
        kept = _polygons(types, np.diff(offsets))
        if len(kept) == 0:
            return None
        pixels = offsets[:-1][types == _PIXEL]  # whose corners come row by row
        connectivity[pixels + 2], connectivity[pixels + 3] = connectivity[pixels + 3], connectivity[pixels + 2]
        offsets, corners = take_rows(offsets, kept)
        cell_data = self._arrays(piece, "CellData", skipped + cells)
        return Grid(
            points.astype(np.float64), offsets, connectivity[corners], self._arrays(piece, "PointData", len(points)),
            {name: array[skipped + kept] for name, array in cell_data.items()}, {},
        )  # fmt: skip

    def _arrays(self, parent: Element, section: str, length: int | None = None) -> dict[str, NDArray[Any]]:
        arrays = {}
        for element in parent.findall(f"{section}/DataArray"):
            name, kind = element.get("Name", ""), _TYPE.fullmatch(element.get("type", ""))
            if kind is None:
                continue
            stored = np.dtype(f"{self.order}{kind[0][0].lower()}{int(kind[2] or kind[4]) // 8}")
            wide = np.float64 if stored.kind == "f" else np.uint8 if kind[0] == "UInt8" else np.int64
            if element.get("format", "ascii") == "ascii":
                array = np.array("".join([element.text or "", *(part.tail or "" for part in element)]).split(), wide)
            else:
                with np.errstate(invalid="ignore"):
                    array = np.frombuffer(self._bytes(element), stored).astype(wide)
            components = int(element.get("NumberOfComponents") or 1)
            if components < 1 or len(array) % components or length not in (None, len(array) // components):
                raise InputError(f"it is damaged: the array {name!r} is not of its stated length")
            arrays[name] = array if components == 1 else array.reshape(-1, components)
        return arrays

    def _bytes(self, element: Element) -> bytes:
        """An array's data, from behind its header: a length, or the count and the sizes of compressed blocks."""
        if element.get("format") == "appended":
            source, start, raw = self.appended, int(element.get("offset", "")), self.raw
        else:
            text = "".join([element.text or "", *(part.tail or "" for part in element)])
            source, start, raw = "".join(text.split()).encode(), 0, False

        def take(first: int, size: int) -> bytes:
            data = source[first : first + size] if raw else binascii.a2b_base64(source[first : first + _coded(size)])
            if first < 0 or len(data) < size:
                raise InputError(f"it is damaged or truncated: the array {element.get('Name', '')!r} ends early")
            return data[:size]

        width = self.word.itemsize
        leading = int(np.frombuffer(take(start, width), self.word)[0])
        if not self.compressor:
            if raw or source[start + _coded(width) - 1] != ord("="):
                return take(start, width + leading)[width:]
            return take(start + _coded(width), leading)  # the length was encoded on its own
        header = take(start, (3 + leading) * width)
        _, full, last, *sizes = np.frombuffer(header, self.word).tolist()
        packed, blocks, at = take(start + (len(header) if raw else _coded(len(header))), sum(sizes)), [], 0
        for number, size in enumerate(sizes, 1):
            expected = last if number == len(sizes) and last else full
            blocks.append(_inflate(self.compressor, packed[at : at + size], expected))
            if len(blocks[-1]) != expected:
                raise InputError(f"it is damaged: the array {element.get('Name', '')!r} is not of its stated length")
            at += size
        return b"".join(blocks)


def _coded(size: int) -> int:
    """How many base64 characters hold this many bytes."""
    return (size + 2) // 3 * 4


def _inflate(compressor: str, block: bytes, size: int) -> bytes:
    """A block's data, of which no more is made than shows that it is longer than its stated size."""
    if compressor == "vtkZLibDataCompressor":
        return zlib.decompressobj().decompress(block, size + 1)
    if compressor == "vtkLZMADataCompressor":
        return lzma.LZMADecompressor().decompress(block, size + 1)
    raise InputError(f"it is compressed by {compressor!r}; save it with ZLib, LZMA or no compression")


def _polygons(types: NDArray[Any], sizes: Ints) -> Ints:
    flat = np.isin(types, _POLYGONS) | ((types == _PIXEL) & (sizes == 4))
    if (others := ~flat & (types > _LAST_LINE)).any():
        raise InputError(f"it has cells of VTK type {types[others.argmax()]}; only flat polygons are read")
    return np.flatnonzero(flat)
