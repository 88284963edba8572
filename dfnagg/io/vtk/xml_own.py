"""A fast reader for the binary VTK XML files that `xml_writer` wrote, which needs no XML parser.

    <PointData>
    <DataArray type="Float64" Name="head" format="binary">CAAAAAAAAAAAAAAAAADwPw==</DataArray>
    </PointData>

A grid in any other layout, such as one that ParaView has saved again, is passed to the general reader, `xml_foreign`.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pybase64
from numpy.typing import NDArray

from dfnagg.errors import InputError
from dfnagg.io.vtk.xml_writer import LENGTH_BYTES, binary_file_end, binary_file_start
from dfnagg.mesh.grid import Grid

#: An array's start tag just as we write it, with no escape in its name; or else any other tag.
_TAG = re.compile(
    rb'<(?:DataArray type="(?P<kind>Float|Int|UInt)(?P<bits>8|16|32|64)" Name="(?P<name>[^"&]*)"'
    rb'(?: NumberOfComponents="(?P<components>\d+)")?(?: NumberOfTuples="\d+")? format="binary"'
    rb"|(?P<other>/?\w+)[^>]*)>"
)


def parse_grid(content: bytes) -> Grid:
    """The grid in a `.vtu` file that we wrote, even if another program has since rewritten it."""
    if b"</VTKFile>" not in content[-4096:]:
        raise InputError("it is truncated: the closing </VTKFile> is missing")
    try:
        sections = read_sections(content, "UnstructuredGrid", ("FieldData", "PointData", "CellData", "Points", "Cells"))
        if sections is None:
            from dfnagg.io.vtk.xml_foreign import parse_foreign

            return parse_foreign(content)
        return Grid(
            points=sections["Points"]["Points"],
            offsets=np.concatenate([[0], sections["Cells"]["offsets"]]),
            connectivity=sections["Cells"]["connectivity"],
            point_data=sections["PointData"],
            cell_data=sections["CellData"],
            field_data=sections["FieldData"],
        )
    except InputError:
        raise
    except Exception as error:  # the decoders have no narrower way to say "damaged"
        raise InputError(f"it is damaged, and cannot be read as a VTU file ({error or type(error).__name__})") from None


def read_sections(content: bytes, data_set: str, names: Sequence[str]) -> dict[str, dict[str, NDArray[Any]]] | None:
    """The arrays in each of the named sections; None unless the file is laid out as we write this type of data set."""
    if not (content.startswith(binary_file_start(data_set)) and content.endswith(binary_file_end(data_set))):
        return None
    sections: dict[str, dict[str, NDArray[Any]]] = {section: {} for section in names}
    current = sections[names[0]]
    position = content.index(b"<VTKFile")
    while position >= 0:
        tag = _TAG.match(content, position)
        if tag is None or tag["other"] == b"DataArray":
            return None
        position = content.find(b"<", tag.end())
        if tag["other"] is not None:
            current = sections.get(tag["other"].decode(), current)
        else:
            current[tag["name"].decode()] = _decoded_array(tag, memoryview(content)[tag.end() : position])
    return sections


def _decoded_array(tag: re.Match[bytes], text: memoryview) -> NDArray[Any]:
    """The array in the base64 text that follows a tag. Signed integers are widened to 64 bits."""
    raw = pybase64.b64decode_as_bytearray(text, validate=True)
    if int.from_bytes(raw[:LENGTH_BYTES], "little") != len(raw) - LENGTH_BYTES:
        raise InputError(f"it is damaged: the array {tag['name'].decode()!r} is not of its stated length")
    kind = tag["kind"].decode().lower()[0]  # NumPy's f, i or u
    array = np.frombuffer(raw, f"<{kind}{int(tag['bits']) // 8}", offset=LENGTH_BYTES)
    if kind == "i":
        array = array.astype(np.int64, copy=False)
    return array if tag["components"] is None else array.reshape(-1, int(tag["components"]))
