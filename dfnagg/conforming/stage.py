"""The `conform` stage."""

from dataclasses import replace

import numpy as np

from dfnagg.conforming.joining import join_sheets
from dfnagg.conforming.shards import gather_shards
from dfnagg.mesh.given_arrays import given_arrays
from dfnagg.mesh.grid import take
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import cell_order, to_mesh
from dfnagg.runtime.timing import Stopwatch


def conform(*meshes: Mesh) -> Mesh:
    """Join the fractures along their traces. Takes one mesh, or all the shards of one, in any order."""
    watch = Stopwatch()
    is_whole = len(meshes) == 1 and meshes[0].shard is None
    mesh = meshes[0] if is_whole else gather_shards(meshes).mesh
    if mesh.cells == 0:
        report = {**mesh.summary(), "vertices_before": 0, "trace_vertices": 0}
        return replace(mesh.after("conform"), report=watch.stamp(report))
    with watch.phase("join"):
        joined = _joined(mesh).after("conform")
    report = {**joined.summary(), "vertices_before": len(mesh.points), "trace_vertices": _count_trace_vertices(joined)}
    return replace(joined, report=watch.stamp(report))


def _joined(mesh: Mesh) -> Mesh:
    """The conforming mesh, with the arrays that it was given. Point arrays last only if the points stay as they are."""
    part = join_sheets(mesh)
    cell_data, point_data = given_arrays(mesh)
    order = cell_order(part)
    joined = to_mesh(part, mesh.layout, order).with_cell_data(**take(cell_data, order))
    return replace(joined, history=mesh.history, point_data=point_data if mesh.conforming else {})


def _count_trace_vertices(mesh: Mesh) -> int:
    """The number of points inside segments or at their ends."""
    inside = np.count_nonzero(mesh.segment >= 0)
    at_ends = np.count_nonzero(np.bincount(mesh.layout.segments.ravel()))
    return int(inside + at_ends)
