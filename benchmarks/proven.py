"""The time to a proven flow through three large networks, with default options, beside the latest release.

That release needs its limit on unknowns raised for 177,000 fractures. It cannot prove the million in 24 GB, so there
its four stages run as in `million`, with no bounds.
"""

import os
import re
import shutil
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measure import DFNAGG, HEADS, LATEST_RELEASE, UNBOUNDED, generate, interleaved, process, release
from benchmarks.million import chain

#: The last mesh that `run --rtol` printed.
LAST_MESH = re.compile(r"mesh (\d+): ([\d,]+) unknowns, flow\.\w+ in \[(\S+), (\S+)\], error <= (\S+)")


def refined(network, rtol, folder, environment, *options):
    """One whole `run`. The figures are from what it prints, as a report would take time of its own."""
    with open(folder / "printed", "w") as printed:
        command = *DFNAGG, "run", network, "--rtol", rtol, *HEADS, *options, "-o", "out"
        cost = process(*command, environment=environment, folder=folder, errors=printed)
    text = (folder / "printed").read_text()
    meshes, unknowns, *ends, error = LAST_MESH.findall(text)[-1]
    low, high = sorted(abs(float(end)) for end in ends)
    written = sum(path.stat().st_size for path in (folder / "out").iterdir())
    shutil.rmtree(folder / "out")
    return cost | {
        "meshes": int(meshes),
        "dofs": int(unknowns.replace(",", "")),
        "low": low,
        "high": high,
        "error": float(error),
        "proven": bool(re.search(r"bounds_proven +True", text)),
        "gigabytes_written": written / 1e9,
    }


def four_stages(network, folder, environment):
    return chain(folder, network, lambda name: [*DFNAGG, name, "--quiet"], [*UNBOUNDED, "--no-tables"], environment)


def compared(ours, theirs, repeats):
    now, released = interleaved(ours, theirs, repeats=repeats)
    figures = {"now": now, "release": released, "times_faster": released["seconds"] / now["seconds"]}
    print(figures, flush=True)  # the whole benchmark takes long
    return figures


def run(data, repeats):
    now = {**os.environ, "PYTHONPATH": str(Path(__file__).parent.parent)}
    reference = (data / "networks" / "dfnworks_17705.dat").resolve()
    with tempfile.TemporaryDirectory() as name, release(LATEST_RELEASE) as released:
        folder = Path(name)
        small, large, million = (generate(data, folder, share) for share in (0.02, 0.177, 1))
        for environment in (now, released):  # to compile
            refined(small, 0.1, folder, environment)
        four_stages(small, folder, released)

        def both(network, rtol, *raised):
            refine = partial(refined, network, rtol, folder)
            return partial(refine, now), partial(refine, released, *raised)

        return {
            "dfnworks_17705": compared(*both(reference, 0.02), repeats),
            "177,000": compared(*both(large, 0.05, "--max-unknowns", 30_000_000), 1),
            "million": compared(both(million, 0.1)[0], partial(four_stages, million, folder, released), 1),
        }
