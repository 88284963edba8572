"""The water balance by fracture and trace, and upscaling."""

import numpy as np
import pytest
from flows import ALONG_X, conformed, demo_mesh, network1_mesh
from randomnets import random_polygons
from scipy.spatial.transform import Rotation
from shapes import JUNCTIONS, STEP, quad_grid
from support import seeds

from dfnagg.errors import InputError
from dfnagg.flow.problem import Boundary, Fracture, Problem, Time, Well
from dfnagg.flow.stage import solve
from dfnagg.studies.upscale import upscale


def exchanges(solution):
    """The flow from the lower id to the higher, for each pair of fractures."""
    flows = {}
    for row in solution.report["trace_flows"]:
        a = row["from_fracture"]
        b = row["to_fracture"]
        flows[min(a, b), max(a, b)] = flows.get((min(a, b), max(a, b)), 0) + row["flow"] * np.sign(b - a)
    return flows


@pytest.mark.parametrize("order", [1, 3])
def test_all_the_flow_passes_each_link_of_a_chain(order):
    solution = solve(conformed(STEP, size=0.3), Problem(boundaries=ALONG_X), order)
    assert exchanges(solution) == pytest.approx({(1, 2): 1 / 3, (2, 3): 1 / 3})
    table = solution.tables["fractures"]
    assert table["inflow"] == pytest.approx([1 / 3] * 3)
    assert table["boundaries"] == pytest.approx([1 / 3, 0, -1 / 3])


def test_fractures_on_one_line_get_their_own_share():
    mesh = conformed(JUNCTIONS["three on a line"][0], size=0.5)
    solution = solve(mesh, Problem([1, 1, 4], boundaries=ALONG_X), 2)
    assert solution.tables["fractures"]["traces"] == pytest.approx([-0.5, 0.1, 0.4])


def test_flow_along_traces_through_a_triple_point_is_no_exchange():
    unit = np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)], float)
    mesh = conformed([unit, np.roll(unit, 1, axis=1), np.roll(unit, 2, axis=1)], size=0.6)
    solution = solve(mesh, Problem([1, 10, 100], exact="x + 2*y + 3*z"))
    assert list(exchanges(solution).values()) == pytest.approx([0, 0, 0], abs=1e-12)


def test_a_trace_carries_the_jump_in_the_normal_flux():
    unit = np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)], float)
    mesh = conformed([unit, np.roll(unit, 1, axis=1)], size=0.6)
    kinked = {1: Fracture(exact="y - 3 * abs(x)"), 2: Fracture(3.0, exact="y + abs(z)")}
    solution = solve(mesh, Problem(fractures=kinked))
    assert solution.report["errors"]["h1"] < 1e-12
    assert exchanges(solution) == pytest.approx({(1, 2): -12})


@pytest.mark.parametrize("time", [None, Time(1e-4, 100, 2)], ids=["steady", "transient"])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_every_fracture_balances(order, time):
    problem = Problem(
        10 ** np.random.default_rng(1).uniform(-8, -4, 30),
        source="1e-8 * sin(x)",
        boundaries=[Boundary("xmin", head="1 + y/10"), Boundary("zmax", flux=1e-7), Boundary("xmax", head=0)],
        wells=[Well([(3, 5, 0), (3, 5, 10)], 0.05, rate=-1e-6)],
        time=time,
    )
    solution = solve(demo_mesh(), problem, order)
    table = solution.tables["fractures"]
    traces = solution.tables["traces"]
    gains = sum(table[way] for way in ("boundaries", "wells", "sources", "storage"))
    np.add.at(gains, traces["to_fracture"] - 1, traces["flow"])
    np.subtract.at(gains, traces["from_fracture"] - 1, traces["flow"])
    assert (np.abs(gains) < 1e-8 * table["inflow"]).all()
    assert table["boundaries"].sum() + table["wells"].sum() == pytest.approx(sum(solution.flow.values()), abs=1e-18)
    assert solution.flow["well"] == pytest.approx(-1e-6, abs=1e-10 * solution.report["balance"]["inflow"])


def test_sources_leave_through_the_boundaries():
    report = solve(network1_mesh(0.1), Problem(source="z^2", boundaries=ALONG_X), 2).report
    assert [row["sources"] for row in report["fracture_flows"]] == pytest.approx([0, 2 / 3, 4 / 3])
    assert sum(report["flow"].values()) == pytest.approx(-2)


def plane(normal, offset):
    """A square on the plane n . p = offset that reaches well beyond the box."""
    normal = np.array(normal) / np.linalg.norm(normal)
    turn = Rotation.align_vectors([normal], [(0, 0, 1)])[0]
    return turn.apply([(-20, -20, offset), (20, -20, offset), (20, 20, offset), (-20, 20, offset)])


BOX = (0, 0, 0, 2, 3, 4)


def test_orthogonal_sets_give_transmissivity_over_spacing():
    planes = [plane((0, 0, 1), z) for z in (0.5, 1.5, 2.5, 3.5)] + [plane((1, 0, 0), x) for x in (0.5, 1.5)]
    result = upscale(conformed(planes, size=1, box=BOX), Problem([2] * 4 + [5] * 2), 2)
    assert result.conductivity == pytest.approx(np.diag([2, 7, 5]), abs=1e-10)
    assert result.principal_values == pytest.approx([7, 5, 2])
    assert result.principal_directions == pytest.approx(np.eye(3)[[1, 2, 0]], abs=1e-9)
    assert result.report["factorizations"] == 1


@pytest.mark.parametrize("order", [1, 3])
def test_inclined_sets_give_snows_tensor(order):
    """The planes x = 0.5 + z/4 and y = 1 + z/3 + x/5 cross the box from end to end, so their areas are plain."""
    normals = np.array([(1, 0, -1 / 4), (-1 / 5, 1, -1 / 3)])
    lengths = np.linalg.norm(normals, axis=1)
    mesh = conformed([plane(normals[0], 0.5 / lengths[0]), plane(normals[1], 1 / lengths[1])], size=0.7, box=BOX)
    units = normals / lengths[:, None]
    weights = np.array([3e-6 * 12, 1e-7 * 8]) * lengths / 24
    expected = sum(weight * (np.eye(3) - np.outer(unit, unit)) for weight, unit in zip(weights, units, strict=True))
    result = upscale(mesh, Problem([3e-6, 1e-7]), order)
    assert result.conductivity == pytest.approx(expected, abs=1e-16)
    assert result.principal_directions @ expected == pytest.approx(
        result.principal_values[:, None] * result.principal_directions, abs=1e-16
    )


def test_a_network_conducts_less_than_its_planes_would_and_warns_where_it_does_not_span(caplog):
    mesh = demo_mesh()
    axes = mesh.layout.axes
    areas = mesh.layout.areas
    bound = np.einsum("s,sai,saj->ij", areas, axes, axes) / 1000
    tensor = upscale(mesh).conductivity
    assert np.linalg.eigvalsh(tensor).min() > 0.05
    assert np.linalg.eigvalsh(bound - tensor).min() > 0.01
    assert "no cluster joins" not in caplog.text
    upscale(conformed([plane((0, 0, 1), 1)], size=1, box=BOX))
    assert "no cluster joins the opposite faces of the box along z" in caplog.text
    with pytest.raises(InputError, match="flat along z"):
        upscale(quad_grid(2))


def check_random_balance(seed):
    """Odd seeds are on a lattice, where fractures overlap, share lines and lie in the faces of the box."""
    polygons, rng = random_polygons(seed)
    mesh = conformed(polygons, lambda_=seed % 3 / 2, triangles=12)
    order = 1 + seed % 4
    through = mesh.points[mesh.connectivity[: mesh.offsets[1]]].mean(axis=0) + np.outer([-5, 5], rng.normal(size=3))
    problem = Problem(
        10 ** rng.uniform(-3, 3, len(polygons)),
        source="sin(x + y)",
        boundaries=[Boundary("all", head="x * y", fracture=1), Boundary("all", flux="z")],
        wells=[Well(through, 1e-3, rate=1)],
        time=Time(1.0, 0.1, 2) if seed % 5 == 0 else None,
    )
    direct, iterative = (solve(mesh, problem, order, solver=solver).report for solver in ("auto", "amg"))
    assert max(direct["balance"]["fracture_error"], iterative["balance"]["fracture_error"]) < 1e-8
    assert iterative["flow"] == pytest.approx(direct["flow"], abs=1e-7 * direct["balance"]["inflow"])


@pytest.mark.parametrize("seed", seeds(range(30), 8))
def test_random_networks_balance_on_every_fracture(seed):
    check_random_balance(seed)
