"""What bounds cost in `solve`, how wide they are, and `--rtol` against the first release, which only estimated."""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measure import DFNAGG, HEADS, answer, first_release, interleaved, process, stage
from benchmarks.solving import conforming_mesh

LARGE = "dfnworks_1590.dat"
#: The size and the order.
SOLVES = ((1, 1), (1, 2), (1, 3), (0.5, 1), (0.5, 2))
ADAPTED = ("dfnworks_46.dat", "dfnworks_166.dat", "benchmark_regular.csv")


def cost(data, folder, size, order, repeats):
    mesh = conforming_mesh(folder, data / "networks" / LARGE, size, "--lambda", 1)[0]
    solve = "solve", mesh, "--order", order, *HEADS, "-o", folder / "head.vtu"
    report, truth = stage(folder, *solve)[1], answer(data, LARGE)["flow"]
    runs = (partial(process, *DFNAGG, *solve, "--quiet", flag) for flag in ("--no-bounds", "--bounds"))
    plain, bounded = interleaved(*runs, repeats=repeats)
    off = [value / truth - 1 for value in (report["flow"]["xmin"], *report["flow_bounds"]["xmin"])]
    added = {key: bounded[key] / plain[key] - 1 for key in plain}
    return {"dofs": report["dofs"], "flow_low_high_off": off, "plain": plain, "added": added}


def adapted(data, folder, name, release, repeats):
    run = "run", data / "networks" / name, "--rtol", 0.005, *HEADS, "-o", folder
    report = stage(folder, *run)[1]["solve"]
    now = partial(process, *DFNAGG, *run, "--quiet")
    then = partial(now, environment=release, folder=folder)
    then()  # compiles
    ours, released = interleaved(now, then, repeats=repeats)
    figures = {key: report[key] for key in ("dofs", "estimate", "bounds_proven")}
    figures |= {"flow": report["flow"]["xmin"], "bounds": report["flow_bounds"]["xmin"]}
    return {**figures, "seconds": ours["seconds"], "over_first_release": ours["seconds"] / released["seconds"]}


def run(data, repeats):
    with tempfile.TemporaryDirectory() as name, first_release() as release:
        data, folder = data.resolve(), Path(name)
        costs = {f"size {size}, order {order}": cost(data, folder, size, order, repeats) for size, order in SOLVES}
        return costs | {name: adapted(data, folder, name, release, repeats) for name in ADAPTED}
