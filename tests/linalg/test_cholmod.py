"""CHOLMOD through whichever scikit-sparse is installed: 0.4 and 0.5 have little of their API in common."""

import numpy as np
import pytest
from flows import ALONG_X, conformed
from scipy import sparse
from shapes import STEP, quad_grid

from dfnagg import Problem, solve
from dfnagg.linalg import solvers

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def installed():
    pytest.importorskip("sksparse.cholmod")


def laplacian(side):
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    return sparse.csr_matrix(sparse.kronsum(line, line))


@pytest.mark.parametrize("repeated", [False, True])
@pytest.mark.parametrize("side", [3, 120])  # without and with supernodes
def test_matrices_of_one_pattern_in_turn(side, repeated):
    """The second spans 24 decades, and the third is indefinite."""
    random = np.random.default_rng(0)
    solver = solvers.Cholmod(repeated)
    matrix = laplacian(side)
    wide = 10 ** random.uniform(-6, 6, side**2)
    for scales, sign in [(np.ones(side**2), 1), (wide, 1), (np.ones(side**2), -1), (np.full(side**2, 3.0), 1)]:
        scaled = sparse.csr_matrix(sign * sparse.diags(scales) @ matrix @ sparse.diags(scales)).sorted_indices()
        exact = random.uniform(1, 2, side**2) / scales
        solver.factorize(scaled)
        np.testing.assert_allclose(solver.solve(scaled @ exact), exact, rtol=1e-9)


def test_the_fill_is_counted_in_the_order_of_the_factor(monkeypatch):
    """An arrow whose full row is first fills in wholly, unless that row is put last."""
    matrix = sparse.lil_matrix(100 * np.eye(50))
    matrix[0, 1:] = matrix[1:, 0] = 1
    monkeypatch.setattr(solvers, "FILL_RATIO", 0)
    for limit in (48, 49):
        monkeypatch.setattr(solvers, "SMALL_FACTOR", limit)
        assert solvers.Cholmod().fills_in(matrix.tocsr()) == (limit < 49)


def test_it_is_the_default():
    solution = solve(conformed(STEP, size=0.3), Problem(boundaries=ALONG_X), 2)
    assert solution.report["solver"] == "cholmod" and solution.flow["xmin"] == pytest.approx(1 / 3)


def test_auto_factorizes_after_all_where_multigrid_fails(monkeypatch):
    monkeypatch.setattr("dfnagg.linalg.solvers.CHOLMOD_ONCE", 10)
    mesh = quad_grid(40, jitter=0.2)
    problem = Problem(boundaries=ALONG_X)
    assert solve(mesh, problem, 2).report["solver"] == "amg"
    monkeypatch.setattr("dfnagg.linalg.multigrid.MAX_ITERATIONS", 2)
    report = solve(mesh, problem, 2).report
    assert report["solver"] == "cholmod" and report["flow"]["xmin"] == pytest.approx(1, rel=1e-10)
