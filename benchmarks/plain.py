"""The error and the time of `run` with no options, beside those of the single stages' defaults."""

import tempfile
from functools import partial

from benchmarks.measure import answer, interleaved, stage
from dfnagg import read_network

NAMES = (
    "dfnworks_46.dat",
    "dfnworks_166.dat",
    "dfnworks_1590.dat",
    "benchmark_regular.csv",
    "benchmark_small_features.csv",
)


def measure(data, name, *options):
    known, path = answer(data, name), data / "networks" / name
    corners = read_network(path).vertices
    box = "--box", *(f"{value:.12f}" for value in (*corners.min(0), *corners.max(0)))  # that of the reference answers
    inlet, outlet = f"{known['axis']}min", f"{known['axis']}max"
    heads = "--head", f"{inlet}=1", "--head", f"{outlet}=0"
    with tempfile.TemporaryDirectory() as folder:
        cost, report = stage(folder, "run", path, *box, *heads, *options, "-o", folder)
    solved = report["solve"]
    return {"seconds": cost["seconds"], "dofs": solved["dofs"], "error": solved["flow"][inlet] / known["flow"] - 1}


def run(data, repeats):
    results = {}
    for name in NAMES:
        plain, stages = interleaved(
            partial(measure, data, name), partial(measure, data, name, "--order", 1), repeats=repeats
        )
        results[name] = {"plain": plain, "--order 1": stages}
    return results
