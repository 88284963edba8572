"""The extension of values round a cell into it, as the continuous piecewise polynomial of least energy.

A cell is divided into triangles on its own corners, each with the Lagrange element of `lagrange`. The energy of a
function u on them is

    the integral of grad u . K grad u,  plus on each triangle  2 f . (the nodal values of u) + c.

Given u at the nodes on the cell's outline, the values at the other nodes are those that make this least. They are
removed by Gaussian elimination (static condensation), which leaves the energy as a quadratic function of the given
values. Unlike a virtual function, this extension is explicit, so its energy is exact.

The terms f and c are held in the same matrix, as the row and column of one more variable whose value is 1. So the
variables of a cell are, in order: the nodes on its outline; that constant; the nodes inside its diagonals; and those
inside its triangles. Only the lower triangle of the matrix is used.

An array of shape (corners, order) holds a value for each node on each cell's outline. A side's first node is its
corner.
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

#: For kernels: the mesh's `xy` and `offsets`, and the corners of its triangles from `triangulate_cells`.
_Polygons = tuple[Floats, Ints, Ints]
#: For kernels: an `Integrand`'s tensors and loads, and the reference stiffness that goes with each of its tensors.
_Terms = tuple[Floats, Floats, Floats]
#: For kernels: room for one cell's matrix, flat; and for the variables at one triangle's nodes.
_Workspace = tuple[Floats, Ints]


class Integrand(NamedTuple):
    """The terms of the energy at the top of this module."""

    #: K as (uu, uv, vv). It is either linear on each triangle and given at its vertices, (triangles, 3, 3), or constant
    #: on each cell, (cells, 1, 3).
    tensors: Floats
    #: For each triangle, f at each node and then c: (triangles, nodes + 1). It has no rows if all are 0.
    loads: Floats = np.empty((0, 0))


def extension_energy(space: Space, triangles: Ints, integrand: Integrand, is_wanted: Bools) -> Quadratic:
    """The least energy of each wanted cell, as a function of the values on its outline. That of other cells is 0.

    `triangles` is from `triangulate_cells`.
    """
    mesh, order = space.mesh, space.order
    sizes = np.where(is_wanted, np.diff(mesh.offsets) * order + 1, 0)
    first = offsets_of(sizes * (sizes + 1) // 2)
    energy = Quadratic(mesh.offsets * order, first, np.empty(first[-1]), np.ones(mesh.cells), np.zeros(mesh.cells))
    terms = _kernel_terms(integrand, order)

    def condense(cells: Ints) -> None:
        most_sides = int(sizes[cells].max(initial=0)) // order
        polygons = mesh.xy, mesh.offsets, triangles
        outputs = energy.value_start, energy.values, energy.magnitude
        _condense_cells(polygons, cells[is_wanted[cells]], order, terms, _workspace(most_sides, order), outputs)

    list(Workers(space.jobs).map(condense, _cell_batches(mesh, order), "extending"))
    return energy


def extend(mesh: Mesh, triangles: Ints, integrand: Integrand, values: Floats, jobs: int | None = None) -> Floats:
    """The extension of `values`, (corners, order), at the nodes of each triangle in the order of `lagrange`."""
    order = values.shape[1]
    side_counts = np.diff(mesh.offsets)
    terms = _kernel_terms(integrand, order)
    extension = np.empty((len(triangles), dimension(order)))

    def fill(cells: Ints) -> None:
        workspace = _workspace(int(side_counts[cells].max(initial=0)), order)
        cell_values = np.empty(math.isqrt(len(workspace[0])))
        polygons = mesh.xy, mesh.offsets, triangles
        _extend_cells(polygons, cells, order, terms, workspace, (values.ravel(), cell_values, extension))

    list(Workers(jobs).map(fill, _cell_batches(mesh, order), "extending"))
    return extension


def extension_products(
    mesh: Mesh, triangles: Ints, integrand: Integrand, left: Floats, right: Floats, jobs: int
) -> tuple[Floats, Floats]:
    """The integral of grad u . K grad v on each cell, for the extensions of two sets of values, (corners, order).

    Also the size of the terms that each was summed from, as `Quadratic.magnitude`. The integrand must have no loads.
    """
    order = left.shape[1]
    side_counts = np.diff(mesh.offsets)
    terms = _kernel_terms(integrand, order)
    products, magnitudes = np.empty((2, mesh.cells))

    def multiply(cells: Ints) -> None:
        workspace = _workspace(int(side_counts[cells].max(initial=0)), order)
        polygons = mesh.xy, mesh.offsets, triangles
        _multiply_in_cells(
            polygons, cells, order, terms, workspace, (left.ravel(), right.ravel(), products, magnitudes)
        )

    list(Workers(jobs).map(multiply, _cell_batches(mesh, order), "extending"))
    return products, magnitudes


def _cell_batches(mesh: Mesh, order: int) -> list[Ints]:
    return batches_of(np.full(mesh.cells, order**2))


def _kernel_terms(integrand: Integrand, order: int) -> _Terms:
    stiffness = lagrange_triangle(order).stiffness
    if integrand.tensors.shape[1] == 1:  # one tensor stands for those at all three vertices
        stiffness = stiffness.sum(axis=0, keepdims=True)
    tensors = np.ascontiguousarray(integrand.tensors)
    loads = np.ascontiguousarray(integrand.loads)
    return tensors, loads, np.array(stiffness, order="C")


def _workspace(most_sides: int, order: int) -> _Workspace:
    most_variables = (most_sides + 3) * order * (order + 3) // 2  # a generous limit
    return np.empty(most_variables**2), np.empty(dimension(order), np.int64)


@inner
def _number_nodes(i: int, m: int, j: int, triangle: int, sides: int, order: int, variables: Ints) -> None:
    """Fill `variables` with the cell's variable at each node of one of its triangles.

    The triangle's corners i < m < j, and `triangle` itself, are counted within a cell that has `sides` sides. Triangle
    0 stands on the cell's last side. Each later one stands on a diagonal (i, j), whose number is `triangle` - 1.
    """
    per_side = order - 1
    first_on_diagonals = sides * order + 1
    # A side that is not the cell's own is a diagonal. The next triangle stands on (i, m). The triangle on (m, j) comes
    # after the m - i - 1 that are beyond (i, m).
    first_on_im = i * order + 1 if m == i + 1 else first_on_diagonals + triangle * per_side
    first_on_mj = m * order + 1 if j == m + 1 else first_on_diagonals + (triangle + m - i - 1) * per_side
    first_on_ij = first_on_diagonals + (triangle - 1) * per_side

    variables[0] = i * order
    variables[1] = m * order
    variables[2] = j * order
    for node in range(per_side):
        variables[3 + node] = first_on_im + node
        variables[3 + per_side + node] = first_on_mj + node
        # The cell's last side runs backwards, from j to i.
        variables[3 + 2 * per_side + node] = j * order + per_side - node if triangle == 0 else first_on_ij + node

    per_triangle = len(variables) - 3 * order
    first_inside = first_on_diagonals + (sides - 3) * per_side + triangle * per_triangle
    for node in range(per_triangle):
        variables[3 * order + node] = first_inside + node


@inner
def _lower_index(a: int, b: int, size: int) -> int:
    """The place of entry (a, b) of a symmetric matrix, in its lower triangle."""
    return a * size + b if a > b else b * size + a


@inner
def _eliminate(matrix: Floats, size: int, kept: int) -> None:
    """Eliminate all but the first `kept` variables, from the last. A pivot that rounding has lost is passed over."""
    for last in range(size - 1, kept - 1, -1):
        pivot_row = matrix[last * size : last * size + last + 1]
        reciprocal = 1.0 / pivot_row[last] if pivot_row[last] > 0.0 else 0.0
        for i in range(last):
            if pivot_row[i] != 0.0:
                ratio = pivot_row[i] * reciprocal
                row = matrix[i * size : i * size + i + 1]
                for j in range(i + 1):
                    row[j] -= ratio * pivot_row[j]


@inner
def _condense_cell(
    polygons: _Polygons, cell: int, order: int, terms: _Terms, workspace: _Workspace
) -> tuple[int, int, float]:
    """Assemble a cell's matrix in the workspace, and eliminate the variables inside the cell.

    Returns the number of variables that are kept, the number of all, and the size of the terms on the diagonal.
    """
    xy, offsets, triangles = polygons
    tensors, loads, reference = terms
    matrix, variables = workspace
    start = offsets[cell]
    sides = offsets[cell + 1] - start
    nodes = len(variables)
    kept = sides * order + 1
    constant = kept - 1
    size = kept + (sides - 3) * (order - 1) + (sides - 2) * (nodes - 3 * order)
    for entry in range(size * size):
        matrix[entry] = 0.0

    magnitude = 0.0
    for triangle in range(sides - 2):
        row = start - 2 * cell + triangle
        i, m, j = triangles[row, 0], triangles[row, 1], triangles[row, 2]
        _number_nodes(i - start, m - start, j - start, triangle, sides, order, variables)
        # The triangle's sides along s and along t.
        sx, sy = xy[m, 0] - xy[i, 0], xy[m, 1] - xy[i, 1]
        tx, ty = xy[j, 0] - xy[i, 0], xy[j, 1] - xy[i, 1]
        # This is 1 / (4 * area), kept finite for a triangle that is flat to rounding.
        scale = 0.5 / (abs(sx * ty - sy * tx) + 1e-16 * abs(sx * ty) + 1e-300)
        tensor_row = row if len(reference) > 1 else cell
        for vertex in range(len(reference)):
            uu = scale * tensors[tensor_row, vertex, 0]
            uv = scale * tensors[tensor_row, vertex, 1]
            vv = scale * tensors[tensor_row, vertex, 2]
            # The area times K, in the coordinates s and t.
            ss = uu * ty * ty - 2 * uv * tx * ty + vv * tx * tx
            st = uv * (sx * ty + sy * tx) - uu * sy * ty - vv * sx * tx
            tt = uu * sy * sy - 2 * uv * sx * sy + vv * sx * sx
            for a in range(nodes):
                magnitude += ss * reference[vertex, 0, a, a] + tt * reference[vertex, 2, a, a]
                for b in range(a + 1):
                    stiffness = ss * reference[vertex, 0, a, b] + st * reference[vertex, 1, a, b]
                    stiffness += tt * reference[vertex, 2, a, b]
                    matrix[_lower_index(variables[a], variables[b], size)] += stiffness
        if len(loads):
            for a in range(nodes):
                matrix[_lower_index(variables[a], constant, size)] += loads[row, a]
            matrix[constant * size + constant] += loads[row, nodes]

    _eliminate(matrix, size, kept)
    return kept, size, magnitude


@kernel
def _condense_cells(
    polygons: _Polygons, cells: Ints, order: int, terms: _Terms, workspace: _Workspace,
    outputs: tuple[Ints, Floats, Floats],
) -> None:  # fmt: skip
    """Store the condensed matrices of some cells. `outputs` is a `Quadratic`'s `value_start`, `values`, `magnitude`."""
    matrix = workspace[0]
    first, values, magnitudes = outputs
    for cell in cells:
        kept, size, magnitude = _condense_cell(polygons, cell, order, terms, workspace)
        magnitudes[cell] = magnitude
        for a in range(kept):
            for b in range(a + 1):
                values[first[cell] + a * (a + 1) // 2 + b] = matrix[a * size + b]


@kernel
def _multiply_in_cells(
    polygons: _Polygons, cells: Ints, order: int, terms: _Terms, workspace: _Workspace,
    arrays: tuple[Floats, Floats, Floats, Floats],
) -> None:  # fmt: skip
    """`extension_products` for some cells. `arrays` is the two sets of values, flat; and then the two results."""
    offsets, matrix = polygons[1], workspace[0]
    left, right, products, magnitudes = arrays
    for cell in cells:
        kept, size, magnitudes[cell] = _condense_cell(polygons, cell, order, terms, workspace)
        first = offsets[cell] * order
        product = 0.0
        for a in range(kept - 1):
            product += matrix[a * size + a] * left[first + a] * right[first + a]
            for b in range(a):
                pairs = left[first + a] * right[first + b] + left[first + b] * right[first + a]
                product += matrix[a * size + b] * pairs
        products[cell] = product


@kernel
def _extend_cells(
    polygons: _Polygons, cells: Ints, order: int, terms: _Terms, workspace: _Workspace,
    arrays: tuple[Floats, Floats, Floats],
) -> None:  # fmt: skip
    """Extend into some cells. `arrays` is the given values, flat; room for one cell's variables; and the result."""
    _, offsets, triangles = polygons
    matrix, variables = workspace
    given, values, extension = arrays
    for cell in cells:
        start = offsets[cell]
        sides = offsets[cell + 1] - start
        kept, size, _ = _condense_cell(polygons, cell, order, terms, workspace)
        for a in range(kept - 1):
            values[a] = given[start * order + a]
        values[kept - 1] = 1.0

        # Substitute back. A variable whose pivot was lost takes the value at the cell's first corner.
        for a in range(kept, size):
            total = 0.0
            for b in range(a):
                total -= matrix[a * size + b] * values[b]
            pivot = matrix[a * size + a]
            values[a] = total / pivot if pivot > 0.0 else values[0]

        for triangle in range(sides - 2):
            row = start - 2 * cell + triangle
            i, m, j = triangles[row, 0], triangles[row, 1], triangles[row, 2]
            _number_nodes(i - start, m - start, j - start, triangle, sides, order, variables)
            for a in range(len(variables)):
                extension[row, a] = values[variables[a]]
