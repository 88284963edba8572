"""The seeded problems of randomproblems.py with further fractures, solved on backbones that are good and bad.

Every interval must overlap that of a fine solve of the whole network, whatever is left coarse or without a flow.

`python tests/randombackbones.py FIRST LAST` runs a range of seeds outside the test suite.
"""

from dataclasses import replace
from unittest import mock

import numpy as np
from fluxes import imbalance
from randomnets import generic_polygon, lattice_polygon
from randomproblems import BOX, compare_intervals, leftover, random_problem, solve_what_fits, transmissivity
from seedrange import run_seed_range

from dfnagg import (
    Fracture,
    Needs,
    Network,
    NotAccurate,
    Workers,
    agglomerate,
    conform,
    find_faults,
    mesh_network,
    solve,
    solve_adaptively,
)
from dfnagg.adaptivity import opening

FURTHER_FRACTURES = 14


def crowded_problem(seed):
    """`random_problem` with small fractures added, which have no source and mostly reach no face."""
    network, problem, rng = random_problem(seed)
    polygons = np.split(network.vertices, network.offsets[1:-1])
    shape = lattice_polygon if seed % 2 else generic_polygon
    polygons += [1 + (shape(rng) - 1) / 4 + rng.integers(-2, 3, 3) / 4 for _ in range(FURTHER_FRACTURES)]
    further = range(len(network) + 1, len(polygons) + 1)
    fractures = {number: Fracture(transmissivity(rng, 10 ** rng.uniform(-3, 0))) for number in further}
    network = Network.from_polygons(polygons, box=BOX.ravel())
    return network, replace(problem, fractures={**problem.fractures, **fractures}), rng


def random_needs(network, rng):
    """Needs that owe nothing to the problem."""
    count = len(network)
    sizes = rng.choice([0, 0, 0.4, 1.0], count)
    orders = rng.integers(1, 4) * (rng.random(count) < rng.choice([0, 0.3, 0.7]))
    return Needs(network.ids, sizes, rng.choice([0, 1.0, 4.0], count) * (sizes > 0), orders)


def check_seed(seed):
    """Returns the number of pairs of intervals compared, and that of the solves with minor fractures."""
    network, problem, rng = crowded_problem(seed)
    problem, whole = solve_what_fits(conform(agglomerate(mesh_network(network, size=0.5, grade=2))), problem, 3)

    needs = random_needs(network, rng)
    mesh = conform(agglomerate(mesh_network(network, needs=needs)))
    assert find_faults(mesh) == []
    solutions = [solve(mesh, problem, needs.order, needs=needs, workers=Workers(1))]
    with mock.patch.multiple(opening, LARGE_NETWORK=1, LARGE_SOLVE=0):
        try:
            limit = max(whole.report["dofs"], 20_000)
            solutions.append(solve_adaptively(network, problem, 0.2, None, max_unknowns=limit).solution)
        except NotAccurate as error:
            solutions.append(error.result.solution)

    for solution in solutions:
        assert imbalance(solution.mesh) < leftover(problem)
        assert fractures_without_head(solution.mesh) == fractures_without_head(whole.mesh)
        fractures = solution.tables["fractures"]
        assert len(fractures["fracture"]) == len(network)
        assert not (fractures["inflow"] * fractures.get("minor", 0)).any()
        for key in ("clusters", "fractures"):
            assert solution.report.get("left_out", {}).get(key) == whole.report.get("left_out", {}).get(key)
    reports = [solution.report for solution in solutions]
    return compare_intervals([whole.report, *reports]), sum("minor" in report for report in reports)


def fractures_without_head(mesh):
    has_none = np.isnan(mesh.cell_data["mean_head"])
    assert not np.isnan(mesh.point_data["head"][mesh.connectivity[np.repeat(~has_none, np.diff(mesh.offsets))]]).any()
    return set(mesh.fracture[has_none].tolist())


def count_seed(seed):
    compared, with_minor = check_seed(seed)
    return {"pairs": compared, "with_minor": with_minor}


if __name__ == "__main__":
    run_seed_range(count_seed)
