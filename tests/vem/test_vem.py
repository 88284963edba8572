"""The element, its quadrature and its matrices, against closed forms and dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from flows import ALONG_X, network1_mesh, polynomial, relative_h1
from scipy.spatial.transform import Rotation
from shapes import from_cells, quad_grid
from support import reference

from dfnagg.errors import InputError
from dfnagg.flow.problem import Problem
from dfnagg.flow.stage import solve
from dfnagg.io.meshes import read_mesh
from dfnagg.mesh.foreign.planar import planar_mesh
from dfnagg.vem.assembly import assemble
from dfnagg.vem.quadrature import Quadrature
from dfnagg.vem.space import Space

#: A comb, whose centroid lies outside it and whose kernel is empty; and the two cells that fill its gaps.
COMB = [(0, 0), (5, 0), (5, 4), (4, 4), (4, 1), (3, 1), (3, 4), (2, 4), (2, 1), (1, 1), (1, 4), (0, 4)]
GAPS = [[(x, 1), (x + 1, 1), (x + 1, 4), (x, 4)] for x in (1, 3)]


def element(polygon, order, basis="orthonormal"):
    space = Space(from_cells([np.array(polygon, float)]), order, basis)
    return space, space.elements(np.array([0]))


def laplacian(block, stabilization="paper"):
    count = len(block.cells)
    return block.stiffness(np.tile(np.eye(2), (count, 1, 1)), np.ones(count), stabilization)


def test_a_linear_triangle_is_the_finite_element():
    space, block = element([(0, 0), (2, 0), (0, 1)], 1)
    order = np.argsort(space.mesh.points[space.dofs] @ (1, 3, 0))
    gradients = np.array([(-0.5, -1), (0.5, 0), (0, 1)])
    assert laplacian(block)[0][order][:, order] == pytest.approx(gradients @ gradients.T, abs=1e-14)
    assert block.mass(np.eye(3)[None])[0] == pytest.approx((np.ones((3, 3)) + np.eye(3)) / 12)


def test_the_square_has_the_matrix_of_the_hitchhikers_guide():
    _, block = element([(0, 0), (3, 0), (3, 3), (0, 3)], 1)
    assert laplacian(block)[0] == pytest.approx(np.eye(4) - 0.25)


@pytest.mark.parametrize("basis", ["orthonormal", "monomial"])
@pytest.mark.parametrize("stabilization", ["paper", "diagonal"])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_only_constants_have_no_energy(order, stabilization, basis):
    space, block = element(COMB, order, basis)
    matrix = laplacian(block, stabilization)[0]
    assert len(matrix) == 12 * order + order * (order - 1) // 2
    assert np.abs(matrix @ space.constant[space.dofs]).max() < 1e-11 * np.abs(matrix).max()
    assert np.linalg.eigvalsh(matrix)[1] > 0.01
    assert block.discrepancies().max() < 1e-10


def test_the_diagonal_stabilization_differs_only_where_the_diagonal_is_large():
    _, square = element([(0, 0), (1, 0), (1, 1), (0, 1)], 1)
    _, thin = element([(0, 0), (40, 0), (40, 1), (0, 1)], 1)
    assert laplacian(square, "diagonal") == pytest.approx(laplacian(square))
    hourglass = np.array([1, -1, 1, -1]) / 2
    assert hourglass @ laplacian(thin)[0] @ hourglass == pytest.approx(1)
    assert hourglass @ laplacian(thin, "diagonal")[0] @ hourglass == pytest.approx((40 + 1 / 40) / 4)


@pytest.mark.parametrize("seed", range(20))
def test_quadrature_points_lie_inside_and_integrate_exactly(seed):
    rng = np.random.default_rng(seed)
    walk = np.cumsum(np.eye(2)[rng.integers(0, 2, 30)] * rng.choice([-1, 1], (30, 1)), axis=0)
    squares = [shapely.box(x, y, x + 1, y + 1) for x, y in walk]
    outline = shapely.Polygon(shapely.union_all(squares).exterior)
    space, block = element(shapely.get_coordinates(shapely.geometry.polygon.orient(outline))[:-1], 2)
    rule = Quadrature(space, block, 4)
    x, y = rule.points[..., 0], rule.points[..., 1]
    assert shapely.contains_xy(outline, x, y).all()
    i, j = np.mgrid[-31:31, -31:31].reshape(2, -1)
    filled = shapely.contains_xy(outline, i + 0.5, j + 0.5)
    exact = (((i + 1) ** 4 - i**4) / 4 * (j + 0.5))[filled].sum()
    assert rule.mean(x**3 * y)[0] * outline.area == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 6, 8])
def test_patch_test_on_cells_that_are_not_star_shaped(order):
    mesh = from_cells([np.array(cell, float) / 5 for cell in (COMB, *GAPS)])
    assert relative_h1(solve(mesh, Problem(exact=polynomial(order)), order).report) < (1e-11 if order < 5 else 1e-7)


@pytest.mark.parametrize("name", ["Jenga3.off", "Maze3.obj", "Slices3.off", "Star3.obj", "Ulike2.off", "quad.off"])
def test_patch_test_on_published_meshes(name):
    assert relative_h1(solve(read_mesh(reference(f"meshes/{name}")), Problem(exact=polynomial(3)), 3).report) < 1e-8


def with_slivers(width):
    """A tilted grid with a row of cells this thin, and a last row in which one cell has 60 collinear vertices."""
    grid = quad_grid(4)
    points = grid.points.copy()
    points[points[:, 1] == 0.5, 1] = 0.25 + width
    top = np.flatnonzero(points[:, 1] == 1)
    rim = np.column_stack([np.linspace(1, 0, 60), np.full(60, 1.2), np.zeros(60)])
    connectivity = [*grid.connectivity, *top[np.argsort(points[top, 0])], *(len(points) + np.arange(60))]
    tilted = Rotation.from_rotvec([0.3, -0.5, 0.8]).apply(np.vstack([points, rim]))
    mesh = planar_mesh(tilted, [*grid.offsets, len(connectivity)], connectivity)
    assert mesh.cells == 17
    return mesh


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_slivers_keep_the_patch_test_and_the_balance(order):
    report = solve(with_slivers(3e-8), Problem(exact=polynomial(order)), order, diagnostics=True).report
    assert relative_h1(report) < 1e-7
    assert max(report["projector_error"]["nabla"], report["projector_error"]["l2"]) < 1e-11
    assert report["balance"]["error"] < 2e-9  # rounding, times an aspect ratio of 1e7


def test_scaled_monomials_lose_digits_on_slivers_and_say_so(caplog):
    solution = solve(with_slivers(1e-3), Problem(exact=polynomial(3)), 3, basis="monomial", diagnostics=True)
    errors = solution.mesh.cell_data["projector_error_l2"]
    figures = solution.report["projector_error"]
    assert (errors > 1e-5).sum() == 4
    assert figures["l2"] == errors.max()
    assert sum(row["l2"] for row in figures["distribution"] if row["from"] > 9e-6) == 4
    assert sum(row["nabla"] for row in figures["distribution"]) == 17
    assert "on 4 of 17 cells" in caplog.text


def test_a_cell_that_is_inside_out_is_named():
    mesh = quad_grid(2)
    connectivity = mesh.connectivity.copy()
    connectivity[8:12] = connectivity[8:12][::-1]
    with pytest.raises(InputError, match="cell 2 of fracture 1 is flat, inside out"):
        Space(replace(mesh, connectivity=connectivity), 1)


@pytest.mark.parametrize("order", [1, 3])
def test_sparse_and_condensed_forms_agree_with_dense_algebra(order):
    space = Space(network1_mesh(0.3), order)
    matrices = assemble(space, laplacian)
    dense = np.zeros((space.size, space.size))
    pattern = np.zeros_like(dense, bool)
    for cell in range(space.mesh.cells):
        dofs = space.dofs[space.start[cell] : space.start[cell + 1]]
        dense[np.ix_(dofs, dofs)] += laplacian(space.elements(np.array([cell])))[0]
        pattern[np.ix_(dofs, dofs)] = True
    some = np.arange(1, space.size, 2)
    nodes = space.nodes
    assert np.allclose(matrices.gather(some).toarray(), dense[np.ix_(some, some)], atol=1e-11)
    assert matrices.count_nonzeros() == pattern.sum()
    vector = np.random.default_rng(0).normal(size=space.size)
    assert np.allclose(matrices.total(matrices.apply(vector, space.constant)), dense @ vector, atol=1e-9)
    schur = dense[:nodes, :nodes] - dense[:nodes, nodes:] @ np.linalg.solve(
        dense[nodes:, nodes:], dense[nodes:, :nodes]
    )
    assert np.allclose(matrices.condensed().gather(np.arange(nodes)).toarray(), schur, atol=1e-9)


@pytest.mark.parametrize("basis", ["orthonormal", "monomial"])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_condition_estimate_matches_dense(order, basis):
    solution = solve(network1_mesh(0.1), Problem(boundaries=ALONG_X), order, basis=basis, diagnostics=True)
    dense = np.linalg.cond(solution.linear_system()[0].toarray())
    assert solution.report["condition"] == pytest.approx(dense, rel=1e-5)
