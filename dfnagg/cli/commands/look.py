"""`dfnagg look`: what each fracture needs, for `mesh` and `solve` to take."""

from typing import Any

import click

from dfnagg.cli.file_parameters import InputFile, output_option
from dfnagg.cli.network_options import geometry_options, max_cells_option, network_options
from dfnagg.cli.option_tools import FiniteRange, pop_record
from dfnagg.cli.report_options import Report, reporting
from dfnagg.cli.solve_options import all_fractures_option, make_problem, problem_options
from dfnagg.cli.subcommand import Subcommand
from dfnagg.options import MAX_ORDER, Accuracy, Meshing, Reading


@click.command("look", cls=Subcommand, short_help="Find what each fracture needs for an accuracy, before meshing.")
@click.argument("network", type=InputFile(), default="-")
@output_option()
@click.option(
    "--rtol",
    type=FiniteRange(0, 1, min_open=True, max_open=True),
    required=True,
    metavar="R",
    help="The relative accuracy to plan for.",
)
@click.option(
    "-k",
    "--order",
    type=click.IntRange(1, MAX_ORDER),
    metavar="K",
    help="Element order [default: 2 or 3].",
)
@all_fractures_option
@problem_options
@geometry_options
@max_cells_option
@network_options
@reporting
def command(
    network: str, output: str, rtol: float, order: int | None, all_fractures: bool, jobs: int | None, **arguments: Any
) -> Report:
    """Take a first look at the steady flow in NETWORK, and write a CSV table of what each fracture needs.

    NETWORK may be a file from `dfnagg traces`. The table is a prediction: the solve's bounds say whether it held.

    \b
      dfnagg look net.traces --rtol 0.05 --problem site.toml -o needs.csv
      dfnagg mesh net.traces --needs needs.csv | dfnagg agglomerate | dfnagg conform |
        dfnagg solve --needs needs.csv --problem site.toml -o head.vtu
    """
    from dfnagg.io.files import naming
    from dfnagg.io.stored.needs_file import write_needs
    from dfnagg.io.stored.traces_file import read_network_or_traces
    from dfnagg.pipeline.look import look_with
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers

    watch = Stopwatch()
    workers = Workers(jobs)
    meshing = Meshing(**{name: arguments.pop(name) for name in ("box", "clip", "tolerance", "max_cells")})
    reading = pop_record(Reading, arguments)
    problem = make_problem(**arguments)
    with watch.phase("read"):
        source = read_network_or_traces(network, reading, workers)
    with naming(network):
        needs, report = look_with(source, problem, meshing, Accuracy(rtol, all_fractures=all_fractures), order, workers)
    with watch.phase("write"):
        write_needs(needs, output)
    return watch.stamp(report)
