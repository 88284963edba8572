"""Seeded realistic sites: 500 fractures in map coordinates, with two wells, a tunnel and a water table on top.

Each is solved on the default mesh of `run` and on that of the staged commands. Both must be proven, and their intervals
must overlap.

`python tests/randomsites.py FIRST LAST` runs a range of seeds outside the test suite.
"""

import numpy as np
from randomproblems import MAP_ORIGIN, compare_intervals
from seedrange import run_seed_range

from dfnagg import Boundary, InputError, Problem, Well, Workers, agglomerate, conform, generate, mesh_network, solve
from dfnagg.options import Extras, Merging, Meshing, Method, Plan
from dfnagg.pipeline.run import run

#: The side of a site's box [m].
SIDE = 160.0
FRACTURES = 500
#: What the refusal says of a well that meets no fracture, or only such as no water can reach.
DRY_WELL = ("crosses no fracture", "no fixed head")
MOST_DRILLINGS = 10
ONE_WORKER = Workers(1)


def random_network(seed):
    """Two steep families of fractures and one of any orientation, whose transmissivities span some four decades."""
    orientations = [
        {"distribution": "fisher", "dip": 80, "dip_direction": 40, "kappa": 12},
        {"distribution": "fisher", "dip": 70, "dip_direction": 130, "kappa": 8},
        {"distribution": "uniform"},
    ]
    families = [
        {
            "count": round(share * FRACTURES),
            "size": {"distribution": "power-law", "exponent": 2.6, "min": 8, "max": 80},
            "orientation": orientation,
            "transmissivity": {"distribution": "correlated", "factor": 1e-8, "exponent": 1.0, "sigma": 1.5},
        }
        for share, orientation in zip((0.3, 0.3, 0.4), orientations, strict=True)
    ]
    box = MAP_ORIGIN + np.array([(0, 0, -SIDE), (SIDE, SIDE, 0)])
    return generate({"box": box.ravel().tolist(), "family": families}, seed=seed)


def random_wells(rng):
    """A pumped borehole and an idle one, on either side of a drained tunnel with a bend."""
    wells = []
    for name, north, given in (("pump", 30, {"rate": -1e-6, "skin": 2.0}), ("obs", 130, {"rate": 0.0})):
        top = np.array([rng.uniform(30, 130), north + rng.uniform(-10, 10), -5])
        bottom = top + np.array([*rng.uniform(-15, 15, 2), -140])
        wells.append(Well((MAP_ORIGIN + np.array([top, bottom])).round(1).tolist(), 0.038, name=name, **given))
    level = round(rng.uniform(-110, -50))
    axis = np.column_stack([(16, 80, 144), rng.uniform(70, 90, 3), level - np.array([0, 0, 3.2])])
    return [*wells, Well((MAP_ORIGIN + axis).round(1).tolist(), 2.5, name="tunnel", head=level)]


def solve_with_wet_wells(mesh, rng):
    """A site's problem, and its report on this mesh. If a well is dry, all are drilled again elsewhere."""
    east, north, _ = MAP_ORIGIN
    water_table = Boundary("zmax", head=f"0.02*(x-{east}) + 2*sin((y-{north})/40)")
    for _ in range(MOST_DRILLINGS):
        problem = Problem(boundaries=[water_table], wells=random_wells(rng))
        try:
            return problem, solve(mesh, problem, workers=ONE_WORKER).report
        except InputError as error:
            if not any(words in str(error) for words in DRY_WELL):
                raise
    raise AssertionError("every well is dry")


def check_seed(seed):
    """Solve on both meshes. Returns the number of pairs of intervals compared, and the reasons why any is unproven."""
    network = random_network(seed)
    mesh = conform(agglomerate(mesh_network(network, workers=ONE_WORKER), workers=ONE_WORKER))
    problem, staged = solve_with_wet_wells(mesh, np.random.default_rng(seed))
    plan = Plan(Meshing(), Merging(), Method(), Extras()).with_plain_defaults()
    plain = run(network, problem, plan, None, ONE_WORKER).solution.report
    reports = [staged, plain]
    return compare_intervals(reports), [reason for report in reports for reason in report.get("bounds_caveats", ())]


def count_seed(seed):
    compared, reasons = check_seed(seed)
    if reasons:
        print(f"seed {seed}: {reasons[0]}", flush=True)
    return {"proven": not reasons, "pairs": compared}


if __name__ == "__main__":
    run_seed_range(count_seed, unit="sites")
