import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from shapes import STEP, network, slit, strip
from support import ROOT, cli, cli_report, reference

from dfnagg import (
    Boundary,
    Fracture,
    InputError,
    Network,
    NotAccurate,
    Problem,
    Well,
    agglomerate,
    find_faults,
    generate,
    read_mesh,
    read_network,
    read_problem,
    solve_adaptively,
)
from dfnagg.adaptivity import remeshing
from dfnagg.geometry.polygon import cell_areas

ALONG_X = Problem(boundaries=[Boundary("xmin", head=1), Boundary("xmax", head=0)])
HEADS = ("--head", "xmin=1", "--head", "xmax=0")
SQUARE = strip(0, 0, 1, 0)
AT_REST = [Boundary("xmin", head=0), Boundary("xmax", head=0)]
#: Problems on the unit square, the order, and the flow through xmin.
HIDDEN = {
    "barrier": (Problem("10^(-3 + 3*sign(abs(x - 0.61) - 1e-5))", boundaries=ALONG_X.boundaries), 3, 1 / 20.99998),
    "barrier with no kink": (
        Problem("10^(-2 + 2*sign((x-0.3)^2 - 1e-4))", boundaries=ALONG_X.boundaries),
        2,
        1 / 200.98,
    ),
    "smooth barrier": (
        Problem("1 / (1 + 100*exp(-(x-0.3)^2 / 0.05^2))", boundaries=ALONG_X.boundaries),
        1,
        1 / (1 + 5 * np.pi**0.5),
    ),
    "channel": (Problem("10^(2 - 2*sign(abs(y - 0.2) - 1e-4))", boundaries=ALONG_X.boundaries), 1, 2.9998),
    "disc": (Problem(source="1 + sign(0.003 - hypot(x-0.7, y-0.2))", boundaries=AT_REST), 3, -0.6 * np.pi * 0.003**2),
    "spot": (Problem(source="exp(-((x-0.2)^2 + (y-0.7)^2) / 1e-8)", boundaries=AT_REST), 2, -0.8e-8 * np.pi),
    "patch": (Problem(boundaries=[*AT_REST, Boundary("ymin", flux="1 + sign(1e-5 - abs(x - 0.25))")]), 3, -3e-5),
}


@pytest.mark.parametrize("order, rtol", [(1, 1e-2), (2, 1e-3), (3, 5e-3), (3, 1e-4)])
def test_accuracy_and_estimate_against_a_conformal_map(order, rtol):
    fractures, exact = slit()
    result = solve_adaptively(fractures, ALONG_X, rtol, order)
    error = abs(result.solution.flow["xmin"] / exact - 1)
    assert error < result.estimate < rtol and len(result.history) <= 3 and result.history[-1]["dofs"] < 5000
    flow, (low, high) = result.solution.flow["xmin"], result.solution.flow_bounds["xmin"]
    assert result.estimate == pytest.approx(max(high - flow, flow - low) / flow) and low < exact < high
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
    rough, fine = (solve_adaptively(fractures, ALONG_X, rtol) for rtol in (5e-3, 1e-3))
    error = abs(rough.solution.flow["xmin"] / fine.solution.flow["xmin"] - 1)
    assert error < 5e-3 and error < rough.estimate + fine.estimate


def test_fractures_without_error_are_left_alone(monkeypatch):
    """Here those are a dead end and an island. The meshes that are pieced together are as if made at once."""
    meshed, mesh_sheets = [], remeshing.mesh_sheets
    monkeypatch.setattr(
        remeshing, "mesh_sheets", lambda *given: meshed.append(given[2].tolist()) or mesh_sheets(*given)
    )
    island, dead_end = (strip(0.3, 2, 0.6, 3), strip(0.3, 3, 0.6, 2, 0.2, 0.7)), strip(0.01, 0, 0.01, 1, 0.9, 0.901)
    result = solve_adaptively(network(*island, SQUARE, dead_end, strip(1, 0, 2, 0, 0, 0.5)), ALONG_X, 1e-4)
    assert meshed[0] == [0, 1, 2, 3, 4] and meshed[1:] == [[2, 4]] * (len(result.history) - 1) != []
    pieced, at_once = result.meshes["agglomerate"], agglomerate(result.meshes["mesh"])
    for name in ("points", "offsets", "connectivity", "sheet", "node", "quality", "field_data"):
        np.testing.assert_equal(getattr(pieced, name), getattr(at_once, name))
    assert {**pieced.report, "seconds": 0} == {**at_once.report, "seconds": 0}
    assert result.meshes["mesh"].report["fractures"] == 5 and find_faults(result.meshes["mesh"]) == []


def test_exact_flow_needs_no_refinement():
    result = solve_adaptively(network(*STEP), ALONG_X, 1e-6)
    assert len(result.history) == 1 and result.solution.flow["xmin"] == pytest.approx(1 / 3)


def test_unbounded_flow_is_named_at_once():
    corner = Problem(boundaries=[Boundary("xmin", head=1), Boundary("ymin", head=0)])
    with pytest.raises(NotAccurate, match="not reached, and cannot be: unequal fixed heads meet on xmin") as caught:
        solve_adaptively(network(SQUARE), corner, 1e-2)
    assert len(caught.value.result.history) == 1


def test_a_stall_is_noticed_in_a_few_steps_and_named():
    with pytest.raises(NotAccurate, match=r"did not narrow the bounds; what is left is the rounding") as caught:
        solve_adaptively(network(*STEP), ALONG_X, 1e-15, 1, size=1)
    assert len(caught.value.result.history) == 5


def test_the_cap_names_what_holds_the_interval_open():
    rough = Problem("10^sign(sin(300 * x) * sin(300 * y))", boundaries=ALONG_X.boundaries)
    with pytest.raises(NotAccurate, match="--max-unknowns is 2,000; the transmissivity varies within the cells"):
        solve_adaptively(network(SQUARE), rough, 1e-2, 1, max_unknowns=2000)


@pytest.mark.parametrize("name", HIDDEN)
def test_nothing_hides_between_samples(name):
    problem, order, exact = HIDDEN[name]
    solution = solve_adaptively(network(SQUARE), problem, 0.01, order).solution
    low, high = solution.flow_bounds["xmin"]
    assert low <= exact <= high and solution.flow["xmin"] == pytest.approx(exact, rel=0.01)
    assert solution.report["bounds_proven"] and solution.report["dofs"] < 50_000 and find_faults(solution.mesh) == []


def test_a_round_inclusion_is_followed_by_a_thin_band():
    """One of a square array of cylinders that take up a share f of the area, by Rayleigh's formula (1892)."""
    f, ratio = np.pi * 0.2**2, (1 + 1e-4) / (1 - 1e-4)
    exact = 1 - 2 * f / (ratio + f - 0.305827 * f**4 / ratio)
    problem = Problem("10^(2*sign(hypot(x - 0.5, y - 0.5) - 0.2) - 2)", boundaries=ALONG_X.boundaries)
    solution = solve_adaptively(network(SQUARE), problem, 0.01, 2).solution
    assert (
        solution.flow_bounds["xmin"][0] < exact < solution.flow_bounds["xmin"][1] and solution.report["dofs"] < 20_000
    )


def test_a_neck_beside_an_open_path_is_found():
    """The neck is a trace of length d from the corner of one square to that of another, so each has (log(1/d) + c)
    2 / pi of resistance. Its flow is told by how it changes with d."""
    resistances = []
    for d in (1e-3, 1e-5):
        neck = strip(0, 0, 1, 0), strip(1, 0, 2, 0, 1 - d, 2 - d), strip(0, 1, 2, 1)
        solution = solve_adaptively(network(*neck), ALONG_X, 5e-4, tolerance=1e-8).solution
        resistances.append(1 / (solution.flow["xmin"] - 0.5))
    assert resistances[1] - resistances[0] == pytest.approx(4 / np.pi * np.log(100), rel=0.02)


def test_two_wells_almost_touching():
    """Two circles at opposite heads, in the field of two line sources at their foci."""
    focus = (0.021**2 - 0.02**2) ** 0.5
    far = f"log(hypot(x - 0.5 - {focus}, y - 0.4) / hypot(x - 0.5 + {focus}, y - 0.4)) / (2 * pi)"
    head = np.arccosh(0.021 / 0.02) / (2 * np.pi)
    wells = [Well([(0.479, 0.4, -1), (0.479, 0.4, 1)], 0.02, head=head, name="a")]
    wells.append(Well([(0.521, 0.4, -1), (0.521, 0.4, 1)], 0.02, rate=-1, name="b"))
    result = solve_adaptively(network(SQUARE), Problem(boundaries=[Boundary(head=far)], wells=wells), 0.015)
    report = result.solution.report
    assert report["flow"]["a"] == pytest.approx(1, rel=0.015) and report["well_head"]["b"] == pytest.approx(
        -head, rel=0.015
    )
    assert report["well_head_bounds"]["b"][0] < -head < report["well_head_bounds"]["b"][1] and report["bounds_proven"]


def test_anisotropy_is_met_in_its_own_metric():
    """Squeezing y a hundredfold, and turning the plate in its plane, gives the slit problem again."""
    fractures, exact = slit()
    turn = Rotation.from_rotvec([0.7, 0, 0]).as_matrix()
    tensors = [turn @ np.diag([1, 1e4, 1]) @ turn.T * scale for scale in (1, 1e6)]
    long = Network(fractures.vertices * [1, 100, 1] @ turn.T, fractures.offsets, fractures.ids)
    problem = Problem(boundaries=ALONG_X.boundaries, fractures={1: Fracture(tensors[0]), 2: Fracture(tensors[1])})
    result = solve_adaptively(long, problem, 0.002)
    assert result.solution.flow["xmin"] == pytest.approx(100 * exact, rel=0.002) and result.history[-1]["dofs"] < 15_000
    assert all(find_faults(mesh) == [] for mesh in result.meshes.values())


def test_a_flow_of_zero_does_not_hold_it_up():
    sides = [Boundary(face, head=head) for face, head in (("xmin", 1), ("xmax", -1))]
    middle = Well([(0.5, 0.5, -1), (0.5, 0.5, 1)], 0.01, head=0)
    low, high = solve_adaptively(network(SQUARE), Problem(boundaries=sides, wells=[middle]), 0.02).solution.flow_bounds[
        "well"
    ]
    assert -2 * 0.02**2 < low < 0 < high < 2 * 0.02**2


def test_bad_accuracy():
    with pytest.raises(InputError, match="between 0 and 1"):
        solve_adaptively(network(*STEP), ALONG_X, 0)


def test_command_prints_its_history_and_stops_at_the_cap(tmp_path):
    arguments = "run", ROOT / "data/demo.dat", *HEADS, "-o", tmp_path, "--report", tmp_path / "report.json"
    said = cli(*arguments, "--rtol", 1e-5, "--max-unknowns", 15_000, status=1).stderr
    assert "mesh 2: " in said and "was not reached" in said.splitlines()[-1] and "--max-unknowns" in said
    report = json.loads((tmp_path / "report.json").read_text())
    assert (
        not report["adaptive"]["reached"]
        and report["adaptive"]["history"][-1]["dofs"] == report["solve"]["dofs"] < 15_000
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


@pytest.mark.parametrize(
    "name, problem, options, key, right, known_to",
    [
        ("square100.csv", "doublet.toml", {"rtol": 0.01}, "flow.a", 1.3233, 1e-3),
        ("square100.csv", "observe.toml", {"rtol": 0.001}, "well_head.b", 0.677, 1e-3),
        ("neck_parallel.csv", None, {"rtol": 0.05, "tolerance": 1e-4}, "flow.xmin", 1.162, 1e-3),
        ("../networks/dfnworks_46.dat", "aniso_y.toml", {"rtol": 0.01}, "flow.xmin", 1.655, 0.01),
    ],
)
def test_hard_reference_problems(name, problem, options, key, right, known_to):
    problem = read_problem(reference(f"hard/{problem}")) if problem else ALONG_X
    solved = solve_adaptively(read_network(reference(f"hard/{name}")), problem, **options).solution.report
    kind, name = key.split(".")
    low, high = solved[f"{kind}_bounds"][name]
    assert low < right * (1 + known_to) and right * (1 - known_to) < high and solved["bounds_proven"]
    assert max(high - solved[kind][name], solved[kind][name] - low) <= options["rtol"] * low
