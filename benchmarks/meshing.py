"""A conforming mesh, as three whole processes, against gmsh: OpenCASCADE's fragment, then triangles of that size."""

import sys
import tempfile
from pathlib import Path

from benchmarks.measure import medians, process, stage
from dfnagg import read_network
from dfnagg.runtime.workers import available_cores

CASES = {"dfnworks_1590.dat": 1.0, "polito_200.txt": 0.1}


def three_stages(folder, network, size):
    cut, merged, joined = (Path(folder) / f"{name}.vtu" for name in ("cut", "merged", "joined"))
    commands = (
        ["mesh", network, "--size", size, "-o", cut],
        ["agglomerate", cut, "-o", merged],
        ["conform", merged, "-o", joined],
    )
    runs = [stage(folder, *command) for command in commands]
    return {
        "seconds": sum(cost["seconds"] for cost, _ in runs),
        "gigabytes": max(cost["gigabytes"] for cost, _ in runs),
        "cells": runs[-1][1]["cells"],
    }


def with_gmsh(path, size):
    import gmsh

    network = read_network(path)
    gmsh.initialize()
    settings = {"General.Terminal": 0, "General.NumThreads": available_cores(), "Geometry.OCCParallel": 1}
    for name, value in {**settings, "Mesh.MeshSizeMax": size}.items():
        gmsh.option.setNumber(name, value)
    shapes, surfaces = gmsh.model.occ, []
    for position in range(len(network)):
        points = [shapes.addPoint(*vertex) for vertex in network.outline(position)]
        lines = [shapes.addLine(a, b) for a, b in zip(points, points[1:] + points[:1], strict=True)]
        surfaces.append((2, shapes.addPlaneSurface([shapes.addCurveLoop(lines)])))
    shapes.fragment(surfaces, [])
    shapes.synchronize()
    gmsh.model.mesh.generate(2)
    assert len(gmsh.model.mesh.getElementsByType(2)[0]) > len(network)


def run(data, repeats):
    results = {}
    for name, size in CASES.items():
        network = data / "networks" / name
        with tempfile.TemporaryDirectory() as folder:
            ours = medians(lambda: three_stages(folder, network, size), repeats)  # noqa: B023
        peer = process(sys.executable, "-m", "benchmarks.meshing", network, size)  # once: it takes minutes
        results[name] = {"dfnagg": ours, "gmsh": peer, "times_faster": peer["seconds"] / ours["seconds"]}
    return results


if __name__ == "__main__":
    with_gmsh(sys.argv[1], float(sys.argv[2]))
