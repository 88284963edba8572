"""`dfnagg conform`: the third stage."""

import click

from dfnagg.cli.file_parameters import (
    InputMeshes,
    OutputMesh,
    output_option,
)
from dfnagg.cli.report_options import Report, reporting
from dfnagg.cli.subcommand import Subcommand


@click.command("conform", cls=Subcommand, short_help="Join the fractures along their traces.")
@click.argument("meshes", type=InputMeshes(), nargs=-1, metavar="[MESH]...")
@output_option(OutputMesh())
@reporting
def command(meshes: tuple[str, ...], output: str, jobs: int | None) -> Report:
    """Give all the fractures on each trace the same vertices along it.

    MESH is one stage file, all the shards of one in any order, or standard input.
    """
    from dfnagg.conforming.stage import conform
    from dfnagg.io.meshes import read_mesh, write_mesh
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers

    watch = Stopwatch()
    with watch.phase("read"):
        # No progress bar while waiting on a pipe, since the earlier stages are drawing theirs.
        is_piped = meshes in ((), ("-",))
        shards = [read_mesh("-")] if is_piped else list(Workers(jobs).map(read_mesh, meshes, "reading"))
    joined = conform(*shards)
    with watch.phase("write"):
        write_mesh(joined, output)
    return watch.stamp(joined.report)
