"""Conforming over several MPI ranks, each of which ends with one compact region of the mesh.

1. The first rank shares out the fractures, by recursive bisection of their positions.
2. Each rank sends the cells that it has read to the ranks that own them.
3. Each rank borrows a *halo*: the other ranks' cells that touch its nodes and segments. It conforms its region with
   the halo, which gives it all the points along its traces, and then drops the halo.

Every rank must call the functions here together, even one that has read no mesh.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, distinct, sum_by
from dfnagg.conforming.shards import ShardLabel, check_shards
from dfnagg.conforming.stage import conform
from dfnagg.errors import InputError
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.mesh.corner_reductions import cell_any
from dfnagg.mesh.given_arrays import given_arrays
from dfnagg.mesh.grouping import component_labels
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parallel.regions import region_of, unite_regions
from dfnagg.mesh.parts import on_several_sheets, whole
from dfnagg.network.layout import Region
from dfnagg.network.partition import bisect
from dfnagg.runtime.ranks import Ranks


def check_inputs(meshes: Sequence[Mesh], ranks: Ranks) -> None:
    """Refuse the meshes that the ranks have read, unless together they are one whole mesh or the shards of one."""
    by_rank = ranks.collect([ShardLabel.of(mesh) for mesh in meshes])
    labels = [label for own in by_rank for label in own]  # empty on all ranks but the first
    if len(labels) > 1 or any(label.shard is not None for label in labels):
        check_shards(labels)
    for mesh in meshes:
        if mesh.conforming:
            _check_joined_only_on_traces(mesh)
    ranks.wait()


def _check_joined_only_on_traces(mesh: Mesh) -> None:
    """Ranks know a shared point only by its node or its segment, so sheets may share no other."""
    is_known = mesh.layout.has_traces & ((mesh.node >= 0) | (mesh.segment >= 0))
    is_stray = on_several_sheets(whole(mesh)) & ~is_known
    if is_stray.any():
        raise InputError(
            f"{mesh.source}: fractures share point {is_stray.argmax()}, which is on no trace, and ranks could not "
            "keep them joined there: solve it on one rank"
        )


def conform_region(meshes: list[Mesh], tied: Ints, ranks: Ranks) -> Mesh:
    """This rank's region of the conforming mesh. It empties the list of `meshes` that it has read, to free them.

    Each row of `tied` names two fractures that must be on one rank, by their positions in the layout.
    """
    ids, properties = ranks.broadcast((meshes[0].layout.fracture_ids, meshes[0].layout.properties) if meshes else None)
    owner = _fracture_owners(meshes, tied, len(ids), ranks)
    regions = _exchange(_split_by_owner(meshes, owner, ranks.count), ranks)
    needs_conforming = not regions[0].conforming
    if needs_conforming:
        regions += _halo(regions, ranks)
    mesh = unite_regions(regions).mesh
    del regions
    if needs_conforming:
        mesh = conform(mesh)
        is_own_sheet = owner[mesh.layout.sheet_fracture] == ranks.number
        mesh = region_of(mesh, np.flatnonzero(is_own_sheet[mesh.sheet]))
    layout = replace(mesh.layout, fracture_ids=ids, properties=properties)
    return replace(mesh, layout=layout, shard=(ranks.number + 1, ranks.count), report={})


def _exchange(outgoing: list[list[Mesh]], ranks: Ranks) -> list[Mesh]:
    """Send each rank its list of regions, and return all that arrive here."""
    return [region for regions in ranks.exchange(outgoing) for region in regions]


def _split_by_owner(meshes: list[Mesh], owner: Ints, rank_count: int) -> list[list[Mesh]]:
    """The regions to send to each rank, given the owner of each fracture. It empties `meshes` as it goes."""
    outgoing: list[list[Mesh]] = [[] for _ in range(rank_count)]
    while meshes:
        mesh = _stripped(meshes.pop())
        rank_of_cell = owner[mesh.layout.sheet_fracture[mesh.sheet]]
        for rank in np.flatnonzero(np.bincount(rank_of_cell)):
            outgoing[rank].append(region_of(mesh, np.flatnonzero(rank_of_cell == rank)))
    return outgoing


def _stripped(mesh: Mesh) -> Mesh:
    """The mesh without what need not be sent: results, and the arrays over all fractures."""
    cell_data, point_data = given_arrays(mesh)
    cell_data = {**cell_data, "quality": mesh.quality}
    region = Region(mesh.layout.numbers, mesh.layout.whole)
    layout = replace(mesh.layout, fracture_ids=mesh.layout.fracture_ids[:0], properties={}, region=region)
    return replace(mesh, layout=layout, shard=None, cell_data=cell_data, point_data=point_data, report={})


class _SheetWeights(NamedTuple):
    """What the first rank must know of each sheet to share out the fractures."""

    #: The position of the sheet's fracture in the layout.
    fracture: Ints
    #: A point in the sheet's plane.
    origin: Floats
    #: The number of corners of its cells, as a measure of work.
    weight: Floats

    @classmethod
    def of(cls, mesh: Mesh) -> "_SheetWeights":
        corners = sum_by(mesh.sheet, np.diff(mesh.offsets).astype(np.float64))
        sheets = np.flatnonzero(corners)
        return cls(mesh.layout.sheet_fracture[sheets], mesh.layout.origins[sheets], corners[sheets])


def _fracture_owners(meshes: Sequence[Mesh], tied: Ints, fractures: int, ranks: Ranks) -> Ints:
    """The rank that owns each fracture. The first rank decides."""
    by_rank = ranks.collect([_SheetWeights.of(mesh) for mesh in meshes])
    tied_by_rank = ranks.collect(tied)
    by_mesh = [weights for own in by_rank for weights in own]
    decision = None
    if by_mesh:  # only on the first rank
        sheets = _SheetWeights._make(map(np.concatenate, zip(*by_mesh, strict=True)))
        decision = _share_out(sheets, np.concatenate(tied_by_rank), fractures, ranks.count)
    owner, groups = ranks.broadcast(decision)
    if groups < ranks.count:
        raise InputError(f"{ranks.count} ranks are too many: this mesh can be shared out among {groups} at most")
    return np.asarray(owner)


def _share_out(sheets: _SheetWeights, tied: Ints, fractures: int, rank_count: int) -> tuple[Ints, int]:
    """The rank of each fracture; and the number of groups, each a single fracture or several that are tied together."""
    group_of_fracture = component_labels(fractures, tied)
    group_of_sheet = group_of_fracture[sheets.fracture]
    weights = sum_by(group_of_sheet, sheets.weight, fractures)
    positions = np.empty((fractures, 3))
    positions[group_of_sheet] = sheets.origin  # a group stands where its last sheet does
    groups = np.flatnonzero(weights)
    rank_of_group = np.zeros(fractures, np.int64)
    rank_of_group[groups] = bisect(positions[groups], weights[groups], min(rank_count, len(groups)))
    return rank_of_group[group_of_fracture], len(groups)


def _halo(regions: Sequence[Mesh], ranks: Ranks) -> list[Mesh]:
    """The other ranks' cells that touch a node or a segment of these regions."""
    nodes_by_rank = _in_common([mesh.layout.numbers.nodes[mesh.node[mesh.node >= 0]] for mesh in regions], ranks)
    segments_by_rank = _in_common([mesh.layout.numbers.segments for mesh in regions], ranks)
    outgoing = []
    for nodes, segments in zip(nodes_by_rank, segments_by_rank, strict=True):
        touching = [(mesh, _cells_touching(mesh, nodes, segments)) for mesh in regions] if len(nodes) else []
        outgoing.append([region_of(mesh, cells) for mesh, cells in touching if len(cells)])
    return _exchange(outgoing, ranks)


def _in_common(numbers: Sequence[Ints], ranks: Ranks) -> list[Ints]:
    """For each other rank, which of the numbers in these arrays it has too."""
    names = distinct(np.concatenate(numbers))
    return [names[entries] for entries in SharedEntries.by_name(ranks, np.arange(len(names)), names).common]


def _cells_touching(mesh: Mesh, nodes: Ints, segments: Ints) -> Ints:
    """The cells with a vertex at these nodes or inside these segments, given by their numbers in the whole layout."""
    numbers = mesh.layout.numbers
    # The appended entry serves the points that are at no node, or in no segment.
    is_at_node = np.append(np.isin(numbers.nodes, nodes), False)[mesh.node]
    is_in_segment = np.append(np.isin(numbers.segments, segments), False)[mesh.segment]
    return np.flatnonzero(cell_any(mesh.offsets, (is_at_node | is_in_segment)[mesh.connectivity]))
