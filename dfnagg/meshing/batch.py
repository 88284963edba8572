"""All that is needed to mesh some sheets, and nothing else, so that it can travel to another machine."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, offsets_of, row_of, take_rows
from dfnagg.geometry.polygon import project_corners
from dfnagg.network.traced import Geometry


class SheetBatch(NamedTuple):
    """Sheets with their constraints. Inside a batch, sheets and nodes are numbered from 0, sheet by sheet."""

    # A row for each sheet.
    #: Its number in the layout.
    sheets: Ints
    #: Its fracture's id.
    ids: Ints
    origins: Floats
    axes: Floats
    areas: Floats
    resolution: Floats

    # The nodes of each sheet, as a ragged list.
    node_offsets: Ints
    #: Its number in the layout.
    node: Ints
    points: Floats
    #: Its position in the sheet's plane.
    xy: Floats

    # The constraints of each sheet, as in `Constraints`, but between the batch's nodes.
    offsets: Ints
    ends: Ints
    on_outline: Bools
    segment: Ints

    #: The rounding error of coordinates.
    noise: float


def make_batch(geometry: Geometry, sheets: Ints) -> SheetBatch:
    """The batch of these sheets."""
    layout, constraints = geometry.layout, geometry.constraints
    offsets, rows = take_rows(constraints.offsets, sheets)
    # A node of the layout is a node of the batch once for each sheet that has it.
    keys = row_of(offsets)[:, None] * len(layout.nodes) + constraints.ends.take(rows, axis=0)
    keys, ends = np.unique(keys, return_inverse=True)
    sheet, node = np.divmod(keys, len(layout.nodes))
    node_offsets = offsets_of(np.bincount(sheet))
    return SheetBatch(
        sheets=sheets,
        ids=layout.sheet_ids[sheets],
        origins=layout.origins[sheets],
        axes=layout.axes[sheets],
        areas=layout.areas[sheets],
        resolution=geometry.resolution[sheets],
        node_offsets=node_offsets,
        node=node,
        points=layout.nodes.take(node, axis=0),
        xy=project_corners(layout.nodes, node_offsets, node, sheets, layout.origins, layout.axes),
        offsets=offsets,
        ends=ends.reshape(-1, 2),
        on_outline=constraints.on_outline[rows],
        segment=constraints.segment[rows],
        noise=layout.noise,
    )
