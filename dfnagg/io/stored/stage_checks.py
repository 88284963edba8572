"""The checks that make a mesh from a stage file safe to use: kernels trust their indices, so none may be out of range.

They are made on every reading. Whether the mesh is geometrically valid is for `mesh.validity` to say.
"""

import numpy as np

from dfnagg.errors import InputError
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.network import MAX_COORDINATE

#: The advice that ends each message about a spoilt stage file.
RERUN = "rerun the stage that made it"


def damaged_stage_file(cause: str) -> InputError:
    """The error for a stage file whose content contradicts itself."""
    return InputError(f"it is damaged: {cause}; {RERUN}")


def check_stored_mesh(mesh: Mesh) -> None:
    """Raise an InputError unless the arrays fit each other, indices are in range and coordinates are finite."""
    _check_lengths(mesh)
    _check_polygons(mesh)
    _check_indices(mesh)
    _check_coordinates(mesh)


def _check_lengths(mesh: Mesh) -> None:
    layout = mesh.layout
    arrays_by_length = [
        (mesh.cells, [mesh.sheet, *mesh.cell_data.values()]),
        (len(mesh.points), [mesh.node, mesh.segment, *mesh.point_data.values()]),
        (2, [layout.box]),
        (layout.sheets, [layout.origins, layout.axes, layout.areas]),
        (len(layout.trace_sheets), [layout.trace_ends]),
        (len(layout.fracture_ids), list(layout.properties.values())),
    ]
    if any(len(array) != length for length, arrays in arrays_by_length for array in arrays):
        raise damaged_stage_file("its arrays differ in length")


def _check_polygons(mesh: Mesh) -> None:
    sizes = np.diff(mesh.offsets)
    if mesh.offsets[-1] != len(mesh.connectivity) or (sizes < 3).any() or mesh.points.shape[1:] != (3,):
        raise damaged_stage_file("its cells are not all polygons")


def _check_indices(mesh: Mesh) -> None:
    layout = mesh.layout
    # Each array, its least value, and the count that its values stay under: one for all columns, or one for each.
    ranges = {
        "connectivity": (mesh.connectivity, 0, len(mesh.points)),
        "sheet": (mesh.sheet, 0, layout.sheets),
        "node": (mesh.node, -1, len(layout.nodes)),
        "segment": (mesh.segment, -1, len(layout.segments)),
        "sheet_fracture": (layout.sheet_fracture, 0, len(layout.fracture_ids)),
        "trace_sheets": (layout.trace_sheets, 0, layout.sheets),
        "segments": (layout.segments, 0, len(layout.nodes)),
        "trace_segments": (layout.trace_segments, 0, np.array([len(layout.trace_sheets), len(layout.segments)])),
    }
    for name, (array, least, count) in ranges.items():
        if array.size and (array.min() < least or np.any(array.max(axis=0) >= count)):
            raise damaged_stage_file(f"the array {name!r} has an index out of range")
    if ((mesh.node >= 0) & (mesh.segment >= 0)).any():
        raise damaged_stage_file("a point is marked both as a node and as inside a segment")


def _check_coordinates(mesh: Mesh) -> None:
    layout = mesh.layout
    for values in (mesh.points, layout.nodes, layout.origins, layout.axes, layout.box, layout.areas):
        largest = max(values.max(initial=0), -values.min(initial=0))
        if not largest < MAX_COORDINATE**2:  # squared to allow for areas; NaN fails too
            raise damaged_stage_file("a coordinate is not finite")
