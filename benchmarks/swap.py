"""The swap optimisation at lambda = 1 on one square fracture: against GCO, and as the mesh grows."""

from benchmarks.measure import medians
from dfnagg import Network, Workers, agglomerate, mesh_network

SQUARE = Network.from_polygons([[(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]])


def optimise(mesh, optimizer, repeats):
    def once():
        report = agglomerate(mesh, lambda_=1, optimizer=optimizer, workers=Workers(1)).report
        return {"seconds": report["seconds"]["optimize"], "energy": report["energy_after"]}

    return medians(once, repeats)


def run(data, repeats):
    mesh = mesh_network(SQUARE, triangles=1600)
    agglomerate(mesh)
    native, gco = optimise(mesh, "native", 5 * repeats), optimise(mesh, "gco", repeats)
    per_cell = {}
    for cells in (10**4, 10**5, 10**6):
        large = mesh_network(SQUARE, max_area=1.55 / cells)
        per_cell[large.cells] = 1e6 * optimise(large, "native", repeats)["seconds"] / large.cells
    return {
        "cells": mesh.cells,
        "native": native,
        "gco": gco,
        "times_faster": gco["seconds"] / native["seconds"],
        "energy_ratio": native["energy"] / gco["energy"],
        "microseconds_per_cell": per_cell,
        "spread_per_cell": max(per_cell.values()) / min(per_cell.values()),
    }
