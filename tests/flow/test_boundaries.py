"""Boundaries with a rate, a leaky layer or a condition, against closed forms."""

import numpy as np
import pytest
from flows import SOLVERS, conformed, demo_mesh, read_csv, relative_h1, slope
from fluxes import imbalance
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve
from shapes import STEP, network, strip, write_csv
from support import cli, cli_report

from dfnagg import Boundary, InputError, Problem, Time, probe, solve, solve_adaptively, sweep, track

STRIP = [strip(0, 0, 2, 0)]
SQUARE = [strip(0, 0, 1, 0)]
OUTLET = Boundary("xmax", head=0)


def assert_exact(solution, key, name, value, rel=1e-9):
    """The value is right, and its interval is proven, holds it and is about as narrow."""
    low, high = solution.report[f"{key}_bounds"][name]
    assert solution.report[key][name] == pytest.approx(value, rel=rel)
    assert low <= value <= high and high - low <= 1000 * rel * abs(value) and solution.report["bounds_proven"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("order", [1, 3])
def test_a_rate_finds_one_head_and_is_shared_by_transmissivity(order, solver):
    mesh = conformed([strip(0, 0, 2, 0), strip(0, 1, 2, 1), strip(0, 2, 1, 2)], size=0.3)
    problem = Problem([1.0, 3.0, 50.0], boundaries=[Boundary("xmin", rate=0.6), OUTLET])
    solution = solve(mesh, problem, order, solver=solver)
    assert_exact(solution, "boundary_head", "xmin", 0.3)
    assert_exact(solution, "flow", "xmax", -0.6)
    assert solution.tables["fractures"]["inflow"] == pytest.approx([0.15, 0.45, 0], abs=1e-9)
    # The dead end is joined to the rest by the boundary alone.
    assert solution.head[mesh.points[:, 2] == 2] == pytest.approx(0.3) and imbalance(solution.mesh) < 1e-12


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_rate_is_the_inverse_of_a_head_across_eight_decades(solver):
    mesh = demo_mesh()
    values = (10 ** np.random.default_rng(3).uniform(-12, -4, len(mesh.layout.fracture_ids))).tolist()

    def solved(**given):
        boundaries = [Boundary("xmin", **given), Boundary("xmax", head=1000)]
        return solve(mesh, Problem(values, boundaries=boundaries), 2, solver=solver, diagnostics=True)

    held = solved(head=1001)
    rated = solved(rate=held.flow["xmin"])
    assert rated.report["boundary_head"]["xmin"] - 1000 == pytest.approx(1, rel=1e-8)
    assert rated.head == pytest.approx(held.head, abs=1e-6, nan_ok=True) and rated.report["condition"] > 1
    assert np.ptp(rated.head[np.isclose(mesh.points[:, 0], 0)]) == 0
    low, high = np.subtract(rated.report["boundary_head_bounds"]["xmin"], 1000)
    assert low < 1 < high == pytest.approx(held.flow["xmin"] / held.flow_bounds["xmin"][0], rel=0.02)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("conductance", [1e-7, 0.5, 1e9])
def test_leaky_layers_are_resistances_in_series(conductance, solver):
    ends = [Boundary("xmin", head=7, conductance=conductance), Boundary("xmax", head=2, conductance=4)]
    solution = solve(conformed(STRIP, size=0.3), Problem(3.0, boundaries=ends), 2, solver=solver)
    flow = 5 / (1 / conductance + 2 / 3 + 1 / 4)
    assert_exact(solution, "flow", "xmin", flow, rel=1e-8)
    assert probe(solution.mesh, [(2, 0.5, 0)])["head"] == pytest.approx(2 + flow / 4)
    assert solution.report["balance"]["fracture_error"] < 1e-8


def test_a_rate_through_a_leaky_layer_and_the_exported_system():
    problem = Problem(3.0, boundaries=[Boundary("xmin", rate=2, conductance=0.5), Boundary("xmax", rate=-1)])
    with pytest.raises(InputError, match="no head is fixed"):
        solve(conformed(STRIP, size=0.4), problem)
    problem = Problem(3.0, boundaries=[problem.boundaries[0], OUTLET])
    solution = solve(conformed(STRIP, size=0.4), problem)
    assert_exact(solution, "boundary_head", "xmin", 2 * (2 + 2 / 3))
    tied = solve(conformed(STRIP, size=0.4), Problem(3.0, boundaries=[Boundary("xmin", rate=2), OUTLET]), 2)
    assert [spsolve(*each.linear_system())[-1] for each in (solution, tied)] == pytest.approx([16 / 3, 4 / 3])


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_leaky_boundary_keeps_the_order_and_its_bounds_hold(order):
    exact = "exp(x) * cos(y)"
    sizes = (0.25, 0.12, 0.06)
    errors = []
    widths = []
    # On xmax the inflow is T dh/dx, and on ymax T dh/dy.
    leaky = Boundary("xmax", head=f"{exact} * (1 + 2 / 5)", conductance=5)
    top = Boundary("ymax", head=f"{exact} - 2 / 0.3 * exp(x) * sin(y)", conductance=0.3)
    problem = Problem(2.0, exact=exact, source=0, boundaries=[Boundary("xmin", head="exact"), leaky, top])
    for size in sizes:
        report = solve(conformed(SQUARE, size=size), problem, order).report
        for name, flow in (("xmax", 2 * np.e * np.sin(1)), ("ymax", -2 * (np.e - 1) * np.sin(1))):
            low, high = report["flow_bounds"][name]
            assert low <= flow <= high and report["bounds_proven"]
        errors.append(relative_h1(report))
        widths.append(high - low)
    assert slope(sizes, errors) > order - 0.25 and widths[-1] < widths[0] / 3


def test_a_strip_drains_through_a_leaky_layer_at_its_slowest_rate():
    root = brentq(lambda k: k * np.tan(2 * k) - 0.5 / 3, 0.01, 0.78)
    time = Time(storativity=0.1, end=2, steps=100, initial=f"cos({root} * x)")
    problem = Problem(3.0, boundaries=[Boundary("xmax", head=0, conductance=0.5)], time=time)
    history = solve(conformed(STRIP, size=0.3), problem, 2).tables["history"]
    expected = -0.5 * np.cos(2 * root) * np.exp(-3 * root**2 / 0.1 * history["time"])
    assert history["flow.xmax"] == pytest.approx(expected, rel=2e-3)


def test_a_growing_rate_fills_a_closed_strip():
    """h = t^2 + t (2 - x)^2 + (2 - x)^4 / 12 solves the heat equation."""
    time = Time(storativity=1, end=1, steps=20, initial="(2 - x)^4 / 12")
    solution = solve(conformed(STRIP, size=0.3), Problem(boundaries=[Boundary("xmin", rate="4*t + 8/3")], time=time), 3)
    t = solution.tables["history"]["time"]
    assert solution.tables["history"]["boundary_head.xmin"] == pytest.approx(t**2 + 4 * t + 4 / 3, rel=1e-3)
    assert solution.tables["history"]["flow.xmin"] == pytest.approx(4 * t + 8 / 3)


@pytest.mark.parametrize(
    ("where", "length"),
    [
        ("xmin and y > 0.637", 0.363),
        ("0.2 <= y < 0.21 AND xmin", 0.01),
        ("xmin and (y - 0.4321)^2 < 1e-10", 2e-5),
        ("x = 0 and (y < 0.1 or y > 0.8) and not y > 0.95", 0.25),
        ("xmin and sin(40 * pi * y) > 0.5", 1 / 3),
        ("all and x < 0.3", 1.6),
        ("xmin and z >= 0", 1),
    ],
)
def test_a_flux_on_a_patch_is_as_long_as_the_patch(where, length):
    mesh = conformed(STRIP, size=0.7)
    solution = solve(mesh, Problem(boundaries=[Boundary(where, flux=3, name="in"), OUTLET]), 2)
    assert solution.flow == pytest.approx({"in": 3 * length, "xmax": -3 * length}, rel=1e-8)
    assert solution.report["bounds_proven"] and imbalance(solution.mesh) < 1e-12
    assert (solution.mesh.cells, len(solution.head)) == (mesh.cells, len(mesh.points))


def test_a_patch_beats_its_face_and_is_split_on_a_trace_too():
    patch = Boundary("xmin and y > 0.37", flux=2, name="patch")
    mesh = conformed([strip(0, 0, 2, 0), strip(0, 0, 2, 1)], size=0.6)
    solution = solve(mesh, Problem(boundaries=[patch, Boundary("xmin", flux=1), OUTLET]), 2)
    assert solution.flow == pytest.approx({"patch": 2.52, "xmin": 0.74, "xmax": -3.26})


def test_two_patches_that_a_quarter_turn_swaps_with_their_gaps_conduct_exactly_t():
    """By duality: the turn takes the head to the stream function."""
    ends = [Boundary("all and x / 0.3 + y / 0.7 < 1", head=1, name="a")]
    ends += [Boundary("all and (1 - x) / 0.3 + (1 - y) / 0.7 < 1", head=0, name="b")]
    problem = Problem(2.5, boundaries=ends)
    low, high = solve(conformed(SQUARE, size=2), problem).flow_bounds["a"]
    assert low < 2.5 < high
    solution = solve_adaptively(network(*SQUARE), problem, 1e-3).solution
    assert_exact(solution, "flow", "a", 2.5, rel=1e-3)


def test_sweeps_change_rates_and_leaky_heads_and_close_a_face_with_no_flux():
    mesh = conformed(STRIP, size=0.5)
    problem = Problem(boundaries=[Boundary("xmax", head=0, conductance=0.5)])
    rows = [{"rate.xmin": 1}, {"rate.xmin": 3, "head.xmax": 10, "factor": 4}, {"rate.xmin": 0, "flux.ymax": 1}, {}]
    table = sweep(mesh, problem, rows, 2).table
    assert table["boundary_head.xmin"][:2] == pytest.approx([4, 10 + 3 * (2 + 0.5)])
    assert table["flow.ymax"][:3] == pytest.approx([0, 0, 2]) and table["flow.xmax"][:3] == pytest.approx([-1, -3, -2])
    assert table["error"] == [None] * 3 + ["column rate.xmin is empty, and the problem has no value for it"]


def test_particles_enter_by_a_rate_and_leave_by_leaky_patches():
    halves = [Boundary(f"xmax and y {sign} 0.3", head=0, conductance=2, name=sign) for sign in "<>"]
    solution = solve(conformed(STRIP, size=0.5), Problem(boundaries=[Boundary("xmin", rate=0.5), *halves]))
    particles = track(solution.mesh, 2000, aperture=0.1).particles
    assert particles["time"] == pytest.approx(2 * 0.1 / 0.5)
    assert np.array_equal(np.array(particles["exit"]) == "<", particles["y"] < 0.3)


def test_from_a_problem_file(tmp_path):
    (tmp_path / "p.toml").write_text(
        '[[boundary]]\nwhere = "xmin and y > -1"\nrate = 2\nname = "in"\n'
        '[[fracture.3.boundary]]\nwhere = "xmax"\nhead = 1\nconductance = 0.25\n'
    )
    arguments = write_csv(tmp_path / "step.csv", *STEP), "--problem", tmp_path / "p.toml", "-o", tmp_path
    report = cli_report(tmp_path, "run", *arguments, "--rtol", 1e-6, "--flows", tmp_path / "flows.csv")["solve"]
    assert report["boundary_head_bounds"]["in"] == pytest.approx([15, 15])
    heads = [float(row["head"]) for row in read_csv(tmp_path / "flows.csv") if row["name"] == "in"]
    assert heads == pytest.approx([15])
    (tmp_path / "p.toml").write_text('[[boundary]]\nwhere = "xmin"\nhead = 1\nconductance = -2\n')
    assert "p.toml: [[boundary]] 1: conductance must be positive" in cli("run", *arguments, status=2).stderr


@pytest.mark.parametrize(
    ("keywords", "said"),
    [
        ({"where": "xmin", "rate": 1, "head": 0}, "either head or rate, not both"),
        ({"where": "xmin", "rate": "z"}, "may depend on t but not on x, y or z"),
        ({"where": "xmin", "flux": 1, "conductance": 1}, "conductance goes with a head or a rate"),
        ({"where": "xmin", "head": 1, "conductance": "x"}, "conductance must be a number"),
        ({"where": "z > 6", "head": 1}, "must be one place and a condition on it"),
        ({"where": "xmin and ymin", "head": 1}, "must be one place and a condition on it"),
        ({"where": "xmin and y > 1 or y < 0", "head": 1}, "must be one place and a condition on it"),
        ({"where": "xmn and y > 1", "head": 1}, "did you mean 'xmin'"),
        ({"where": "xmin and y >", "head": 1}, "is not a comparison"),
        ({"where": "xmin and y => 1", "head": 1}, "is not a comparison"),
        ({"where": "xmin and t > 1", "head": 1}, "must depend on x, y or z, and on nothing else"),
        ({"where": "xmin and " + "not " * 500 + "y > 1", "head": 1}, "nested deeper"),
        ({"where": "surface and y > 1", "head": 1, "fracture": 1}, "takes no condition"),
        ({"where": "xmin and z > 0", "head": 1}, "selects nothing: its condition holds on no edge of xmin"),
        ({"where": "xmin and log(y - 0.7) > 0", "head": 1}, "boundary xmin and log.* undefined"),
        ({"where": "ymin", "rate": 1}, r"boundaries ymin and xmax meet at \(2, 0, 0\)"),
        ({"where": "xmin", "rate": 1, "name": "xmax"}, "no other boundary can have its name"),
    ],
)
def test_bad_boundaries_are_named(keywords, said):
    with pytest.raises(InputError, match=said):
        solve(conformed(STRIP, size=1), Problem(boundaries=[Boundary(**keywords), OUTLET]))


def test_a_rate_that_reaches_no_fixed_head_is_said_to_be_lost(caplog):
    mesh = conformed([strip(0, 0, 1, 0), strip(1, 1, 2, 1)], size=0.5)
    solution = solve(mesh, Problem(boundaries=[Boundary("xmin", rate=1), OUTLET]))
    assert "the rate on xmin cannot act" in caplog.text
    assert np.isnan(solution.report["boundary_head"]["xmin"]) and solution.flow == {"xmin": 0, "xmax": 0}
