"""Whether agglomeration pays: the whole `run` on dfnworks_1590 at orders 2 and 3, with and without it."""

import tempfile
from functools import partial

from benchmarks.measure import UNBOUNDED, answer, medians, stage

NAME = "dfnworks_1590.dat"
WAYS = (["--lambda", 0], ["--lambda", 1], ["--keep", 0.3])


def once(data, folder, order, way):
    cost, report = stage(
        folder, "run", data / "networks" / NAME, "--size", 0.5, "--order", order, *way, *UNBOUNDED, "-o", folder
    )
    error = report["solve"]["flow"]["xmin"] / answer(data, NAME)["flow"] - 1
    return {
        **cost,
        "agglomerate": report["agglomerate"]["seconds"]["total"],
        "dofs": report["solve"]["dofs"],
        "error": error,
    }


def run(data, repeats):
    with tempfile.TemporaryDirectory() as folder:
        return {
            f"order {order} {way[0]} {way[1]}": medians(partial(once, data, folder, order, way), repeats)
            for order in (2, 3)
            for way in WAYS
        }
