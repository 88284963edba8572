"""The iterative solver, with blocks so small that small systems have several."""

import threading

import numpy as np
import pytest
from flows import ALONG_X, demo_mesh
from scipy.sparse import csr_matrix, diags, identity, kron, random_array
from shapes import quad_grid

from dfnagg import Problem, Well, Workers, solve
from dfnagg.flow.model.balancing import system_of
from dfnagg.flow.model.model import assemble_model
from dfnagg.linalg.coarsening import CoarseSpace, coarsen
from dfnagg.linalg.galerkin import galerkin_product
from dfnagg.linalg.gauss_seidel import row_blocks
from dfnagg.linalg.multigrid import Multigrid, MultigridLevel
from dfnagg.linalg.solvers import MultigridHints
from dfnagg.options import Method
from dfnagg.runtime.team import Team


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("dfnagg.linalg.blocks.SMALLEST_BLOCK", 32)
    monkeypatch.setattr("dfnagg.runtime.team.SMALLEST_SHARE", 32)


def laplacian(n):
    line = diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n))
    return csr_matrix(kron(line, identity(n)) + kron(identity(n), line))


def multigrid(matrix):
    size = matrix.shape[0]
    solver = Multigrid(MultigridHints(np.arange(size), np.zeros(size, bool), np.arange(0), None), jobs=2)
    solver.factorize(matrix.copy())
    return solver


@pytest.mark.parametrize("order", [1, 2, 4])
def test_six_decades_and_a_well_give_the_direct_answer_in_the_same_bytes_on_any_threads(order):
    mesh = demo_mesh()
    through = mesh.points[mesh.connectivity[: mesh.offsets[1]]].mean(axis=0) + np.outer([-1, 1], [0.1, 0.2, 0.3])
    transmissivity = 10 ** np.random.default_rng(order).uniform(-9, -3, len(mesh.layout.fracture_ids))
    problem = Problem(transmissivity, boundaries=ALONG_X, wells=[Well(through, 1e-3, rate=1e-7)])
    direct, one, three = (
        solve(mesh, problem, order, solver=solver, bounds=False, workers=Workers(jobs))
        for solver, jobs in [("superlu", 1), ("amg", 1), ("amg", 3)]
    )
    assert one.flow == pytest.approx(direct.flow, rel=1e-8, abs=0)
    assert one.state.head.tobytes() == three.state.head.tobytes()
    assert one.report["solver_iterations"] == three.report["solver_iterations"] < 40
    assert not any(thread.name.startswith("team") for thread in threading.enumerate())


@pytest.mark.parametrize("n", [1, 30, 240])
def test_iterations_do_not_grow_with_the_size(n):
    matrix = laplacian(n)
    exact = np.random.default_rng(0).normal(size=n * n)
    solver = multigrid(matrix)
    assert solver.solve(matrix @ exact, 1e-10) == pytest.approx(exact, abs=1e-6)
    assert solver.iterations <= 14


def test_smoothing_converges_where_most_entries_are_positive_and_outside_the_blocks():
    matrix = csr_matrix(np.eye(200) + 1.0)
    solver = multigrid(matrix)
    exact = np.sin(np.arange(200))
    assert solver.solve(matrix @ exact, 1e-12) == pytest.approx(exact, abs=1e-8)


def test_a_level_without_a_coarse_correction_is_symmetric_and_shrinks_every_error():
    factor = random_array((150, 150), density=0.1, random_state=1).toarray()
    matrix = csr_matrix(factor @ factor.T + np.eye(150))
    team = Team(1)
    level = MultigridLevel(row_blocks(matrix, team), CoarseSpace(np.zeros(150, bool), csr_matrix((150, 0))), team)
    vectors = level.new_vectors()
    inverse = np.eye(150)
    for right in inverse:
        level.smooth_and_restrict(right, vectors, team)
        right[:] = level.correct_and_smooth(right, vectors, np.empty(0), team)
    assert inverse == pytest.approx(inverse.T, abs=1e-14)
    spectrum = np.linalg.eigvals(inverse @ matrix.toarray()).real
    assert 0 < spectrum.min() < spectrum.max() < 1 + 1e-12


def test_the_coarse_matrix_is_the_triple_product_however_much_it_fills():
    matrix = laplacian(20)
    interpolation = csr_matrix(random_array((400, 90), density=0.05, random_state=0))
    with Team(2) as team:
        coarse = galerkin_product(matrix, interpolation, team)
    assert coarse.toarray() == pytest.approx((interpolation.T @ matrix @ interpolation).toarray(), abs=1e-12)


def test_interpolation_keeps_constants_where_the_matrix_maps_them_to_zero():
    links = csr_matrix(random_array((600, 600), density=0.005, random_state=2) + diags(np.ones(599), 1))
    links.data = links.data**6
    links = links + links.T
    kept, interpolation = coarsen(csr_matrix(diags(links @ np.ones(600)) - links), Team(1))
    assert 100 < kept.sum() < 450
    assert interpolation @ np.ones(kept.sum()) == pytest.approx(1, abs=1e-12)
    assert np.array_equal(interpolation[kept].toarray(), np.eye(kept.sum()))


def test_a_good_start_saves_iterations():
    model = assemble_model(quad_grid(40, 0.2), Problem(boundaries=ALONG_X), Method(1, solver="amg"))
    system = system_of(model)
    x = model.mesh.points[:, 0]
    spent = []
    system.factorize(model.stiffness)
    for error in (1.0, 1e-8):
        start = x * (1 + error * system.free)
        before = system.solver.iterations
        head, correction, _ = system.refine(
            start, lambda head, fine: model.stiffness.apply(head, model.constant, fine), model.constant
        )
        assert head + correction == pytest.approx(x, abs=1e-9)
        spent.append(system.solver.iterations - before)
    assert spent[1] < spent[0] / 2


def test_the_numbering_keeps_neighbours_together():
    model = assemble_model(demo_mesh(), Problem(boundaries=ALONG_X), Method(2, solver="amg"))
    shared = system_of(model).shared
    local, given = (model.stiffness.gather(unknowns) for unknowns in (shared, np.sort(shared)))
    rank = np.argsort(np.argsort(shared))
    half = len(shared) // 2
    assert (local != given[rank][:, rank]).nnz == 0
    assert local[:half, half:].nnz < given[:half, half:].nnz / 3
