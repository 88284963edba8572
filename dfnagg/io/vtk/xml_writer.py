"""The writer of all VTK XML files: grids (`.vtu`), polylines (`.vtp`), lists of pieces (`.pvtu`) and series (`.pvd`).

Every attribute is written by `_tag`, which escapes it. A binary array is its length in bytes, as a UInt64, and then its
data, all as one base64 text. Nothing is compressed, since compressing would take longer than the stages do.
`xml_own` reads the binary files back, and depends on their exact layout.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import IO, Any

import numpy as np
import pybase64
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints
from dfnagg.io.text.number_format import format_numbers
from dfnagg.mesh.grid import Arrays, Grid

#: VTK's numbers for two types of cell.
TRIANGLE = 5
POLYGON = 7
#: The bytes of the length that stands before a binary array's data.
LENGTH_BYTES = 8

_DECLARATION = '<?xml version="1.0"?>'
_TYPE_NAMES = {"f": "Float", "i": "Int", "u": "UInt", "b": "UInt"}
#: XML parsers turn a bare tab or line end in an attribute into a blank, so those are escaped too.
_ESCAPES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
)
#: The values that are encoded at a time. It is a multiple of 3, since base64 encodes 3 bytes without padding.
_CHUNK_VALUES = 3 * 2**15
#: The sections whose integers are narrowed to 32 bits as they are written, if they fit.
_NARROWED_SECTIONS = ("FieldData", "Cells")


def write_grid(grid: Grid, stream: IO[bytes]) -> None:
    """Write polygons and their arrays as a binary `.vtu` file."""
    cells = {
        "connectivity": grid.connectivity,
        "offsets": grid.offsets[1:],
        "types": np.where(np.diff(grid.offsets) == 3, np.uint8(TRIANGLE), np.uint8(POLYGON)),
    }
    stream.write(binary_file_start("UnstructuredGrid"))
    _write_sections(stream, {"FieldData": grid.field_data})
    _write_lines(stream, [_tag("Piece", NumberOfPoints=len(grid.points), NumberOfCells=grid.cells)])
    _write_sections(stream, {**_point_and_cell_sections(grid), "Cells": cells})
    stream.write(binary_file_end("UnstructuredGrid"))


def write_polylines(lines: Grid, stream: IO[bytes]) -> None:
    """Write a binary `.vtp` file, taking each cell of the grid as an open line through its points."""
    cells = {"connectivity": lines.connectivity, "offsets": lines.offsets[1:]}
    stream.write(binary_file_start("PolyData"))
    _write_lines(stream, [_tag("Piece", NumberOfPoints=len(lines.points), NumberOfLines=lines.cells)])
    _write_sections(stream, {**_point_and_cell_sections(lines), "Lines": cells})
    stream.write(binary_file_end("PolyData"))


def write_piece_list(piece: Grid, files: Iterable[str], stream: IO[bytes]) -> None:
    """Write a `.pvtu` file that lists these `.vtu` files, each of which has the same arrays as `piece`."""
    lines = [_DECLARATION, _root_tag("PUnstructuredGrid"), _tag("PUnstructuredGrid", GhostLevel=0)]
    for section, arrays in _point_and_cell_sections(piece).items():
        lines.append(f"<P{section}>")
        lines += [_tag("PDataArray", "/>", **_array_attributes(name, array)) for name, array in arrays.items()]
        lines.append(f"</P{section}>")
    lines += [_tag("Piece", "/>", Source=file) for file in files]
    _write_lines(stream, [*lines, "</PUnstructuredGrid>", "</VTKFile>"], has_file_names=True)


def write_collection(steps: Iterable[tuple[float, str]], stream: IO[bytes]) -> None:
    """Write a `.pvd` file from pairs of a time and the file that holds the state at that time."""
    lines = [_DECLARATION, _tag("VTKFile", type="Collection", version="0.1"), "  <Collection>"]
    lines += ["    " + _tag("DataSet", "/>", timestep=repr(time), part=0, file=file) for time, file in steps]
    _write_lines(stream, [*lines, "  </Collection>", "</VTKFile>"], has_file_names=True)


def ascii_polygon_lines(
    vertices: Floats, offsets: Ints, cell_data: Iterable[tuple[str, NDArray[Any]]], field_data: Arrays
) -> Iterator[str]:
    """The lines of an ASCII `.vtu` file in which polygon `i` is `vertices[offsets[i]:offsets[i + 1]]`."""
    cells = len(offsets) - 1
    yield _DECLARATION
    yield _root_tag("UnstructuredGrid") + "<UnstructuredGrid>"
    if field_data:
        yield "<FieldData>"
        yield from (_ascii_array(name, array, is_field=True) for name, array in field_data.items())
        yield "</FieldData>"
    yield _tag("Piece", NumberOfPoints=len(vertices), NumberOfCells=cells)
    yield from ("<Points>", _ascii_array("Points", vertices), "</Points>")
    yield "<Cells>"
    yield _ascii_array("connectivity", np.arange(len(vertices)))
    yield _ascii_array("offsets", offsets[1:])
    yield _ascii_array("types", np.full(cells, POLYGON))
    yield "</Cells>"
    yield "<CellData>"
    yield from (_ascii_array(name, array) for name, array in cell_data)
    yield "</CellData></Piece></UnstructuredGrid></VTKFile>"


def binary_file_start(data_set: str) -> bytes:
    """The first lines of a binary file whose data set is of this type, such as "PolyData"."""
    return f"{_DECLARATION}\n{_root_tag(data_set, header_type='UInt64')}\n<{data_set}>\n".encode()


def binary_file_end(data_set: str) -> bytes:
    """The last lines of a binary file whose data set is of this type."""
    return f"</Piece>\n</{data_set}>\n</VTKFile>\n".encode()


def narrowed(array: Ints, least_bits: int = 32) -> NDArray[Any]:
    """The integers in the narrowest type that holds them and has at least this many bits."""
    return array.astype(_narrowest_type(array, least_bits), copy=False)


def _narrowest_type(array: Ints, least_bits: int) -> np.dtype[Any]:
    largest = max(int(array.max(initial=0)), -int(array.min(initial=0)))
    bits = next((bits for bits in (16, 32) if bits >= least_bits and largest < 2 ** (bits - 1)), 64)
    return np.dtype(f"int{bits}")


def _tag(element: str, end: str = ">", /, **attributes: object) -> str:
    """An element's start tag, with the attributes' values escaped. For an element with no content, `end` is "/>".

    >>> print(_tag("Piece", "/>", Source='a & "b".vtu'))
    <Piece Source="a &amp; &quot;b&quot;.vtu"/>
    """
    pairs = "".join(f' {key}="{str(value).translate(_ESCAPES)}"' for key, value in attributes.items())
    return f"<{element}{pairs}{end}"


def _root_tag(data_set: str, **further: str) -> str:
    return _tag("VTKFile", type=data_set, version="1.0", byte_order="LittleEndian", **further)


def _point_and_cell_sections(grid: Grid) -> dict[str, Arrays]:
    return {"PointData": grid.point_data, "CellData": grid.cell_data, "Points": {"Points": grid.points}}


def _type_name(dtype: np.dtype[Any]) -> str:
    return f"{_TYPE_NAMES[dtype.kind]}{8 * dtype.itemsize}"


def _array_attributes(name: str, array: NDArray[Any], is_field: bool = False) -> dict[str, Any]:
    """The attributes that declare an array. Field data states its length, as no count of points or cells gives it."""
    attributes: dict[str, Any] = {"type": _type_name(array.dtype), "Name": name}
    if array.ndim > 1:
        attributes["NumberOfComponents"] = np.prod(array.shape[1:])
    if is_field:
        attributes["NumberOfTuples"] = len(array)
    return attributes


def _ascii_array(name: str, array: NDArray[Any], is_field: bool = False) -> str:
    array = array.astype(np.float64 if array.dtype.kind == "f" else np.int64, copy=False)
    start = _tag("DataArray", **_array_attributes(name, array, is_field), format="ascii")
    return f"{start}{format_numbers(array)}</DataArray>"


def _write_lines(stream: IO[bytes], lines: Iterable[str], has_file_names: bool = False) -> None:
    """Write lines as UTF-8. A file's name that is not UTF-8 keeps the bytes that it has on disk."""
    errors = "surrogateescape" if has_file_names else "strict"
    stream.write("".join(f"{line}\n" for line in lines).encode(errors=errors))


def _write_sections(stream: IO[bytes], sections: Mapping[str, Arrays]) -> None:
    for section, arrays in sections.items():
        _write_lines(stream, [f"<{section}>"])
        for name, array in arrays.items():
            _write_array(stream, name, array, section)
        _write_lines(stream, [f"</{section}>"])


def _write_array(stream: IO[bytes], name: str, array: NDArray[Any], section: str) -> None:
    """Write an array, converted to its stored type a chunk at a time."""
    is_narrowed = array.dtype == np.int64 and section in _NARROWED_SECTIONS
    stored = (_narrowest_type(array, 32) if is_narrowed else array.dtype).newbyteorder("<")
    attributes = _array_attributes(name, array, is_field=section == "FieldData") | {"type": _type_name(stored)}
    stream.write(_tag("DataArray", **attributes, format="binary").encode())
    values = array.reshape(-1)
    length = (values.size * stored.itemsize).to_bytes(LENGTH_BYTES, "little")
    # Only the last chunk may be padded. So the 8 bytes of the length take one or two values, to make a multiple of 3.
    first = stored.itemsize % 3
    stream.write(pybase64.b64encode(length + values[:first].astype(stored).tobytes()))
    for start in range(first, len(values), _CHUNK_VALUES):
        chunk = np.ascontiguousarray(values[start : start + _CHUNK_VALUES], stored)
        stream.write(pybase64.b64encode(chunk.view(np.uint8).data))
    stream.write(b"</DataArray>\n")
