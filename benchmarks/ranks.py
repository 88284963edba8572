"""A solve from shards on 1 to 8 MPI ranks: time, the memory of the largest rank, iterations and flow.

Every rank has one thread, even a lone one, which would otherwise use all the cores that its launcher leaves it. One and
two ranks are timed in turn with the latest release. More may share cores, so they run once, to count iterations.
"""

import json
import os
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measure import (
    DFNAGG,
    HEADS,
    LATEST_RELEASE,
    LOCAL_MPI,
    generate,
    has_mpi,
    interleaved,
    process,
    release,
)

SHARE = 0.177
#: A network this small serves to compile the kernels.
WARM_UP_SHARE = 0.002
SHARDS = 4
MORE_RANKS = (3, 4, 6, 8)


def make_shards(data, folder, share, environment):
    """The release makes them, so that it can read them too."""
    dfnagg = partial(process, *DFNAGG, environment=environment, folder=folder)
    dfnagg("traces", generate(data, folder, share), "-o", "net.traces", "--quiet")
    for number in range(1, SHARDS + 1):
        dfnagg("mesh", "net.traces", "--size", 2, "--shard", f"{number}/{SHARDS}", "-o", "mesh.vtu", "--quiet")
        dfnagg("agglomerate", "mesh.vtu", "--keep", 0.2, "-o", f"shard-{number}.vtu", "--quiet")


def solve_on(ranks, folder, environment):
    """The memory that `process` reports is the greatest of any process that mpiexec waited for."""
    shards = sorted(folder.glob("shard-*.vtu"))
    options = "--solver", "petsc", "--jobs", 1, *HEADS, "--no-tables", "--quiet"
    command = "mpiexec", "-n", ranks, *DFNAGG, "solve", *shards, *options, "-o", "head.pvtu", "--report", "report.json"
    cost = process(*command, environment={**environment, **LOCAL_MPI}, folder=folder)
    for piece in folder.glob("head.*"):  # or the next run would spend time on replacing them
        piece.unlink()
    report = json.loads((folder / "report.json").read_text())
    low, high = report["flow_bounds"]["xmin"]
    figures = {"flow": report["flow"]["xmin"], "width": high - low, "iterations": report["solver_iterations"]}
    return cost | figures | {"dofs": report["dofs"], "shared": report.get("shared_dofs", 0)} | report["seconds"]


def run(data, repeats):
    if not has_mpi():
        return {"left_out": "it needs mpiexec and the petsc extra"}
    now = {**os.environ, "PYTHONPATH": str(Path(__file__).parent.parent)}
    with tempfile.TemporaryDirectory() as name, release(LATEST_RELEASE) as released:
        folder = Path(name)
        timed = [partial(solve_on, ranks, folder, version) for version in (now, released) for ranks in (1, 2)]
        make_shards(data, folder, WARM_UP_SHARE, released)
        interleaved(*timed, repeats=1)
        make_shards(data, folder, SHARE, released)
        one, two, released_one, released_two = interleaved(*timed, repeats=repeats)
        rows = {1: one, 2: two} | {ranks: solve_on(ranks, folder, now) for ranks in MORE_RANKS}
    return {
        **{f"ranks_{ranks}": row for ranks, row in rows.items()},
        "release_ranks_1": released_one,
        "release_ranks_2": released_two,
        "speed_up_of_two": one["seconds"] / two["seconds"],
        "release_speed_up_of_two": released_one["seconds"] / released_two["seconds"],
        "worst_iteration_ratio": max(row["iterations"] for row in rows.values()) / one["iterations"],
        "memory_share_of_four": rows[4]["gigabytes"] / one["gigabytes"],
        "flows_differ_by": max(abs(row["flow"] / one["flow"] - 1) for row in rows.values()),
    }
