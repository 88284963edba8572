"""Conforms over several ranks, each of which ends with one compact region of the mesh."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dfnagg.arrays import Floats, Ints, distinct, sum_by
from dfnagg.conforming.shards import Label, check_shards
from dfnagg.conforming.stage import conform
from dfnagg.errors import InputError
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.mesh.given_arrays import given_arrays
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parallel.regions import region_of, unite_regions
from dfnagg.mesh.parts import on_several_sheets, whole
from dfnagg.network.layout import Region
from dfnagg.network.partition import bisect
from dfnagg.runtime.ranks import Ranks
from dfnagg.unionfind import lowest_connected


def check_inputs(meshes: Sequence[Mesh], ranks: Ranks) -> None:
    """Those that all ranks have read must be one whole mesh, or the shards of one."""
    labels = [label for own in ranks.collect([Label.of(mesh) for mesh in meshes]) for label in own]
    if labels[1:] or (labels and labels[0].shard is not None):
        check_shards(labels)
    for mesh in (mesh for mesh in meshes if mesh.conforming):
        known = mesh.layout.has_traces & ((mesh.node >= 0) | (mesh.segment >= 0))
        if (unknown := on_several_sheets(whole(mesh)) & ~known).any():
            raise InputError(
                f"{mesh.source}: fractures share point {unknown.argmax()}, which is on no trace, and ranks could not "
                "keep them joined there: solve it on one rank"
            )
    ranks.wait()


def conform_region(meshes: list[Mesh], tied: Ints, ranks: Ranks) -> Mesh:
    """This rank's region, from the meshes that it has read. It empties that list, to free them.

    Each row of `tied` is the positions of two fractures that must be on one rank.
    """
    ids, properties = ranks.broadcast(meshes and (meshes[0].layout.fracture_ids, meshes[0].layout.properties))
    owner = _owners(meshes, tied, len(ids), ranks)
    parcels: list[list[Mesh]] = [[] for _ in range(ranks.count)]
    while meshes:
        mesh = _light(meshes.pop())
        of_cell = owner[mesh.layout.sheet_fracture[mesh.sheet]]
        for rank in np.flatnonzero(np.bincount(of_cell)):
            parcels[rank].append(region_of(mesh, np.flatnonzero(of_cell == rank)))
    parcels = ranks.exchange(parcels)
    mesh = unite_regions([part for parts in parcels for part in parts]).mesh
    del parcels
    if not mesh.conforming:
        own = mesh.layout.numbers.sheets[distinct(mesh.sheet)]
        mesh = unite_regions([mesh, *_rim(mesh, ranks)]).mesh
        mesh = conform(mesh)
        mesh = region_of(mesh, np.flatnonzero(np.isin(mesh.layout.numbers.sheets, own)[mesh.sheet]))
    layout = replace(mesh.layout, fracture_ids=ids, properties=properties)
    return replace(mesh, layout=layout, shard=(ranks.number + 1, ranks.count), report={})


def _light(mesh: Mesh) -> Mesh:
    """Without what need not travel: results, and the arrays over all fractures."""
    (cell_data, point_data), region = given_arrays(mesh), Region(mesh.layout.numbers, mesh.layout.whole)
    layout = replace(mesh.layout, fracture_ids=mesh.layout.fracture_ids[:0], properties={}, region=region)
    cell_data = {**cell_data, "quality": mesh.quality}
    return replace(mesh, layout=layout, shard=None, cell_data=cell_data, point_data=point_data, report={})


def _owners(meshes: Sequence[Mesh], tied: Ints, fractures: int, ranks: Ranks) -> Ints:
    """The rank of each fracture. The first rank decides."""
    rows = []
    for mesh in meshes:
        corners = sum_by(mesh.sheet, np.diff(mesh.offsets).astype(np.float64))
        sheets = np.flatnonzero(corners)
        rows.append((mesh.layout.sheet_fracture[sheets], mesh.layout.origins[sheets], corners[sheets]))
    rows, pairs = [row for own in ranks.collect(rows) for row in own], ranks.collect(tied)
    owner, groups = ranks.broadcast(_share_out(rows, np.concatenate(pairs), fractures, ranks.count) if rows else None)
    if groups < ranks.count:
        raise InputError(f"{ranks.count} ranks are too many: this mesh can be shared out among {groups} at most")
    return np.asarray(owner)


def _share_out(rows: list[tuple[Ints, Floats, Floats]], tied: Ints, fractures: int, shares: int) -> tuple[Ints, int]:
    """From each sheet's fracture, place and weight. Also returns the number of groups that cannot be parted."""
    fracture, places, corners = map(np.concatenate, zip(*rows, strict=True))
    group = lowest_connected(fractures, 2 * np.arange(len(tied) + 1), tied.ravel())
    weights, place = sum_by(group[fracture], corners, fractures), np.empty((fractures, 3))
    place[group[fracture]], groups, owner = places, np.flatnonzero(weights), np.zeros(fractures, np.int64)
    owner[groups] = bisect(place[groups], weights[groups], min(shares, len(groups)))
    return owner[group], len(groups)


def _rim(mesh: Mesh, ranks: Ranks) -> list[Mesh]:
    """The other ranks' cells that touch a node or a segment of this region."""
    numbers, used = mesh.layout.numbers, distinct(mesh.node[mesh.node >= 0])
    nodes = SharedEntries.by_name(ranks, used, numbers.nodes[used])
    segments = SharedEntries.by_name(ranks, np.arange(len(numbers.segments)), numbers.segments)
    parcels = []
    for at, inside in zip(nodes.common, segments.common, strict=True):
        cells = np.empty(0, np.int64)
        if len(at):
            touched = np.isin(mesh.node, at) | np.isin(mesh.segment, inside)
            cells = np.flatnonzero(np.logical_or.reduceat(touched[mesh.connectivity], mesh.offsets[:-1]))
        parcels.append([region_of(mesh, cells)] if len(cells) else [])
    return [part for parts in ranks.exchange(parcels) for part in parts]
