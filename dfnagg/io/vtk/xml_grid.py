"""Named arrays in a VTK unstructured grid file. Knows nothing of what they mean."""

import re
from collections.abc import Mapping, Sequence
from typing import IO, Any

import numpy as np
import pybase64
from numpy.typing import NDArray

from dfnagg.arrays import Ints
from dfnagg.errors import InputError
from dfnagg.mesh.grid import Grid

_TRIANGLE, _POLYGON = 5, 7
_HEADER = (
    b'<?xml version="1.0"?>\n'
    b'<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
    b"<UnstructuredGrid>\n"
)
_FOOTER = b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"
_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}
_SECTIONS = ("FieldData", "PointData", "CellData", "Points", "Cells")
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"})
_TAG = re.compile(
    rb'<(?:DataArray type="(Float|Int|UInt)(8|16|32|64)" Name="([^"&]*)"(?: NumberOfComponents="(\d+)")?'
    rb'(?: NumberOfTuples="\d+")? format="binary"|(/?\w+)[^>]*)>'
)


def write_grid(grid: Grid, stream: IO[bytes]) -> None:
    """Write well-formed XML with base64 arrays, uncompressed: compressing would take longer than the stages do."""
    sizes = np.diff(grid.offsets)
    cells = {
        "connectivity": narrowed(grid.connectivity),
        "offsets": narrowed(grid.offsets[1:]),
        "types": np.where(sizes == 3, _TRIANGLE, _POLYGON).astype(np.uint8),
    }
    stream.write(_HEADER)
    contents = grid.field_data, grid.point_data, grid.cell_data, {"Points": grid.points}, cells
    for section, arrays in zip(_SECTIONS, contents, strict=True):
        write_section(stream, section, arrays)
        if section == "FieldData":
            stream.write(f'<Piece NumberOfPoints="{len(grid.points)}" NumberOfCells="{len(sizes)}">\n'.encode())
    stream.write(_FOOTER)


def write_section(stream: IO[bytes], section: str, arrays: Mapping[str, NDArray[Any]]) -> None:
    stream.write(f"<{section}>\n".encode())
    for name, array in arrays.items():
        _write_array(stream, name, array, counted=section == "FieldData")
    stream.write(f"</{section}>\n".encode())


def narrowed(array: Ints) -> NDArray[Any]:
    """The integers in 32 bits, if they fit."""
    return array.astype(np.int32) if array.size == 0 or max(array.max(), -int(array.min())) < 2**31 else array


def attributes_of(name: str, array: NDArray[Any]) -> str:
    """How XML declares an array."""
    kind = "UInt" if array.dtype == bool else _KINDS[array.dtype.kind]
    attributes = f'type="{kind}{8 * array.itemsize}" Name="{name.translate(_ESCAPES)}"'
    return attributes + (f' NumberOfComponents="{np.prod(array.shape[1:])}"' if array.ndim > 1 else "")


def _write_array(stream: IO[bytes], name: str, array: NDArray[Any], counted: bool) -> None:
    array, attributes = np.ascontiguousarray(array, array.dtype.newbyteorder("<")), attributes_of(name, array)
    if counted:
        attributes += f' NumberOfTuples="{len(array)}"'
    stream.write(f'<DataArray {attributes} format="binary">'.encode())
    # The length and the data are one base64 text, so every piece but the last has a multiple of 3 bytes.
    raw, step = array.reshape(-1).view(np.uint8).data, 3 << 18
    stream.write(pybase64.b64encode(len(raw).to_bytes(8, "little") + raw[:1]))
    for start in range(1, len(raw), step):
        stream.write(pybase64.b64encode(raw[start : start + step]))
    stream.write(b"</DataArray>\n")


def parse_grid(content: bytes) -> Grid:
    """Read a file that we wrote directly, and one that another program has rewritten with a general parser."""
    if b"</VTKFile>" not in content[-4096:]:
        raise InputError("it is truncated: the closing </VTKFile> is missing")
    try:
        return _parse_own(content) or _parse_other(content)
    except InputError:
        raise
    except Exception as error:  # the decoders have no narrower way to say "damaged"
        raise InputError(f"it is damaged, and cannot be read as a VTU file ({error or type(error).__name__})") from None


def _parse_own(content: bytes) -> Grid | None:
    """None unless the file is laid out exactly as `write_grid` does it."""
    if not (content.startswith(_HEADER) and content.endswith(_FOOTER)):
        return None
    if (sections := read_sections(content, _SECTIONS)) is None:
        return None
    cells = sections["Cells"]
    return Grid(
        sections["Points"]["Points"], np.concatenate([[0], cells["offsets"]]), cells["connectivity"],
        sections["PointData"], sections["CellData"], sections["FieldData"],
    )  # fmt: skip


def read_sections(content: bytes, names: Sequence[str]) -> dict[str, dict[str, NDArray[Any]]] | None:
    """The arrays under each of these tags; None unless all are as `write_section` writes them."""
    sections: dict[str, dict[str, NDArray[Any]]] = {section: {} for section in names}
    view, arrays, position = memoryview(content), sections[names[0]], content.index(b"<VTKFile")
    while (position := content.find(b"<", position)) >= 0:
        if (tag := _TAG.match(content, position)) is None or tag[5] == b"DataArray":
            return None
        position = tag.end()
        if tag[5] is not None:
            arrays = sections.get(tag[5].decode(), arrays)
            continue
        raw = pybase64.b64decode_as_bytearray(view[position : content.find(b"<", position)], validate=True)
        if int.from_bytes(raw[:8], "little") != len(raw) - 8:
            raise InputError(f"it is damaged: the array {tag[3].decode()!r} is not of its stated length")
        array = np.frombuffer(raw, f"<{tag[1].decode().lower()[0]}{int(tag[2]) // 8}", offset=8)
        array = array.astype(np.int64 if array.dtype.kind == "i" else array.dtype, copy=False)
        arrays[tag[3].decode()] = array if tag[4] is None else array.reshape(-1, int(tag[4]))
    return sections


def _parse_other(content: bytes) -> Grid:
    from dfnagg.io.vtk.xml_foreign import parse_foreign

    return parse_foreign(content)
