"""What the benchmarks of the solve stage share: meshes on disk, and the command line with its peak memory."""

import numpy as np

from benchmarks.measure import stage


def dfnagg(folder, *arguments):
    """Run one command. Returns its report, with the whole process's `wall_seconds` and `peak_gb`."""
    cost, report = stage(folder, *arguments)
    return {**report, "wall_seconds": cost["seconds"], "peak_gb": cost["gigabytes"]}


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
