"""The stage file: a mesh with its layout and history in one VTU file. docs/stage-files.md describes the format.

    <FieldData>
    <DataArray type="UInt8" Name="dfnagg" ...>            the header, as JSON
    <DataArray type="Float64" Name="dfnagg_origins" ...>  and the layout's other arrays
    <PointData>
    <DataArray type="Int16" Name="dfnagg_node" ...>       and dfnagg_segment
    <CellData>
    <DataArray type="Int16" Name="dfnagg_sheet" ...>      and, for viewers, fracture and quality

This module turns a `Mesh` into a `Grid` of such named arrays, and back. The package `io.vtk` handles the XML.
"""

import json
import zlib
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.errors import InputError
from dfnagg.io.stored.layout_arrays import LAYOUT_ARRAYS
from dfnagg.io.stored.stage_checks import RERUN, check_stored_mesh, damaged_stage_file
from dfnagg.io.vtk.xml_own import parse_grid
from dfnagg.io.vtk.xml_writer import narrowed, write_grid
from dfnagg.mesh.grid import Arrays, Grid
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.layout import Layout, Numbers, Region, Whole
from dfnagg.version import VERSION

#: The newest version. Only the mesh of a region, a clipped mesh and an empty one need it; others are written as 1.
FORMAT_VERSION = 2

#: The layout's arrays that are empty, and so left out, in a network without traces.
_TRACE_ARRAYS = ("trace_sheets", "trace_ends", "segments", "trace_segments")


def is_stage_file(content: bytes) -> bool:
    """Whether this is a VTU or PVTU file that dfnagg wrote, even if another program has since rewritten it."""
    return b"<VTKFile" in content[:1024] and b'Name="dfnagg' in content


def write_stage_file(mesh: Mesh, stream: IO[bytes]) -> None:
    """Write a mesh to an open stream."""
    write_grid(stage_grid(mesh), stream)


def stage_grid(mesh: Mesh) -> Grid:
    """The mesh as the named arrays of its stage file. Empty field arrays are left out, as meshio cannot read them."""
    header = json.dumps(_header(mesh), default=lambda value: value.tolist())
    field_data = {
        "dfnagg": np.frombuffer(header.encode(), np.uint8),
        **_layout_fields(mesh.layout),
        **{name: array for name, array in mesh.field_data.items() if array.size},
    }
    # Viewers join shards and pieces only by arrays of one type, so theirs must not depend on their sizes.
    least_bits = 16 if mesh.shard is None else 32
    point_data = {
        **mesh.point_data,
        "dfnagg_node": narrowed(mesh.node, least_bits),
        "dfnagg_segment": narrowed(mesh.segment, least_bits),
    }
    cell_data = {
        "fracture": narrowed(mesh.fracture),
        "quality": mesh.quality,
        "dfnagg_sheet": narrowed(mesh.sheet, least_bits),
        **mesh.cell_data,
    }
    return Grid(mesh.points, mesh.offsets, mesh.connectivity, point_data, cell_data, field_data)


def _layout_fields(layout: Layout) -> Arrays:
    arrays = {name: getattr(layout, name) for name in LAYOUT_ARRAYS}
    arrays |= {f"property_{index}": values for index, values in enumerate(layout.properties.values())}
    if layout.region is not None:
        arrays |= {f"whole_{kind}": numbers for kind, numbers in layout.numbers._asdict().items()}
    return {
        f"dfnagg_{name}": narrowed(array, 16) if array.dtype == np.int64 else array
        for name, array in arrays.items()
        if len(array)
    }


def _header(mesh: Mesh) -> dict[str, Any]:
    layout = mesh.layout
    is_clipped = any("clip" in step for step in mesh.history)
    needs_newest = layout.region is not None or is_clipped or mesh.cells == 0
    header: dict[str, Any] = {
        "format_version": FORMAT_VERSION if needs_newest else 1,
        "written_by": f"dfnagg {VERSION}",
        "stage": mesh.stage,
        "history": list(mesh.history),
        "shard": mesh.shard,
        "tolerance": layout.tolerance,
        "properties": list(layout.properties),
    }
    if layout.families:
        header["families"] = dict(layout.families)
    header |= {"cells": mesh.cells, "points": len(mesh.points), "checksum": _checksum(mesh)}
    if layout.region is not None:
        header["whole"] = layout.whole._asdict()
    return header


def _checksum(mesh: Mesh) -> int:
    """The CRC-32 of the geometry. While it matches, a reader need not verify that the mesh is valid."""
    arrays = [mesh.points, mesh.offsets, mesh.connectivity, mesh.sheet, mesh.node, mesh.segment]
    arrays += [getattr(mesh.layout, name) for name in LAYOUT_ARRAYS]
    if mesh.layout.region is not None:
        arrays += mesh.layout.numbers
    checksum = 0
    for array in arrays:
        checksum = zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, checksum)
    return checksum


def parse_stage_file(content: bytes) -> tuple[Mesh, bool]:
    """The mesh, and whether its geometry is untouched since it was written. Its indices are in range either way."""
    grid = parse_grid(content)
    if "dfnagg" not in grid.field_data:
        raise InputError(
            "this stage file has lost its field data (the traces, fracture planes and history), "
            f"as happens when meshio rewrites a file; {RERUN}"
        )
    try:
        header = _read_header(grid)
        mesh = _read_mesh(grid, header)
        check_stored_mesh(mesh)
        is_untouched = header["checksum"] == _checksum(mesh)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, IndexError) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"its dfnagg header or arrays are damaged ({cause}); {RERUN}") from None
    if is_untouched:
        return mesh, True
    if mesh.cells == 0:
        raise damaged_stage_file("it has no cells")
    # The stored quality is that of the cells as they were.
    cell_data = {name: array for name, array in mesh.cell_data.items() if name != "quality"}
    return replace(mesh, cell_data=cell_data), False


def _read_header(grid: Grid) -> dict[str, Any]:
    header: dict[str, Any] = json.loads(grid.field_data["dfnagg"].astype(np.uint8).tobytes())
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"it has format version {header['format_version']}, and this dfnagg reads up to version "
            f"{FORMAT_VERSION}; upgrade dfnagg"
        )
    return header


def _read_mesh(grid: Grid, header: dict[str, Any]) -> Mesh:
    layout = _read_layout(grid.field_data, header)
    return Mesh(
        points=np.ascontiguousarray(grid.points, np.float64),
        offsets=grid.offsets.astype(np.int64, copy=False),
        connectivity=grid.connectivity.astype(np.int64, copy=False),
        sheet=_required(grid.cell_data, "dfnagg_sheet", "cell").ravel(),
        node=_required(grid.point_data, "dfnagg_node", "point").ravel(),
        segment=_required(grid.point_data, "dfnagg_segment", "point").ravel(),
        layout=layout,
        history=tuple({"stage": str(step["stage"]), **step} for step in header["history"]),
        shard=None if header["shard"] is None else (int(header["shard"][0]), int(header["shard"][1])),
        cell_data=_further_arrays(grid.cell_data),
        point_data=_further_arrays(grid.point_data),
        field_data=_further_arrays(grid.field_data),
    )


def _read_layout(fields: Arrays, header: dict[str, Any]) -> Layout:
    # A missing array was either empty or has been lost. A whole network has all the arrays of traces, or none.
    is_region = "whole" in header
    may_lack_traces = is_region or not any(f"dfnagg_{name}" in fields for name in _TRACE_ARRAYS)
    arrays: dict[str, Any] = {}
    for name, (dtype, row_shape) in LAYOUT_ARRAYS.items():
        may_be_empty = header["cells"] == 0 or (may_lack_traces and name in _TRACE_ARRAYS)
        if may_be_empty and f"dfnagg_{name}" not in fields:
            arrays[name] = np.empty((0, *row_shape), dtype)
        else:
            arrays[name] = _required(fields, f"dfnagg_{name}", "field", dtype).reshape(-1, *row_shape)
    properties = {
        str(name): _required(fields, f"dfnagg_property_{index}", "field", np.float64).ravel()
        for index, name in enumerate(header["properties"])
    }
    families = {name: int(number) for name, number in dict(header.get("families", {})).items()}
    layout = Layout(**arrays, properties=properties, tolerance=float(header["tolerance"]), families=families)
    if is_region:
        return replace(layout, region=_read_region(layout, fields, Whole.stated(header["whole"])))
    return layout


def _read_region(layout: Layout, fields: Arrays, whole: Whole) -> Region:
    """The numbers that the layout's rows have in the whole network. There must be one for each row, ascending."""
    stored = (fields.get(f"dfnagg_whole_{kind}", ()) for kind in Numbers._fields)
    numbers = Numbers(*(np.asarray(array, np.int64).ravel() for array in stored))
    for kind, in_whole, rows in zip(Numbers._fields, numbers, layout.numbers, strict=True):
        is_ascending = (np.diff(in_whole, prepend=-1) > 0).all()
        if len(in_whole) != len(rows) or not is_ascending or numbers.sheets[-1] >= whole.sheets:
            raise damaged_stage_file(f"the array 'whole_{kind}' does not number its {kind}")
    return Region(numbers, whole)


def _required(arrays: Arrays, name: str, section: str, dtype: type = np.int64) -> NDArray[Any]:
    """An array that the file must have. `section` is "point", "cell" or "field", for the message."""
    if name not in arrays:
        raise InputError(f"this stage file has lost its {section} array {name!r}; {RERUN}")
    return np.ascontiguousarray(arrays[name], dtype)


def _further_arrays(arrays: Arrays) -> Arrays:
    """The arrays that are not part of the mesh itself, such as results."""
    return {name: array for name, array in arrays.items() if not name.startswith("dfnagg") and name != "fracture"}
