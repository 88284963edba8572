"""`generate` of million.toml to a .dat file, against the latest release."""

import filecmp
import tempfile
from pathlib import Path

from benchmarks.measure import DFNAGG, LATEST_RELEASE, interleaved, process, release


def run(data, repeats):
    command = *DFNAGG, "generate", (data / "million.toml").resolve(), "--seed", 1, "--quiet", "-o"
    with tempfile.TemporaryDirectory() as name, release(LATEST_RELEASE) as environment:
        folder = Path(name)
        now, released = interleaved(
            lambda: process(*command, folder / "now.dat"),
            lambda: process(*command, "released.dat", environment=environment, folder=folder),
            repeats=repeats,
        )
        is_same = filecmp.cmp(folder / "now.dat", folder / "released.dat", shallow=False)
    return {"now": now, "release": released, "speedup": released["seconds"] / now["seconds"], "same_bytes": is_same}
