"""A solve from shards on 1, 2 and 4 MPI ranks: time, the memory of the largest rank, iterations and flow."""

import json
import os
import tempfile
from pathlib import Path

from benchmarks.measure import DFNAGG, HEADS, LOCAL_MPI, generate, has_mpi, medians, process

SHARE, SHARDS = 0.177, 4


def solve_on(ranks, folder):
    """The memory that `process` reports is the greatest of any process that mpiexec waited for."""
    command = "solve", *sorted(folder.glob("shard-*.vtu")), "--solver", "petsc", *HEADS, "--no-tables", "--quiet"
    files = "-o", folder / "solve.pvtu", "--report", folder / "report.json"
    cost = process("mpiexec", "-n", ranks, *DFNAGG, *command, *files, environment={**os.environ, **LOCAL_MPI})
    report = json.loads((folder / "report.json").read_text())
    low, high = report["flow_bounds"]["xmin"]
    figures = {"flow": report["flow"]["xmin"], "width": high - low, "iterations": report["solver_iterations"]}
    return cost | figures | {"dofs": report["dofs"], "shared": report.get("shared_dofs", 0)} | report["seconds"]


def run(data, repeats):
    if not has_mpi():
        return {"left_out": "it needs mpiexec and the petsc extra"}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        process(*DFNAGG, "traces", generate(data, folder, SHARE), "-o", folder / "net.traces", "--quiet")
        for number in range(1, SHARDS + 1):
            share, mesh = ("--shard", f"{number}/{SHARDS}"), folder / "mesh.vtu"
            process(*DFNAGG, "mesh", folder / "net.traces", "--size", 2, *share, "-o", mesh, "--quiet")
            process(*DFNAGG, "agglomerate", mesh, "--keep", 0.2, "-o", folder / f"shard-{number}.vtu", "--quiet")
        rows = {ranks: medians(lambda ranks=ranks: solve_on(ranks, folder), repeats) for ranks in (1, 2, 4)}
    return {
        **{f"ranks_{ranks}": row for ranks, row in rows.items()},
        "speed_up_of_two": rows[1]["seconds"] / rows[2]["seconds"],
        "memory_share_of_four": rows[4]["gigabytes"] / rows[1]["gigabytes"],
        "flows_differ_by": max(abs(row["flow"] / rows[1]["flow"] - 1) for row in rows.values()),
    }
