"""`dfnagg traces`."""

import sys
from typing import Any

import click

from dfnagg.cli.commands.mesh import geometry_options, max_cells_option
from dfnagg.cli.common import Report, output_option, reporting
from dfnagg.cli.network_options import network_options, reading_options
from dfnagg.errors import InputError


@click.command("traces", short_help="Find a network's traces once, for many shards or meshes.")
@click.argument("network", default="-")
@output_option
@geometry_options
@max_cells_option
@network_options
@reporting
def command(network: str, output: str, jobs: int | None, **arguments: Any) -> Report:
    """Read NETWORK, find its traces, and store them in a file that `dfnagg mesh` takes in its place.

    The mesh is the same, whatever its size. With --shard, `dfnagg mesh` then keeps only that shard's part in memory.
    """
    from dfnagg.io.files import check_writable, naming
    from dfnagg.io.networks import read_network
    from dfnagg.io.stored.traces_file import write_traces
    from dfnagg.meshing.stage import network_figures, trace_network
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers

    if output == "-" and sys.stdout.isatty():
        raise InputError("traces are not written to a terminal: give -o FILE")
    check_writable(output, [network])
    watch, workers = Stopwatch(), Workers(jobs)
    with watch.phase("read"):
        fractures = read_network(network, **reading_options(arguments), workers=workers)
    with watch.phase("traces"), naming(network):
        geometry = trace_network(fractures, **arguments, workers=workers)
    with watch.phase("write"):
        write_traces(geometry, output)
    return watch.stamp(network_figures(geometry, slice(None)))
