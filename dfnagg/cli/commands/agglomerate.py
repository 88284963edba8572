"""`dfnagg agglomerate`: the second stage."""

from typing import Any

import click

from dfnagg.cli.file_parameters import (
    InputMeshes,
    OutputMesh,
    output_option,
)
from dfnagg.cli.option_tools import FiniteRange, options, pop_record
from dfnagg.cli.report_options import Report, reporting, scheduler_option
from dfnagg.cli.subcommand import Subcommand
from dfnagg.options import COSTS, DEFAULT_LAMBDA, OPTIMIZERS, Merging

#: The fields of `Merging`.
agglomerate_options = options(
    click.option(
        "--lambda",
        "lambda_",
        type=FiniteRange(0, 1),
        metavar="L",
        help="The paper's graph cut: 0 changes nothing, 0.25 removes about 30% of the cells, 1 about 70% "
        f"[default: {DEFAULT_LAMBDA:g}, unless the mesh is graded].",
    ),
    click.option(
        "--keep",
        type=FiniteRange(0, 1, min_open=True),
        metavar="FRACTION",
        help="Instead, merge the worst cells first until this share of the cells is left.",
    ),
    click.option("--nested", is_flag=True, help="With --keep: make every new cell an exact union of old ones."),
    click.option(
        "--optimizer",
        type=click.Choice(OPTIMIZERS),
        default=OPTIMIZERS[0],
        show_default=True,
        help="With --lambda: our sparse swap, or the much slower reference.",
    ),
    click.option(
        "--cost",
        type=click.Choice(COSTS),
        default=COSTS[0],
        show_default=True,
        help="With --lambda: the data cost 1 - rho^2, or 1 - rho.",
    ),
)


@click.command("agglomerate", cls=Subcommand, short_help="Merge cells into fewer, well-shaped polygons.")
@click.argument("mesh", type=InputMeshes(), default="-")
@output_option(OutputMesh())
@agglomerate_options
@click.option("--per-fracture", is_flag=True, help="Add each fracture's figures to the --report file.")
@scheduler_option
@reporting
def command(
    mesh: str, output: str, per_fracture: bool, jobs: int | None, scheduler: str | None, **arguments: Any
) -> Report:
    """Merge the cells of MESH into fewer, star-shaped polygons. Traces, their ends and outline corners stay.

    A mesh from `mesh --grade` is merged to its own size field, unless --lambda is given.

    MESH is a stage file, a planar mesh, a meshed network with fracture numbers, or standard input.
    """
    from dfnagg.agglomeration.stage import agglomerate_with, choose_method
    from dfnagg.io.files import naming
    from dfnagg.io.meshes import read_mesh, write_mesh
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers

    watch = Stopwatch()
    merging = pop_record(Merging, arguments)
    choose_method(merging)  # fails now, before a long read, if the optimizer is not installed
    with watch.phase("read"):
        original = read_mesh(mesh)
    with naming(mesh):
        merged = agglomerate_with(original, merging, Workers(jobs, scheduler), per_fracture)
    with watch.phase("write"):
        write_mesh(merged, output)
    return watch.stamp(merged.report)
