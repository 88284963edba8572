"""The compiled heart of the element: what the unknowns of a cell say about polynomials.

Follows Beirao da Veiga et al., "The hitchhiker's guide to the virtual element method" (2014), in the cell's frame.
A cell of n vertices has, at order k, n k values round its boundary and then k (k - 1) / 2 moments.
"""

import math

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.runtime.jit import inner, kernel
from dfnagg.vem.polynomials import fill_monomials, in_frame, position

#: Rounding leaves no digit of a pivot below this share of its diagonal entry.
_LOST_PIVOT = 1e-16


@inner
def _cholesky(matrix: Floats, inverse: Floats, first: int) -> None:
    """Replace the lower triangle of `matrix[first:, first:]` by its Cholesky factor, and invert that factor.

    Lost pivots are raised, so a basis that breaks down shows as a projector discrepancy and not as NaN.
    """
    for i in range(first, len(matrix)):
        for j in range(first, i + 1):
            rest = matrix[i, j]
            for m in range(first, j):
                rest -= matrix[i, m] * matrix[j, m]
            if j < i:
                matrix[i, j] = rest * inverse[j, j]
            else:
                floor = _LOST_PIVOT * abs(matrix[i, i])
                matrix[i, i] = math.sqrt(abs(rest) if abs(rest) > floor else floor)
        inverse[i, i] = 1.0 / matrix[i, i]
        for j in range(first, i):
            total = 0.0
            for m in range(j, i):
                total += matrix[i, m] * inverse[m, j]
            inverse[i, j] = -total * inverse[i, i]


@inner
def _mean_monomials(uv: Floats, rule: Floats, powers: Ints, work: Floats, means: Floats) -> float:
    """The mean of each monomial over the polygon, by Euler's theorem for homogeneous functions. Returns the area."""
    points, degree = rule.shape[1], powers[-1, 1]
    # Rows of `work`: the weighted powers of u, then the powers of v, each at every quadrature point of the boundary.
    for side in range(len(uv) - 1):
        au, av, bu, bv = uv[side, 0], uv[side, 1], uv[side + 1, 0], uv[side + 1, 1]
        for point in range(points):
            u, v = au + rule[0, point] * (bu - au), av + rule[0, point] * (bv - av)
            u_power, v_power, at = rule[1, point] * (au * bv - av * bu), 1.0, side * points + point
            for power in range(degree + 1):
                work[power, at], work[degree + 1 + power, at] = u_power, v_power
                u_power, v_power = u_power * u, v_power * v
    for m in range(len(means)):
        a, b, total = powers[m, 0], degree + 1 + powers[m, 1], 0.0
        for at in range(work.shape[1]):
            total += work[a, at] * work[b, at]
        means[m] = total
    area: float = means[0] / 2
    for m in range(len(means)):
        means[m] /= (powers[m, 0] + powers[m, 1] + 2) * area
    return area


@inner
def _walk_boundary(uv: Floats, rule: Floats, length: float, width: float, values: Floats, weights: Floats) -> None:
    """The monomials at the boundary nodes, and each node's weight in the integrals of n_u, n_v and 1 round the cell."""
    order, sides = rule.shape[1] - 1, len(uv) - 1
    for i in range(weights.shape[1]):
        weights[0, i] = weights[1, i] = weights[2, i] = 0.0
    for side in range(sides):
        du, dv = uv[side + 1, 0] - uv[side, 0], uv[side + 1, 1] - uv[side, 1]
        span = math.sqrt(du * du * length * length + dv * dv * width * width)
        for point in range(order + 1):
            i = side * order + point
            if point < order:
                values[i, 0] = 1.0
                fill_monomials(uv[side, 0] + rule[0, point] * du, uv[side, 1] + rule[0, point] * dv, order, values[i])
            elif side == sides - 1:
                i = 0
            weights[0, i] += rule[1, point] * dv
            weights[1, i] -= rule[1, point] * du
            weights[2, i] += rule[1, point] * span


@inner
def _gradient_moments(
    values: Floats, weights: Floats, area: float, powers: Ints, mixing: Floats, nodes: int, moments: Floats
) -> None:
    """The means of each shape function's u and v derivatives times each monomial, integrated by parts.

    `mixing` turns the moments that are unknowns into moments against monomials.
    """
    per_area = 1.0 / area
    for m in range(moments.shape[1]):
        a, b = powers[m, 0], powers[m, 1]
        for i in range(nodes):
            scaled = values[i, m] * per_area
            moments[0, m, i], moments[1, m, i] = weights[0, i] * scaled, weights[1, i] * scaled
        for j in range(moments.shape[2] - nodes):
            moments[0, m, nodes + j] = -a * mixing[position(a - 1, b), j] if a else 0.0
            moments[1, m, nodes + j] = -b * mixing[position(a, b - 1), j] if b else 0.0


@inner
def _energy_system(
    means: Floats, moments: Floats, powers: Ints, length: float, width: float, gram: Floats, right: Floats
) -> None:
    """The products (grad m, grad m') and (grad m, grad shape) that define the H1 projector but for its constant.

    They are taken on monomials, since those keep a sliver's strong and weak directions exactly apart.
    """
    for m in range(1, len(gram)):
        a, b = powers[m, 0], powers[m, 1]
        along, across = a / (length * length), b / (width * width)
        for other in range(1, m + 1):
            c, d = powers[other, 0], powers[other, 1]
            gram[m, other] = along * c * means[position(a + c - 2, b + d)] if a * c else 0.0
            gram[m, other] += across * d * means[position(a + c, b + d - 2)] if b * d else 0.0
        lower_u, lower_v = position(a - 1, b) if a else 0, position(a, b - 1) if b else 0
        for i in range(right.shape[1]):
            right[m, i] = along * moments[0, lower_u, i] + across * moments[1, lower_v, i]


@inner
def _scale_row(rows: Floats, row: int, factor: float) -> None:
    for i in range(rows.shape[1]):
        rows[row, i] *= factor


@inner
def _add_row(rows: Floats, row: int, factor: float, other: int) -> None:
    for i in range(rows.shape[1]):
        rows[row, i] += factor * rows[other, i]


@inner
def _multiply_lower(lower: Floats, first: int, rows: Floats) -> None:
    """Replace `rows[first:]` by their product with a lower triangular matrix."""
    for m in range(len(rows) - 1, first - 1, -1):
        _scale_row(rows, m, lower[m, m])
        for other in range(first, m):
            _add_row(rows, m, lower[m, other], other)


@inner
def _finish_projector(inverse: Floats, values: Floats, weights: Floats, nodes: int, nabla: Floats) -> None:
    """Solve the energy system, then match the mean over the cell or, where there is no moment, over its boundary."""
    _multiply_lower(inverse, 1, nabla)
    count, unknowns = nabla.shape
    perimeter = 0.0
    for i in range(nodes):
        perimeter += weights[2, i]
    for i in range(unknowns):
        nabla[0, i] = weights[2, i] / perimeter if unknowns == nodes else 1.0 if i == nodes else 0.0
    for m in range(1, count):
        mean = 0.0
        if unknowns == nodes:
            for i in range(nodes):
                mean += weights[2, i] * values[i, m] / perimeter
        else:
            mean = values[nodes, m]
        _scale_row(nabla, m, inverse[m, m])
        for other in range(m + 1, count):
            _add_row(nabla, m, inverse[other, m], other)
        _add_row(nabla, 0, -mean, m)


@kernel
def project(
    xy: Floats,
    first_corners: Ints,
    frames: Floats,
    orthonormal: bool,
    rules: tuple[Floats, Floats],
    powers: Ints,
    outputs: tuple[Floats, Floats, Floats, Floats, Floats],
) -> None:
    """Fill the arrays of `Elements` for cells with one number of vertices. The two factors must start as zeros."""
    (lobatto, gauss), (factors, inverses, all_values, nablas, gradients) = rules, outputs
    order, (_, unknowns, count) = lobatto.shape[1] - 1, all_values.shape
    nodes = unknowns - order * (order - 1) // 2
    sides = nodes // order
    uv, weights = np.empty((sides + 1, 2)), np.empty((3, unknowns))
    gram, gram_inverse, identity = np.empty((count, count)), np.empty((count, count)), np.empty((count, count))
    work, means = np.empty((2 * powers[-1, 1] + 2, sides * gauss.shape[1])), np.empty(len(powers))
    for m in range(count):
        for other in range(count):
            identity[m, other] = 1.0 if m == other else 0.0
    for cell in range(len(frames)):
        factor, inverse, values, nabla, gradient = (
            factors[cell], inverses[cell], all_values[cell], nablas[cell], gradients[cell]
        )  # fmt: skip
        cos, sin, length, width = frames[cell, 2], frames[cell, 3], frames[cell, 4], frames[cell, 5]
        for side in range(sides + 1):
            corner = first_corners[cell] + (side if side < sides else 0)
            uv[side, 0], uv[side, 1] = in_frame(frames, cell, xy[corner, 0], xy[corner, 1])
        area = _mean_monomials(uv, gauss, powers, work, means)
        for m in range(count):
            for other in range(m + 1):
                factor[m, other] = means[position(powers[m, 0] + powers[other, 0], powers[m, 1] + powers[other, 1])]
        _cholesky(factor, inverse, 0)
        _walk_boundary(uv, lobatto, length, width, values, weights)
        for j in range(unknowns - nodes):
            for m in range(count):
                product = position(powers[m, 0] + powers[j, 0], powers[m, 1] + powers[j, 1])
                values[nodes + j, m] = factor[m, j] if orthonormal else means[product]
        _gradient_moments(values, weights, area, powers, factor if orthonormal else identity, nodes, gradient)
        _energy_system(means, gradient, powers, length, width, gram, nabla)
        _cholesky(gram, gram_inverse, 1)
        _finish_projector(gram_inverse, values, weights, nodes, nabla)
        for axis in range(2):
            _multiply_lower(inverse, 0, gradient[axis])
        per_length, per_width = 1.0 / length, 1.0 / width
        for m in range(gradient.shape[1]):
            for i in range(unknowns):
                along, across = gradient[0, m, i] * per_length, gradient[1, m, i] * per_width
                gradient[0, m, i], gradient[1, m, i] = cos * along - sin * across, sin * along + cos * across
