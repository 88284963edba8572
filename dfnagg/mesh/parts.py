"""Splits a mesh into parts of whole sheets, and puts parts together in the one order that meshes have."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, following, insert_after, offsets_of, stable_order, take_rows
from dfnagg.mesh.edges import segments_of_corners
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.layout import Layout

#: About how many cells make one batch of parallel work.
BATCH_CELLS = 20_000


class Part(NamedTuple):
    """The cells of some sheets, with points of their own. Fields mean what they mean in a `Mesh`."""

    points: Floats
    offsets: Ints
    connectivity: Ints
    sheet: Ints
    node: Ints
    segment: Ints
    quality: Floats


def whole(mesh: Mesh) -> Part:
    return Part(mesh.points, mesh.offsets, mesh.connectivity, mesh.sheet, mesh.node, mesh.segment, mesh.quality)


def batches_of(weights: Floats | Ints, size: float = BATCH_CELLS) -> list[Ints]:
    """Runs of consecutive indices whose weights add up to about `size`. They do not depend on the number of workers."""
    batch = np.floor((np.cumsum(weights) - weights / 2) / size)
    return np.split(np.arange(len(weights)), np.flatnonzero(np.diff(batch)) + 1)


def concatenate(parts: Sequence[Part]) -> Part:
    if len(parts) == 1:
        return parts[0]
    starts = offsets_of(np.array([len(part.points) for part in parts]))
    return Part(
        np.concatenate([part.points for part in parts]),
        offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
        np.concatenate([part.connectivity + start for part, start in zip(parts, starts, strict=False)]),
        np.concatenate([part.sheet for part in parts]),
        np.concatenate([part.node for part in parts]),
        np.concatenate([part.segment for part in parts]),
        np.concatenate([part.quality for part in parts]),
    )


def take_cells(part: Part, cells: Ints) -> Part:
    """These cells, in this order, on the same points."""
    offsets, corners = take_rows(part.offsets, cells)
    return part._replace(
        offsets=offsets, connectivity=part.connectivity[corners], sheet=part.sheet[cells], quality=part.quality[cells]
    )


def take_points(part: Part, points: Ints) -> Part:
    """The same cells on these points, in this order, which must include all that the cells use."""
    number = np.empty(len(part.points), np.int64)
    number[points] = np.arange(len(points))
    return part._replace(
        points=part.points.take(points, axis=0),
        connectivity=number[part.connectivity],
        node=part.node[points],
        segment=part.segment[points],
    )


def insert_points(part: Part, points: Floats, segments: Ints, sides: Ints, point_of_side: Ints) -> Part:
    """The part with new points, each inside one of `segments` or, with -1, in none.

    Each of `sides` gains the one of them that `point_of_side` names. Several in one side go from its start.
    """
    offsets, connectivity = insert_after(part.offsets, part.connectivity, sides, len(part.points) + point_of_side)
    return part._replace(
        points=np.vstack([part.points, points]),
        offsets=offsets,
        connectivity=connectivity,
        node=np.append(part.node, np.full(len(points), -1)),
        segment=np.append(part.segment, segments),
    )


def by_sheet(part: Part) -> Part:
    """The part with its points ordered by sheet, and without those that no cell uses."""
    return take_points(part, points_by_sheet(part))


def points_by_sheet(part: Part) -> Ints:
    owner = np.full(len(part.points), -1)
    owner[part.connectivity] = np.repeat(part.sheet, np.diff(part.offsets))
    used = np.flatnonzero(owner >= 0)
    return used[stable_order(owner[used])]


def keep_apart(part: Part, segments: Ints) -> Part:
    """Halve the edges that overlapping sheets would share by chance, each sheet with a point of its own.

    Such an edge crosses the overlap between two points of its outline. Shared, it would join the sheets like a trace.
    """
    shared = on_several_sheets(part)
    node, segment, after = np.where(shared, part.node, -1), np.where(shared, part.segment, -1), following(part.offsets)
    shared = ((node >= 0) | (segment >= 0))[part.connectivity]
    off_trace = segments_of_corners(part.offsets, part.connectivity, node, segment, segments) < 0
    corners = np.flatnonzero(shared & shared[after] & off_trace)
    ends = np.sort(part.connectivity[np.column_stack([corners, after[corners]])], axis=1)
    cell = np.searchsorted(part.offsets, corners, side="right") - 1
    edge, sheets = np.unique(ends[:, 0] * len(part.points) + ends[:, 1], return_inverse=True)[1], part.sheet.max() + 1
    uses, first, use = np.unique(edge * sheets + part.sheet[cell], return_index=True, return_inverse=True)
    halved = np.diff(uses // sheets, prepend=-1) == 0
    if not halved.any():
        return part
    middles = part.points[ends[first[halved]]].mean(axis=1)
    middle_of_use = np.cumsum(halved) - 1
    at = halved[use]
    return insert_points(part, middles, np.full(len(middles), -1), corners[at], middle_of_use[use[at]])


def on_several_sheets(part: Part) -> Bools:
    sheet, latest = np.repeat(part.sheet, np.diff(part.offsets)), np.empty(len(part.points), np.int64)
    latest[part.connectivity], several = sheet, np.zeros(len(part.points), bool)
    several[part.connectivity[latest[part.connectivity] != sheet]] = True
    return several


def cell_order(part: Part) -> Ints:
    """The order of cells in a mesh: by their number of corners, which keeps meshio fast, and then by sheet."""
    sizes = np.diff(part.offsets)
    if (np.diff(part.sheet) >= 0).all():
        return stable_order(sizes)
    order = stable_order(part.sheet)
    return order[stable_order(sizes[order])]


def to_mesh(part: Part, layout: Layout, order: Ints | None = None) -> Mesh:
    """A mesh with no history. `order` is the part's `cell_order`, where the caller has it already."""
    part = take_cells(part, cell_order(part) if order is None else order)
    return Mesh(*part[:-1], layout, cell_data={"quality": part.quality})


def submesh(mesh: Mesh, cells: Ints) -> Mesh:
    """These cells, in this order, on their own points, with no history or arrays."""
    offsets, corners = take_rows(mesh.offsets, cells)
    points, connectivity = np.unique(mesh.connectivity[corners], return_inverse=True)
    tags = mesh.node[points], mesh.segment[points]
    return Mesh(mesh.points[points], offsets, connectivity, mesh.sheet[cells], *tags, mesh.layout)
