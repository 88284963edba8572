"""Flow error against unknowns and time on dfnworks_166, for each way to choose the mesh. Draws accuracy.png."""

import os
import time
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from benchmarks.measure import ALONG_X, answer, medians
from dfnagg import agglomerate, conform, mesh_network, read_network, solve, solve_adaptively

NAME = "dfnworks_166.dat"
#: For each order: the sizes of uniform meshes, and the accuracies to ask for.
ORDERS = {
    1: ((2, 1, 0.5, 0.35, 0.25), (0.1, 0.05, 0.02)),
    2: ((3, 2, 1, 0.7, 0.5), (0.04, 0.01, 0.005, 0.002)),
    3: ((3, 2, 1.4, 1, 0.7), (0.02, 0.005, 0.002, 0.001)),
}
MERGINGS = {"uniform": {"lambda_": 0}, "--lambda 1": {"lambda_": 1}, "--keep 0.3": {"keep": 0.3}}
#: Sizes and grades.
GRADED = ((3, 2), (3, 4), (2, 8), (1, 8))


def timed(work):
    start = time.perf_counter()
    report = work().report
    return {"seconds": time.perf_counter() - start, "dofs": report["dofs"], "flow": report["flow"]["xmin"]}


def fixed(network, order, merging, size, grade=None):
    cut = mesh_network(network, size=size, grade=grade)
    return solve(conform(agglomerate(cut, **merging)), ALONG_X, order, bounds=False)


def adaptive(network, rtol, order):
    return solve_adaptively(network, ALONG_X, rtol, order).solution


def draw(results, path):
    figure = Figure(figsize=(12, 7.5), layout="constrained")
    grid = figure.subplots(2, len(ORDERS), sharey=True)
    for row, key, label in zip(grid, ("dofs", "seconds"), ("unknowns", "seconds, from network to flow"), strict=True):
        for axes, order in zip(row, ORDERS, strict=True):
            for (name, points), marker in zip(results[f"order {order}"].items(), "osD^vx", strict=True):
                errors = [100 * abs(point["error"]) for point in points]
                axes.loglog([point[key] for point in points], errors, marker=marker, markersize=4, label=name)
            axes.set(xlabel=label, title=f"order {order}")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(LogLocator(subs=(1, 3)))
                axis.set_major_formatter("{x:,.10g}")
                axis.set_minor_formatter(NullFormatter())
            axes.grid(which="both", alpha=0.25)
        row[0].set_ylabel("flow error, %")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    figure.savefig(path, dpi=80)


def run(data, repeats):
    network = read_network(data / "networks" / NAME)
    # The reference answer is good to 0.2% only, so errors are measured from a far more accurate solve.
    fine = solve_adaptively(network, ALONG_X, 3e-4)
    truth = fine.solution.flow["xmin"]

    def point(work):
        figures = medians(partial(timed, work), repeats)
        return {**figures, "error": figures["flow"] / truth - 1}

    results = {
        "truth": {"flow": truth, "estimate": fine.estimate, "over_reference": truth / answer(data, NAME)["flow"]}
    }
    for order, (sizes, rtols) in ORDERS.items():
        curves = results[f"order {order}"] = {}
        for label, merging in MERGINGS.items():
            curves[label] = [point(partial(fixed, network, order, merging, size)) for size in sizes]
        for label, merging in (("--grade, not merged", MERGINGS["uniform"]), ("--grade, merged", {})):
            curves[label] = [point(partial(fixed, network, order, merging, *meshing)) for meshing in GRADED]
        curves["--rtol"] = [point(partial(adaptive, network, rtol, order)) for rtol in rtols]
    draw(results, Path(os.environ.get("BENCH_OUT", ".")) / "accuracy.png")
    return results
