"""From the shards that each rank has read to the conforming region that it solves on."""

from collections.abc import Sequence

import numpy as np

from dfnagg.arrays import Ints, flattened
from dfnagg.conforming.over_ranks import check_inputs, conform_region
from dfnagg.conforming.stage import conform
from dfnagg.flow.problem import Problem, Well
from dfnagg.mesh.cutting.tubes import find_sections
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.ranks import Ranks


def region_for(meshes: list[Mesh], problem: Problem, ranks: Ranks) -> Mesh:
    """On one rank it is the whole mesh. The list is emptied, to free them."""
    if ranks.count > 1:
        check_inputs(meshes, ranks)
        return conform_region(meshes, _cut_together(meshes, problem.wells, ranks), ranks)
    parts, meshes[:] = meshes[:], []
    return parts[0] if len(parts) == 1 and parts[0].shard is None and parts[0].conforming else conform(*parts)


def _cut_together(meshes: Sequence[Mesh], wells: Sequence[Well], ranks: Ranks) -> Ints:
    """The pairs of fractures that meet, and that wells cross. Cutting one round a well affects how the other is cut."""
    own = [
        mesh.layout.numbers.sheets[[section.sheet]]
        for mesh in meshes
        for well in wells
        for section in find_sections(mesh, np.array(well.path), well.widened.radius)
    ]
    crossed, pairs = flattened(ranks.sum(own)), [np.empty((0, 2), np.int64)]
    for layout in (mesh.layout for mesh in meshes):
        both = np.isin(layout.numbers.sheets, crossed)[layout.trace_sheets].all(axis=1)
        pairs.append(layout.sheet_fracture[layout.trace_sheets[both]])
    return np.concatenate(pairs)
