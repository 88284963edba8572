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
SIZES = (1, 0.7, 0.5, 0.35, 0.25, 0.18)
#: label: (factor on the size, agglomeration). A size 1.83 times larger leaves the 30% of the cells that the others do.
WAYS = {
    "no agglomeration": (1, {"lambda_": 0}),
    "simply a coarser mesh": (1.83, {"lambda_": 0}),
    "--lambda 1": (1, {"lambda_": 1}),
    "--keep 0.3": (1, {"keep": 0.3}),
}


def timed(work):
    start = time.perf_counter()
    report = work().report
    return {"seconds": time.perf_counter() - start, "dofs": report["dofs"], "flow": report["flow"]["xmin"]}


def uniform(network, size, merging, order):
    return solve(conform(agglomerate(mesh_network(network, size=size), **merging)), ALONG_X, order, bounds=False)


def adaptive(network, rtol, order):
    return solve_adaptively(network, ALONG_X, rtol, order).solution


def draw(results, path):
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    for row, order in zip(figure.subplots(2, 2, sharey=True), (1, 2), strict=True):
        curves = {**results[f"order {order}"], "--rtol (order 3, its default)": results["order 3"]["--rtol"]}
        for axes, key, label in zip(
            row, ("dofs", "seconds"), ("unknowns", "seconds, from network to flow"), strict=True
        ):
            for (name, points), marker in zip(curves.items(), "osD^vx", strict=True):
                errors = [100 * abs(point["error"]) for point in points]
                axes.loglog([point[key] for point in points], errors, marker=marker, markersize=4, label=name)
            axes.set(xlabel=label, title=f"order {order}")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(LogLocator(subs=(1, 3)))
                axis.set_major_formatter("{x:,.10g}")
                axis.set_minor_formatter(NullFormatter())
            axes.grid(which="both", alpha=0.25)
        row[0].set_ylabel("flow error, %")
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=90)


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
    for order, rtols in ((1, (0.1, 0.05, 0.02, 0.01)), (2, (0.03, 0.01, 0.005, 0.002)), (3, (0.02, 0.005, 0.002))):
        curves = results[f"order {order}"] = {}
        for label, (factor, merging) in WAYS.items() if order < 3 else ():
            curves[label] = [point(partial(uniform, network, factor * size, merging, order)) for size in SIZES]
        curves["--rtol"] = [point(partial(adaptive, network, rtol, order)) for rtol in rtols]
    draw(results, Path(os.environ.get("BENCH_OUT", ".")) / "accuracy.png")
    return results
