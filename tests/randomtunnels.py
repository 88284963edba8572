"""Seeded random networks with a tunnel.

The intervals from different meshes must overlap, and the cells inside the tunnel must agree with `depths`, which
describes its solid independently. The last mesh is in map coordinates, which must prove whatever local ones do.

`python tests/randomtunnels.py FIRST LAST` runs a range of seeds outside the test suite.
"""

from dataclasses import replace

import numpy as np
from fluxes import imbalance
from randomproblems import (
    MAP_ORIGIN,
    check_map_proves_as_much,
    compare_intervals,
    leftover,
    on_map,
    random_network,
    random_problem,
    solve_what_fits,
    with_narrow_patch,
)
from seedrange import run_seed_range

from dfnagg import Well, agglomerate, conform, mesh_network
from dfnagg.mesh.validity import find_faults


def random_tunnel(seed):
    """A network, a problem with one tunnel, and the random generator that made them."""
    network, problem, rng = random_problem(seed)
    path, radius = _bent_tunnel(rng)
    if seed % 4 == 1:
        path, radius = _tunnel_on_lattice(rng)
    given = {"head": rng.normal()} if rng.random() < 0.8 else {"rate": 0.0}
    if seed % 3 == 0:
        given["skin"] = 2.0
    boundaries = [each for each in problem.boundaries if each.fracture is None]
    return network, replace(problem, boundaries=boundaries, wells=[Well(path.tolist(), float(radius), **given)]), rng


def _bent_tunnel(rng):
    """The path and the radius of a tunnel along y. It may bend, end in the box or leave it by a side."""
    count = rng.choice([2, 2, 3, 4])
    radius = 10 ** rng.uniform(-1.7, -0.6)
    x = rng.uniform(0.6, 1.4, count)
    y = np.sort(rng.uniform(-0.7, 2.7, count))
    y[0] = min(y[0], 0.4)
    y[-1] = max(y[-1], 1.6)
    z = 1 + rng.choice([0, 0.03, 0.5]) * rng.normal(size=count)
    # At y = 1 the axis is within 0.8 radii of z = 1.
    z += 1 + 0.8 * radius * rng.uniform(-1, 1) - np.interp(1, y, z)
    return np.column_stack([x, y, z]), radius


def _tunnel_on_lattice(rng):
    """The path and the radius of a straight tunnel that lies in the fractures of a lattice, or is tangent to them."""
    start = (1, rng.choice([-1, 0, 0.5]), 1)
    end = (1, rng.choice([1.5, 2, 3]), 1)
    return np.array([start, end]), rng.choice([0.25, 0.5])


def depths(well, points):
    """How far each point is inside the well, whose legs are mitred unless they turn by over 120 degrees."""
    path = np.array(well.path)
    steps = np.diff(path, axis=0)
    directions = steps / np.linalg.norm(steps, axis=1)[:, None]
    deepest = np.full(len(points), -np.inf)
    for leg, direction in enumerate(directions):
        depth = well.radius - np.linalg.norm(np.cross(points - path[leg], direction), axis=1)
        for neighbour, end, inwards in ((leg - 1, path[leg], 1), (leg + 1, path[leg + 1], -1)):
            is_mitred = 0 <= neighbour < len(directions) and direction @ directions[neighbour] >= -0.5
            normal = direction + directions[neighbour] if is_mitred else direction
            depth = np.minimum(depth, inwards * (points - end) @ normal / np.linalg.norm(normal))
        deepest = np.maximum(deepest, depth)
    return deepest


def check_solid(solution, well):
    """No side of a cell outside the well reaches into it, and the cells inside hardly leave it."""
    model = solution.model
    mesh = model.mesh
    is_inside = np.zeros(mesh.cells, bool)
    for crossing in model.crossings:
        is_inside[crossing.cells] = True
    is_side_inside = np.repeat(is_inside, np.diff(mesh.offsets))
    corners = np.arange(len(mesh.connectivity))
    samples = model.space.side_points(corners, np.linspace(0, 1, 5))
    depth = depths(well, samples.reshape(-1, 3)).reshape(len(corners), -1)
    assert depth[~is_side_inside].max(initial=-1) < 1e-6
    assert depth[is_side_inside].min() > -0.1 * well.radius
    assert find_faults(model.inactive.whole.mesh) == []


def solve_and_check(network, problem, size, order, rng):
    """The problem as `solve_what_fits` leaves it, and its report."""
    mesh = conform(agglomerate(mesh_network(network, size=size), lambda_=rng.choice([0, 0.25, 1])))
    problem, solution = solve_what_fits(mesh, problem, order)
    report = solution.report
    flows = solution.tables["wells"]["flow"]
    check_solid(solution, problem.wells[0])
    assert imbalance(solution.mesh) < leftover(problem)
    assert abs(flows.sum() - report["flow"]["well"]) <= 1e-12 * abs(flows).sum()
    assert report["balance"]["fracture_error"] < 1e-6 or report["balance"]["inflow"] < 1e-12
    return problem, report


def check_seed(seed):
    """Solve on three meshes. Returns the number of crossings, and the reasons why any interval is not proven."""
    network, problem, rng = random_tunnel(seed)
    problem = with_narrow_patch(problem, seed)
    reports = []
    for size, order in ((rng.uniform(0.3, 3), 1), (rng.uniform(0.3, 1), rng.integers(2, 4))):
        problem, report = solve_and_check(network, problem, size, order, rng)
        reports.append(report)
    map_network, _ = random_network(seed, MAP_ORIGIN)
    _, map_report = solve_and_check(map_network, on_map(problem), rng.uniform(0.3, 3), rng.integers(1, 4), rng)
    check_map_proves_as_much(reports, map_report)
    reports.append(map_report)

    crossed = [sorted(row["fracture"] for row in report["well_flows"]) for report in reports]
    assert crossed[0] == crossed[1] == crossed[2]
    compare_intervals(reports)
    return len(crossed[0]), [reason for report in reports for reason in report.get("bounds_caveats", ())]


def count_seed(seed):
    crossings, reasons = check_seed(seed)
    rough = [reason for reason in reasons if "the wall of" in reason]
    if rough:
        print(f"seed {seed}: {rough[0]}", flush=True)
    return {"crossings": crossings, "proven": not reasons, "rough": bool(rough)}


if __name__ == "__main__":
    run_seed_range(count_seed)
