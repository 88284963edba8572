"""`run --rtol 0.02` on dfnworks_17705 as a whole process: proven, against the first release's estimate."""

import json
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measure import DFNAGG, HEADS, first_release, interleaved, process

NAME, SMALL = "dfnworks_17705.dat", "dfnworks_46.dat"


def once(network, folder, environment):
    """The first release needs more unknowns than it allows by default."""
    path = Path(folder) / "report.json"
    arguments = "run", network.resolve(), "--rtol", 0.02, *HEADS, "--quiet", "--report", path, "-o", folder
    arguments += () if environment is None else ("--max-unknowns", 10_000_000)
    cost = process(*DFNAGG, *arguments, environment=environment, folder=environment and folder)
    report = json.loads(path.read_text())
    way = {key: report["adaptive"][key] for key in ("estimate", "steps")}
    return {**cost, **way, "dofs": report["solve"]["dofs"], "flow": report["solve"]["flow"]["xmin"]}


def run(data, repeats, name=NAME):
    with tempfile.TemporaryDirectory() as folder, first_release() as old:
        for environment in (None, old):
            once(data / "networks" / SMALL, folder, environment)  # to compile
        runs = (partial(once, data / "networks" / name, folder, environment) for environment in (None, old))
        now, first = interleaved(*runs, repeats=repeats)
    ratios = {"times_faster": first["seconds"] / now["seconds"], "memory_share": now["gigabytes"] / first["gigabytes"]}
    return {"now": now, "first release": first, **ratios}
