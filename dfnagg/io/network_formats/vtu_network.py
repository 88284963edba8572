"""A network as a VTU file for ParaView: one polygon for each outline, with ids and properties as cell arrays."""

from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.io.text.lines import format_numbers
from dfnagg.network.attributes import FAMILY
from dfnagg.network.network import Network

_POLYGON = 7


def format_lines(network: Network) -> Iterator[str]:
    yield '<?xml version="1.0"?>'
    yield '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian"><UnstructuredGrid>'
    fields = {} if network.box is None else {"box": network.box}
    fields |= {f"{FAMILY} {name}": np.array([number]) for name, number in network.families.items()}
    if fields:
        arrays = (_array(title, values, f' NumberOfTuples="{values.size}"') for title, values in fields.items())
        yield from ("<FieldData>", *arrays, "</FieldData>")
    yield f'<Piece NumberOfPoints="{len(network.vertices)}" NumberOfCells="{len(network.owners)}">'
    yield from ("<Points>", _array("Points", network.vertices, ' NumberOfComponents="3"'), "</Points>", "<Cells>")
    yield _array("connectivity", np.arange(len(network.vertices)))
    yield from (_array("offsets", network.offsets[1:]), _array("types", np.full(len(network.owners), _POLYGON)))
    yield from ("</Cells>", "<CellData>", _array("fracture", network.outline_ids))
    for title, values in network.properties.items():
        yield _array(title, network.piece_properties.get(title, values[network.owners]))
    yield "</CellData></Piece></UnstructuredGrid></VTKFile>"


def _array(title: str, values: NDArray[Any], shape: str = "") -> str:
    kind = "Float64" if values.dtype.kind == "f" else "Int64"
    return f'<DataArray type="{kind}" Name="{escape(title)}"{shape} format="ascii">{format_numbers(values)}</DataArray>'
