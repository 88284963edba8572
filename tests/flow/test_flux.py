"""The stored flux balances, carries the reported flows, and is Darcy's where the mesh can hold that."""

import numpy as np
import pytest
from flows import ALONG_X, CONFIGS, SOLVERS, conformed, demo_mesh
from fluxes import flux_mesh, imbalance
from shapes import STEP, from_cells, quad_grid
from support import reference

from dfnagg import Boundary, Problem, Workers, read_mesh, read_problem, solve, write_mesh
from dfnagg.vem.rules import lobatto


def through_outlets(mesh):
    """The inflow that the stored flux carries from the outlets of each name."""
    fields = mesh.field_data
    names = mesh.history[-1]["outlets"]
    corners, outlets = fields["flux_side_outlets"].T
    side_outflows = fields["flux"].reshape(len(fields["flux"]), -1)[:, -1]
    flows = -np.bincount(outlets, side_outflows[corners], len(names))
    return {name: flows[np.array(names) == name].sum() for name in names}


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_a_polynomial_flux_is_reproduced(order):
    """The head Re z^k has the stream function -Im z^k."""
    harmonic = ["x", "x^2 - y^2", "x^3 - 3*x*y^2", "x^4 - 6*x^2*y^2 + y^4"][order - 1]
    mesh = solve(quad_grid(5, jitter=0.3), Problem(exact=harmonic), order).mesh
    points, _, connectivity, after = flux_mesh(mesh)
    start = points[connectivity] @ np.array([1, 1j, 0])
    nodes = start[:, None] + np.outer(start[after] - start, lobatto(order)[0])
    orientation = np.cross(*mesh.layout.axes[0])[2]  # -1 if the sheet's axes are a mirror image of x and y
    outflows = -orientation * (nodes[:, 1:] ** order - nodes[:, :1] ** order).imag
    assert mesh.field_data["flux"] == pytest.approx(outflows, abs=1e-11)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("order", [1, 3])
def test_it_balances_over_twelve_decades_even_in_the_tightest_fracture(solver, order):
    values = 10 ** np.random.default_rng(order).uniform(-12, 0, len(demo_mesh().layout.fracture_ids))
    solution = solve(demo_mesh(), Problem(values.tolist(), boundaries=ALONG_X), order, solver=solver)
    mesh = solution.mesh
    flux = mesh.field_data["flux"][:, -1]
    assert imbalance(mesh) < 1e-14 and through_outlets(mesh) == pytest.approx(solution.flow, rel=1e-8, abs=0)
    gains = np.add.reduceat(flux, mesh.offsets[:-1])
    passing = np.add.reduceat(np.abs(flux), mesh.offsets[:-1])
    assert (np.abs(gains) <= 1e-14 * passing).all()


@pytest.mark.parametrize("name", ["wells", "recharge", "properties"])
def test_the_file_holds_it_with_its_sources_wells_and_apertures(name, tmp_path):
    sourced = Problem(source="x / 100", boundaries=[*ALONG_X, Boundary("ymin", flux="z")])
    solution = solve(demo_mesh(), sourced if name == "recharge" else read_problem(CONFIGS / f"{name}.toml"), 2)
    write_mesh(solution.mesh, tmp_path / "solved.vtu")
    mesh = read_mesh(tmp_path / "solved.vtu")
    assert imbalance(mesh) < 1e-14 and through_outlets(mesh) == pytest.approx(solution.flow, rel=1e-8, abs=0)
    assert ("flux_sources" in mesh.field_data) == (name == "recharge")
    assert ("flux_parents" in mesh.field_data) == (name == "wells") and mesh.cells == demo_mesh().cells


def test_apertures_are_stored():
    mesh = solve(conformed(STEP, size=1), Problem(aperture=[1e-4, 2e-4, 3e-4], boundaries=ALONG_X)).mesh
    assert mesh.field_data["flux_apertures"] == pytest.approx(1e-4 * mesh.fracture)
    filled = solve(mesh, Problem(aperture=[1e-4, 2e-4, 3e-4], permeability=1e-12, boundaries=ALONG_X)).mesh
    assert filled.field_data["flux_apertures"] == pytest.approx(1e-4 * mesh.fracture)


def test_no_water_passes_through_a_point():
    mesh = from_cells([[(0, 0), (1, 0), (1, 1), (0, 1)], [(1, 1), (2, 1), (2, 2), (1, 2)]])
    solution = solve(mesh, Problem(boundaries=ALONG_X), 2)
    assert imbalance(solution.mesh) < 1e-14 and solution.flow_bounds["xmin"][0] <= 0
    assert through_outlets(solution.mesh)["xmin"] == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("name", ["Maze3.obj", "Star3.obj", "Ulike2.off", "Jenga3.off", "Slices3.off"])
def test_published_meshes_of_hard_cells(name):
    solution = solve(read_mesh(reference(f"meshes/{name}")), Problem("1 + x^2", boundaries=ALONG_X), 3)
    low, high = solution.flow_bounds["xmin"]
    assert imbalance(solution.mesh) < 1e-13 and low < 4 / np.pi < high < 1.2 * low and solution.report["bounds_proven"]


def test_threads_change_nothing():
    problem = Problem(source="x", boundaries=ALONG_X)
    one = solve(demo_mesh(0.4), problem, 3, workers=Workers(1))
    four = solve(demo_mesh(0.4), problem, 3, workers=Workers(4))
    assert one.flow_bounds == four.flow_bounds
    assert np.array_equal(one.mesh.field_data["flux"], four.mesh.field_data["flux"])
