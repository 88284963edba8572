"""Linear finite elements on the triangles of a mesh's cells.

With e_a for the side that faces vertex a of a triangle, its stiffness matrix for the tensor K has the entries

    e_a . adjugate(K) e_b / (4 * area).
"""

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.geometry.triangles import Triangles
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.jit import kernel

#: A triangle's area counts as at least this share of the sum of the squares of its sides.
_LEAST_AREA = 1e-13


def triangle_stiffness(mesh: Mesh, triangles: Triangles, tensors: Floats, jobs: int) -> LocalMatrices:
    """The stiffness matrix on the mesh's points, with a part for each triangle. `tensors` are packed, by cell."""
    count = len(triangles.cell)
    values = np.empty((count, 6))
    _fill_triangles(mesh.xy, triangles.corners, triangles.cell, np.ascontiguousarray(tensors), values)
    steps = np.arange(count + 1)
    dofs = mesh.connectivity[triangles.corners.ravel()]
    return LocalMatrices(len(mesh.points), 3 * steps, dofs, np.zeros(count, np.int64), 6 * steps, values.ravel(), jobs)


@kernel
def _fill_triangles(xy: Floats, corners: Ints, cell: Ints, tensors: Floats, values: Floats) -> None:
    """Fill each row of `values` with the lower triangle of a triangle's matrix."""
    for row in range(len(corners)):
        i, m, j = corners[row, 0], corners[row, 1], corners[row, 2]
        dx = (xy[j, 0] - xy[m, 0], xy[i, 0] - xy[j, 0], xy[m, 0] - xy[i, 0])
        dy = (xy[j, 1] - xy[m, 1], xy[i, 1] - xy[j, 1], xy[m, 1] - xy[i, 1])
        squares = dx[0] ** 2 + dx[1] ** 2 + dx[2] ** 2 + dy[0] ** 2 + dy[1] ** 2 + dy[2] ** 2
        area = max((dx[1] * dy[2] - dx[2] * dy[1]) / 2, _LEAST_AREA * squares)
        uu, uv, vv = tensors[cell[row], 0], tensors[cell[row], 1], tensors[cell[row], 2]
        entry = 0
        for a in range(3):
            for b in range(a + 1):
                product = vv * dx[a] * dx[b] - uv * (dx[a] * dy[b] + dy[a] * dx[b]) + uu * dy[a] * dy[b]
                values[row, entry] = product / (4 * area)
                entry += 1
