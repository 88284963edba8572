"""Gather the reports into one table: tables.py TABLE.csv FILE..., where the table's name chooses its columns."""

import json
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from study import Row, read_table, write_table

CASE = re.compile(r"network(\d)/[a-z]+([^/]+)/lambda([^/]+)(?:/order(\d+)-(\w+))?/[^/]+$")


def cases(paths: list[str]) -> Iterator[tuple[Row, Path]]:
    """The parameters that each file's folders name. Each network's meshes are M1, M2... in the order given."""
    meshes: dict[str, dict[str, int]] = {}
    for path in paths:
        if (found := CASE.search(path)) is None:
            sys.exit(f"{path}: its folders do not name a case")
        network, size, weight, order, basis = found.groups()
        numbers = meshes.setdefault(network, {})
        case = {
            "network": network,
            "mesh": f"M{numbers.setdefault(size, len(numbers) + 1)}",
            "size": size,
            "lambda": weight,
        }
        yield (case if order is None else {**case, "order": order, "basis": basis}), Path(path)


def energies(case: Row, path: Path) -> Iterator[Row]:
    report, weight = json.loads(path.read_text()), float(case["lambda"])
    if weight == 0:
        return
    for fracture, figures in (("3", report["fractures"]["3"]), ("all", report)):
        keys = (
            "cells_before",
            "cells",
            "energy_before",
            "energy_after",
            "energy_data",
            "energy_smoothness",
            "iterations",
        )
        yield {
            **case,
            "fracture": fracture,
            **{key: figures[key] for key in keys},
            "smoothness_before": round(figures["energy_before"] / weight),
            "energy_saved": 1 - figures["energy_after"] / figures["energy_before"],
        }


def qualities(case: Row, path: Path) -> Iterator[Row]:
    report = json.loads(path.read_text())
    yield {**case, "cells": report["cells"], **{f"quality_{key}": report["quality"][key] for key in ("min", "mean")}}


def solves(case: Row, path: Path) -> Iterator[Row]:
    report = json.loads(path.read_text())
    yield {
        **case,
        **{key: report[key] for key in ("cells", "dofs", "nnz", "condition")},
        "density": report["nnz"] / report["dofs"] ** 2,
        **{f"error_{norm}": report.get("errors", {}).get(norm) for norm in ("l2", "h1")},
        **{f"norm_{norm}": report["norms"][norm] for norm in ("l2", "h1")},
        **{f"projector_{kind}": report["projector_error"][kind] for kind in ("nabla", "l2")},
        "flow": report["flow"].get("xmin"),
    }


def discrepancies(case: Row, path: Path) -> Iterator[Row]:
    for decade in json.loads(path.read_text())["projector_error"]["distribution"]:
        for kind in ("nabla", "l2"):
            yield {**case, "projector": kind, "from": decade["from"], "below": decade["to"], "cells": decade[kind]}


def line(case: Row, path: Path) -> Iterator[Row]:
    for sample in read_table(path):
        yield {"lambda": case["lambda"], **{key: sample[key] for key in ("distance", "x", "y", "z", "head")}}


TABLES: dict[str, Callable[[Row, Path], Iterator[Row]]] = {
    table.__name__: table for table in (energies, qualities, solves, discrepancies, line)
}

if __name__ == "__main__":
    output = Path(sys.argv[1])
    write_table([row for case, path in cases(sys.argv[2:]) for row in TABLES[output.stem](case, path)], output)
