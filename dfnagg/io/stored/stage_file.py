"""The stage file: a mesh with its layout and history in one VTU. docs/stage-files.md describes the format."""

import json
import zlib
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.errors import InputError
from dfnagg.io.vtk.xml_grid import narrowed, parse_grid, write_grid
from dfnagg.mesh.grid import Arrays, Grid
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.layout import Layout, Numbers, Region, Whole
from dfnagg.network.network import MAX_COORDINATE
from dfnagg.version import VERSION

#: The newest. Only the mesh of a region, a clipped one and an empty one need it; any other is written as version 1.
FORMAT_VERSION = 2

#: The layout's arrays: their type, and the shape of a row.
LAYOUT_ARRAYS: dict[str, tuple[type, tuple[int, ...]]] = {
    "fracture_ids": (np.int64, ()),
    "sheet_fracture": (np.int64, ()),
    "origins": (np.float64, (3,)),
    "axes": (np.float64, (2, 3)),
    "areas": (np.float64, ()),
    "box": (np.float64, (3,)),
    "trace_sheets": (np.int64, (2,)),
    "trace_ends": (np.float64, (2, 3)),
    "nodes": (np.float64, (3,)),
    "segments": (np.int64, (2,)),
    "trace_segments": (np.int64, (2,)),
}
_PREFIX = "dfnagg_"
_REDO = "rerun the stage that made it"


def is_stage_file(content: bytes) -> bool:
    """Whether this is a VTU that dfnagg wrote, even if another program has since rewritten it."""
    return b"<VTKFile" in content[:1024] and b'Name="dfnagg' in content


def write_stage_file(mesh: Mesh, stream: IO[bytes]) -> None:
    write_grid(stage_grid(mesh), stream)


def stage_grid(mesh: Mesh) -> Grid:
    layout = mesh.layout
    fields = {_PREFIX + name: getattr(layout, name) for name in LAYOUT_ARRAYS}
    fields |= {f"{_PREFIX}property_{index}": values for index, values in enumerate(layout.properties.values())}
    if layout.region is not None:
        fields |= {f"{_PREFIX}whole_{kind}": numbers for kind, numbers in layout.numbers._asdict().items()}
    # Empty arrays are left out, as meshio cannot read them.
    fields = {
        name: narrowed(array) if array.dtype == np.int64 else array for name, array in fields.items() if len(array)
    }
    plain = layout.region is None and mesh.cells > 0 and not any("clip" in step for step in mesh.history)
    header = {
        "format_version": 1 if plain else FORMAT_VERSION,
        "written_by": f"dfnagg {VERSION}",
        "stage": mesh.stage,
        "history": list(mesh.history),
        "shard": mesh.shard,
        "tolerance": layout.tolerance,
        "properties": list(layout.properties),
        **({"families": dict(layout.families)} if layout.families else {}),
        "cells": mesh.cells,
        "points": len(mesh.points),
        "checksum": _checksum(mesh),
        **({} if layout.region is None else {"whole": layout.whole._asdict()}),
    }
    text = np.frombuffer(json.dumps(header, default=lambda value: value.tolist()).encode(), np.uint8)
    tags = {_PREFIX + "node": narrowed(mesh.node), _PREFIX + "segment": narrowed(mesh.segment)}
    cells = {"fracture": narrowed(mesh.fracture), "quality": mesh.quality, _PREFIX + "sheet": narrowed(mesh.sheet)}
    fields = {"dfnagg": text, **fields, **{name: array for name, array in mesh.field_data.items() if array.size}}
    return Grid(
        mesh.points, mesh.offsets, mesh.connectivity, {**mesh.point_data, **tags}, cells | dict(mesh.cell_data), fields
    )


def _checksum(mesh: Mesh) -> int:
    """Tells whether the geometry is as it was written, so that reading need not verify it."""
    checksum = 0
    arrays = mesh.points, mesh.offsets, mesh.connectivity, mesh.sheet, mesh.node, mesh.segment
    numbers = () if mesh.layout.region is None else mesh.layout.numbers
    for array in (*arrays, *(getattr(mesh.layout, name) for name in LAYOUT_ARRAYS), *numbers):
        checksum = zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, checksum)
    return checksum


def parse_stage_file(content: bytes) -> tuple[Mesh, bool]:
    """The mesh, and whether its geometry is untouched since it was written. Its indices are in range either way."""
    grid = parse_grid(content)
    if "dfnagg" not in grid.field_data:
        raise InputError(
            "this stage file has lost its field data (the traces, fracture planes and history), "
            f"as happens when meshio rewrites a file; {_REDO}"
        )
    try:
        header = json.loads(grid.field_data["dfnagg"].astype(np.uint8).tobytes())
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"it has format version {header['format_version']}, and this dfnagg reads up to version "
                f"{FORMAT_VERSION}; upgrade dfnagg"
            )
        mesh = _mesh(grid, header)
        _check_ranges(mesh)
        untouched = header["checksum"] == _checksum(mesh)
        if mesh.cells == 0 and not untouched:
            raise InputError(f"it is damaged: it has no cells; {_REDO}")
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(
            f"its dfnagg header or arrays are damaged ({type(error).__name__}: {error}); {_REDO}"
        ) from None
    if not untouched:
        mesh = replace(mesh, cell_data={name: array for name, array in mesh.cell_data.items() if name != "quality"})
    return mesh, untouched


def _required(arrays: Arrays, name: str, where: str, kind: type = np.int64) -> NDArray[Any]:
    if _PREFIX + name not in arrays:
        raise InputError(f"this stage file has lost its {where} array {_PREFIX + name!r}; {_REDO}")
    return np.ascontiguousarray(arrays[_PREFIX + name], kind)


def _mesh(grid: Grid, header: dict[str, Any]) -> Mesh:
    fields, arrays = grid.field_data, {}
    traceless = "whole" in header or not any(
        _PREFIX + name in fields for name in LAYOUT_ARRAYS if "trace" in name or "segment" in name
    )
    for name, (kind, row) in LAYOUT_ARRAYS.items():
        optional = header["cells"] == 0 or (traceless and ("trace" in name or "segment" in name))
        empty = optional and _PREFIX + name not in fields
        arrays[name] = (np.empty(0, kind) if empty else _required(fields, name, "field", kind)).reshape(-1, *row)
    properties = {
        str(name): _required(fields, f"property_{index}", "field", np.float64).ravel()
        for index, name in enumerate(header["properties"])
    }
    families = {name: int(number) for name, number in dict(header.get("families", {})).items()}
    layout = Layout(
        **arrays, properties=properties, tolerance=float(header["tolerance"]), region=None, families=families
    )
    if "whole" in header:
        layout = replace(layout, region=_region(layout, fields, header["whole"]))

    def others(stored: Arrays) -> Arrays:
        return {name: array for name, array in stored.items() if not name.startswith("dfnagg") and name != "fracture"}

    return Mesh(
        np.ascontiguousarray(grid.points, np.float64),
        grid.offsets.astype(np.int64, copy=False),
        grid.connectivity.astype(np.int64, copy=False),
        _required(grid.cell_data, "sheet", "cell").ravel(),
        _required(grid.point_data, "node", "point").ravel(),
        _required(grid.point_data, "segment", "point").ravel(),
        layout,
        tuple({"stage": str(step["stage"]), **step} for step in header["history"]),
        None if header["shard"] is None else (int(header["shard"][0]), int(header["shard"][1])),
        others(grid.cell_data),
        others(grid.point_data),
        others(fields),
    )


def _region(layout: Layout, fields: Arrays, stated: dict[str, Any]) -> Region:
    whole = Whole.stated(stated)
    stored = (np.asarray(fields.get(f"{_PREFIX}whole_{kind}", ()), np.int64).ravel() for kind in Numbers._fields)
    numbers = Numbers(*stored)
    for kind, own, rows in zip(Numbers._fields, numbers, layout.numbers, strict=True):
        if len(own) != len(rows) or (np.diff(own, prepend=-1) <= 0).any() or numbers.sheets[-1] >= whole.sheets:
            raise InputError(f"it is damaged: the array 'whole_{kind}' does not number its {kind}; {_REDO}")
    return Region(numbers, whole)


def _check_ranges(mesh: Mesh) -> None:
    """Kernels trust their indices, so none may leave its range."""
    layout, points = mesh.layout, len(mesh.points)
    lengths = [(mesh.cells, [mesh.sheet, *mesh.cell_data.values()])]
    lengths += [(points, [mesh.node, mesh.segment, *mesh.point_data.values()]), (2, [layout.box])]
    lengths += [(layout.sheets, [layout.origins, layout.axes, layout.areas])]
    lengths += [(len(layout.trace_sheets), [layout.trace_ends])]
    lengths += [(len(layout.fracture_ids), list(layout.properties.values()))]
    if any(len(array) != length for length, arrays in lengths for array in arrays):
        raise InputError(f"it is damaged: its arrays differ in length; {_REDO}")
    sizes = np.diff(mesh.offsets)
    if mesh.offsets[-1] != len(mesh.connectivity) or (sizes < 3).any() or mesh.points.shape != (points, 3):
        raise InputError(f"it is damaged: its cells are not all polygons; {_REDO}")
    ranges = {
        "connectivity": (mesh.connectivity, 0, points),
        "sheet": (mesh.sheet, 0, layout.sheets),
        "node": (mesh.node, -1, len(layout.nodes)),
        "segment": (mesh.segment, -1, len(layout.segments)),
        "sheet_fracture": (layout.sheet_fracture, 0, len(layout.fracture_ids)),
        "trace_sheets": (layout.trace_sheets, 0, layout.sheets),
        "segments": (layout.segments, 0, len(layout.nodes)),
        "trace_segments": (layout.trace_segments, 0, np.array([len(layout.trace_sheets), len(layout.segments)])),
    }
    for name, (array, low, high) in ranges.items():
        if array.size and (array.min() < low or np.any(array.max(axis=0) >= high)):
            raise InputError(f"it is damaged: the array {name!r} has an index out of range; {_REDO}")
    if ((mesh.node >= 0) & (mesh.segment >= 0)).any():
        raise InputError(f"it is damaged: a point is marked both as a node and as inside a segment; {_REDO}")
    for values in (mesh.points, layout.nodes, layout.origins, layout.axes, layout.box, layout.areas):
        if not max(values.max(initial=0), -values.min(initial=0)) < MAX_COORDINATE**2:
            raise InputError(f"it is damaged: a coordinate is not finite; {_REDO}")
