"""Seeded random problems, whose intervals from different meshes must overlap and whose fluxes must balance.

Some have a narrow patch of inflow. Each is solved in map coordinates too, which must prove whatever local ones do.
randomtunnels.py adds tunnels.

`python tests/randomproblems.py FIRST LAST` runs a range of seeds outside the test suite.
"""

import math
import re
from dataclasses import replace

import numpy as np
from fluxes import imbalance
from randomnets import random_polygons
from scipy.spatial.transform import Rotation
from seedrange import run_seed_range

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
#: An easting, a northing and a level. Doubles are 1e-9 apart there.
MAP_ORIGIN = np.array([512_000.0, 6_712_000.0, 0.0])
BOX = np.array([(0.0, 0, 0), (2, 2, 2)])


def plane(rng):
    """A linear formula that is 0 somewhere near the middle of the box."""
    a, b, c, d = rng.normal(size=4).round(2)
    return f"({a}*(x-1) + {b}*(y-1) + {c}*(z-1) + {d / 3})"


def value(rng):
    """A number, or a formula of about that size: linear, smooth, with a jump, a strip or a spot."""
    spot = " + ".join(f"({axis} - {rng.uniform(0, 2):.2f})^2" for axis in "xyz")
    shapes = ["1", "1", plane(rng), f"sin(2*{plane(rng)})", f"sign({plane(rng)})", f"exp(-4*({spot}))"]
    shapes += [f"sign(abs({plane(rng)}) - 0.05)", f"max({plane(rng)}, 0)^2"]
    return f"{rng.normal():.2f} * {rng.choice(shapes)}"


def transmissivity(rng, scale):
    """A number, a tensor or a formula of about this size."""
    kind = rng.choice(["number", "tensor", "formula", "tensor formula"], p=[0.5, 0.25, 0.2, 0.05])
    if kind == "number":
        return scale
    if kind == "formula":
        return f"{scale} * exp({value(rng)})"
    turn = Rotation.random(random_state=rng).as_matrix()
    tensor = scale * (turn * 10 ** rng.uniform(-1, 1, 3)) @ turn.T
    symmetric = ((tensor + tensor.T) / 2).tolist()
    factor = f"exp({value(rng)})"  # drawn for both kinds, so that each seed keeps its problem
    if kind == "tensor":
        return symmetric
    return [[f"{entry} * {factor}" for entry in row] for row in symmetric]


def random_network(seed, origin=0.0):
    """A network in `BOX`, moved to an origin; and the generator for further draws.

    Odd seeds are on the lattice. A plate across the box, the last fracture, gives every side face an edge.
    """
    polygons, rng = random_polygons(seed)
    polygons.append(np.array([(0.0, 0, 1), (2, 0, 1), (2, 2, 1), (0, 2, 1)]))
    return Network.from_polygons([origin + polygon for polygon in polygons], box=(origin + BOX).ravel()), rng


def random_problem(seed):
    """A network, a problem on it, and the generator for further draws."""
    network, rng = random_network(seed)
    decades = rng.choice([0, 2, 8, 8])
    scales = 10 ** rng.uniform(-decades, 0, len(network))
    fractures = random_fractures(rng, network.ids, scales)
    boundaries = random_boundaries(rng, network.ids, scales)
    wells = random_wells(rng, scales[-1])
    further = np.random.default_rng([seed, 1])
    if further.random() < 0.5:
        boundaries, wells = varied(boundaries, wells, scales, further)
    return network, Problem(boundaries=boundaries, wells=wells, fractures=fractures), rng


def random_fractures(rng, ids, scales):
    """The properties of each fracture, with a transmissivity of about its scale."""
    is_plain = rng.random() < 0.4
    has_sources = rng.random() < 0.4
    fractures = {}
    for number, scale in zip(ids.tolist(), scales.tolist(), strict=True):
        conduction = scale if is_plain else transmissivity(rng, scale)
        source = f"{scale} * {value(rng)}" if has_sources else None
        fractures[number] = Fracture(conduction, source=source)
    return fractures


def random_boundaries(rng, ids, scales):
    """Heads on one or both faces across x, fluxes on some other faces, and heads on some single fractures."""
    heads = [rng.normal() if rng.random() < 0.7 else f"sin({plane(rng)})" for _ in range(2)]
    heads = heads[: rng.choice([1, 2, 2, 2])]
    boundaries = [Boundary(face, head=head) for face, head in zip(FACES, heads, strict=False)]
    boundaries += [Boundary(face, flux=f"{scales.min()} * {value(rng)}") for face in FACES[2:] if rng.random() < 0.25]
    is_held = rng.random(len(ids) - 1) < 0.1
    for number in ids[:-1][is_held].tolist():
        boundaries.append(Boundary(rng.choice(["zmin", "zmax", "surface"]), head=rng.normal(), fracture=number))
    return boundaries


def random_wells(rng, scale):
    """Up to two wells through the plate, each with a head or with a rate of about this size."""
    wells = []
    for name in "ab"[: rng.choice([0, 0, 0, 1, 2])]:
        path = [(*rng.uniform(0.2, 1.8, 2), z) for z in (0.5, 1.5)]
        given = {"head": rng.normal()} if rng.random() < 0.5 else {"rate": scale * rng.integers(-1, 2)}
        wells.append(Well(path, 10 ** rng.uniform(-3, -1.3), name=name, **given))
    return wells


def varied(boundaries, wells, scales, rng):
    """The boundaries and wells with leaky layers, patches, skins, and a rate in place of the second head."""
    for number, each in enumerate(boundaries):
        if each.head is not None and each.where != "surface" and rng.random() < 0.4:
            each = replace(each, conductance=rng.choice(scales) * 10 ** rng.uniform(-2, 2))
        if number == 1 and each.head is not None and rng.random() < 0.5:
            each = replace(each, head=None, rate=scales[-1] * rng.integers(-1, 2))
        if number and each.where != "surface" and rng.random() < 0.4:
            each = replace(each, where=f"{each.where} and sin(2*{plane(rng)}) > -0.3")
        boundaries[number] = each
    return boundaries, [replace(well, skin=rng.choice([0, -0.5, 2, 100])) for well in wells]


def with_narrow_patch(problem, seed):
    """For one seed in three, the problem with a flux through 1e-5 to 1e-2 of the plate's edge on ymax, and no other."""
    if seed % 3 != 2:
        return problem
    rng = np.random.default_rng([seed, 2])
    start = rng.uniform(0.2, 1.8)
    width = 10 ** rng.uniform(-5, -2)
    plate = max(problem.fractures, key=int)
    patch = Boundary(f"ymax and {start} < x < {start + width}", flux=1e-4 / width, fracture=plate, name="patch")
    others = [each for each in problem.boundaries if not each.label.startswith("ymax")]
    return replace(problem, boundaries=[*others, patch])


def on_map(problem):
    """The problem moved to `MAP_ORIGIN`."""
    boundaries = [
        replace(each, where=moved(each.where), head=moved(each.head), flux=moved(each.flux), name=each.label)
        for each in problem.boundaries
    ]
    wells = [replace(well, path=(MAP_ORIGIN + well.path).tolist()) for well in problem.wells]
    fractures = {
        number: Fracture(moved(fracture.transmissivity), source=moved(fracture.source))
        for number, fracture in problem.fractures.items()
    }
    return Problem(boundaries=boundaries, wells=wells, fractures=fractures)


def moved(given):
    """A number, a formula, a place or a tensor of them, with x and y measured from `MAP_ORIGIN`."""
    if given is None or isinstance(given, float | int):
        return given
    if isinstance(given, list | tuple):
        return [moved(entry) for entry in given]
    return re.sub(r"\b[xy]\b", lambda axis: f"({axis[0]} - {MAP_ORIGIN['xy'.index(axis[0])]})", str(given))


def compare_intervals(reports):
    """Assert that the reports' intervals of each value have a point in common. Returns the number of pairs."""
    pairs = 0
    for kind in ("flow", "well_head", "boundary_head"):
        for name in reports[0].get(f"{kind}_bounds", ()):
            low, high = np.array([report[f"{kind}_bounds"][name] for report in reports]).T
            is_inactive = np.isnan(reports[0][kind][name])  # and so has no head
            assert low.max() <= high.min() or is_inactive, (kind, name, low, high)
            pairs += math.comb(len(reports), 2)

    dissipations = [report["dissipation_bounds"] for report in reports if report["bounds_proven"]]
    if dissipations:
        low, high = np.array(dissipations).T
        assert low.max() <= high.min(), ("dissipation", low, high)
    return pairs + math.comb(len(dissipations), 2)


def check_map_proves_as_much(local_reports, map_report):
    """What every local mesh proves, the mesh in map coordinates must prove too."""
    if all(report["bounds_proven"] for report in local_reports):
        assert map_report["bounds_proven"], map_report["bounds_caveats"]


def solve_what_fits(mesh, problem, order, needs=None):
    """The problem and its solution, without any boundary that selects nothing or has a rate and meets a head."""
    while True:
        try:
            return problem, solve(mesh, problem, order, needs=needs, workers=Workers(1))
        except InputError as error:
            kept = [each for each in problem.boundaries if f"boundary {each.label} selects nothing" not in str(error)]
            kept = [each for each in kept if each.rate is None or "a head of its own" not in str(error)]
            if len(kept) == len(problem.boundaries):
                raise
            problem = replace(problem, boundaries=kept)


def leftover(problem):
    """The imbalance that a flux may have. The solver's residual has no way out through a skin or a leaky layer."""
    resists = any(each.conductance for each in problem.boundaries) or any(well.skin for well in problem.wells)
    return 1e-8 if resists else 1e-12


def check_seed(seed):
    """Solve on four meshes. Returns the number of pairs of intervals compared, and whether all were proven."""
    network, problem, rng = random_problem(seed)
    problem = with_narrow_patch(problem, seed)

    def solve_on_random_mesh(network, problem, size, order):
        method = [{"lambda_": 0}, {"lambda_": 0.25}, {"lambda_": 1}, {"keep": rng.uniform(0.1, 0.6)}][rng.integers(4)]
        mesh = conform(agglomerate(mesh_network(network, size=size), **method))
        mesh = cut_along_jumps(mesh, problem) if rng.random() < 0.5 else mesh
        problem, solution = solve_what_fits(mesh, problem, order)
        assert imbalance(solution.mesh) < leftover(problem), (size, order)
        return problem, solution.report

    reports = []
    coarse = rng.uniform(0.5, 3), 1
    medium = rng.uniform(0.3, 1.5), rng.integers(1, 4)
    fine = 0.4, rng.integers(3, 5)
    for size, order in (coarse, medium, fine):
        problem, report = solve_on_random_mesh(network, problem, size, order)
        reports.append(report)
    _, map_report = solve_on_random_mesh(random_network(seed, MAP_ORIGIN)[0], on_map(problem), *medium)
    check_map_proves_as_much(reports, map_report)
    return compare_intervals([*reports, map_report]), all(report["bounds_proven"] for report in reports)


def count_seed(seed):
    compared, proven = check_seed(seed)
    return {"proven": proven, "pairs": compared}


if __name__ == "__main__":
    run_seed_range(count_seed)
