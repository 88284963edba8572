r"""Mending the cells that the rounding of their coordinates has folded.

A cell may be thinner somewhere than its coordinates resolve, as where a hanging vertex v is close to the tip of a
narrow wedge. Rounding may then put v across the opposite side, and the cell has no triangulation on its own corners.

        a . _                           a . _
        |     ` - . _   v               |     ` - . _
        |           _ ` / . b    --->   |             ` - . b
        c - - - ' '                     c - - - - - - - v '

Such a vertex is moved back, within its sheet's plane. It ends under `_MOST_PASSES` times the coordinates' noise from
where it was, which the bounds' allowance for rounding covers. No other cell changes.
"""

from dataclasses import replace

import numpy as np

from dfnagg.arrays import Floats, Ints, following, take_rows
from dfnagg.geometry.polygon import as_complex, cell_areas
from dfnagg.geometry.triangles import triangulate_cells
from dfnagg.mesh.corner_reductions import cell_any, cell_min, cell_sum
from dfnagg.mesh.mesh import Mesh

#: A cell is examined if its width or a side is under this many times the noise of the coordinates.
_SUSPECT_IN_NOISES = 1e5
#: A vertex that is further than this many noises across a side was not put there by rounding, and stays.
_DEEPEST_IN_NOISES = 0.5
#: A vertex is moved until it clears the side by this many noises, which is enough to survive being stored.
_CLEARANCE_IN_NOISES = 0.125
#: Moving a vertex may fold the cell beside it, which the next pass mends.
_MOST_PASSES = 4


def mend_thin_cells(mesh: Mesh) -> Mesh:
    """The mesh with its folded cells mended, or the same mesh if it has none."""
    if not mesh.cells:
        return mesh
    cells = _suspect_cells(mesh)
    for _ in range(_MOST_PASSES if len(cells) else 0):
        vertices, moves = _unfolding_moves(mesh, cells)
        if not len(vertices):
            break
        points = mesh.points.copy()
        points[vertices] += moves  # a vertex that is listed twice makes one of its moves
        mesh = replace(mesh, points=points)
        cells = np.union1d(cells, np.flatnonzero(cell_any(mesh.offsets, np.isin(mesh.connectivity, vertices))))
    return mesh


def _suspect_cells(mesh: Mesh) -> Ints:
    """The cells that are narrow enough, or have a side that is short enough, for rounding to matter."""
    dx, dy = (mesh.xy.take(following(mesh.offsets), axis=0) - mesh.xy).T
    lengths = np.sqrt(dx * dx + dy * dy)
    limit = _SUSPECT_IN_NOISES * mesh.noise
    is_narrow = 2 * cell_areas(mesh.xy, mesh.offsets) < limit * cell_sum(mesh.offsets, lengths)
    return np.flatnonzero(is_narrow | (cell_min(mesh.offsets, lengths) < limit))


def _unfolding_moves(mesh: Mesh, cells: Ints) -> tuple[Ints, Floats]:
    """For each triangle of these cells that rounding has flattened: its middle vertex, and the move that opens it."""
    offsets, corners = take_rows(mesh.offsets, cells)
    triangles = corners[triangulate_cells(mesh.xy[corners], offsets)]
    areas = cell_areas(mesh.xy[triangles.ravel()], 3 * np.arange(len(triangles) + 1))

    # The longest side is the base, and the middle vertex should be to its left.
    z = as_complex(mesh.xy[triangles])
    opposite_sides = np.roll(z, 1, axis=1) - np.roll(z, -1, axis=1)
    middle = np.abs(opposite_sides).argmax(axis=1)
    bases = opposite_sides[np.arange(len(z)), middle]
    lengths = np.abs(bases)
    flat = np.flatnonzero((areas <= 0) & (-2 * areas < _DEEPEST_IN_NOISES * mesh.noise * lengths))

    distances = _CLEARANCE_IN_NOISES * mesh.noise - 2 * areas[flat] / lengths[flat]
    moves = 1j * bases[flat] / lengths[flat] * distances
    moved_corners = triangles[flat, middle[flat]]
    axes = mesh.layout.axes[mesh.sheet[mesh.offsets.searchsorted(moved_corners, "right") - 1]]
    return mesh.connectivity[moved_corners], moves.real[:, None] * axes[:, 0] + moves.imag[:, None] * axes[:, 1]
