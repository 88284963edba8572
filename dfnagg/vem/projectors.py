"""The projectors of the virtual element, computed from a cell's corners. `element` defines them and their symbols.

It follows Beirao da Veiga et al., "The hitchhiker's guide to the virtual element method" (2014), in the coordinates
(u, v) of the cell's frame. At order k, a cell with s sides has s k dofs at the *nodes* round its boundary, and then
k (k - 1) / 2 moments. Below, <f> is the mean of f over the cell E, phi is a shape function, and m = u^a v^b.

1. The means of the monomials up to degree 2 k. As m is homogeneous, Euler's theorem and the divergence theorem give

       (a + b + 2) |E| <m> = the integral round the boundary of m (u n_u + v n_v).

2. The Cholesky factor L of <m m^T>, and the dofs D of the monomials.
3. The moments of each shape function's gradient, up to degree k - 1. Integration by parts gives

       <m d(phi)/du> = (the integral round the boundary of phi m n_u) / |E| - a <phi u^(a-1) v^b>,

   and likewise for v. The Gauss-Lobatto rule on the nodes is exact for the first term, and the second is a moment.
4. The H1 projector. Its coefficients but the constant's solve G c = B, where G = <grad m . grad m'>, and
   B = <grad m . grad phi> comes from step 3. The constant makes the projection keep the mean of phi: over the boundary
   at order 1, and over the cell at higher orders.
5. The L2 projection of the gradient, whose coefficients of the orthonormal p are L^-1 times the moments of step 3.

`project`, at the end of the file, takes these steps in turn.
"""

import math
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.runtime.jit import inner, kernel
from dfnagg.vem.polynomials import COS, LENGTH, SIN, WIDTH, fill_monomials, in_frame, position

#: Rounding leaves no digit of a pivot below this share of its diagonal entry.
_LOST_PIVOT = 1e-16

#: The rows of the nodes' weights in integrals round the boundary: of n_u and n_v in the frame, and of true length.
_NORMAL_U, _NORMAL_V, _ARC_LENGTH = range(3)


class ReferenceData(NamedTuple):
    """What all the elements of one order k have in common."""

    #: The Gauss-Lobatto rule on [0, 1] whose points are the nodes of a side, as its points and its weights: (2, k + 1).
    lobatto: Floats
    #: The Gauss rule with as many points, which is exact to degree 2 k + 1.
    gauss: Floats
    #: The powers of u and v in each monomial up to degree 2 k.
    powers: Ints


class ProjectorArrays(NamedTuple):
    """The arrays that `project` fills, which `Elements` describes. The first two must start as zeros."""

    factor: Floats
    inverse: Floats
    monomial_dofs: Floats
    nabla: Floats
    gradient: Floats


# Dense algebra on small matrices, in place.


@inner
def _cholesky(matrix: Floats, inverse: Floats, first: int) -> None:
    """Replace the lower triangle of `matrix[first:, first:]` by its Cholesky factor, and put its inverse in `inverse`.

    Pivots that rounding has lost are raised, so a basis that breaks down shows as a projector discrepancy, not as NaN.
    """
    for i in range(first, len(matrix)):
        for j in range(first, i + 1):
            rest = matrix[i, j]
            for m in range(first, j):
                rest -= matrix[i, m] * matrix[j, m]
            if j < i:
                matrix[i, j] = rest * inverse[j, j]
            else:
                least = _LOST_PIVOT * abs(matrix[i, i])
                matrix[i, i] = math.sqrt(abs(rest) if abs(rest) > least else least)
        inverse[i, i] = 1.0 / matrix[i, i]
        for j in range(first, i):
            total = 0.0
            for m in range(j, i):
                total += matrix[i, m] * inverse[m, j]
            inverse[i, j] = -total * inverse[i, i]


@inner
def _scale_row(rows: Floats, row: int, factor: float) -> None:
    for i in range(rows.shape[1]):
        rows[row, i] *= factor


@inner
def _add_row(rows: Floats, row: int, factor: float, other: int) -> None:
    """Add `factor` times the row `other` to `row`."""
    for i in range(rows.shape[1]):
        rows[row, i] += factor * rows[other, i]


@inner
def _multiply_lower(lower: Floats, first: int, rows: Floats) -> None:
    """Multiply `rows[first:]` from the left by the lower triangular matrix that starts at `lower[first, first]`."""
    for m in range(len(rows) - 1, first - 1, -1):
        _scale_row(rows, m, lower[m, m])
        for other in range(first, m):
            _add_row(rows, m, lower[m, other], other)


# The steps. `uv` is the cell's corners in its frame, with the first repeated at the end.


@inner
def _mean_monomials(uv: Floats, gauss: Floats, powers: Ints, work: Floats, means: Floats) -> float:
    """Step 1: fill `means` with the mean of each monomial. Returns the cell's area in the frame.

    `work` has a column for each Gauss point of the boundary. Its rows become the powers of u times the point's weight,
    and then the powers of v.
    """
    points = gauss.shape[1]
    degree = powers[-1, 1]
    first_v_row = degree + 1
    for side in range(len(uv) - 1):
        au, av = uv[side, 0], uv[side, 1]
        bu, bv = uv[side + 1, 0], uv[side + 1, 1]
        cross = au * bv - av * bu  # u n_u + v n_v, which is constant along a side, times the side's length
        for point in range(points):
            column = side * points + point
            u = au + gauss[0, point] * (bu - au)
            v = av + gauss[0, point] * (bv - av)
            u_power = gauss[1, point] * cross
            v_power = 1.0
            for power in range(degree + 1):
                work[power, column] = u_power
                work[first_v_row + power, column] = v_power
                u_power *= u
                v_power *= v
    for m in range(len(means)):
        u_row = powers[m, 0]
        v_row = first_v_row + powers[m, 1]
        total = 0.0
        for column in range(work.shape[1]):
            total += work[u_row, column] * work[v_row, column]
        means[m] = total
    area: float = means[0] / 2
    for m in range(len(means)):
        means[m] /= (powers[m, 0] + powers[m, 1] + 2) * area
    return area


@inner
def _mean_of_product(means: Floats, powers: Ints, m: int, other: int) -> float:
    """The mean of the product of two monomials."""
    mean: float = means[position(powers[m, 0] + powers[other, 0], powers[m, 1] + powers[other, 1])]
    return mean


@inner
def _walk_boundary(
    uv: Floats, lobatto: Floats, length: float, width: float, monomial_dofs: Floats, weights: Floats
) -> None:
    """Step 2: fill the nodes' rows of D, and the `weights` of the nodes in integrals round the boundary."""
    order = lobatto.shape[1] - 1
    sides = len(uv) - 1
    for dof in range(weights.shape[1]):
        weights[_NORMAL_U, dof] = weights[_NORMAL_V, dof] = weights[_ARC_LENGTH, dof] = 0.0
    for side in range(sides):
        du, dv = uv[side + 1, 0] - uv[side, 0], uv[side + 1, 1] - uv[side, 1]
        true_length = math.sqrt(du * du * length * length + dv * dv * width * width)
        for point in range(order + 1):
            node = side * order + point
            if point < order:  # the last point of a side is the first of the next
                u = uv[side, 0] + lobatto[0, point] * du
                v = uv[side, 1] + lobatto[0, point] * dv
                monomial_dofs[node, 0] = 1.0
                fill_monomials(u, v, order, monomial_dofs[node])
            elif side == sides - 1:
                node = 0
            weights[_NORMAL_U, node] += lobatto[1, point] * dv
            weights[_NORMAL_V, node] -= lobatto[1, point] * du
            weights[_ARC_LENGTH, node] += lobatto[1, point] * true_length


@inner
def _gradient_moments(
    monomial_dofs: Floats, weights: Floats, area: float, powers: Ints, to_monomials: Floats, nodes: int, moments: Floats
) -> None:
    """Step 3: fill `moments`, of shape (2, monomials, dofs), with <m d(phi)/du> and <m d(phi)/dv>.

    `to_monomials` turns the moments that are dofs into moments against the monomials.
    """
    per_area = 1.0 / area
    for m in range(moments.shape[1]):
        a, b = powers[m, 0], powers[m, 1]
        for node in range(nodes):
            scaled = monomial_dofs[node, m] * per_area
            moments[0, m, node] = weights[_NORMAL_U, node] * scaled
            moments[1, m, node] = weights[_NORMAL_V, node] * scaled
        for j in range(moments.shape[2] - nodes):
            moments[0, m, nodes + j] = -a * to_monomials[position(a - 1, b), j] if a > 0 else 0.0
            moments[1, m, nodes + j] = -b * to_monomials[position(a, b - 1), j] if b > 0 else 0.0


@inner
def _energy_system(
    means: Floats, moments: Floats, powers: Ints, length: float, width: float, gram: Floats, right: Floats
) -> None:
    """Step 4: fill `gram` with the lower triangle of G, and `right` with B, leaving out the constant monomial.

    Gradients are in true lengths. They are those of monomials and not of the p, because monomials keep a sliver's
    strong and weak directions exactly apart.
    """
    for m in range(1, len(gram)):
        a, b = powers[m, 0], powers[m, 1]
        along = a / (length * length)
        across = b / (width * width)
        for other in range(1, m + 1):
            c, d = powers[other, 0], powers[other, 1]
            u_term = along * c * means[position(a + c - 2, b + d)] if a * c > 0 else 0.0
            v_term = across * d * means[position(a + c, b + d - 2)] if b * d > 0 else 0.0
            gram[m, other] = u_term + v_term
        lower_in_u = position(a - 1, b) if a > 0 else 0
        lower_in_v = position(a, b - 1) if b > 0 else 0
        for dof in range(right.shape[1]):
            right[m, dof] = along * moments[0, lower_in_u, dof] + across * moments[1, lower_in_v, dof]


@inner
def _solve_energy_system(inverse: Floats, nabla: Floats) -> None:
    """Step 4: replace B in `nabla[1:]` by G^-1 B, given the `inverse` of the Cholesky factor of G."""
    _multiply_lower(inverse, 1, nabla)
    for m in range(1, len(nabla)):  # and then by its transpose
        _scale_row(nabla, m, inverse[m, m])
        for other in range(m + 1, len(nabla)):
            _add_row(nabla, m, inverse[other, m], other)


@inner
def _fit_constant(monomial_dofs: Floats, weights: Floats, nodes: int, nabla: Floats) -> None:
    """Step 4: fill `nabla[0]` with each shape function's mean, less the mean of the other terms of its projection."""
    count, dofs = nabla.shape
    if dofs > nodes:
        # The mean over the cell is the first moment.
        for dof in range(dofs):
            nabla[0, dof] = 1.0 if dof == nodes else 0.0
        for m in range(1, count):
            _add_row(nabla, 0, -monomial_dofs[nodes, m], m)
        return
    perimeter = 0.0
    for node in range(nodes):
        perimeter += weights[_ARC_LENGTH, node]
    for node in range(nodes):
        nabla[0, node] = weights[_ARC_LENGTH, node] / perimeter
    for m in range(1, count):
        mean = 0.0
        for node in range(nodes):
            mean += weights[_ARC_LENGTH, node] * monomial_dofs[node, m] / perimeter
        _add_row(nabla, 0, -mean, m)


@inner
def _to_sheet_axes(frame: Floats, gradient: Floats) -> None:
    """Step 5: turn derivatives by u and v into derivatives by x and y."""
    cos, sin = frame[COS], frame[SIN]
    per_length = 1.0 / frame[LENGTH]
    per_width = 1.0 / frame[WIDTH]
    for m in range(gradient.shape[1]):
        for dof in range(gradient.shape[2]):
            along = gradient[0, m, dof] * per_length
            across = gradient[1, m, dof] * per_width
            gradient[0, m, dof] = cos * along - sin * across
            gradient[1, m, dof] = sin * along + cos * across


@kernel
def project(
    xy: Floats,
    first_corners: Ints,
    frames: Floats,
    orthonormal: bool,
    reference: ReferenceData,
    outputs: ProjectorArrays,
) -> None:
    """Fill the `outputs` for cells with the same number of vertices, whose corners start at `xy[first_corners]`.

    `orthonormal` says that the moments among the dofs are taken against the p, and not against the monomials.
    """
    lobatto, gauss, powers = reference
    factors, inverses, all_monomial_dofs, nablas, gradients = outputs
    order = lobatto.shape[1] - 1
    _, dofs, count = all_monomial_dofs.shape
    nodes = dofs - order * (order - 1) // 2
    sides = nodes // order

    uv = np.empty((sides + 1, 2))
    work = np.empty((2 * (2 * order + 1), sides * gauss.shape[1]))
    means = np.empty(len(powers))
    weights = np.empty((3, dofs))
    gram = np.empty((count, count))
    gram_inverse = np.empty((count, count))
    identity = np.empty((count, count))
    for m in range(count):
        for other in range(count):
            identity[m, other] = 1.0 if m == other else 0.0

    for cell in range(len(frames)):
        factor = factors[cell]
        inverse = inverses[cell]
        monomial_dofs = all_monomial_dofs[cell]
        nabla = nablas[cell]
        gradient = gradients[cell]
        length, width = frames[cell, LENGTH], frames[cell, WIDTH]

        # 1. The means of the monomials.
        for side in range(sides + 1):
            corner = first_corners[cell] + (side if side < sides else 0)
            uv[side, 0], uv[side, 1] = in_frame(frames, cell, xy[corner, 0], xy[corner, 1])
        area = _mean_monomials(uv, gauss, powers, work, means)

        # 2. L and D. As m = L p, the moments of the monomials against the p are the entries of L.
        for m in range(count):
            for other in range(m + 1):
                factor[m, other] = _mean_of_product(means, powers, m, other)
        _cholesky(factor, inverse, 0)
        _walk_boundary(uv, lobatto, length, width, monomial_dofs, weights)
        for j in range(dofs - nodes):
            for m in range(count):
                monomial_dofs[nodes + j, m] = factor[m, j] if orthonormal else _mean_of_product(means, powers, m, j)

        # 3. The moments of the gradients, which `gradient` holds until step 5.
        to_monomials = factor if orthonormal else identity
        _gradient_moments(monomial_dofs, weights, area, powers, to_monomials, nodes, gradient)

        # 4. The H1 projector.
        _energy_system(means, gradient, powers, length, width, gram, nabla)
        _cholesky(gram, gram_inverse, 1)
        _solve_energy_system(gram_inverse, nabla)
        _fit_constant(monomial_dofs, weights, nodes, nabla)

        # 5. The L2 projection of the gradients.
        for axis in range(2):
            _multiply_lower(inverse, 0, gradient[axis])
        _to_sheet_axes(frames[cell], gradient)
