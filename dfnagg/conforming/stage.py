"""The `conform` stage."""

from dataclasses import replace

import numpy as np

from dfnagg.conforming.joining import join_sheets
from dfnagg.conforming.shards import gather
from dfnagg.mesh.given_arrays import given_arrays
from dfnagg.mesh.grid import take
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import cell_order, to_mesh
from dfnagg.runtime.timing import Stopwatch


def conform(*meshes: Mesh) -> Mesh:
    """Join the fractures along their traces. Takes one mesh, or all the shards of one, in any order."""
    watch = Stopwatch()
    mesh = meshes[0] if len(meshes) == 1 and meshes[0].shard is None else gather(meshes).mesh
    if mesh.cells == 0:
        nothing = {**mesh.summary(), "vertices_before": 0, "trace_vertices": 0}
        return replace(mesh.after("conform"), report=watch.stamp(nothing))
    with watch.phase("join"):
        part, (arrays, point_arrays) = join_sheets(mesh), given_arrays(mesh)
        order = cell_order(part)
        joined = to_mesh(part, mesh.layout, order).with_cell_data(**take(arrays, order))
        joined = replace(joined, history=mesh.history, point_data=point_arrays if mesh.conforming else {})
        joined = joined.after("conform")
    report = {
        **joined.summary(),
        "vertices_before": len(mesh.points),
        "trace_vertices": int(
            (joined.segment >= 0).sum() + np.count_nonzero(np.bincount(mesh.layout.segments.ravel()))
        ),
    }
    return replace(joined, report=watch.stamp(report))
