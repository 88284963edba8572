"""Transient flow: rates in space and time, a closed form, damping and conservation."""

import numpy as np
import pytest
from flows import SOLVERS, conformed, network1_mesh, polynomial, slope
from shapes import STEP, quad_grid, strip

from dfnagg.flow.problem import Boundary, Fracture, Problem, Time
from dfnagg.flow.stage import solve


def test_second_order_in_time_for_heads_and_flows():
    mesh = quad_grid(3, 0.2)
    exact = "sin(3*t + 1) * (x^2 + x)"
    ends = [Boundary("xmin", head="exact"), Boundary("xmax", head="exact")]
    counts = (10, 20, 40)
    heads = []
    flows = []
    for steps in counts:
        report = solve(mesh, Problem(exact=exact, boundaries=ends, time=Time(2.0, 1.0, steps)), 3).report
        heads.append(report["errors"]["l2"])
        flows.append(abs(report["flow"]["xmax"] - 3 * np.sin(4)))
        assert (report["steps"], report["factorizations"]) == (steps, 1)
    assert slope(counts, heads) == pytest.approx(-2, abs=0.1)
    assert slope(counts, flows) == pytest.approx(-2, abs=0.1)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_optimal_order_in_space(order):
    problem = Problem(exact="(1 + t) * sin(2*x + y)", time=Time("5 + x*y", 0.1, 2))
    errors = [solve(quad_grid(n, 0.2), problem, order).report["errors"] for n in (6, 12)]
    assert slope([2, 1], [error["l2"] for error in errors]) == pytest.approx(order + 1, abs=0.25)
    assert slope([2, 1], [error["h1"] for error in errors]) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("basis", ["orthonormal", "monomial"])
def test_the_mass_matrix_is_exact_on_polynomials(basis):
    problem = Problem(exact=f"{polynomial(3)} + t * (x - y + z)^3", time=Time([1, 2, 3], 1, 2))
    assert solve(network1_mesh(0.1), problem, 3, basis=basis).report["errors"]["h1"] < 1e-10


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_sudden_rise_diffuses_as_the_fourier_series_says(solver):
    """A bent strip of length 2, at rest until one end is raised to 1."""
    mesh = conformed([strip(0, 0, 1, 0), strip(1, 0, 1, 1)], size=0.2)
    time = Time(storativity=1e-4, end=100, steps=20, outputs=[0, 42.5, 100])
    solution = solve(mesh, Problem(1e-6, boundaries=[Boundary("xmin", head=1)], time=time), 3, solver=solver)
    waves = (np.arange(50) + 0.5) * np.pi / 2
    along = mesh.points[:, 0] + mesh.points[:, 2]
    assert [now for now, _ in solution.series()] == [0, 42.5, 100]
    for now, snapshot in list(solution.series())[1:]:
        expected = 1 - np.sin(along[:, None] * waves) @ (np.exp(-(waves**2) * now / 100) / waves)
        assert snapshot.point_data["head"] == pytest.approx(expected, abs=1.5e-3 if now < 100 else 1e-4)
    assert solution.flow["xmin"] / 1e-6 == pytest.approx(np.exp(-(waves**2)).sum(), rel=1e-3)
    history = solution.tables["history"]
    assert history["flow.xmin"] == pytest.approx(-history["storage"], rel=1e-7, abs=0)
    assert solution.report["balance"]["fracture_error"] < 1e-7


def test_one_huge_step_lands_on_the_steady_state():
    """That is L-stability: the trapezoidal rule would ring for ever."""
    ends = [Boundary("xmin", head=1), Boundary("xmax", head=0)]
    for steps in (1, 2):
        problem = Problem(boundaries=ends, time=Time(1.0, 1e9, steps, initial="10 * sin(40*x*y)"))
        assert solve(conformed(STEP, size=0.3), problem, 2).flow["xmin"] == pytest.approx(1 / 3, rel=1e-6)


def test_a_closed_network_keeps_its_water():
    time = Time(storativity=1.0, end=[1, 1000], steps=[4, 10], initial="x")
    problem = Problem(fractures={2: Fracture(storativity=5)}, time=time)
    solution = solve(conformed(STEP, size=0.3), problem, 2)
    assert solution.head == pytest.approx((1.4 * 0.7 + 5 + 1.3 * 1.35) / (1.4 + 5 + 1.3))
    assert solution.report["factorizations"] == 2


def test_a_rate_may_switch_where_a_period_ends():
    problem = Problem(source="(1 - sign(t - 2)) / 2", time=Time(4.0, [2, 4], 3))
    solution = solve(quad_grid(2), problem)
    assert solution.head == pytest.approx(0.5, abs=1e-12)
    assert solution.report["factorizations"] == 1


def test_the_iterative_solver_copes_when_storage_outweighs_conduction():
    problem = Problem(exact="(1 + t) * (x + y)", time=Time(1e6, 1, 1))
    report = solve(conformed([strip(0, 0, 1, 0)], lambda_=0, size=0.03), problem, solver="amg").report
    assert report["errors"]["h1"] < 1e-7
    assert report["solver_iterations"] < 40
