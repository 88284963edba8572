"""`dfnagg mesh`."""

import re
from typing import Any

import click

from dfnagg.cli.clip_option import clip_option
from dfnagg.cli.common import (
    POSITIVE,
    Number,
    Report,
    check_mesh_output,
    options,
    output_option,
    reporting,
    scheduler_option,
    take,
)
from dfnagg.cli.network_options import network_options, reading_options
from dfnagg.options import MAX_CELLS, Meshing, Reading

geometry_options = options(
    click.option("--box", type=float, nargs=6, metavar="X0 Y0 Z0 X1 Y1 Z1", help="Clip the fractures to this box."),
    clip_option,
    click.option(
        "--tolerance",
        type=Number(min=0),
        metavar="D",
        help="Close gaps between fractures up to this wide [default: from the network's size and digits].",
    ),
)
max_cells_option = click.option(
    "--max-cells",
    type=click.IntRange(1, 10**12),
    default=MAX_CELLS,
    show_default=True,
    metavar="N",
    help="Refuse a mesh that is predicted to have more cells.",
)
#: The fields of `Meshing`.
mesh_options = options(
    click.option("--size", type=POSITIVE, metavar="H", help="Edge length: no triangle is larger than sqrt(3)/4 H^2."),
    click.option("--max-area", type=POSITIVE, metavar="A", help="The largest area of a triangle."),
    click.option("--triangles", type=click.IntRange(min=1), metavar="N", help="About N triangles on each fracture."),
    click.option(
        "--grade",
        type=Number(min=1),
        metavar="R",
        help="Make the cells at trace ends and other singular points about R times smaller.",
    ),
    geometry_options,
    max_cells_option,
)


def _shard(_: click.Context, __: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if match is None or not 1 <= int(match[1]) <= int(match[2]):
        raise click.BadParameter(f"{text!r} is not one of 1/N to N/N, such as 3/16.")
    return int(match[1]), int(match[2])


@click.command("mesh", short_help="Triangulate each fracture, and cut it along its traces.")
@click.argument("network", default="-")
@output_option
@mesh_options
@click.option("--shard", metavar="I/N", callback=_shard, help="Mesh only region I, from 1, of N balanced regions.")
@click.option(
    "--allow-empty", is_flag=True, help="If no fracture reaches into the box, write a mesh with no cells, for upscale."
)
@network_options
@scheduler_option
@reporting
def command(
    network: str,
    output: str,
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
    from dfnagg.io.stored.traces_file import read_network_or_traces
    from dfnagg.meshing.stage import mesh_with
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers

    watch, meshing = Stopwatch(), take(Meshing, arguments)
    check_mesh_output(output, network)
    with watch.phase("read"):  # into a list, so that the stage can let it go once the traces are found
        source = [read_network_or_traces(network, Reading(**reading_options(arguments)), Workers(jobs))]
    with naming(network):
        mesh = mesh_with(source.pop(), meshing, shard, Workers(jobs, scheduler), allow_empty)
    with watch.phase("write"):
        write_mesh(mesh, output)
    return watch.stamp(mesh.report)
