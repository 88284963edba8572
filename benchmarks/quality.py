"""The quality that `--keep` reaches: on the authors' planar meshes, and against `--lambda 1` on dfnworks_166."""

from functools import partial

from benchmarks.measure import ALONG_X, medians
from dfnagg import Workers, agglomerate, conform, mesh_network, read_mesh, read_network, solve


def on_network(cut, options):
    merged = agglomerate(cut, **options, workers=Workers(1))
    joined = conform(merged)
    reports = [solve(joined, ALONG_X, order, diagnostics=True, bounds=False).report for order in (1, 2)]
    return {
        "cells": merged.cells,
        "under_0.3": int((merged.quality < 0.3).sum()),
        "under_0.3_conformed": int((joined.quality < 0.3).sum()),
        "dofs_order_1": reports[0]["dofs"],
        "condition_order_1": reports[0]["condition"],
        "condition_order_2": reports[1]["condition"],
        "seconds": merged.report["seconds"]["total"],
    }


def run(data, repeats):
    results = {}
    for name in ("tri", "quad"):
        mesh = read_mesh(data / "meshes" / f"{name}.off")
        for share in (40, 20):
            results[f"{name} {share}%"] = {
                "keep": agglomerate(mesh, keep=share / 100).report["quality"],
                "nested": agglomerate(mesh, keep=share / 100, nested=True).report["quality"],
                "published": read_mesh(data / "meshes" / f"{name}_published_{share}.off").summary()["quality"],
            }
    cut = mesh_network(read_network(data / "networks" / "dfnworks_166.dat"), size=0.5)
    same = round(agglomerate(cut, lambda_=1).cells / cut.cells, 4)
    for options in ({"lambda_": 0}, {"lambda_": 1}, {"keep": same}, {"keep": 0.15}):
        results[str(options)] = medians(partial(on_network, cut, options), repeats)
    return results
