"""From the shards that an MPI rank has read to the conforming region that it solves on."""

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
    """This rank's conforming region, which on one rank is the whole mesh. The list is emptied, to free the meshes."""
    if ranks.count > 1:
        check_inputs(meshes, ranks)
        return conform_region(meshes, _fractures_to_keep_together(meshes, problem.wells, ranks), ranks)
    shards = meshes.copy()
    meshes.clear()
    if len(shards) == 1 and shards[0].shard is None and shards[0].conforming:
        return shards[0]
    return conform(*shards)


def _fractures_to_keep_together(meshes: Sequence[Mesh], wells: Sequence[Well], ranks: Ranks) -> Ints:
    """The pairs of fractures that meet and are both crossed by wells, by position. Shape (pairs, 2).

    Each pair must be on one rank, since cutting one fracture's cells round a well affects how the other's are cut.
    """
    crossed_here = [
        mesh.layout.numbers.sheets[[section.sheet]]  # the sheet's number in the whole network
        for mesh in meshes
        for well in wells
        for section in find_sections(mesh, np.array(well.path), well.widened.radius)
    ]
    crossed_anywhere = flattened(ranks.sum(crossed_here))  # a sum of lists joins them

    pairs = [np.empty((0, 2), np.int64)]
    for mesh in meshes:
        layout = mesh.layout
        is_crossed = np.isin(layout.numbers.sheets, crossed_anywhere)
        joins_crossed_sheets = is_crossed[layout.trace_sheets].all(axis=1)
        pairs.append(layout.sheet_fracture[layout.trace_sheets[joins_crossed_sheets]])
    return np.concatenate(pairs)
