"""Steady flow: convergence, properties, boundaries, clusters and solvers."""

import json
from dataclasses import replace

import numpy as np
import pytest
from flows import ALONG_X, CONFIGS, SOLVERS, conformed, demo_mesh, network1_mesh, polynomial, relative_h1, slope
from shapes import JUNCTIONS, STEP, network, network1, quad_grid, strip
from support import reference

from dfnagg.errors import DfnError, InputError
from dfnagg.flow.model.data import Forcing
from dfnagg.flow.model.model import assemble_model
from dfnagg.flow.model.steady import SteadySolver
from dfnagg.flow.problem import Boundary, Fracture, Problem, Water
from dfnagg.flow.results.flows import energies
from dfnagg.flow.results.quantities import Quantity, named_flows
from dfnagg.flow.stage import solve
from dfnagg.io.networks import read_network
from dfnagg.io.problems.problem_file import read_problem
from dfnagg.io.problems.property_file import read_property
from dfnagg.linalg import solvers
from dfnagg.mesh.foreign.planar import planar_mesh
from dfnagg.meshing.stage import mesh_network
from dfnagg.options import Method
from dfnagg.runtime.workers import Workers


@pytest.fixture(scope="module")
def step():
    return conformed(STEP, size=0.3)


@pytest.mark.parametrize("lambda_", [0, 0.25, 1])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_network_1_converges_at_the_optimal_rates(order, lambda_):
    meshes = [network1_mesh(area, lambda_) for area in (0.03, 0.01, 0.003)]
    problem = read_problem(CONFIGS / "network1.toml")
    errors = [solve(mesh, problem, order, bounds=False).report["errors"] for mesh in meshes]
    sizes = [mesh.cells**-0.5 for mesh in meshes]
    # The solution is only in H^(5 - epsilon) at the tip of a trace, which costs order 4 a little.
    allowed = 0.25 if order < 4 else 0.5
    assert slope(sizes, [error["l2"] for error in errors]) == pytest.approx(order + 1, abs=allowed + 0.1)
    assert slope(sizes, [error["h1"] for error in errors]) == pytest.approx(order, abs=allowed)


@pytest.mark.parametrize("options", [{}, {"stabilization": "diagonal"}, {"basis": "monomial"}], ids=str)
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_polynomials_of_the_order_are_reproduced_and_no_others(order, options):
    mesh = network1_mesh(0.1)
    assert relative_h1(solve(mesh, Problem(exact=polynomial(order)), order, **options).report) < 1e-10
    assert relative_h1(solve(mesh, Problem(exact=polynomial(order + 1)), order, **options).report) > 1e-6


def test_norms_errors_and_arrays_are_those_of_the_solution():
    mesh = quad_grid(4, jitter=0.2)
    solution = solve(mesh, Problem(3.0, exact="x^2 + y", source="-6"), 2)
    assert solution.report["norms"] == pytest.approx({"l2": np.sqrt(1 / 5 + 1 / 3 + 1 / 3), "h1": np.sqrt(7 / 3)})
    assert solution.head == pytest.approx(mesh.points[:, 0] ** 2 + mesh.points[:, 1])
    assert solution.model.space.areas @ solution.mesh.cell_data["darcy_flux"] == pytest.approx([-3, -3, 0])
    assert solution.model.space.areas @ solution.mesh.cell_data["mean_head"] == pytest.approx(5 / 6)
    assert solution.report["dofs"] == 25 + 40 + 16
    wrong = solve(mesh, Problem(exact="x*y", source=0, boundaries=[Boundary("all", head=0)]), 1)
    assert wrong.report["errors"] == pytest.approx({"l2": 1 / 3, "h1": np.sqrt(2 / 3)})
    assert np.linalg.norm(wrong.mesh.cell_data["error_h1"]) == pytest.approx(np.sqrt(2 / 3))


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("transmissivity", ["exp(x - y)", [["2 + x", "y/2", 0], ["y/2", 1, 0], [0, 0, 1]]], ids=str)
def test_variable_transmissivity_converges(transmissivity, order):
    problem = Problem(transmissivity, exact="sin(2*x) * cos(3*y)")
    errors = [solve(quad_grid(n, 0.2), problem, order).report["errors"]["l2"] for n in (8, 16)]
    assert slope([2, 1], errors) == pytest.approx(order + 1, abs=0.3)


def test_a_tensor_is_projected_on_each_plane():
    mesh = conformed([strip(0, 0, 3, 4)], size=1)
    tensor = np.array([[2, 0, 1], [0, 7, 0], [1, 0, 5]])
    along = np.array([0.6, 0, 0.8])
    assert solve(mesh, Problem(tensor, boundaries=ALONG_X)).flow["xmin"] == pytest.approx(along @ tensor @ along / 5)
    with pytest.raises(InputError, match="not positive in every direction on fracture 1"):
        solve(mesh, Problem([[1, 0, 0], [0, 0, 0], [0, 0, 1]], boundaries=ALONG_X))


def test_where_transmissivity_comes_from():
    def flow(carried, **given):
        mesh = conformed(network(*STEP, ids=[7, 3, 5], properties=carried), size=1)
        return solve(mesh, Problem(boundaries=ALONG_X, **given)).flow["xmin"]

    series = 1 / (1 + 1 / 2 + 1 / 4)
    cubic = 997 * 9.8 / (12 * 8.9e-4)
    both = {"transmissivity": [1, 2, 4], "aperture": [1e-3] * 3}
    assert flow({}) == pytest.approx(1 / 3)
    assert flow({}, transmissivity=[1, 2, 4]) == flow(both) == pytest.approx(series)
    assert flow(both, aperture="network") == flow({"aperture": [1e-3] * 3}) == pytest.approx(1e-9 * cubic / 3)
    assert flow(both, transmissivity=6) == pytest.approx(2)
    assert flow(both, fractures={3: Fracture(8)}) == pytest.approx(1 / (1 + 1 / 8 + 1 / 4))
    assert flow({}, aperture="2 + 0*x + y - y", water=Water(3, 2, 0.5)) == pytest.approx(8 / 3)


def test_a_carried_permeability_is_used_on_request_and_never_dropped_in_silence(caplog):
    def report(carried, **given):
        caplog.clear()
        return solve(conformed(network(*STEP, properties=carried), size=1), Problem(boundaries=ALONG_X, **given)).report

    both = {"permeability": [2e-9] * 3, "aperture": [1e-3] * 3}
    assert report(both)["transmissivity_from"] == "the network's aperture"
    assert "--transmissivity permeability" in caplog.text
    assert report({"permeability": [2e-9] * 3})["transmissivity_from"] == "default"
    assert "T is 1" in caplog.text
    flow = report(both, transmissivity="permeability")["flow"]["xmin"]
    assert flow == pytest.approx(2e-9 * 1e-3 * 997 * 9.8 / 8.9e-4 / 3)
    assert not caplog.text
    report(both | {"permeability": [1e-6 / 12] * 3})
    assert not caplog.text


@pytest.mark.parametrize("name", [name for name, (_, _, flow) in JUNCTIONS.items() if flow])
@pytest.mark.parametrize("order", [1, 3])
def test_junctions_conduct_as_resistors(name, order):
    polygons, _, flow = JUNCTIONS[name]
    report = solve(conformed(polygons, size=0.5), Problem(boundaries=ALONG_X), order).report
    assert report["flow"] == pytest.approx({"xmin": flow, "xmax": -flow}, rel=1e-5)
    assert report["balance"]["fracture_error"] < 1e-8


@pytest.mark.parametrize("solver", SOLVERS)
def test_flow_survives_twelve_decades_and_a_high_datum(step, solver):
    problem = Problem([1, 1e-12, 1], boundaries=[Boundary("xmin", head=1e6 + 1), Boundary("xmax", head=1e6)])
    flow = solve(step, problem, 2, solver=solver).flow
    assert [flow["xmin"] * 1e12, flow["xmax"] * 1e12] == pytest.approx([1, -1], rel=1e-7)


def test_a_system_that_cannot_be_solved_is_an_error(step):
    with pytest.raises(DfnError, match=r"did not converge|cannot be factorized"):
        solve(step, Problem([1e-30, 1e30, 1e-30], boundaries=ALONG_X), 2)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("solver", SOLVERS)
def test_solvers_agree_over_six_decades(solver, order):
    problem = Problem(10 ** np.random.default_rng(0).uniform(-9, -3, 30), source=1e-12, boundaries=ALONG_X)
    expected = solve(demo_mesh(), problem, order, solver="superlu")
    solution = solve(demo_mesh(), problem, order, solver=solver)
    assert solution.report["solver"] == solver
    assert solution.flow == pytest.approx(expected.flow, rel=1e-7, abs=0)
    assert solution.head == pytest.approx(expected.head, abs=1e-6)


def test_large_systems_go_to_the_iterative_solver(monkeypatch):
    sizes = [(10**5, 100), (10**5, 50_000), (10**6, 100), (10**7, 100)]
    monkeypatch.setattr(solvers, "has_cholmod", lambda: False)
    assert [solvers.choose_solver("auto", *size) for size in sizes] == ["superlu", "amg", "amg", "amg"]
    monkeypatch.setattr(solvers, "has_cholmod", lambda: True)
    assert [solvers.choose_solver("auto", *size) for size in sizes] == ["cholmod"] * 3 + ["amg"]
    assert [solvers.choose_solver("auto", 2 * 10**6, 100, once) for once in (False, True)] == ["cholmod", "amg"]


def test_a_factor_that_would_be_too_full_is_not_made(monkeypatch):
    cholmod = pytest.importorskip("sksparse.cholmod")
    problem = Problem(boundaries=ALONG_X)
    matrix = solve(demo_mesh(), problem).linear_system()[0]
    if hasattr(cholmod, "CholeskyFactor"):
        fill = cholmod.CholeskyFactor(matrix.T, order="amd").nnz - matrix.shape[0]
    else:
        fill = cholmod.cholesky(matrix.T, mode="simplicial", ordering_method="amd").L().nnz - matrix.shape[0]
    monkeypatch.setattr(solvers, "FILL_RATIO", 0)
    for limit, asked, used in [(fill, "auto", "cholmod"), (fill - 1, "auto", "amg"), (1, "cholmod", "cholmod")]:
        monkeypatch.setattr(solvers, "SMALL_FACTOR", limit)
        assert solve(demo_mesh(), problem, solver=asked).report["solver"] == used


def test_threads_change_nothing():
    problem = Problem("1 + x^2", exact="sin(x) + y*z")
    one, four = (solve(demo_mesh(), problem, 3, workers=Workers(jobs)).mesh for jobs in (1, 4))
    assert all(np.array_equal(array, four.cell_data[name]) for name, array in one.cell_data.items())


def test_a_cluster_with_no_fixed_head_is_left_out(caplog):
    mesh = conformed(JUNCTIONS["with an island"][0], size=0.3)
    solution = solve(mesh, Problem(boundaries=ALONG_X), 2)
    assert np.array_equal(np.isnan(solution.mesh.cell_data["mean_head"]), mesh.fracture > 3)
    assert np.array_equal(np.isnan(solution.head[mesh.connectivity[mesh.offsets[:-1]]]), mesh.fracture > 3)
    assert solution.report["left_out"] == {"clusters": 1, "fractures": 2, "cells": (mesh.fracture > 3).sum()}
    assert "1 cluster with no fixed head, 2 fractures in all (4, 5)" in caplog.text
    assert "no path" not in caplog.text


@pytest.mark.parametrize("solver", SOLVERS)
def test_with_no_path_the_flow_is_exactly_zero(caplog, solver):
    problem = Problem(boundaries=[Boundary("xmin", head=0.3), Boundary("xmax", head=0.1)])
    solution = solve(conformed(JUNCTIONS["point contact"][0], size=0.3), problem, 3, solver=solver)
    assert solution.flow == {"xmin": 0, "xmax": 0}
    assert "no path of connected fractures joins xmin to xmax" in caplog.text


@pytest.mark.parametrize("where", ["x = 2", "2*x - 4 = 0", [1, 0, 0, 2], {"point": [2, 9, 9], "normal": [-3, 0, 0]}])
def test_a_plane_in_each_spelling(step, where):
    problem = Problem(boundaries=[Boundary("xmin", head=1), Boundary(where, head=0, name="far")])
    assert solve(step, problem).flow["far"] == pytest.approx(-1 / 3)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_flux_is_the_normal_derivative(order):
    sides = [Boundary("xmin", head="exact"), Boundary("ymin", head="exact"), Boundary("ymax", head="exact")]
    flux = Boundary("xmax", flux=f"2 * {order} * (x + 2*y)^{order - 1}")
    report = solve(quad_grid(3, 0.2), Problem(2, exact=f"(x + 2*y)^{order}", boundaries=[*sides, flux]), order).report
    assert relative_h1(report) < 1e-12
    assert report["flow"]["xmax"] == pytest.approx(3**order - 1)


def test_boundaries_that_share_a_corner_share_its_flow():
    faces = [Boundary(face, head="3*x + y") for face in ("xmin", "xmax", "ymin", "ymax")]
    flow = solve(quad_grid(3, 0.2), Problem(boundaries=faces)).flow
    assert flow == pytest.approx({"xmin": -3, "xmax": 3, "ymin": -1, "ymax": 1})


def test_boundaries_on_single_fractures(step, caplog):
    surface = [Boundary("xmin", head=1), Boundary("surface", head=0, fracture=2)]
    assert solve(step, Problem(boundaries=surface), 2).flow == pytest.approx({"xmin": 1, "surface@2": -1})
    dead_end = [Boundary("xmin", head=0), Boundary("x = 1.4", flux=2, fracture=1)]
    assert solve(step, Problem(boundaries=dead_end)).report["head"]["max"] == pytest.approx(2.8)
    rest = [Boundary("xmin", head=1), Boundary("xmax", head=0), Boundary("all", flux=0)]
    assert solve(step, Problem(boundaries=rest)).flow["xmin"] == pytest.approx(1 / 3)
    assert not caplog.text
    solve(step, Problem(boundaries=[Boundary("xmin", head=1), Boundary("ymin", head=0)]))
    assert "fixed heads that differ by 1 meet on xmin and ymin" in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"boundaries": []}, "no head is fixed"),
        ({"boundaries": [Boundary("xmin", flux=1)]}, "no head is fixed"),
        ({"boundaries": [Boundary("x = 0.5", head=1)]}, "boundary x = 0.5 selects nothing: it passes through.*--box"),
        ({"boundaries": [Boundary("x + y = 0", head=1)]}, "touch it only with a corner"),
        ({"boundaries": [Boundary("x = 7", head=1)]}, "selects nothing.*nearest corner is 5 away"),
        ({"boundaries": [Boundary("xmin", head=1, fracture=3)]}, "xmin@3 selects nothing"),
        ({"boundaries": [*ALONG_X, Boundary("x = 0", head=2)]}, "xmin selects nothing: other boundaries"),
        ({"boundaries": [Boundary("xmin", head="1/x")]}, r"xmin is undefined or infinite on fracture 1 at \(0,"),
        ({"transmissivity": "1.5 - x"}, "transmissivity is not positive .* on fracture 3"),
        ({"aperture": "z - 2"}, "not positive"),
        ({"transmissivity": "sqrt(-1 - x)"}, "transmissivity is undefined"),
        ({"transmissivity": [1, 2]}, "has 2 values, but the network has 3 fractures"),
        ({"aperture": "network"}, "carried no aperture"),
        ({"source": "log(0.5 - z)"}, "source .* is undefined"),
        ({"fractures": {4: Fracture(1)}}, "no fracture 4; its ids run from 1 to 3"),
        ({"fractures": {1: Fracture(exact="x")}}, "fracture 2 has no exact solution"),
    ],
)
def test_faulty_problems_are_named(step, changes, message):
    with pytest.raises(InputError, match=message):
        solve(step, replace(Problem(boundaries=ALONG_X), **changes))


def test_faulty_meshes_and_methods_are_named(step):
    problem = Problem(boundaries=ALONG_X)
    with pytest.raises(InputError, match="run `dfnagg conform` on it"):
        solve(mesh_network(network1(), size=1), problem)
    with pytest.raises(InputError, match="shard 1/2"):
        solve(mesh_network(network1(), size=1, shard=(1, 2)), problem)
    for options in ({"order": 0}, {"order": 9}, {"order": 1.5}, {"basis": "x"}, {"solver": "x"}):
        with pytest.raises(InputError, match=f"the {next(iter(options))} must be"):
            solve(step, problem, **options)


def test_a_model_solves_its_dual_with_the_same_factorization():
    problem = Problem("1 + x/10", boundaries=[Boundary("xmin", head=5), Boundary("xmax", head=2)])
    model = assemble_model(demo_mesh(), problem, Method(2))
    steady = SteadySolver(model)
    state = steady.solve(Forcing(model).at())
    dual = steady.solve(Quantity("flow", "xmin").dual_data(model))
    assert energies(model, state, dual).sum() == pytest.approx(named_flows(model, state)["xmin"], rel=1e-10)
    assert steady.system.factorizations == 1


@pytest.mark.parametrize("name", ["dfnworks_46.dat", "dfnworks_166.dat"])
def test_reference_flows(name):
    expected = json.loads(reference("networks/answers.json").read_text())[name]["flow"]
    meshes = (conformed(read_network(reference(f"networks/{name}")), size=size) for size in (1, 0.5))
    coarse, fine = (solve(mesh, Problem(boundaries=ALONG_X), 2).flow for mesh in meshes)
    assert abs(fine["xmin"] - expected) < min(0.03 * expected, abs(coarse["xmin"] - expected))
    assert fine["xmin"] == pytest.approx(-fine["xmax"], rel=1e-10)


@pytest.mark.parametrize("kind", ["transmissivity", "aperture"])
def test_reference_flow_with_property_files(kind):
    answers = json.loads(reference("networks/answers.json").read_text())["dfnworks_46.dat"]
    values = read_property(reference(f"networks/dfnworks_46_{kind}.dat"), kind)
    mesh = conformed(read_network(reference("networks/dfnworks_46.dat")), size=0.5)
    flow = solve(mesh, Problem(**{kind: values}, boundaries=ALONG_X), 3).flow["xmin"]
    assert flow / answers["flow_with_its_transmissivity_file"] == pytest.approx(1, abs=0.005)


def test_a_failure_names_the_thin_cell_or_the_contrast():
    points = [(x, y, 0) for y in (0, 1) for x in (0, 0.5, 0.5 + 1e-13, 1)]
    sliver = planar_mesh(points, [0, 4, 8, 12], [0, 1, 5, 4, 1, 2, 6, 5, 2, 3, 7, 6])
    with pytest.raises(DfnError, match=r"a cell on fracture 1 near \(0.5, 0.5, 0\) is 1e\+13 times as long") as caught:
        solve(sliver, Problem(boundaries=ALONG_X), 6, solver="superlu")
    assert "transmissivit" not in str(caught.value)
    with pytest.raises(DfnError, match="The transmissivities span 17 decades"):
        solve(conformed(STEP, size=0.3), Problem([1, 1e17, 1], boundaries=ALONG_X), 2, solver="superlu")
