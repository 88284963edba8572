"""From file to order-1 flow on two network sizes; two threads against one; and the share of reading and writing."""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measure import UNBOUNDED, medians, stage

SMALL, LARGE = "dfnworks_1590.dat", "dfnworks_17705.dat"


def whole_run(folder, network):
    cost, report = stage(folder, "run", network, "--size", 1, *UNBOUNDED, "-o", folder)
    cells = report["mesh"]["cells"]
    return {
        **cost,
        "cells": cells,
        "dofs": report["solve"]["dofs"],
        "microseconds_per_cell": 1e6 * cost["seconds"] / cells,
        "kilobytes_per_cell": 1e6 * cost["gigabytes"] / cells,
        **{name: report[name]["seconds"]["total"] for name in ("mesh", "agglomerate", "conform", "solve")},
    }


def phases(folder, *command):
    return stage(folder, *command, "-o", Path(folder) / "result.vtu")[1]["seconds"]


def run(data, repeats):
    networks = data / "networks"
    with tempfile.TemporaryDirectory() as folder:
        results = {name: medians(partial(whole_run, folder, networks / name), repeats) for name in (SMALL, LARGE)}
        commands = {
            "mesh": ["mesh", networks / LARGE, "--size", 1],
            "agglomerate": ["agglomerate", Path(folder) / "mesh.vtu"],
            "conform": ["conform", Path(folder) / "agglomerate.vtu"],
            "solve": ["solve", Path(folder) / "conform.vtu", *UNBOUNDED],
        }
        two = {
            name: medians(partial(phases, folder, *command, "--jobs", 2), repeats) for name, command in commands.items()
        }
        for name, phase in (("mesh", "cut"), ("agglomerate", "merge")):
            one = medians(partial(phases, folder, *commands[name], "--jobs", 1), repeats)
            results[f"jobs_{name}"] = {"one": one, "two": two[name], "speed_up": one[phase] / two[name][phase]}
    results["file_share"] = {name: (spent["read"] + spent["write"]) / spent["total"] for name, spent in two.items()}
    return results
