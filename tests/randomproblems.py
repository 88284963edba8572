"""Seeded random problems, whose intervals from different meshes must overlap and whose fluxes must balance.

`python tests/randomproblems.py FIRST LAST` runs a range of seeds outside the test suite.
"""

import logging
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
from fluxes import imbalance
from randomnets import random_polygons
from scipy.spatial.transform import Rotation

from dfnagg import (
    Boundary,
    Fracture,
    InputError,
    Network,
    Problem,
    Well,
    Workers,
    agglomerate,
    conform,
    mesh_network,
    solve,
)
from dfnagg.adaptivity.jumps import cut_along_jumps

FACES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")


def plane(rng):
    a, b, c, d = rng.normal(size=4).round(2)
    return f"({a}*(x-1) + {b}*(y-1) + {c}*(z-1) + {d / 3})"


def value(rng):
    """A number, or a formula of about that size: linear, smooth, with a jump, a strip or a spot."""
    spot = " + ".join(f"({axis} - {rng.uniform(0, 2):.2f})^2" for axis in "xyz")
    shapes = ["1", "1", plane(rng), f"sin(2*{plane(rng)})", f"sign({plane(rng)})", f"exp(-4*({spot}))"]
    shapes += [f"sign(abs({plane(rng)}) - 0.05)", f"max({plane(rng)}, 0)^2"]
    return f"{rng.normal():.2f} * {rng.choice(shapes)}"


def transmissivity(rng, scale):
    kind = rng.choice(["number", "tensor", "formula", "tensor formula"], p=[0.5, 0.25, 0.2, 0.05])
    if kind == "number":
        return scale
    if kind == "formula":
        return f"{scale} * exp({value(rng)})"
    turn = Rotation.random(random_state=rng).as_matrix()
    tensor = scale * (turn * 10 ** rng.uniform(-1, 1, 3)) @ turn.T
    tensor, factor = ((tensor + tensor.T) / 2).tolist(), f"exp({value(rng)})"
    return tensor if kind == "tensor" else [[f"{entry} * {factor}" for entry in row] for row in tensor]


def random_problem(seed):
    """Odd seeds are on the lattice. A plate across the box makes sure that every side face has an edge."""
    polygons, rng = random_polygons(seed)
    polygons.append(np.array([(0.0, 0, 1), (2, 0, 1), (2, 2, 1), (0, 2, 1)]))
    network = Network.from_polygons(polygons, box=[0, 0, 0, 2, 2, 2])
    scales = 10 ** rng.uniform(-rng.choice([0, 2, 8, 8]), 0, len(polygons))
    plain, sourced = rng.random() < 0.4, rng.random() < 0.4
    fractures = {
        int(number): Fracture(
            scale if plain else transmissivity(rng, scale), source=f"{scale} * {value(rng)}" if sourced else None
        )
        for number, scale in zip(network.ids, scales.tolist(), strict=True)
    }
    heads = [rng.normal() if rng.random() < 0.7 else f"sin({plane(rng)})" for _ in range(2)]
    boundaries = [
        Boundary(face, head=head) for face, head in zip(FACES, heads[: rng.choice([1, 2, 2, 2])], strict=False)
    ]
    boundaries += [Boundary(face, flux=f"{scales.min()} * {value(rng)}") for face in FACES[2:] if rng.random() < 0.25]
    for number in network.ids[:-1][rng.random(len(polygons) - 1) < 0.1].tolist():
        boundaries.append(Boundary(rng.choice(["zmin", "zmax", "surface"]), head=rng.normal(), fracture=number))
    wells = []
    for name in "ab"[: rng.choice([0, 0, 0, 1, 2])]:
        path = [(*rng.uniform(0.2, 1.8, 2), z) for z in (0.5, 1.5)]
        given = {"head": rng.normal()} if rng.random() < 0.5 else {"rate": scales[-1] * rng.integers(-1, 2)}
        wells.append(Well(path, 10 ** rng.uniform(-3, -1.3), name=name, **given))
    if (further := np.random.default_rng([seed, 1])).random() < 0.5:
        boundaries, wells = varied(boundaries, wells, scales, further)
    return network, Problem(boundaries=boundaries, wells=wells, fractures=fractures), rng


def varied(boundaries, wells, scales, rng):
    """With leaky layers, patches, skins, and a rate in place of the second head."""
    for number, each in enumerate(boundaries):
        if each.head is not None and each.where != "surface" and rng.random() < 0.4:
            each = replace(each, conductance=rng.choice(scales) * 10 ** rng.uniform(-2, 2))
        if number == 1 and each.head is not None and rng.random() < 0.5:
            each = replace(each, head=None, rate=scales[-1] * rng.integers(-1, 2))
        if number and each.where != "surface" and rng.random() < 0.4:
            each = replace(each, where=f"{each.where} and sin(2*{plane(rng)}) > -0.3")
        boundaries[number] = each
    return boundaries, [replace(well, skin=rng.choice([0, -0.5, 2, 100])) for well in wells]


def solve_what_fits(mesh, problem, order):
    """Leave out the boundaries that select nothing on this network, and a rate that meets a head."""
    while True:
        try:
            return problem, solve(mesh, problem, order, workers=Workers(1))
        except InputError as error:
            kept = [each for each in problem.boundaries if f"boundary {each.label} selects nothing" not in str(error)]
            kept = [each for each in kept if each.rate is None or "a head of its own" not in str(error)]
            if len(kept) == len(problem.boundaries):
                raise
            problem = replace(problem, boundaries=kept)


def leftover(problem):
    """What the solver leaves has no way out through a skin or a leaky layer."""
    resists = any(each.conductance for each in problem.boundaries) or any(well.skin for well in problem.wells)
    return 1e-8 if resists else 1e-12


def check_seed(seed):
    """Returns the number of pairs of intervals that were compared, and whether all were proven."""
    network, problem, rng = random_problem(seed)
    reports = []
    for size, order in (
        (rng.uniform(0.5, 3), 1),
        (rng.uniform(0.3, 1.5), rng.integers(1, 4)),
        (0.4, rng.integers(3, 5)),
    ):
        method = [{"lambda_": 0}, {"lambda_": 0.25}, {"lambda_": 1}, {"keep": rng.uniform(0.1, 0.6)}][rng.integers(4)]
        mesh = conform(agglomerate(mesh_network(network, size=size), **method))
        mesh = cut_along_jumps(mesh, problem) if rng.random() < 0.5 else mesh
        problem, solution = solve_what_fits(mesh, problem, order)
        assert imbalance(solution.mesh) < leftover(problem), (size, order)
        reports.append(solution.report)
    pairs = 0
    for kind in ("flow_bounds", "well_head_bounds", "boundary_head_bounds"):
        for name in reports[0].get(kind, ()):
            low, high = np.array([report[kind][name] for report in reports]).T
            assert low.max() <= high.min() or np.isnan(reports[0][kind[:-7]][name]), (kind, name, low, high)
            pairs += 3
    return pairs, all(report["bounds_proven"] for report in reports)


if __name__ == "__main__":
    logging.disable()
    counts = Counter()
    for number in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            compared, proven = check_seed(number)
            counts.update(problems=1, proven=proven, pairs=compared)
        except Exception as error:
            counts.update(problems=1, failed=1)
            print(f"seed {number}: {error!r:.300}", flush=True)
    print(dict(counts))
    sys.exit(bool(counts["failed"]))
