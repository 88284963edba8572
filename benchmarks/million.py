"""The network of million.toml from file to flow, against the first release, a tenth of it, and one shard of 16."""

import json
import re
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import DFNAGG, HEADS, UNBOUNDED, first_release, generate, medians, process, stage

SIZE = ["--size", 2]
STAGES = ("mesh", "agglomerate", "conform", "solve")
#: Runs the first release, and keeps what it prints and its peak memory once the traces are found.
WATCHED = """
import resource, sys
from dfnagg.cli import main
if sys.argv[1] == "mesh":
    import dfnagg.meshing.stage as stage
    cut = stage.mesh_geometry
    def noting(*arguments):
        with open("peak", "w") as file:
            print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9, file=file)
        return cut(*arguments)
    stage.mesh_geometry = noting
sys.stderr = open("printed", "w", buffering=1)
main()
"""


def chain(folder, network, command, solving, environment=None):
    """The four stages as processes. Only `mesh` writes a report, unless `solving` asks for one."""
    options = [*SIZE, "--report", "mesh.json"], ["--keep", 0.2], [], ["--order", 1, *solving]
    figures, source = {}, network
    for name, own in zip(STAGES, options, strict=True):
        cost = process(*command(name), source, *own, "-o", f"{name}.vtu", environment=environment, folder=folder)
        figures |= {f"{name}_{key}": value for key, value in cost.items()}
        source = f"{name}.vtu"
    for name in STAGES:
        (folder / f"{name}.vtu").unlink()
    report = json.loads((folder / "mesh.json").read_text())
    return figures | {
        "seconds": sum(figures[f"{name}_seconds"] for name in STAGES),
        "gigabytes": max(figures[f"{name}_gigabytes"] for name in STAGES),
        "read_and_traces_seconds": report["seconds"]["read"] + report["seconds"]["traces"],
        "fractures": report["fractures"],
        "traces": report["traces"],
    }


def ours(folder, network, *solving):
    solving = *UNBOUNDED, *solving, "--no-tables", "--report", "solve.json"
    figures = chain(folder, network, lambda name: [*DFNAGG, name, "--quiet"], solving)
    return figures | {"flow": json.loads((folder / "solve.json").read_text())["flow"]["xmin"]}


def theirs(folder, network, environment, *solving):
    """Its report would be mostly tables, so the flow is taken from what it prints."""
    figures = chain(
        folder, network, lambda name: [sys.executable, "-c", WATCHED, name], [*HEADS, *solving], environment
    )
    flow = re.search(r"flow\.xmin +(\S+)", (folder / "printed").read_text())[1]
    return figures | {"read_and_traces_gigabytes": float((folder / "peak").read_text()), "flow": float(flow)}


def traces_and_shard(folder, network):
    """`dfnagg traces`, and the dearer of two shards of 16 from its file."""
    traces, _ = stage(folder, "traces", network, "-o", folder / "net.traces")
    options = "mesh", folder / "net.traces", *SIZE, "-o", folder / "shard.vtu", "--shard"
    shards = [stage(folder, *options, share)[0] for share in ("1/16", "7/16")]
    return traces, {key: max(shard[key] for shard in shards) for key in shards[0]}


def tracing_seconds(folder, network, jobs):
    seconds = stage(folder, "traces", network, "--jobs", jobs, "-o", folder / "net.traces")[1]["seconds"]
    return seconds["read"] + seconds["traces"]


def run(data, repeats):
    with tempfile.TemporaryDirectory() as name, first_release() as environment:
        folder = Path(name)
        tiny, tenth, full = (generate(data, folder, share) for share in (0.002, 0.1, 1))
        ours(folder, tiny, "--solver", "amg"), theirs(folder, tiny, environment, "--solver", "amg")  # to compile
        small = medians(lambda: ours(folder, tenth), repeats)
        cores = medians(lambda: {jobs: tracing_seconds(folder, tenth, jobs) for jobs in (1, 2)}, repeats)
        new, (traces, shard) = ours(folder, full), traces_and_shard(folder, full)
        old = theirs(folder, full, environment)

    def growth(key):
        return new[key] / new["fractures"] / (small[key] / small["fractures"])

    return {
        "first_release": old,
        "now": new,
        "a_tenth": small,
        "file_to_flow": {
            "speedup": old["seconds"] / new["seconds"],
            "gigabytes": new["gigabytes"],
            "time_per_fracture_over_a_tenth": growth("seconds"),
        },
        "read_and_traces": {
            "speedup": old["read_and_traces_seconds"] / new["read_and_traces_seconds"],
            "memory_share": traces["gigabytes"] / old["read_and_traces_gigabytes"],
            "time_per_fracture_over_a_tenth": growth("read_and_traces_seconds"),
            "two_jobs_over_one_on_a_tenth": cores[1] / cores[2],
        },
        "traces_command": traces,
        "shard_of_16": {
            **shard,
            "time_share": shard["seconds"] / new["mesh_seconds"],
            "memory_share": shard["gigabytes"] / new["mesh_gigabytes"],
        },
    }
