"""Transient flow: rates in space and time, closed forms, damping, conservation, the choice of steps, and warnings."""

from functools import cache

import numpy as np
import pytest
from flows import SOLVERS, conformed, network1_mesh, polynomial, slope
from shapes import STEP, quad_grid, strip

from dfnagg.flow.model.model import assemble_model
from dfnagg.flow.model.transient import TransientSolver
from dfnagg.flow.problem import Boundary, Fracture, Problem, Time, Well
from dfnagg.flow.stage import solve
from dfnagg.options import Method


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
    assert solution.report["steps"] == 14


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


@cache
def long_strip(length, size):
    """The mesh of a strip of width 1 along x."""
    return conformed([strip(0, 0, length, 0)], size=size)


def history_of(boundary, time, length=60, size=0.7, order=3, **keywords):
    solution = solve(long_strip(length, size), Problem(boundaries=[boundary], time=time), order, **keywords)
    return solution.tables["history"], solution.report


@pytest.mark.parametrize("steps", [10, None])
@pytest.mark.parametrize(("jump", "end"), [(0, 100), (50, [50, 100]), (50, 100), (53.3, 100), (59, 100)])
def test_every_flow_after_a_jump_falls_with_the_root_of_time(jump, end, steps, caplog):
    history, report = history_of(Boundary("xmin", head=f"(1 + sign(t - {jump})) / 2"), Time(1.0, end, steps))
    times = history["time"]
    is_after = times > jump
    expected = 1 / np.sqrt(np.pi * (times[is_after] - jump))
    assert history["flow.xmin"][is_after] == pytest.approx(expected, rel=0.01 if steps else 0.002)
    assert not history["flow.xmin"][~is_after].any() and not caplog.text
    if steps:
        assert times == pytest.approx(np.linspace(0, 100, len(times) + 1)[1:]) and report["substeps"] < 60
    else:
        assert 30 <= len(times) <= report["substeps"] < 200 and times[-1] == 100


def test_a_jump_at_a_step_whose_end_is_rounded_up_comes_after_it():
    history, _ = history_of(Boundary("xmin", head="(1 + sign(t - 0.3)) / 2"), Time(0.01, 1, 10))
    assert history["time"][2] > 0.3 and history["flow.xmin"][2] == 0 < history["flow.xmin"][3]


def test_the_first_step_of_a_ramp_is_right():
    history, _ = history_of(Boundary("xmin", head="t"), Time(1.0, 100, 10))
    assert history["flow.xmin"] == pytest.approx(2 * np.sqrt(history["time"] / np.pi), rel=0.005)


def test_a_flow_that_decays_keeps_its_sign_until_it_is_rounding():
    history, _ = history_of(Boundary("xmin", head=1), Time(1.0, 700, 5), length=10)
    expected = 0.2 * np.exp(-((np.pi / 20) ** 2) * history["time"])
    # It may lose 3% each time that it falls by e.
    assert (np.abs(np.log(history["flow.xmin"] / expected)) < 0.035 * np.log(0.2 / expected)).all()


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_head_may_decay_for_ever(solver):
    history, report = history_of(Boundary("xmin", head=0), Time(1.0, 1e7, initial=1), length=10, solver=solver)
    assert np.abs(history["flow.xmin"]).max() < 1e-12 and report["substeps"] < 100


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("kind", ["head", "rate"])
def test_times_that_are_too_early_for_a_boundary_are_told(kind, order, caplog):
    time = Time(1.0, np.geomspace(1e-3, 100, 16).tolist(), 2)
    history, report = history_of(Boundary("xmin", **{kind: 1}), time, size=2, order=order)
    times = history["time"]
    if kind == "head":
        errors = np.abs(history["flow.xmin"] * np.sqrt(np.pi * times) - 1)
    else:
        errors = np.abs(history["boundary_head.xmin"] / (2 * np.sqrt(times / np.pi)) - 1)
    assert errors[times >= report["valid_from"]].max() < 0.03
    assert report["valid_from"] < 10 * times[errors > 0.03].max()
    assert "the result at boundary xmin holds only from t = " in caplog.text


@pytest.mark.parametrize(("frequency", "is_told"), [(0.5, False), (100, True)])
def test_a_tide_is_told_only_if_it_is_too_quick_for_the_mesh(frequency, is_told, caplog):
    history_of(Boundary("xmin", head=f"sin({frequency} * t)"), Time(1.0, 20 / frequency, 40), order=2)
    assert ("holds only from" in caplog.text) == is_told


def test_a_tight_fracture_that_carries_nothing_is_not_too_early(caplog):
    mesh = conformed([strip(0, 0, 30, 0), strip(0, 5, 30, 5)], size=0.7)
    fractures = {2: Fracture(transmissivity=1e-8, storativity=1e-4)}
    solve(mesh, Problem(boundaries=[Boundary("xmin", head=1)], fractures=fractures, time=Time(1.0, 20, 4)), 2)
    assert "holds only from" not in caplog.text


def test_early_heads_outside_the_range_of_the_data_are_told(caplog):
    _, report = history_of(Boundary("xmin", head=1), Time(1.0, [1e-3, 100], 2), order=1)
    assert report["head"]["min"] > -1e-6 and "but the data allow only 0 to 1" in caplog.text


def test_a_late_change_at_a_well_is_too_early_as_well(caplog):
    mesh = conformed([np.array([(-9, -9, 0), (9, -9, 0), (9, 9, 0), (-9, 9, 0)], float)], size=3)
    wells = [Well([(0, 0, 1), (0, 0, -1)], 1.0, rate="(1 - sign(t - 10)) / 2")]
    report = solve(mesh, Problem(wells=wells, time=Time(1.0, [10, 10.001, 20], 2))).report
    assert 10.001 < report["valid_from"] < 12 and "well well holds only from" in caplog.text


@pytest.mark.parametrize("steps", [7, 30, None])
def test_smooth_data_have_no_sudden_change_but_the_start(steps):
    problem = Problem(boundaries=[Boundary("xmin", head="sin(t) + sin(2.7*t)")], time=Time(0.01, 20, steps))
    solver = TransientSolver(assemble_model(long_strip(10, 0.7), problem, Method(2)), problem.time)
    assert [taken.step.start for taken in solver.choose_steps() if taken.step.is_sudden] == [0]
