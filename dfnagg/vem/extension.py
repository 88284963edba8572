"""The least energy with which values round a cell extend into it, as polynomials on its triangles.

Unlike the virtual function, this extension is explicit, so its energy is exact. An array of shape (corners, order)
holds a value for each node of each cell, a side's first node being its corner.
"""

import math
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, offsets_of
from dfnagg.linalg.quadratic import Quadratic
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import batches_of
from dfnagg.runtime.jit import inner, kernel
from dfnagg.runtime.workers import Workers
from dfnagg.vem.lagrange import lagrange_triangle
from dfnagg.vem.polynomials import dimension
from dfnagg.vem.space import Space


class Integrand(NamedTuple):
    """On each triangle, the integral of grad u . K grad u, plus 2 f . u + c on its nodal values u."""

    #: K's uu, uv and vv: at the three vertices of each triangle, (triangles, 3, 3), or for each cell, (cells, 1, 3).
    tensors: Floats
    #: Rows of f and then c, or no rows.
    loads: Floats = np.empty((0, 0))


def extension_energy(space: Space, triangles: Ints, integrand: Integrand, wanted: Bools) -> Quadratic:
    """The least integral over each wanted cell as a function of its nodes, given `triangulate_cells`' triangles."""
    mesh, order = space.mesh, space.order
    sizes = (np.diff(mesh.offsets) * order + 1) * wanted
    first = offsets_of(sizes * sizes)
    energy = Quadratic(mesh.offsets * order, first, np.empty(first[-1]), np.ones(mesh.cells), np.zeros(mesh.cells))
    terms = _terms(integrand, order)

    def condense(cells: Ints) -> None:
        work = _workspace(int(sizes[cells].max(initial=0)) // order, order)
        outputs = energy.first, energy.values, energy.magnitude
        _condense((mesh.xy, mesh.offsets, triangles), cells[wanted[cells]], order, terms, work, outputs)

    list(Workers(space.jobs).map(condense, batches_of(np.full(mesh.cells, order**2)), "extending"))
    return energy


def extend(mesh: Mesh, triangles: Ints, integrand: Integrand, values: Floats, jobs: int | None = None) -> Floats:
    """The extension itself of values round the cells, at the nodes of each triangle in `lagrange_triangle`'s order."""
    order, sides = values.shape[1], np.diff(mesh.offsets)
    terms, nodal = _terms(integrand, order), np.empty((len(triangles), dimension(order)))

    def fill(cells: Ints) -> None:
        work = _workspace(int(sides[cells].max(initial=0)), order)
        outputs = values.ravel(), np.empty(math.isqrt(len(work[0]))), nodal
        _extend((mesh.xy, mesh.offsets, triangles), cells, order, terms, work, outputs)

    list(Workers(jobs).map(fill, batches_of(np.full(mesh.cells, order**2)), "extending"))
    return nodal


def _terms(integrand: Integrand, order: int) -> tuple[Floats, Floats, Floats]:
    reference = lagrange_triangle(order).stiffness
    reference = reference.sum(axis=0, keepdims=True) if integrand.tensors.shape[1] == 1 else reference
    tensors, loads = map(np.ascontiguousarray, integrand)
    return tensors, loads, np.array(reference, order="C")


def _workspace(sides: int, order: int) -> tuple[Floats, Ints]:
    """Room for the matrix of a cell with up to so many sides, and for the numbers of a triangle's nodes."""
    return np.empty(((sides + 3) * order * (order + 3) // 2) ** 2), np.empty(dimension(order), np.int64)


@inner
def _number(i: int, m: int, j: int, own: int, sides: int, order: int, nodes: Ints) -> None:
    """Number a triangle's nodes within its cell: the cell's own, the constant, those on diagonals, then inner ones.

    Each triangle but the first, `own` = 0, has the diagonal (i, j) to its name.
    """
    nodes[0], nodes[1], nodes[2] = i * order, m * order, j * order
    diagonals, between = sides * order + 1, order - 1
    for s in range(between):
        nodes[3 + s] = i * order + 1 + s if m == i + 1 else diagonals + own * between + s
        nodes[3 + between + s] = m * order + 1 + s if j == m + 1 else diagonals + (own + m - i - 1) * between + s
        nodes[3 + 2 * between + s] = diagonals + (own - 1) * between + s if own else j * order + between - s
    count = len(nodes) - 3 * order
    for s in range(count):
        nodes[3 * order + s] = diagonals + (sides - 3) * between + own * count + s


@inner
def _lower(a: int, b: int, size: int) -> int:
    return a * size + b if a > b else b * size + a


@inner
def _eliminate(matrix: Floats, size: int, kept: int) -> None:
    """Gauss's elimination in a lower triangle, from its last row. A pivot that rounding has lost is passed over."""
    for last in range(size - 1, kept - 1, -1):
        pivots = matrix[last * size : last * size + last + 1]
        reciprocal = 1.0 / pivots[last] if pivots[last] > 0.0 else 0.0
        for i in range(last):
            if pivots[i] != 0.0:
                ratio, row = pivots[i] * reciprocal, matrix[i * size : i * size + i + 1]
                for j in range(i + 1):
                    row[j] -= ratio * pivots[j]


@inner
def _reduce(
    polygons: tuple[Floats, Ints, Ints], cell: int, order: int, terms: tuple[Floats, Floats, Floats],
    work: tuple[Floats, Ints],
) -> tuple[int, int, float]:  # fmt: skip
    """Assemble a cell's matrix and eliminate its inner nodes. Returns the rows kept, all its rows, and its trace."""
    (xy, offsets, triangles), (tensors, loads, reference), (matrix, nodes) = polygons, terms, work
    start, sides = offsets[cell], offsets[cell + 1] - offsets[cell]
    kept, magnitude = sides * order + 1, 0.0
    size = kept + (sides - 3) * (order - 1) + (sides - 2) * (len(nodes) - 3 * order)
    for at in range(size * size):
        matrix[at] = 0.0
    for own in range(sides - 2):
        row = start - 2 * cell + own
        i, m, j = triangles[row, 0], triangles[row, 1], triangles[row, 2]
        _number(i - start, m - start, j - start, own, sides, order, nodes)
        ax, ay, bx, by = xy[m, 0] - xy[i, 0], xy[m, 1] - xy[i, 1], xy[j, 0] - xy[i, 0], xy[j, 1] - xy[i, 1]
        scale = 0.5 / (abs(ax * by - ay * bx) + 1e-16 * abs(ax * by) + 1e-300)
        at = row if len(reference) > 1 else cell
        for w in range(len(reference)):
            uu, uv, vv = scale * tensors[at, w, 0], scale * tensors[at, w, 1], scale * tensors[at, w, 2]
            ss, tt = uu * by * by - 2 * uv * bx * by + vv * bx * bx, uu * ay * ay - 2 * uv * ax * ay + vv * ax * ax
            st = uv * (ax * by + ay * bx) - uu * ay * by - vv * ax * bx
            for a in range(len(nodes)):
                magnitude += ss * reference[w, 0, a, a] + tt * reference[w, 2, a, a]
                for b in range(a + 1):
                    entry = ss * reference[w, 0, a, b] + st * reference[w, 1, a, b] + tt * reference[w, 2, a, b]
                    matrix[_lower(nodes[a], nodes[b], size)] += entry
        if len(loads):
            one = kept - 1
            for a in range(len(nodes)):
                matrix[_lower(nodes[a], one, size)] += loads[row, a]
            matrix[one * size + one] += loads[row, len(nodes)]
    _eliminate(matrix, size, kept)
    return kept, size, magnitude


@kernel
def _condense(
    polygons: tuple[Floats, Ints, Ints], cells: Ints, order: int, terms: tuple[Floats, Floats, Floats],
    work: tuple[Floats, Ints], outputs: tuple[Ints, Floats, Floats],
) -> None:  # fmt: skip
    matrix, (first, values, magnitude) = work[0], outputs
    for cell in cells:
        kept, size, magnitude[cell] = _reduce(polygons, cell, order, terms, work)
        for a in range(kept):
            for b in range(a + 1):
                values[first[cell] + a * kept + b] = values[first[cell] + b * kept + a] = matrix[a * size + b]


@kernel
def _extend(
    polygons: tuple[Floats, Ints, Ints], cells: Ints, order: int, terms: tuple[Floats, Floats, Floats],
    work: tuple[Floats, Ints], outputs: tuple[Floats, Floats, Floats],
) -> None:  # fmt: skip
    (_, offsets, triangles), (matrix, nodes), (given, values, nodal) = polygons, work, outputs
    for cell in cells:
        start, sides = offsets[cell], offsets[cell + 1] - offsets[cell]
        kept, size, _ = _reduce(polygons, cell, order, terms, work)
        for a in range(kept - 1):
            values[a] = given[start * order + a]
        values[kept - 1] = 1.0
        for a in range(kept, size):
            total, pivot = 0.0, matrix[a * size + a]
            for b in range(a):
                total -= matrix[a * size + b] * values[b]
            values[a] = total / pivot if pivot > 0.0 else values[0]
        for own in range(sides - 2):
            row = start - 2 * cell + own
            i, m, j = triangles[row, 0], triangles[row, 1], triangles[row, 2]
            _number(i - start, m - start, j - start, own, sides, order, nodes)
            for a in range(len(nodes)):
                nodal[row, a] = values[nodes[a]]
