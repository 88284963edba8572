"""Wells that are many cells wide, or that meet fractures otherwise than by piercing them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from flows import conformed, read_csv
from randomtunnels import check_seed
from shapes import network, strip, write_csv
from support import cli

from dfnagg import Boundary, InputError, Problem, Time, Well, solve, solve_adaptively, sweep, track

SQUARE = strip(-10, 0, 10, 0, -10, 10)
HALF = strip(0, 0, 10, 0, -10, 10)
SIDES = [Boundary("xmin", head=1), Boundary("xmax", head=2)]


@cache
def square(size=2):
    return conformed([SQUARE], size=size)


def tunnel(path, radius, head=0):
    return [Well(path, radius, head=head, name="tunnel")]


def assert_tunnel_takes(solution, flow, accuracy, width):
    """Assert that the tunnel takes this flow to a relative `accuracy`, in a proven interval of a relative `width`."""
    low, high = solution.flow_bounds["tunnel"]
    assert solution.flow["tunnel"] == pytest.approx(-flow, rel=accuracy)
    assert low <= -flow <= high < low + width * flow and solution.report["bounds_proven"]
    assert solution.tables["wells"]["flow"].sum() == pytest.approx(solution.flow["tunnel"])


def area_inside(solution):
    return sum(solution.model.space.areas[crossing.cells].sum() for crossing in solution.model.crossings)


def joukowski(major, minor, along="x", across="y"):
    """The head round an elliptical hole at head 0 that takes a unit flow from a unit transmissivity."""
    focus = float(np.sqrt(major**2 - minor**2))
    mean = f"((hypot({along} - {focus}, {across}) + hypot({along} + {focus}, {across})) / 2)"
    return f"log(({mean} + sqrt({mean}^2 - {focus**2})) / {major + minor}) / (2 * pi)"


def lens(radius, offset):
    """Boundaries that drive a unit flow into the part x > 0 of a circle round (-offset, 0), at a closed edge x = 0.

    With its mirror image the hole is a lens, whose corners a conformal power opens.
    """
    half = float(np.sqrt(radius**2 - offset**2))
    power = np.pi / (4 * np.arctan(half / (radius - offset)))
    tau = f"cosh({power} * log(hypot(x, y - {half}) / hypot(x, y + {half})))"
    psi = f"cos({power} * atan({2 * half} * x / (x^2 + y^2 - {half**2})))"
    return [
        Boundary(face, head=f"log(({tau} + {psi}) / ({tau} - {psi})) / (2 * pi)", name="far")
        for face in ("xmax", "ymin", "ymax")
    ]


@pytest.mark.parametrize("radius, height, order", [(3, 0, 1), (3, 2.9, 2), (0.05, 0.03, 1)])
def test_a_tunnel_along_a_fracture_drains_it_in_straight_lines(radius, height, order):
    problem = Problem(2.0, boundaries=SIDES, wells=tunnel([(0, -50, height), (0, 50, height)], radius))
    assert_tunnel_takes(solve(square(), problem, order), 2 * 20 * 3 / (10 - np.sqrt(radius**2 - height**2)), 1e-6, 1e-5)


@pytest.mark.parametrize("degrees, radius", [(10, 1.2), (5, 0.5), (2, 0.25), (0.1, 0.01)])
@pytest.mark.parametrize("order, accuracy, width", [(1, 0.005, 0.1), (2, 0.003, 0.02)])
def test_a_shallow_angle_makes_a_long_ellipse(degrees, radius, order, accuracy, width):
    run = 200 * np.cos(np.radians(degrees))
    rise = 200 * np.sin(np.radians(degrees))
    far = Boundary(head=joukowski(radius * 200 / rise, radius))
    solution = solve(
        square(), Problem(boundaries=[far], wells=tunnel([(-run, 0, -rise), (run, 0, rise)], radius)), order
    )
    assert_tunnel_takes(solution, 1, accuracy, width)
    assert solution.model.mesh.cells < 1500


@pytest.mark.parametrize("distance", [2.1, 3])
def test_a_tunnel_near_a_fixed_head(distance):
    focus = float(np.sqrt(distance**2 - 4))
    far = f"log(hypot(x + {focus}, y) / hypot(x - {focus}, y)) / (2 * pi)"
    wells = tunnel([(distance, 0, -1), (distance, 0, 1)], 2, np.arccosh(distance / 2) / (2 * np.pi))
    result = solve_adaptively(network(HALF), Problem(boundaries=[Boundary(head=far)], wells=wells), 0.002)
    low, high = result.solution.flow_bounds["tunnel"]
    assert 0.998 < low <= 1 <= high < 1.002 and result.solution.report["bounds_proven"]


@pytest.mark.parametrize("offset", [-2.5, 0, 2, 2.99])
def test_a_fracture_that_is_cut_at_its_rim(offset):
    problem = Problem(boundaries=lens(3, offset), wells=tunnel([(-offset, 0, -1), (-offset, 0, 1)], 3))
    assert_tunnel_takes(solve(conformed([HALF], size=2), problem, 2), 1, 0.005, 0.03)


def test_refining_converges_at_a_rim():
    problem = Problem(boundaries=lens(3, 2), wells=tunnel([(-2, 0, -1), (-2, 0, 1)], 3))
    assert_tunnel_takes(solve_adaptively(network(HALF), problem, 2e-4).solution, 1, 2e-4, 4e-4)


def test_refining_reaches_the_cells_on_a_straight_wall():
    problem = Problem("exp(y / 4)", boundaries=SIDES, wells=tunnel([(0, -20, 0), (0, 20, 0)], 9.5))
    assert_tunnel_takes(
        solve_adaptively(network(SQUARE), problem, 0.003).solution, 3 * 8 * np.sinh(2.5) / 0.5, 0.003, 0.006
    )


def test_early_inflow_falls_with_the_root_of_time():
    """The water that was inside the tunnel is no part of it."""
    wells = tunnel([(0, -20, 0), (0, 20, 0)], 3, -1)
    time = Time(storativity=1, end=1, steps=20)
    assert solve(square(1), Problem(wells=wells, time=time), 2).flow["tunnel"] == pytest.approx(-40 / np.pi**0.5, 2e-3)


@cache
def crossed():
    """Two fractures whose trace goes through a tunnel, with the same head on both; and a third that is all inside."""
    polygons = [[(u, sign * u, z) for u, z in ((-7, -10), (7, -10), (7, 10), (-7, 10))] for sign in (1, -1)]
    mesh = conformed([*np.array(polygons, float), strip(-1, 0.3, 1, 0.3, -1, 1)], size=2)
    far = Boundary(head=joukowski(2 * np.sqrt(2), 2, "sqrt(2) * x", "z"), fracture=[1, 2], name="far")
    return mesh, Problem([1, 0.01, 5], boundaries=[far], wells=tunnel([(-30, 0, 0), (30, 0, 0)], 2))


def test_inflow_by_fracture_where_a_trace_crosses_the_wall():
    solution = solve(*crossed(), 2)
    assert_tunnel_takes(solution, 1.01, 0.005, 0.02)
    flows = dict(zip(solution.tables["wells"]["fracture"], solution.tables["wells"]["flow"], strict=True))
    assert [flows[1], flows[2]] == pytest.approx([-1, -0.01], rel=0.01) and abs(flows[3]) < 1e-5
    rows = track(solution.mesh, 2000, aperture=1).particles
    assert set(rows["exit"]) == {"tunnel"} and np.hypot(rows["y"], rows["z"]) == pytest.approx(2, rel=0.015)


def test_a_sweep_scales_the_inflow_of_each_fracture():
    swept = sweep(*crossed(), [{"transmissivity.2": 3}, {"transmissivity.3": 1e-3}], 2)
    assert swept.table["flow.tunnel"] == pytest.approx([-4, -1.01], rel=0.005)


def test_walls_that_touch_have_one_head_behind_their_skins():
    """Each of the two passes its flow at a drop of skin / 2 pi. The third fracture has no wall, and so no skin."""
    mesh, problem = crossed()
    wells = [Well([(-30, 0, 0), (30, 0, 0)], 2, head=-3 / (2 * np.pi), name="tunnel", skin=3)]
    assert_tunnel_takes(solve(mesh, replace(problem, wells=wells), 2), 1.01, 0.002, 0.01)


def test_transient_flow_settles_with_a_fracture_that_is_all_inside():
    mesh, problem = crossed()
    solution = solve(mesh, replace(problem, time=Time(storativity=1e-4, end=100, steps=4)), 2)
    assert solution.flow["tunnel"] == pytest.approx(-1.01, rel=0.005) and solution.report["valid_from"] == 50


def test_refining_converges_behind_a_skin_that_a_trace_crosses():
    polygons = [[(u, sign * u, z) for u, z in ((-7, -10), (7, -10), (7, 10), (-7, 10))] for sign in (1, -1)]
    wells = [Well([(-30, 0, 0), (30, 0, 0)], 2, head=-3 / (2 * np.pi), name="tunnel", skin=3)]
    problem = Problem([1, 0.01], boundaries=crossed()[1].boundaries, wells=wells)
    assert_tunnel_takes(solve_adaptively(network(*np.array(polygons, float)), problem, 5e-4).solution, 1.01, 5e-4, 1e-3)


@pytest.mark.parametrize("order", [1, 2])
def test_a_boundary_ends_at_the_wall(order):
    """Rain on the face that the tunnel leaves by falls on 14 of its 20 metres."""
    wells = tunnel([(0, -50, 0), (0, 50, 0)], 3)
    solution = solve(square(), Problem(boundaries=[Boundary("ymin", flux=1)], wells=wells), order)
    assert solution.flow["ymin"] == pytest.approx(14)
    assert_tunnel_takes(solution, 14, 1e-9, 1e-6)
    leaky = [Boundary("ymin", head=1, conductance=1e-6)]
    assert solve(square(), Problem(boundaries=leaky, wells=wells), order).flow["tunnel"] == pytest.approx(-14e-6, 1e-4)


def test_a_fracture_that_is_all_inside_is_on_no_boundary():
    mesh = conformed([strip(-10, 0, 10, 0, -10, 5), strip(-1, 1, 1, 1, 8, 10)], size=2)
    wells = tunnel([(0, -50, 0), (0, 50, 0)], 3)
    assert_tunnel_takes(
        solve(mesh, Problem(boundaries=[*SIDES, Boundary("all", flux=0)], wells=wells)), 15 * 3 / 7, 1e-6, 1e-5
    )
    with pytest.raises(InputError, match="boundary ymax selects nothing: other boundaries or wells take its edges"):
        solve(mesh, Problem(boundaries=[Boundary("ymax", head=1)], wells=wells))


def test_a_source_inside_a_tunnel_is_told(caplog):
    wells = tunnel([(0, -50, 0), (0, 50, 0)], 3)
    assert_tunnel_takes(solve(square(), Problem(source="(1 + sign(abs(x) - 3)) / 2", wells=wells)), 280, 1e-9, 1)
    assert "inside wells" not in caplog.text
    assert_tunnel_takes(solve(square(), Problem(source=1, wells=wells)), 400, 1e-9, 1e-6)
    assert "30% of the source lies inside wells" in caplog.text


def test_the_ends_are_flat():
    """A square hole has the capacity of a circle of Gamma(1/4)^2 / (4 pi^1.5) times its side."""
    far = Boundary(head="log(hypot(x, y) / 0.5901702995) / (2 * pi)")
    solution = solve(square(), Problem(boundaries=[far], wells=tunnel([(-0.3, -0.4, 0), (0.3, 0.4, 0)], 0.5)), 2)
    assert_tunnel_takes(solution, 1, 0.002, 0.01)


@pytest.mark.parametrize(
    "path, area",
    [
        ([(-5, 0, 0), (3, 0, 0), (3, 6, 0)], 28),
        ([(-4, 0, 3), (0, 0, 0)], np.pi / 2 * 5 / 3),
        ([(0, 0, 3), (0, 0, 0)], np.pi),
        ([(-4, 0, 3), (0, 0, 0), (3, 0, -4)], np.pi / 2 * (5 / 3 + 5 / 4)),
        ([(0, 0, 3), (0, 0, -3), (0, 0, 2)], 2 * np.pi),
    ],
)
def test_the_area_that_ends_and_bends_take(path, area):
    solution = solve(square(), Problem(boundaries=SIDES, wells=tunnel(path, 1)))
    assert area_inside(solution) == pytest.approx(area, rel=0.01) and solution.report["bounds_proven"]


def test_the_edge_of_an_end_may_dip_into_a_single_cell():
    solution = solve(square(), Problem(boundaries=SIDES, wells=tunnel([(-2.7, 0.4, 4.5999), (0.3, 0.4, 0.5999)], 1)))
    depth = 1 - 0.5999 / 0.6
    assert area_inside(solution) == pytest.approx(4 / 3 * depth * np.sqrt(2 * depth) / 0.8, rel=0.2)
    assert solution.report["bounds_proven"]


@pytest.mark.parametrize("seed", [1, 3, 13])
def test_random_networks(seed):
    assert not [reason for reason in check_seed(seed)[1] if "the wall of" in reason]


def test_the_command_line_lists_each_fracture(tmp_path):
    fractures = write_csv(
        tmp_path / "net.csv", SQUARE, strip(-10, 1.8, 10, 1.8, -10, 10), strip(-10, 4, 10, 4, -10, 10)
    )
    (tmp_path / "tunnel.toml").write_text(
        '[[well]]\nname = "tunnel"\nfrom = [0, -20, 0]\nto = [0, 20, 0]\nradius = 3\nhead = 0\n'
    )
    options = "--problem", tmp_path / "tunnel.toml", "--head", "xmin=1", "--flows", tmp_path / "flows.csv"
    cli("run", fractures, "--rtol", 1e-4, *options, "-o", tmp_path / "out")
    rows = [row for row in read_csv(tmp_path / "flows.csv") if row["kind"] == "crossing"]
    assert {row["fracture"]: float(row["flow"]) for row in rows} == pytest.approx({"1": -20 / 7, "2": -20 / 7.6})
