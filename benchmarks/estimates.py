"""How often the estimated errors of travel times and of gross flows cover the true ones, and by how much."""

import logging
import math
from dataclasses import replace

import numpy as np

from benchmarks.measure import ALONG_X, answer
from dfnagg import (
    Boundary,
    Problem,
    Well,
    agglomerate,
    conform,
    generate,
    look,
    mesh_network,
    read_network,
    solve,
    track,
)
from dfnagg import solve_adaptively as refined

#: The network, the file of its apertures, and the key of its travel times.
REFERENCES = (
    ("dfnworks_46.dat", None, "travel_time"),
    ("dfnworks_46.dat", "dfnworks_46_aperture.dat", "travel_time_with_its_apertures"),
    ("dfnworks_166.dat", None, "travel_time"),
    ("benchmark_regular.csv", None, "travel_time"),
)
#: As many as the reference times come from.
PARTICLES = 200_000
#: These sites had no part in fitting the estimate.
SEEDS = range(111, 117)
FINE_RTOL = 0.001


def solutions(network, problem):
    """Solves on meshes from coarse to fine."""
    size = mesh_network(network).history[0]["size"]
    for factor, grade, order in ((2, None, 1), (1, None, 1), (1, None, 2), (2, 2, 2)):
        mesh = mesh_network(network, size=factor * size, grade=grade)
        yield solve(conform(agglomerate(mesh, lambda_=1)), problem, order)
    yield from (refined(network, problem, rtol).solution for rtol in (0.02, 0.005))


def travel_times(solution, aperture):
    return track(solution.mesh, PARTICLES, aperture=aperture).report["time"]


def time_rows(solved, aperture, truth):
    """The true error of each quantile on each mesh, its estimate, and two deviations of the sampling of both."""
    for solution in solved:
        spread = travel_times(solution, aperture)
        sampling = 2 * math.sqrt(2) * np.array(spread["quantile_errors"])
        yield np.array([np.abs(np.subtract(spread["quantiles"], truth)), spread["mesh_errors"], sampling])


def site(seed):
    """Sixty fractures in map coordinates, under a head that follows rolling ground; every other site has a well."""
    size = {"distribution": "power-law", "exponent": 2, "min": 15, "max": 60}
    transmissivity = {"distribution": "log-normal", "median": 1e-6, "sigma": 1.5}
    family = {"count": 60, "size": size, "transmissivity": transmissivity}
    box = [512_000, 6_712_000, -100, 512_100, 6_712_100, 0]
    network = generate({"box": box, "connect": "z", "family": [family]}, seed)
    ground = Boundary("zmax", head="0.02 * (x - 512000) + 2 * sin((y - 6712000) / 20)")
    well = Well([(512_040, 6_712_050, -5), (512_060, 6_712_055, -95)], 0.05, rate=-1e-6)
    return network, Problem(boundaries=[ground], wells=[well] * (seed % 2))


def backbone_rows(seed):
    """`time_rows` for the backbones of 3,000 fractures, against a solve of them all."""
    size = {"distribution": "power-law", "exponent": 2.6, "min": 1, "max": 10}
    transmissivity = {"distribution": "correlated", "factor": 1e-8, "exponent": 1.3, "sigma": seed % 3}
    family = {"count": 3000, "vertices": 8, "size": size, "transmissivity": transmissivity}
    network = generate({"box": [0, 0, 0, 36, 36, 36], "family": [family]}, seed)
    aperture = 1e-4 if seed % 2 else None
    truth = travel_times(refined(network, ALONG_X, 0.01, all_fractures=True).solution, aperture)["quantiles"]
    plans = (look(network, ALONG_X, rtol) for rtol in (0.1, 0.02))
    meshes = ((conform(agglomerate(mesh_network(network, needs=needs))), needs) for needs in plans)
    solved = (solve(mesh, ALONG_X, needs.order, needs=needs) for mesh, needs in meshes)
    return [(rows, rows[0] / truth) for rows in time_rows(solved, aperture, truth)]


def coverage(rows):
    errors, estimates, slack = np.hstack(rows)
    return {
        "cases": len(errors),
        "covered": float(np.mean(errors <= estimates)),
        "covered with sampling": float(np.mean(errors <= estimates + slack)),
        "median ratio": float(np.median(estimates / errors)),
    }


def run(data, repeats):
    logging.disable()
    on_references = []
    for name, apertures, key in REFERENCES:
        network = read_network(data / "networks" / name)
        network = replace(network, box=np.array([network.vertices.min(axis=0), network.vertices.max(axis=0)]))
        problem = (
            replace(ALONG_X, aperture=np.loadtxt(data / "networks" / apertures).tolist()) if apertures else ALONG_X
        )
        on_references += time_rows(solutions(network, problem), None if apertures else 1, answer(data, name)[key])

    on_sites, gross = [], []
    for network, problem in map(site, SEEDS):
        fine = refined(network, problem, FINE_RTOL).solution
        solved = list(solutions(network, problem))
        on_sites += time_rows(solved, 1e-4, travel_times(fine, 1e-4)["quantiles"])
        for report in (solution.report for solution in solved):
            for kind in ("inflow", "outflow"):
                error = abs(report[kind]["zmax"] - fine.report[kind]["zmax"])
                gross.append(np.array([[error], [report[f"{kind}_errors"]["zmax"]], [0.0]]))
    on_backbones, shortfalls = zip(*(pair for seed in SEEDS for pair in backbone_rows(seed)), strict=True)
    return {
        "times on references": coverage(on_references),
        "times on sites": coverage(on_sites),
        "times on backbones": coverage(on_backbones),
        "median error of each quantile on backbones": np.median(shortfalls, axis=0).tolist(),
        "gross flows on sites": coverage(gross),
    }
