"""What the benchmarks of the solve stage share: meshes on disk, and the command line with its peak memory."""

import json
import os
import subprocess
import sys
import time

import numpy as np

ALONG_X = ("--head", "xmin=1", "--head", "xmax=0")


def dfnagg(folder, *arguments):
    """Run one command. Returns its report, with the whole process's `wall_seconds` and `peak_gb`."""
    report, start = folder / "report.json", time.perf_counter()
    command = [sys.executable, "-m", "dfnagg", *map(str, arguments), "--quiet", "--report", str(report)]
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode, wall = os.waitstatus_to_exitcode(status), time.perf_counter() - start
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return {**json.loads(report.read_text()), "wall_seconds": wall, "peak_gb": usage.ru_maxrss * 1024 / 1e9}


def conforming_mesh(folder, network, size, *agglomeration):
    """The path of the network's conforming mesh, its number of fractures, and the seconds that agglomeration took."""
    path = folder / "mesh.vtu"
    fractures = dfnagg(folder, "mesh", network, "--size", size, "-o", path)["fractures"]
    spent = dfnagg(folder, "agglomerate", path, *agglomeration, "-o", path)["wall_seconds"] if agglomeration else 0.0
    dfnagg(folder, "conform", path, "-o", path)
    return path, fractures, spent


def transmissivity_file(path, fractures, decades, seed=0):
    """Writes values that are log-uniform over this many decades."""
    np.savetxt(path, 1e-4 * 10 ** np.random.default_rng(seed).uniform(-decades, 0, fractures))
    return path
