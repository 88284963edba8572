"""`dfnagg mesh`: the first stage."""

import re
from typing import Any

import click

from dfnagg.cli.file_parameters import (
    InputFile,
    OutputMesh,
    output_option,
)
from dfnagg.cli.network_options import geometry_options, max_cells_option, network_options
from dfnagg.cli.option_tools import POSITIVE, FiniteRange, options, pop_record
from dfnagg.cli.report_options import Report, reporting, scheduler_option
from dfnagg.cli.subcommand import Subcommand
from dfnagg.options import Meshing, Reading

#: The fields of `Meshing`.
mesh_options = options(
    click.option("--size", type=POSITIVE, metavar="H", help="Edge length: no triangle is larger than sqrt(3)/4 H^2."),
    click.option("--max-area", type=POSITIVE, metavar="A", help="The largest area of a triangle."),
    click.option("--triangles", type=click.IntRange(min=1), metavar="N", help="About N triangles on each fracture."),
    click.option(
        "--grade",
        type=FiniteRange(min=1),
        metavar="R",
        help="Make the cells at trace ends and other singular points about R times smaller.",
    ),
    geometry_options,
    max_cells_option,
)


def _parse_shard(_: click.Context, __: click.Parameter, text: str | None) -> tuple[int, int] | None:
    """The shard's number, from 1, and the count of shards."""
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if match is None or not 1 <= int(match[1]) <= int(match[2]):
        raise click.BadParameter(f"{text!r} is not one of 1/N to N/N, such as 3/16.")
    return int(match[1]), int(match[2])


@click.command("mesh", cls=Subcommand, short_help="Triangulate each fracture, and cut it along its traces.")
@click.argument("network", type=InputFile(), default="-")
@output_option(OutputMesh())
@mesh_options
@click.option("--needs", "needs_file", type=InputFile(), metavar="FILE.csv", help="The sizes from `dfnagg look`.")
@click.option(
    "--shard", metavar="I/N", callback=_parse_shard, help="Mesh only region I, from 1, of N balanced regions."
)
@click.option(
    "--allow-empty", is_flag=True, help="If no fracture reaches into the box, write a mesh with no cells, for upscale."
)
@network_options
@scheduler_option
@reporting
def command(
    network: str,
    output: str,
    needs_file: str | None,
    shard: tuple[int, int] | None,
    allow_empty: bool,
    jobs: int | None,
    scheduler: str | None,
    **arguments: Any,
) -> Report:
    """Triangulate each fracture of NETWORK on its own, and cut its cells along its traces.

    NETWORK is a table of discs, a dfnWorks file or folder, a PorePy, Politecnico, FracMan or GOCAD file, polygons in
    VTU, OBJ or STL, a file from `dfnagg traces`, or standard input. With no --size, --max-area or --triangles, a size
    is chosen and printed.
    """
    from dfnagg.io.files import naming
    from dfnagg.io.meshes import write_mesh
    from dfnagg.io.stored.needs_file import read_needs
    from dfnagg.io.stored.traces_file import read_network_or_traces
    from dfnagg.meshing.stage import mesh_with
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers

    watch = Stopwatch()
    meshing = pop_record(Meshing, arguments)
    needs = None if needs_file is None else read_needs(needs_file)
    reading = pop_record(Reading, arguments)
    with watch.phase("read"):
        # The network is popped from a list, so that no name here keeps it in memory once its traces are found.
        source = [read_network_or_traces(network, reading, Workers(jobs))]
    with naming(network):
        mesh = mesh_with(source.pop(), meshing, shard, Workers(jobs, scheduler), allow_empty, needs=needs)
    with watch.phase("write"):
        write_mesh(mesh, output)
    return watch.stamp(mesh.report)
