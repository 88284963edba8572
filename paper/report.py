"""Write the Markdown report from the tables and figures beside it: report.py OUT/report.md."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import claims
from study import Row, distinct, read_table, select

#: The heading and the number format of each column.
COLUMNS = {
    "mesh": ("Mesh", ""),
    "lambda": ("λ", "g"),
    "order": ("k", "d"),
    "basis": ("Basis", ""),
    "cells_before": ("Cells before", ",d"),
    "cells": ("Cells", ",d"),
    "dofs": ("Unknowns", ",d"),
    "energy_before": ("E1", ".1f"),
    "energy_after": ("E2", ".1f"),
    "energy_saved": ("E1 - E2", ".1%"),
    "smoothness_before": ("E1 smoothness", ".0f"),
    "energy_data": ("E2 data", ".1f"),
    "energy_smoothness": ("E2 smoothness", ".0f"),
    "iterations": ("Iterations", "d"),
    "quality_min": ("Least rho", ".3f"),
    "quality_mean": ("Mean rho", ".3f"),
    "error_l2": ("L2 error", ".2e"),
    "error_h1": ("H1 error", ".2e"),
    "norm_l2": ("L2 norm", ".6g"),
    "norm_h1": ("H1 seminorm", ".5g"),
    "nnz": ("Non-zeros", ",d"),
    "density": ("Density", ".3%"),
    "condition": ("Condition", ".1e"),
    "projector_nabla": ("Π∇ discrepancy", ".1e"),
    "projector_l2": ("Π0 discrepancy", ".1e"),
}
ENERGY = (
    "mesh", "lambda", "cells_before", "cells", "energy_before", "smoothness_before", "energy_after", "energy_data",
    "energy_smoothness", "energy_saved", "iterations",
)  # fmt: skip


def markdown(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in (headings, ["---"] * len(headings), *rows))


def table(rows: Sequence[Row], *columns: str) -> str:
    cells = ([format(row[column], COLUMNS[column][1]) for column in columns] for row in rows)
    return markdown([COLUMNS[column][0] for column in columns], cells)


def pictures(captions: Sequence[str], *rows: Sequence[str]) -> str:
    return markdown(captions, ([f"![{name}](figures/{name}.png)" for name in row] for row in rows))


def claim_table(own: Iterable[claims.Claim], qualities: list[Row], solves: list[Row]) -> str:
    return markdown(("Claim", "Paper", "Measured"), [*own, *claims.cure(solves), *claims.quality(qualities)])


def energy_section(energies: list[Row], qualities: list[Row], network: int) -> Iterator[str]:
    yield (
        "Energy on fracture 3, before (E1) and after (E2). It is data + λ smoothness; the data part of E1 is 0. "
        "[energies.csv](energies.csv) also has the whole network's."
    )
    yield table(select(energies, network=network, fracture=3), *ENERGY)
    yield "Cell quality over the whole network, before conforming ([qualities.csv](qualities.csv))."
    yield table(select(qualities, network=network), "mesh", "lambda", "cells", "quality_min", "quality_mean")


def solve_tables(solves: list[Row], *measures: str) -> Iterator[str]:
    for order in distinct(solves, "order"):
        yield f"k = {order}:"
        yield table(
            select(solves, order=order), "mesh", "lambda", "cells", "dofs", *measures, "nnz", "density", "condition"
        )


def projector_table(solves: list[Row]) -> Iterator[str]:
    """Each basis side by side."""
    bases, measures = distinct(solves, "basis"), ("projector_nabla", "projector_l2", "condition")
    headings = [f"{COLUMNS[measure][0]}, {basis}" for basis in bases for measure in measures]
    cases = sorted(
        zip(*(select(solves, basis=basis) for basis in bases), strict=True), key=lambda case: case[0]["order"]
    )
    yield "### Projectors and bases"
    yield "The largest |Π D - I| of any cell, and the condition number, in each basis."
    yield markdown(
        ["k", "Mesh", "λ", *headings],
        (
            [
                *(str(case[0][key]) for key in ("order", "mesh", "lambda")),
                *(f"{row[key]:.1e}" for row in case for key in measures),
            ]
            for case in cases
        ),
    )


def _sizes(solves: list[Row]) -> str:
    return ", ".join(f"{size:g} ({mesh})" for mesh, size in {row["mesh"]: row["size"] for row in solves}.items())


def network1(energies: list[Row], qualities: list[Row], every: list[Row]) -> Iterator[str]:
    solves = select(every, basis=every[0]["basis"])
    meshes, weights, orders = (distinct(solves, column) for column in ("mesh", "lambda", "order"))
    middle, by_weight = meshes[:2][-1], [f"λ = {weight}" for weight in weights]
    yield "## Network 1: three fractures with a known solution"
    yield f"The largest triangle areas are {_sizes(solves)}."
    yield claim_table(claims.network1(energies, solves), select(qualities, network=1), every)
    yield "### Meshes and agglomeration"
    yield pictures([f"{mesh}, with its traces" for mesh in (meshes[0], middle)], ["network1-coarse", "network1-middle"])
    captions = [f"{meshes[-1]}: edges at λ = 0 and {weights[-1]}, near the crossing", f"Quality at λ = {weights[-1]}"]
    yield pictures(captions, ["network1-edges", "network1-quality"])
    yield from energy_section(energies, qualities, 1)
    yield "### Solutions and errors"
    yield f"The head on {middle} at k = {orders[-1]}:"
    yield pictures(by_weight, [f"network1-head-lambda{weight}" for weight in weights])
    yield from solve_tables(solves, "error_l2", "error_h1")
    yield "Convergence. Rates are in h = unknowns^(-1/2), between the two finest meshes."
    yield "![convergence](figures/convergence.png)"
    yield f"Errors on {meshes[-1]}, beside those expected at the optimal rate from λ = 0 with as many unknowns."
    yield "![expected](figures/expected.png)"
    yield f"The H1 error on each cell of fracture 3 of {meshes[-1]}. The rows are k = {', '.join(map(str, orders))}."
    yield pictures(by_weight, *([f"network1-error-order{k}-lambda{weight}" for weight in weights] for k in orders))
    yield from projector_table(every)


def network2(
    energies: list[Row], qualities: list[Row], every: list[Row], histograms: list[Row], line: list[Row]
) -> Iterator[str]:
    solves = select(every, basis=every[0]["basis"])
    meshes, weights, orders = (distinct(solves, column) for column in ("mesh", "lambda", "order"))
    yield "## Network 2: a stand-in for the realistic network"
    yield (
        "The paper's network is not published. This one has its box and its counts of fractures and traces, so only "
        f"trends can be compared. The triangles per fracture are about {_sizes(solves)}."
    )
    own = select(histograms, basis=every[0]["basis"])
    yield claim_table(claims.network2(energies, solves, own, line), select(qualities, network=2), every)
    yield "### Meshes and agglomeration"
    captions = ["The network, with its traces", f"The head on {meshes[0]} at k = {orders[0]}, λ = {weights[-1]}"]
    yield pictures(captions, ["network2", "network2-head"])
    captions = [f"{meshes[0]}: quality at λ = 0", f"Quality at λ = {weights[-1]}", "Both sets of edges"]
    yield pictures(captions, ["network2-before", "network2-after", "network2-edges"])
    yield from energy_section(energies, qualities, 2)
    yield "### Solutions"
    yield from solve_tables(solves, "norm_l2", "norm_h1")
    yield f"The head along a line across fracture 49 of {meshes[-1]}, at k = {orders[-1]} ([line.csv](line.csv))."
    yield "![line](figures/line.png)"
    yield from projector_table(every)
    yield f"Cells by their discrepancy, on {meshes[-1]} at k = {orders[-1]} ([discrepancies.csv](discrepancies.csv))."
    yield "![discrepancies](figures/discrepancies.png)"


def main(path: Path) -> None:
    energies, qualities, solves, histograms, line = (
        read_table(path.with_name(f"{name}.csv"))
        for name in ("energies", "qualities", "solves", "discrepancies", "line")
    )
    blocks = [
        "# The paper's study, as measured by dfnagg",
        'Section 4 of Sorgente et al., "Mesh quality agglomeration algorithm for the virtual element method applied to '
        f"discrete fracture networks\". Solves use the paper's stabilization and, unless a table says otherwise, the "
        f"{solves[0]['basis']} basis. Unknowns include the fixed ones, and density is non-zeros over unknowns squared. "
        "[solves.csv](solves.csv) has every solve.",
        *network1(energies, qualities, select(solves, network=1)),
        *network2(energies, qualities, select(solves, network=2), histograms, line),
    ]
    path.write_text("\n\n".join(blocks) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
