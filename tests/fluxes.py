"""Reads the flux that a solved mesh stores, by docs/stage-files.md alone."""

import numpy as np


def flux_mesh(mesh):
    """The points, offsets and connectivity that the flux is on, and the corner that follows each in its cell."""
    fields = mesh.field_data
    points = np.vstack([mesh.points, fields.get("flux_points", np.empty((0, 3)))])
    offsets = fields.get("flux_offsets", mesh.offsets)
    connectivity = fields.get("flux_connectivity", mesh.connectivity)
    after = np.arange(1, len(connectivity) + 1)
    after[offsets[1:] - 1] = offsets[:-1]
    return points, offsets, connectivity, after


def imbalance(mesh):
    """The worst loss of water in a cell or on a stretch of edge, as a share of the greatest flow through a side."""
    _, offsets, connectivity, after = flux_mesh(mesh)
    fields = mesh.field_data
    flux = fields["flux"].reshape(len(connectivity), -1)

    in_cells = np.add.reduceat(flux[:, -1], offsets[:-1]) - fields.get("flux_sources", 0)
    outlet_cells = fields.get("flux_cell_outlets", np.empty((0, 2), int))[:, 0]
    in_cells[outlet_cells] = 0

    # The outflow between each two nodes of a side, put in the order of its edge.
    stretches = np.diff(flux, prepend=0)
    ends = np.column_stack([connectivity, connectivity[after]])
    is_forward = ends[:, :1] < ends[:, 1:]
    edge = np.unique(np.sort(ends, axis=1), axis=0, return_inverse=True)[1].ravel()
    on_edges = np.zeros((edge.max() + 1, flux.shape[1]))
    np.add.at(on_edges, edge, np.where(is_forward, stretches, stretches[:, ::-1]))
    outlet_sides = fields["flux_side_outlets"][:, 0]
    on_edges[edge[outlet_sides]] = 0

    return max(np.abs(in_cells).max(), np.abs(on_edges).max()) / (np.abs(flux).max() or 1)
