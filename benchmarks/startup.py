"""Start-up against importing numpy and scipy.sparse; the first run's compilation; and twenty first runs at once."""

import os
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.measure import DFNAGG, HEADS, medians, process

TINY = Path(__file__).parent.parent / "data" / "network1.csv"


def first_runs(folder, jobs):
    """Whole runs that start together with an empty kernel cache. All must succeed."""
    with tempfile.TemporaryDirectory() as cache, ThreadPoolExecutor(jobs) as pool:
        start, cold = time.perf_counter(), {**os.environ, "NUMBA_CACHE_DIR": cache}
        command = *DFNAGG, "run", TINY, "--size", 0.5, "--order", 2, *HEADS, "--quiet", "-o"
        list(pool.map(lambda job: process(*command, folder / f"job{job}", environment=cold), range(jobs)))
        return time.perf_counter() - start


def run(data, repeats):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        process(*DFNAGG, "run", TINY, "--size", 0.5, *HEADS, "--quiet", "-o", folder)
        commands = {
            "import": [sys.executable, "-c", "import numpy, scipy.sparse"],
            "help": [*DFNAGG, "--help"],
            "mesh": [*DFNAGG, "mesh", TINY, "--size", 0.5, "--quiet"],
            "agglomerate": [*DFNAGG, "agglomerate", folder / "mesh.vtu", "--quiet"],
            "conform": [*DFNAGG, "conform", folder / "agglomerate.vtu", "--quiet"],
            "solve": [*DFNAGG, "solve", folder / "conform.vtu", *HEADS, "--quiet"],
        }
        seconds = {
            key: medians(partial(process, *command), 3 * repeats)["seconds"] for key, command in commands.items()
        }
        return {
            "seconds": seconds,
            "over_import": {key: spent / seconds["import"] for key, spent in seconds.items()},
            "first_run": first_runs(folder, 1),
            "twenty_first_runs": first_runs(folder, 20),
        }
