"""The iterative solver on dfnworks_1590 with transmissivities over six decades, up to five million unknowns.

Iterations are counted until the water is in balance to 1e-10 of the flow. The smallest case of each order is checked
against a direct solver. The largest needs about 6 GB.
"""

import json
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import UNBOUNDED
from benchmarks.solving import conforming_mesh, dfnagg, transmissivity_file
from dfnagg.linalg.solvers import direct_solver

#: Mesh sizes by order. The last of each gives over five million unknowns.
SIZES = {1: (1.0, 0.3, 0.088), 2: (1.0, 0.4, 0.16), 3: (1.0, 0.5, 0.23)}


def case(folder, network, order, size, check):
    mesh, fractures, _ = conforming_mesh(folder, network, size, "--lambda", 1)
    values = transmissivity_file(folder / "transmissivity.dat", fractures, decades=6)
    solve = ("solve", mesh, "--order", order, "--transmissivity", values, *UNBOUNDED, "-o", folder / "head.vtu")
    report = dfnagg(folder, *solve, "--solver", "amg")
    row = {"order": order, "size": size, "dofs": report["dofs"], "iterations": report["solver_iterations"]}
    row |= {"solve_seconds": report["seconds"]["solve"], "wall_seconds": report["wall_seconds"]}
    row |= {"peak_gb": report["peak_gb"], "fracture_balance": report["balance"]["fracture_error"]}
    if check:
        row["difference_from_direct"] = abs(
            report["flow"]["xmin"] / dfnagg(folder, *solve, "--solver", direct_solver().name)["flow"]["xmin"] - 1
        )
    return row


def run(data: Path, repeats: int, levels: int = 3) -> dict:
    """Each case runs once, whatever `repeats` is: counts do not vary. `levels` = 2 leaves out the largest cases."""
    network = data / "networks" / "dfnworks_1590.dat"
    with tempfile.TemporaryDirectory() as name:
        cases = [(order, size) for order, sizes in SIZES.items() for size in sizes[:levels]]
        return {"cases": [case(Path(name), network, order, size, size == 1) for order, size in cases]}


if __name__ == "__main__":
    print(json.dumps(run(Path(sys.argv[1]), repeats=1), indent=2))
