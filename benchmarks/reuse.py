"""One mesh of dfnworks_1590 used many times: a further scenario against a fresh solve, and what agglomeration saves
on a sweep and on a transient run. Times are of whole processes on one core."""

import json
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import HEADS
from benchmarks.solving import conforming_mesh, dfnagg, transmissivity_file

SIZE = 1.0
#: A further scenario costs the difference between sweeps of these two lengths, over the scenarios added.
SCENARIOS = (10, 20)
STEPS = 20
TRANSIENT = f"transmissivity = 1e-5\n[time]\nstorativity = 1e-5\nend = 2000\nsteps = {STEPS}\n"
MESHES = {"none": (), "lambda 1": ("--lambda", 1)}


def median_run(repeats, folder, *arguments):
    """The report of the run that took the median time."""
    reports = [dfnagg(folder, *arguments, *HEADS, "--jobs", 1) for _ in range(repeats)]
    middle = statistics.median_low(report["wall_seconds"] for report in reports)
    return next(report for report in reports if report["wall_seconds"] == middle)


def measure(folder, mesh, fractures, order, repeats):
    names = [transmissivity_file(folder / f"t{seed}.dat", fractures, 3, seed).name for seed in range(SCENARIOS[1])]
    for count in SCENARIOS:
        (folder / f"{count}.csv").write_text("\n".join(["transmissivity", *names[:count]]))
    (folder / "transient.toml").write_text(TRANSIENT)
    solve, sweep = (
        ("solve", mesh, "--no-bounds", "--order", order, "-o", folder / "head.vtu"),
        ("sweep", mesh, "--order", order),
    )
    fresh = median_run(repeats, folder, *solve, "--transmissivity", folder / names[0])
    fewer, every = (median_run(repeats, folder, *sweep, folder / f"{count}.csv") for count in SCENARIOS)
    transient = median_run(repeats, folder, *solve, "--problem", folder / "transient.toml")
    further = (every["wall_seconds"] - fewer["wall_seconds"]) / (SCENARIOS[1] - SCENARIOS[0])
    return {
        "order": order,
        "dofs": fresh["dofs"],
        "flow": fresh["flow"]["xmin"],
        "fresh_solve_seconds": fresh["wall_seconds"],
        "further_scenario_seconds": further,
        "further_scenario_share": further / fresh["wall_seconds"],
        "sweep_seconds": every["wall_seconds"],
        "transient_seconds": transient["wall_seconds"],
        "transient_flow": transient["flow"]["xmin"],
    }


def run(data: Path, repeats: int) -> dict:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        for label, options in MESHES.items():
            folder = Path(name)
            mesh, fractures, spent = conforming_mesh(folder, data / "networks" / "dfnworks_1590.dat", SIZE, *options)
            setting = {"agglomeration": label, "agglomerate_seconds": spent}
            rows += [setting | measure(folder, mesh, fractures, order, repeats) for order in (1, 2)]
    return {"size": SIZE, "scenarios": SCENARIOS[1], "steps": STEPS, "cases": rows}


if __name__ == "__main__":
    print(json.dumps(run(Path(sys.argv[1]), repeats=1), indent=2))
