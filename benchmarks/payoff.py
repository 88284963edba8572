"""Whether agglomeration pays: on a mesh of a given size, and with grading against the best uniform triangulation."""

import tempfile
import time
from functools import partial

from benchmarks.measure import ALONG_X, DFNAGG, UNBOUNDED, answer, first_release, interleaved, medians, process, stage
from dfnagg import agglomerate, conform, mesh_network, read_network, solve

GIVEN = "dfnworks_1590.dat"
MERGINGS = (["--lambda", 0], ["--lambda", 1], ["--keep", 0.3])

SEARCHED = "dfnworks_166.dat"
ERRORS = (0.0025, 0.001)
#: A ladder of meshes is climbed until it meets every error, or has this many unknowns.
MOST = 230_000
SIZES = [{"size": size} for size in (6, 3.4, 3.1, 2.8, 2.6, 2.4, 2.2, 2, 1.7, 1.4, 1.2, 1, 0.85, 0.7, 0.6, 0.5)]
GRADES = [{"size": 3, "grade": round(1.4**step, 1)} for step in range(1, 9)]
#: For each way: its ladder of meshes, how they are merged, and the orders to try.
WAYS = {
    "uniform": (SIZES, {"lambda_": 0}, (2, 3, 4, 5, 6)),
    "merged": (SIZES[7:], {"keep": 0.3}, (4,)),
    "graded": (GRADES, {"lambda_": 0}, (3, 4)),
    "graded and merged": (GRADES, {}, (2, 3, 4)),
}


def given_size(data, folder, order, way):
    cost, report = stage(
        folder, "run", data / "networks" / GIVEN, "--size", 0.5, "--order", order, *way, *UNBOUNDED, "-o", folder
    )
    error = report["solve"]["flow"]["xmin"] / answer(data, GIVEN)["flow"] - 1
    return {
        **cost,
        "agglomerate": report["agglomerate"]["seconds"]["total"],
        "dofs": report["solve"]["dofs"],
        "error": error,
    }


def from_file_to_flow(path, flow, options):
    """Within this process. With nothing to merge, that stage is left out."""
    start, meshing = time.perf_counter(), {name: options.get(name) for name in ("size", "grade")}
    mesh = mesh_network(read_network(path), **meshing)
    mesh = mesh if "lambda_" in options else agglomerate(mesh, keep=options.get("keep"))
    report = solve(conform(mesh), ALONG_X, options["order"], bounds=False).report
    return {"seconds": time.perf_counter() - start, "dofs": report["dofs"], "error": report["flow"]["xmin"] / flow - 1}


def search(once, ladder, merging, orders):
    """Rows of options and figures."""
    for order in orders:
        for meshing in ladder:
            options = {**meshing, **merging, "order": order}
            yield options, (figures := once(options))
            if abs(figures["error"]) <= min(ERRORS) or figures["dofs"] > MOST:
                break


def command(path, folder, options, environment=None):
    flags = [part for name, value in options.items() for part in (f"--{name.rstrip('_')}", value)]
    flags += UNBOUNDED if environment is None else UNBOUNDED[:-1]  # the first release has no bounds
    return process(*DFNAGG, "run", path, *flags, "--quiet", "-o", folder, environment=environment, folder=folder)


def best_ways(path, flow, folder, repeats):
    """For each error and way, the mesh with the fewest unknowns, and the quickest one, which is then timed again."""
    once, results = partial(from_file_to_flow, path, flow), {}
    once({"grade": 2, "order": 2})  # to load the kernels
    tried = {name: list(search(once, *way)) for name, way in WAYS.items()}
    with first_release() as old:
        command(path, folder, {"lambda_": 0, "order": 3}, old)  # to compile
        for error in ERRORS:
            met = {name: [row for row in rows if abs(row[1]["error"]) <= error] for name, rows in tried.items()}
            fewest, quickest = (
                {name: min(rows, key=lambda row: row[1][key]) for name, rows in met.items() if rows}
                for key in ("dofs", "seconds")
            )
            timed = [options for options, _ in quickest.values()]
            within = interleaved(*(partial(once, options) for options in timed), repeats=3 * repeats)
            commands = [partial(command, path, folder, options) for options in timed]
            *whole, first = interleaved(*commands, partial(commands[0], old), repeats=repeats)
            for name, options, inside, outside in zip(quickest, timed, within, whole, strict=True):
                results[f"{error:.2%} {name}"] = {
                    "fewest": {**fewest[name][0], "dofs": fewest[name][1]["dofs"], "error": fewest[name][1]["error"]},
                    "quickest": {**options, **inside, "process_seconds": outside["seconds"]},
                }
            results[f"{error:.2%} uniform, first release"] = {"process_seconds": first["seconds"]}
    return results


def run(data, repeats):
    with tempfile.TemporaryDirectory() as folder:
        path, flow = (data / "networks" / SEARCHED).resolve(), answer(data, SEARCHED)["flow"]
        return best_ways(path, flow, folder, repeats) | {
            f"order {order} {way[0]} {way[1]}": medians(partial(given_size, data, folder, order, way), repeats)
            for order in (2, 3)
            for way in MERGINGS
        }
