"""`dfnagg traces`: the part of the first stage that all shards share."""

from typing import Any

import click

from dfnagg.cli.file_parameters import (
    InputFile,
    OutputFile,
    output_option,
)
from dfnagg.cli.network_options import geometry_options, max_cells_option, network_options
from dfnagg.cli.option_tools import pop_fields
from dfnagg.cli.report_options import Report, reporting
from dfnagg.cli.subcommand import Subcommand
from dfnagg.options import Reading


@click.command("traces", cls=Subcommand, short_help="Find a network's traces once, for many shards or meshes.")
@click.argument("network", type=InputFile(), default="-")
@output_option(OutputFile(terminal_refusal="traces are not written to a terminal: give -o FILE"))
@geometry_options
@max_cells_option
@network_options
@reporting
def command(network: str, output: str, jobs: int | None, **arguments: Any) -> Report:
    """Read NETWORK, find its traces, and store them in a file that `dfnagg mesh` takes in its place.

    The mesh is the same, whatever its size. With --shard, `dfnagg mesh` then keeps only that shard's part in memory.
    """
    from dfnagg.io.files import naming
    from dfnagg.io.networks import read_network
    from dfnagg.io.stored.traces_file import write_traces
    from dfnagg.meshing.stage import network_figures, trace_network
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers

    watch = Stopwatch()
    workers = Workers(jobs)
    with watch.phase("read"):
        fractures = read_network(network, **pop_fields(Reading, arguments), workers=workers)
    with watch.phase("traces"), naming(network):
        geometry = trace_network(fractures, **arguments, workers=workers)
    with watch.phase("write"):
        write_traces(geometry, output)
    every_sheet = slice(None)
    return watch.stamp(network_figures(geometry, every_sheet))
