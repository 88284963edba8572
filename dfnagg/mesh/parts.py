"""The bare arrays of a mesh, for stages to take apart, change, and put together in the one order that meshes have."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, following, insert_after, offsets_of, stable_order, take_rows
from dfnagg.geometry.polygon import project_corners
from dfnagg.mesh.edges import segments_of_corners
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.layout import Layout

#: About how many cells make one batch of parallel work.
BATCH_CELLS = 20_000


class Part(NamedTuple):
    """Some cells in any order, with points of their own. The fields mean what they mean in a `Mesh`."""

    points: Floats
    offsets: Ints
    connectivity: Ints
    sheet: Ints
    node: Ints
    segment: Ints
    quality: Floats


def whole(mesh: Mesh) -> Part:
    """A whole mesh as one part, on the same arrays."""
    return Part(mesh.points, mesh.offsets, mesh.connectivity, mesh.sheet, mesh.node, mesh.segment, mesh.quality)


def bare_mesh(part: Part, layout: Layout) -> Mesh:
    """A part as a mesh, with its cells in their present order, and with no history or further arrays."""
    return Mesh(part.points, part.offsets, part.connectivity, part.sheet, part.node, part.segment, layout)


def to_mesh(part: Part, layout: Layout, order: Ints | None = None) -> Mesh:
    """A part as a mesh with its cells in order, and no history. Pass its `cell_order` if that is known already."""
    part = take_cells(part, cell_order(part) if order is None else order)
    return replace(bare_mesh(part, layout), cell_data={"quality": part.quality})


def cell_order(part: Part) -> Ints:
    """The order of cells in a mesh: by their number of corners, which keeps meshio fast, and then by sheet."""
    sizes = np.diff(part.offsets)
    if (np.diff(part.sheet) >= 0).all():
        return stable_order(sizes)
    order = stable_order(part.sheet)
    return order[stable_order(sizes[order])]


def submesh(mesh: Mesh, cells: Ints) -> Mesh:
    """These cells, in this order, on their own points, with no history or further arrays."""
    offsets, corners = take_rows(mesh.offsets, cells)
    used, connectivity = np.unique(mesh.connectivity[corners], return_inverse=True)
    sheet = mesh.sheet[cells]
    return Mesh(mesh.points[used], offsets, connectivity, sheet, mesh.node[used], mesh.segment[used], mesh.layout)


def corner_positions(part: Part, layout: Layout) -> Floats:
    """The position of each corner in its sheet's plane, like `Mesh.xy`."""
    return project_corners(part.points, part.offsets, part.connectivity, part.sheet, layout.origins, layout.axes)


def corner_segments(part: Part, layout: Layout) -> Ints:
    """The segment that each corner's side lies on, or -1, like `Mesh.corner_segment`."""
    return segments_of_corners(part.offsets, part.connectivity, part.node, part.segment, layout.segments)


def batches_of(weights: Floats | Ints, size: float = BATCH_CELLS) -> list[Ints]:
    """Runs of consecutive indices whose weights add up to about `size`. They do not depend on the number of workers."""
    batch = np.floor((np.cumsum(weights) - weights / 2) / size)
    return np.split(np.arange(len(weights)), np.flatnonzero(np.diff(batch)) + 1)


def concatenate(parts: Sequence[Part]) -> Part:
    """Several parts as one. No points are merged."""
    if len(parts) == 1:
        return parts[0]
    first_points = offsets_of(np.array([len(part.points) for part in parts]))[:-1]
    return Part(
        np.concatenate([part.points for part in parts]),
        offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
        np.concatenate([part.connectivity + first for part, first in zip(parts, first_points, strict=True)]),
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
    new_number = np.empty(len(part.points), np.int64)
    new_number[points] = np.arange(len(points))
    return part._replace(
        points=part.points.take(points, axis=0),
        connectivity=new_number[part.connectivity],
        node=part.node[points],
        segment=part.segment[points],
    )


def insert_points(part: Part, points: Floats, segments: Ints, sides: Ints, point_of_side: Ints) -> Part:
    """The part with new points as vertices of its cells. New point `i` is inside `segments[i]`, or in none with -1.

    Side `sides[j]` gains the new point `point_of_side[j]`. List several for one side in order from the side's start.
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
    """The points that cells use, ordered by sheet."""
    sheet = point_sheets(part)
    used = np.flatnonzero(sheet >= 0)
    return used[stable_order(sheet[used])]


def point_sheets(part: Part | Mesh) -> Ints:
    """The sheet of the last cell that uses each point, or -1 if none does."""
    sheet = np.full(len(part.points), -1)
    sheet[part.connectivity] = np.repeat(part.sheet, np.diff(part.offsets))
    return sheet


def on_several_sheets(part: Part) -> Bools:
    """Whether each point is a vertex of more than one sheet."""
    sheet = np.repeat(part.sheet, np.diff(part.offsets))
    last_sheet = np.empty(len(part.points), np.int64)
    last_sheet[part.connectivity] = sheet
    is_shared = np.zeros(len(part.points), bool)
    is_shared[part.connectivity[last_sheet[part.connectivity] != sheet]] = True
    return is_shared


def keep_apart(part: Part, segments: Ints) -> Part:
    """The part without any edge that two sheets share off a trace. `segments` are those of its layout.

    Two sheets that overlap in one plane share the points round the overlap. Both may, by chance, have an edge across it
    between the same two points, which would join them like a trace. The lowest sheet keeps such an edge, and each other
    sheet halves it with a point of its own.
    """
    sides, ends = _sides_between_shared_points(part, segments)
    cell = np.searchsorted(part.offsets, sides, side="right") - 1
    edge = np.unique(ends[:, 0] * len(part.points) + ends[:, 1], return_inverse=True)[1]
    # A *use* is an edge in one sheet. Uses are sorted by edge, and then by sheet.
    sheets = part.sheet.max() + 1
    uses, first_side, use = np.unique(edge * sheets + part.sheet[cell], return_index=True, return_inverse=True)
    is_repeat = np.diff(uses // sheets, prepend=-1) == 0
    if not is_repeat.any():
        return part
    middles = part.points[ends[first_side[is_repeat]]].mean(axis=1)
    middle_of_use = np.cumsum(is_repeat) - 1
    is_halved = is_repeat[use]
    return insert_points(part, middles, np.full(len(middles), -1), sides[is_halved], middle_of_use[use[is_halved]])


def _sides_between_shared_points(part: Part, segments: Ints) -> tuple[Ints, Ints]:
    """The sides that lie on no segment though sheets share both their ends; and those ends, lower first."""
    is_shared = on_several_sheets(part)
    node = np.where(is_shared, part.node, -1)
    segment = np.where(is_shared, part.segment, -1)
    is_shared_corner = ((node >= 0) | (segment >= 0))[part.connectivity]
    is_off_trace = segments_of_corners(part.offsets, part.connectivity, node, segment, segments) < 0
    after = following(part.offsets)
    sides = np.flatnonzero(is_shared_corner & is_off_trace)
    sides = sides[is_shared_corner[after[sides]]]
    return sides, np.sort(part.connectivity[np.column_stack([sides, after[sides]])], axis=1)
