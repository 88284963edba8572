"""Seeded random networks with a tunnel. Intervals from different meshes must overlap, and the cells inside it must be
those that a second description of its solid gives.

`python tests/randomtunnels.py FIRST LAST` runs a range of seeds outside the test suite.
"""

import logging
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
from fluxes import imbalance
from randomproblems import leftover, random_problem, solve_what_fits

from dfnagg import Well, agglomerate, conform, mesh_network
from dfnagg.mesh.validity import find_faults


def random_tunnel(seed):
    """It may bend, end in the box or leave it by a side. On the lattice it lies in fractures, or is tangent to them."""
    network, problem, rng = random_problem(seed)
    count, radius = rng.choice([2, 2, 3, 4]), 10 ** rng.uniform(-1.7, -0.6)
    path = np.column_stack([rng.uniform(0.6, 1.4, count), np.sort(rng.uniform(-0.7, 2.7, count)), np.ones(count)])
    path[0, 1], path[-1, 1] = min(path[0, 1], 0.4), max(path[-1, 1], 1.6)
    path[:, 2] += rng.choice([0, 0.03, 0.5]) * rng.normal(size=count)
    path[:, 2] += 1 + 0.8 * radius * rng.uniform(-1, 1) - np.interp(1, path[:, 1], path[:, 2])
    if seed % 4 == 1:
        path, radius = (
            np.array([(1, rng.choice([-1, 0, 0.5]), 1), (1, rng.choice([1.5, 2, 3]), 1)]),
            rng.choice([0.25, 0.5]),
        )
    given = {"head": rng.normal()} if rng.random() < 0.8 else {"rate": 0.0}
    given |= {"skin": 2.0} if seed % 3 == 0 else {}
    boundaries = [each for each in problem.boundaries if each.fracture is None]
    return network, replace(problem, boundaries=boundaries, wells=[Well(path.tolist(), float(radius), **given)]), rng


def depths(well, points):
    """How far each point is inside the well, whose legs are mitred unless they turn by over 120 degrees."""
    path, deepest = np.array(well.path), np.full(len(points), -np.inf)
    units = np.diff(path, axis=0) / np.linalg.norm(np.diff(path, axis=0), axis=1)[:, None]
    for leg, unit in enumerate(units):
        depth = well.radius - np.linalg.norm(np.cross(points - path[leg], unit), axis=1)
        for other, end, sign in ((leg - 1, path[leg], 1), (leg + 1, path[leg + 1], -1)):
            normal = unit + units[other] if 0 <= other < len(units) and unit @ units[other] >= -0.5 else unit
            depth = np.minimum(depth, sign * (points - end) @ normal / np.linalg.norm(normal))
        deepest = np.maximum(deepest, depth)
    return deepest


def check_solid(solution, well):
    """No corner or middle of a side of a cell that conducts is in the well, and the cells inside hardly leave it."""
    model, inside = solution.model, np.zeros(solution.model.mesh.cells, bool)
    mesh = model.mesh
    for crossing in model.crossings:
        inside[crossing.cells] = True
    corners, inside = np.arange(len(mesh.connectivity)), np.repeat(inside, np.diff(mesh.offsets))
    samples = model.space.side_points(corners, np.linspace(0, 1, 5))
    depth = depths(well, samples.reshape(-1, 3)).reshape(len(corners), -1)
    assert depth[~inside].max(initial=-1) < 1e-6 and depth[inside].min() > -0.1 * well.radius
    assert find_faults(model.inactive.whole.mesh) == []


def check_seed(seed):
    """Returns the number of crossings, and the reasons why any interval is not proven."""
    network, problem, rng = random_tunnel(seed)
    reports = []
    for size, order in ((rng.uniform(0.3, 3), 1), (rng.uniform(0.3, 1), rng.integers(2, 4))):
        mesh = conform(agglomerate(mesh_network(network, size=size), lambda_=rng.choice([0, 0.25, 1])))
        problem, solution = solve_what_fits(mesh, problem, order)
        report, flows = solution.report, solution.tables["wells"]["flow"]
        check_solid(solution, problem.wells[0])
        assert imbalance(solution.mesh) < leftover(problem)
        assert abs(flows.sum() - report["flow"]["well"]) <= 1e-12 * abs(flows).sum()
        assert report["balance"]["fracture_error"] < 1e-6 or report["balance"]["inflow"] < 1e-12
        reports.append(report)
    assert len({tuple(sorted(row["fracture"] for row in report["well_flows"])) for report in reports}) == 1
    for kind in ("flow_bounds", "well_head_bounds"):
        for name in reports[0][kind]:
            low, high = np.array([report[kind][name] for report in reports]).T
            assert low.max() <= high.min() or np.isnan(reports[0][kind[:-7]][name]), (kind, name, low, high)
    return len(flows), [reason for report in reports for reason in report.get("bounds_caveats", ())]


if __name__ == "__main__":
    logging.disable()
    counts = Counter()
    for number in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            crossings, reasons = check_seed(number)
            rough = [reason for reason in reasons if "the wall of" in reason]
            counts.update(problems=1, crossings=crossings, proven=not reasons, rough=bool(rough))
            if rough:
                print(f"seed {number}: {rough[0]}", flush=True)
        except Exception as error:
            counts.update(problems=1, failed=1)
            print(f"seed {number}: {error!r:.300}", flush=True)
    print(dict(counts))
    sys.exit(bool(counts["failed"]))
