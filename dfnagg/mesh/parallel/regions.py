"""Meshes of regions of a network: some cells with only the layout that they need, and several regions as one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Ints
from dfnagg.errors import InputError
from dfnagg.mesh.grid import Arrays, take
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import Part, cell_order, concatenate, points_by_sheet, take_cells, take_points, to_mesh, whole
from dfnagg.network.layout import Layout
from dfnagg.network.partition import restrict, unite


def region_of(mesh: Mesh, cells: Ints | None = None) -> Mesh:
    """These cells (default: all) on their own points and layout. Both keep their order, and their arrays."""
    part, cell_data, point_data = whole(mesh), mesh.cell_data, mesh.point_data
    if cells is not None:
        part, used = take_cells(part, cells), np.zeros(len(mesh.points), bool)
        used[part.connectivity] = True
        points = np.flatnonzero(used)
        part, cell_data, point_data = take_points(part, points), take(cell_data, cells), take(point_data, points)
    layout = restrict(mesh.layout, part.sheet, part.node[part.node >= 0], part.segment[part.segment >= 0])
    part = _renumbered(part, mesh.layout, layout)
    return Mesh(*part[:-1], layout, mesh.history, mesh.shard, cell_data, point_data, report=mesh.report)


def _renumbered(part: Part, old: Layout, new: Layout) -> Part:
    if new is old:
        return part

    def translate(kind: str, tags: Ints) -> Ints:
        return np.append(np.searchsorted(getattr(new.numbers, kind), getattr(old.numbers, kind)), -1)[tags]

    sheet, node, segment = map(translate, ("sheets", "nodes", "segments"), (part.sheet, part.node, part.segment))
    return part._replace(sheet=sheet, node=node, segment=segment)


class United(NamedTuple):
    """A mesh, and for the regions' cells and points, counted one region after another, which of its own they are."""

    mesh: Mesh
    cells: Ints
    points: Ints


def unite_regions(meshes: Sequence[Mesh]) -> United:
    """Regions with no sheet in common as one mesh, with their arrays. If conforming, they share points again."""
    layout = unite([mesh.layout for mesh in meshes])
    part = concatenate([_renumbered(whole(mesh), mesh.layout, layout) for mesh in meshes])
    joined = meshes[0].conforming and layout.has_traces
    first = _first_of_equals(part) if joined else np.arange(len(part.points))
    part = part._replace(connectivity=first[part.connectivity])
    points, cells, number = points_by_sheet(part), cell_order(part), np.full(len(first), -1)
    number[points] = np.arange(len(points))
    mesh = to_mesh(take_points(part, points), layout, cells)
    mesh = mesh.with_cell_data(**take(_joined([own.cell_data for own in meshes]), cells))
    point_data = take(_joined([own.point_data for own in meshes]), points)
    places = np.empty(len(cells), np.int64)
    places[cells] = np.arange(len(cells))
    return United(replace(mesh, history=meshes[0].history, point_data=point_data), places, number[first])


def _first_of_equals(part: Part) -> Ints:
    """For each point, the first that is the same node, or at the very same place inside the same segment."""
    first, nodes, inside = (
        np.arange(len(part.points)),
        np.flatnonzero(part.node >= 0),
        np.flatnonzero(part.segment >= 0),
    )
    for members, keys in ((nodes, [part.node[nodes]]), (inside, [*part.points[inside].T, part.segment[inside]])):
        order = np.lexsort(keys)
        new = np.ones(len(order), bool)
        new[1:] = np.logical_or.reduce([np.diff(key[order]) != 0 for key in keys])
        first[members[order]] = members[order[new]][np.cumsum(new) - 1]
    return first


def _joined(arrays: Sequence[Arrays]) -> Arrays:
    names = [set(own) - {"quality"} for own in arrays]
    if uneven := set.union(*names) - set.intersection(*names):
        raise InputError(f"only some of the shards have the array {min(uneven)!r}")
    return {name: np.concatenate([own[name] for own in arrays]) for name in arrays[0] if name != "quality"}
