import json

import numpy as np
import pytest
from scipy.special import ellipk
from shapes import STEP, network, strip
from support import ROOT, cli, cli_report, reference

from dfnagg import (
    Boundary,
    InputError,
    NotAccurate,
    Problem,
    find_faults,
    generate,
    read_mesh,
    read_network,
    solve_adaptively,
)
from dfnagg.geometry.polygon import cell_areas

ALONG_X = Problem(boundaries=[Boundary("xmin", head=1), Boundary("xmax", head=0)])
HEADS = ("--head", "xmin=1", "--head", "xmax=0")


def slit():
    """A unit plate fed along x = 0 and drained through a trace on the half y < 0.5 of x = 1, by a short fracture.

    With that fracture's resistance made negligible, the head has the r^(1/2) singularity at the trace's tip, and the
    flow follows from mapping the square onto a half-plane with Jacobi's sn.
    """
    fractures = network(strip(0, 0, 1, 0), strip(1, 0, 1.001, 0, 0, 0.5), properties={"transmissivity": [1, 1e6]})
    k = 3 - 2 * np.sqrt(2)  # the modulus at which the rectangle is a square
    a, b, c, d = -1 / k, -1, 1, 1 / np.sqrt(k)  # the ends of the two fixed stretches
    ratio = (b - a) * (d - c) / ((c - a) * (d - b))
    return fractures, ellipk(ratio) / ellipk(1 - ratio)


@pytest.mark.parametrize("order, rtol", [(1, 1e-2), (2, 1e-3), (3, 5e-3), (3, 1e-4)])
def test_accuracy_and_estimate_against_a_conformal_map(order, rtol):
    fractures, exact = slit()
    result = solve_adaptively(fractures, ALONG_X, rtol, order)
    error = abs(result.solution.flow["xmin"] / exact - 1)
    assert error < rtol and error < result.estimate < 4 * error
    mesh = result.solution.mesh
    assert mesh.cell_data["indicator"].sum() == pytest.approx(result.estimate) and find_faults(mesh) == []
    plate = np.flatnonzero(mesh.fracture == 1)
    smallest = plate[cell_areas(mesh.xy, mesh.offsets)[plate].argmin()]
    assert (
        len(result.history) == 1
        or np.linalg.norm(mesh.points[mesh.connectivity[mesh.offsets[smallest]]] - [1, 0.5, 0]) < 0.1
    )


@pytest.mark.parametrize("seed", [1, 2])
def test_generated_networks_against_a_much_finer_solve(seed):
    family = {"count": 12, "size": 0.4, "orientation": "uniform"}
    fractures = generate({"box": [0, 0, 0, 1, 1, 1], "connect": "x", "family": [family]}, seed)
    rough, fine = (solve_adaptively(fractures, ALONG_X, rtol) for rtol in (5e-3, 3e-4))
    error = abs(rough.solution.flow["xmin"] / fine.solution.flow["xmin"] - 1)
    assert error < 5e-3 and rough.estimate / 3 < error < 3 * rough.estimate


def test_exact_flow_needs_no_refinement():
    result = solve_adaptively(network(*STEP), ALONG_X, 1e-6)
    assert len(result.history) == 1 and result.solution.flow["xmin"] == pytest.approx(1 / 3)


def test_unbounded_flow_is_not_called_accurate():
    corner = Problem(boundaries=[Boundary("xmin", head=1), Boundary("ymin", head=0)])
    with pytest.raises(NotAccurate, match="not reached"):
        solve_adaptively(network(strip(0, 0, 1, 0)), corner, 1e-2, max_unknowns=30_000)


def test_bad_accuracy():
    with pytest.raises(InputError, match="between 0 and 1"):
        solve_adaptively(network(*STEP), ALONG_X, 0)


def test_command_prints_its_history_and_stops_at_the_cap(tmp_path):
    arguments = "run", ROOT / "data/demo.dat", *HEADS, "-o", tmp_path, "--report", tmp_path / "report.json"
    said = cli(*arguments, "--rtol", 1e-5, "--max-unknowns", 12_000, status=1).stderr
    assert "mesh 2: " in said and "was not reached" in said.splitlines()[-1] and "--max-unknowns" in said
    report = json.loads((tmp_path / "report.json").read_text())
    assert (
        not report["adaptive"]["reached"]
        and report["adaptive"]["history"][-1]["dofs"] == report["solve"]["dofs"] < 12_000
    )
    assert len(read_mesh(tmp_path / "solve.vtu").cell_data["indicator"]) == report["conform"]["cells"]
    assert cli_report(tmp_path, *arguments[:-2], "--rtol", 0.02)["adaptive"]["reached"]


@pytest.mark.parametrize("name", ["dfnworks_46.dat", "dfnworks_166.dat", "benchmark_small_features.csv"])
def test_reference_flows_to_half_a_percent(name):
    answer = json.loads(reference("networks/answers.json").read_text())[name]
    fractures, axis = read_network(reference(f"networks/{name}")), answer["axis"]
    problem = Problem(boundaries=[Boundary(f"{axis}min", head=1), Boundary(f"{axis}max", head=0)])
    bounds = [fractures.vertices.min(axis=0), fractures.vertices.max(axis=0)]
    solution = solve_adaptively(fractures, problem, 0.005, box=bounds).solution
    assert solution.flow[f"{axis}min"] == pytest.approx(answer["flow"], rel=0.005) and solution.report["dofs"] < 100_000
