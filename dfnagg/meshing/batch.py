"""All that is needed to mesh some sheets, and nothing else, so that it can travel to another machine."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, offsets_of, row_of, take_rows
from dfnagg.geometry.polygon import project_corners
from dfnagg.network.traced import Geometry


class Batch(NamedTuple):
    """Sheets with their constraints. Inside a batch, sheets and nodes are numbered from 0, sheet by sheet."""

    #: Per sheet: its number in the layout, its fracture's id, and its plane, area and resolution.
    sheets: Ints
    ids: Ints
    origins: Floats
    axes: Floats
    areas: Floats
    resolution: Floats
    #: The nodes of each sheet: their numbers in the layout, and their positions in space and in the plane.
    node_offsets: Ints
    node: Ints
    points: Floats
    xy: Floats
    #: The constraints of each sheet: their two nodes, whether it lies only to their left, and the layout's segment.
    offsets: Ints
    ends: Ints
    on_outline: Bools
    segment: Ints
    noise: float


def make_batch(geometry: Geometry, sheets: Ints) -> Batch:
    layout, constraints = geometry.layout, geometry.constraints
    offsets, rows = take_rows(constraints.offsets, sheets)
    keys = row_of(offsets)[:, None] * len(layout.nodes) + constraints.ends.take(rows, axis=0)
    keys, ends = np.unique(keys, return_inverse=True)
    sheet, node = np.divmod(keys, len(layout.nodes))
    node_offsets = offsets_of(np.bincount(sheet))
    xy = project_corners(layout.nodes, node_offsets, node, sheets, layout.origins, layout.axes)
    return Batch(
        sheets, layout.sheet_ids[sheets], layout.origins[sheets], layout.axes[sheets], layout.areas[sheets],
        geometry.resolution[sheets], node_offsets, node, layout.nodes.take(node, axis=0), xy, offsets,
        ends.reshape(-1, 2), constraints.on_outline[rows], constraints.segment[rows], geometry.layout.noise,
    )  # fmt: skip
