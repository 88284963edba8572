"""`dfnagg run`: the first four stages in one process."""

import logging
import os
from typing import Any

import click

from dfnagg.cli.commands.agglomerate import agglomerate_options
from dfnagg.cli.commands.mesh import mesh_options
from dfnagg.cli.file_parameters import (
    InputFile,
    OutputFolder,
)
from dfnagg.cli.network_options import network_options
from dfnagg.cli.option_tools import FiniteRange, pop_fields, pop_record, section
from dfnagg.cli.report_options import ReportWithUnits, Unfinished, reporting, scheduler_option
from dfnagg.cli.si_units import is_problem_in_si
from dfnagg.cli.solve_options import (
    all_fractures_option,
    make_problem,
    solve_options,
)
from dfnagg.cli.solve_outputs import SolveOutputs
from dfnagg.cli.subcommand import Subcommand
from dfnagg.errors import InputError
from dfnagg.options import ADAPTIVE_ORDER, Accuracy, Extras, Merging, Meshing, Method, Plan, Reading

log = logging.getLogger("dfnagg")

#: The file of each stage in the output folder.
_FILE_NAMES = {stage: f"{stage}.vtu" for stage in ("mesh", "agglomerate", "conform", "solve")}


@click.command("run", cls=Subcommand, short_help="All four stages in one process, optionally to a requested accuracy.")
@click.argument("network", type=InputFile(), default="-")
@click.option(
    "-o",
    "--output",
    type=OutputFolder(list(_FILE_NAMES.values())),
    required=True,
    metavar="DIR",
    help="The folder for each stage's file.",
)
@click.option("--no-mesh-files", is_flag=True, help="Write solve.vtu, but not the files of the first three stages.")
@click.option(
    "--rtol",
    type=FiniteRange(0, 1, min_open=True, max_open=True),
    metavar="R",
    help="Refine where the error is until the flows, heads and dissipation have this relative accuracy. "
    f"The order defaults to {ADAPTIVE_ORDER}, or in a large network to the cheaper of 2 and 3.",
)
@click.option(
    "--travel-times",
    is_flag=True,
    help="With --rtol: also bring the quantiles of the travel time within R, by their estimated error.",
)
@click.option(
    "--max-unknowns",
    type=click.IntRange(min=1),
    metavar="N",
    help="With --rtol: stop, with exit status 1, before a mesh with more unknowns [default: as many as fit in memory].",
)
@all_fractures_option
@section("Reading the network", network_options)
@section("Mesh", mesh_options)
@section("Agglomerate", agglomerate_options)
@section("Solve", solve_options)
@scheduler_option
@reporting
def command(
    network: str,
    output: str,
    no_mesh_files: bool,
    rtol: float | None,
    travel_times: bool,
    max_unknowns: int | None,
    all_fractures: bool,
    jobs: int | None,
    scheduler: str | None,
    **arguments: Any,
) -> ReportWithUnits:
    """Mesh, agglomerate, conform and solve NETWORK, and write mesh.vtu, agglomerate.vtu, conform.vtu and solve.vtu.

    With no size, grade, merging or order given, it takes a coarse mesh with --grade 2 --lambda 1 --order 2.

    \b
      dfnagg run net.dat --size 0.5 --order 2 --head xmin=1 --head xmax=0 -o out
      dfnagg run net.dat --size 3 --grade 4 -k 3 --problem wells.toml -o out
      dfnagg run net.dat --rtol 0.005 --head xmin=1 --head xmax=0 -o out
    """
    from dfnagg.io.files import naming
    from dfnagg.io.meshes import write_mesh
    from dfnagg.io.networks import read_network
    from dfnagg.pipeline.run import run
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers

    watch = Stopwatch()
    if travel_times and rtol is None:
        raise InputError("--travel-times needs --rtol, which says how accurate they are to be")
    accuracy = None if rtol is None else Accuracy(rtol, max_unknowns, travel_times, all_fractures)
    has_order = arguments["order"] is not None
    if accuracy is not None and not has_order:
        arguments["order"] = ADAPTIVE_ORDER
    plan = Plan(
        pop_record(Meshing, arguments),
        pop_record(Merging, arguments),
        pop_record(Method, arguments),
        pop_record(Extras, arguments),
        chooses_order=not has_order,
    )
    if accuracy is None and not has_order:
        plan = plan.with_plain_defaults()
    reading = pop_fields(Reading, arguments)
    outputs = pop_record(SolveOutputs, arguments)
    paths = {stage: os.path.join(output, name) for stage, name in _FILE_NAMES.items()}
    problem = outputs.prepare(make_problem(**arguments), paths["solve"])

    with watch.phase("read"):
        fractures = read_network(network, **reading, workers=Workers(jobs))
    with naming(network):
        result = run(fractures, problem, plan, accuracy, Workers(jobs, scheduler))
    # Nothing is written before every stage has succeeded, so a failure never mixes the files of two runs.
    with watch.phase("write"):
        if no_mesh_files:
            _warn_of_older_files([paths[stage] for stage in result.meshes])
        else:
            for stage, mesh in result.meshes.items():
                write_mesh(mesh, paths[stage])
                mesh.drop_caches()
        outputs.write(result.solution, paths["solve"])

    is_in_si = is_problem_in_si(problem, result.solution.model.coefficients.properties)
    report = ReportWithUnits(watch.stamp(result.report), is_in_si)
    if result.shortfall is not None:
        raise Unfinished(f"{result.shortfall}; the last result is in {output}", report)
    return report


def _warn_of_older_files(unwritten: list[str]) -> None:
    """Name the files of an earlier run that this one leaves beside its own."""
    if older := [path for path in unwritten if os.path.exists(path)]:
        log.warning(f"left from an earlier run, and not replaced because of --no-mesh-files: {', '.join(older)}")
