"""The `conform` stage."""

from dataclasses import replace

import numpy as np

from dfnagg.conforming.joining import join_sheets
from dfnagg.conforming.shards import gather
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import to_mesh
from dfnagg.runtime.timing import Stopwatch


def conform(*meshes: Mesh) -> Mesh:
    """Join the fractures along their traces. Takes one mesh, or all the shards of one, in any order."""
    watch = Stopwatch()
    mesh = gather(meshes)
    with watch.phase("join"):
        joined = replace(to_mesh(join_sheets(mesh), mesh.layout), history=mesh.history).after("conform")
    report = {
        **joined.summary(),
        "vertices_before": len(mesh.points),
        "trace_vertices": int(np.count_nonzero(joined.segment >= 0) + len(np.unique(mesh.layout.segments))),
    }
    return replace(joined, report=watch.stamp(report))
