"""`dfnagg conform`."""

import click

from dfnagg.cli.common import Report, check_mesh_output, output_option, reporting


@click.command("conform", short_help="Join the fractures along their traces.")
@click.argument("meshes", nargs=-1, metavar="[MESH]...")
@output_option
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
    check_mesh_output(output)
    with watch.phase("read"):
        # No bar while it waits on a pipe, as the stages before it are drawing theirs.
        piped = meshes in ((), ("-",))
        parts = [read_mesh("-")] if piped else list(Workers(jobs).map(read_mesh, meshes, "reading"))
    joined = conform(*parts)
    with watch.phase("write"):
        write_mesh(joined, output)
    return watch.stamp(joined.report)
