"""Taking a region out of a mesh, and uniting regions again.

A *region* is a mesh of some cells, with only the part of the layout that they need. It numbers its own sheets, nodes
and segments from 0, and `layout.numbers` gives their numbers in the whole layout.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError
from dfnagg.mesh.grid import Arrays, take
from dfnagg.mesh.grouping import group_numbers
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import (
    Part,
    bare_mesh,
    cell_order,
    concatenate,
    points_by_sheet,
    take_cells,
    take_points,
    to_mesh,
    whole,
)
from dfnagg.network.layout import Layout
from dfnagg.network.partition import restrict, unite


def region_of(mesh: Mesh, cells: Ints | None = None) -> Mesh:
    """The region of these cells, or by default of all. Its cells and points keep their order and their arrays."""
    part = whole(mesh)
    cell_data = mesh.cell_data
    point_data = mesh.point_data
    if cells is not None:
        part = take_cells(part, cells)
        is_used = np.zeros(len(mesh.points), bool)
        is_used[part.connectivity] = True
        points = np.flatnonzero(is_used)
        part = take_points(part, points)
        cell_data = take(cell_data, cells)
        point_data = take(point_data, points)
    layout = restrict(mesh.layout, part.sheet, part.node[part.node >= 0], part.segment[part.segment >= 0])
    region = bare_mesh(_renumbered(part, mesh.layout, layout), layout)
    return replace(
        region, history=mesh.history, shard=mesh.shard, cell_data=cell_data, point_data=point_data, report=mesh.report
    )


def _renumbered(part: Part, old: Layout, new: Layout) -> Part:
    """The part with its sheets, nodes and segments numbered as another region of the same layout numbers them."""
    if new is old:
        return part

    def translate(indices: Ints, old_numbers: Ints, new_numbers: Ints) -> Ints:
        new_index = np.append(np.searchsorted(new_numbers, old_numbers), -1)  # so that -1 stays -1
        return new_index[indices]

    return part._replace(
        sheet=translate(part.sheet, old.numbers.sheets, new.numbers.sheets),
        node=translate(part.node, old.numbers.nodes, new.numbers.nodes),
        segment=translate(part.segment, old.numbers.segments, new.numbers.segments),
    )


class UnitedRegions(NamedTuple):
    """Several regions as one mesh."""

    mesh: Mesh
    #: The cell of `mesh` that each cell of the regions became, counted one region after another.
    cells: Ints
    #: The point of `mesh` that each point of the regions became, counted in the same way.
    points: Ints


def unite_regions(meshes: Sequence[Mesh]) -> UnitedRegions:
    """Regions with no sheet in common as one mesh, with their arrays. Conforming regions share their points again."""
    layout = unite([mesh.layout for mesh in meshes])
    part = concatenate([_renumbered(whole(mesh), mesh.layout, layout) for mesh in meshes])
    has_shared_points = meshes[0].conforming and layout.has_traces
    first_copy = _first_copies(part) if has_shared_points else np.arange(len(part.points))
    part = part._replace(connectivity=first_copy[part.connectivity])

    points = points_by_sheet(part)
    cells = cell_order(part)
    mesh = to_mesh(take_points(part, points), layout, cells)
    mesh = mesh.with_cell_data(**take(_concatenated_arrays([region.cell_data for region in meshes]), cells))
    point_data = take(_concatenated_arrays([region.point_data for region in meshes]), points)
    mesh = replace(mesh, history=meshes[0].history, point_data=point_data)
    return UnitedRegions(mesh, _positions_in(cells, len(cells)), _positions_in(points, len(first_copy))[first_copy])


def _positions_in(chosen: Ints, count: int) -> Ints:
    """The position in `chosen` of each number under `count`, or -1."""
    positions = np.full(count, -1)
    positions[chosen] = np.arange(len(chosen))
    return positions


def _first_copies(part: Part) -> Ints:
    """The first copy of each point. Copies are the same node, or at the very same place inside the same segment."""
    first_copy = np.arange(len(part.points))
    nodes = np.flatnonzero(part.node >= 0)
    first_copy[nodes] = nodes[_first_with_same_keys(part.node[nodes])]
    inside = np.flatnonzero(part.segment >= 0)
    first_copy[inside] = inside[_first_with_same_keys(part.segment[inside], *part.points[inside].T)]
    return first_copy


def _first_with_same_keys(*keys: Ints | Floats) -> Ints:
    """For each item, the first item that equals it in all the keys."""
    group = group_numbers(*keys)
    first = np.full(len(group), len(group))
    np.minimum.at(first, group, np.arange(len(group)))
    return first[group]


def _concatenated_arrays(regions: Sequence[Arrays]) -> Arrays:
    """The arrays of all regions, each joined end to end. The quality is left out, since a `Part` carries it."""
    names = [set(arrays) - {"quality"} for arrays in regions]
    if uneven := set.union(*names) - set.intersection(*names):
        raise InputError(f"only some of the shards have the array {min(uneven)!r}")
    return {name: np.concatenate([arrays[name] for arrays in regions]) for name in regions[0] if name != "quality"}
