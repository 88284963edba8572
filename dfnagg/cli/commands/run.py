"""`dfnagg run`."""

import os
from contextlib import suppress
from typing import Any

import click

from dfnagg.cli.commands.agglomerate import agglomerate_options
from dfnagg.cli.commands.mesh import mesh_options
from dfnagg.cli.common import Measured, Number, Sectioned, Unfinished, reporting, scheduler_option, section, take
from dfnagg.cli.network_options import network_options, reading_options
from dfnagg.cli.si_units import problem_in_si
from dfnagg.cli.solve_options import Outputs, problem_for, solve_options
from dfnagg.errors import InputError
from dfnagg.options import ADAPTIVE_ORDER, MAX_UNKNOWNS, Accuracy, Extras, Merging, Meshing, Method, Plan

STAGES = ("mesh", "agglomerate", "conform", "solve")


def _make_folder(context: click.Context, folder: str) -> None:
    """Create the folder now, as other outputs may go into it, and take it back at the end if it is still empty."""
    if folder == "-":
        raise InputError("run writes several files: -o must name a folder")
    missing, path = [], os.path.abspath(folder)
    while not os.path.lexists(path):
        missing.append(path)
        path = os.path.dirname(path)

    def take_back() -> None:
        with suppress(OSError):
            for created in missing:
                os.rmdir(created)

    context.call_on_close(take_back)
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot create this folder: {error.strerror}") from None


class _Run(Sectioned):
    def invoke(self, ctx: click.Context) -> Any:
        _make_folder(ctx, ctx.params["output"])
        return super().invoke(ctx)


@click.command("run", cls=_Run, short_help="All four stages in one process, optionally to a requested accuracy.")
@click.argument("network", default="-")
@click.option("-o", "--output", required=True, metavar="DIR", help="The folder for each stage's file.")
@click.option(
    "--rtol",
    type=Number(0, 1, min_open=True, max_open=True),
    metavar="R",
    help="Refine where the error is until the boundary flows have this relative accuracy. "
    f"The order defaults to {ADAPTIVE_ORDER}.",
)
@click.option(
    "--max-unknowns",
    type=click.IntRange(min=1),
    default=MAX_UNKNOWNS,
    show_default=True,
    metavar="N",
    help="With --rtol: stop, with exit status 1, before a mesh with more unknowns.",
)
@section("Reading the network", network_options)
@section("Mesh", mesh_options)
@section("Agglomerate", agglomerate_options)
@section("Solve", solve_options)
@scheduler_option
@reporting
def command(
    network: str,
    output: str,
    rtol: float | None,
    max_unknowns: int,
    jobs: int | None,
    scheduler: str | None,
    **arguments: Any,
) -> Measured:
    """Mesh, agglomerate, conform and solve NETWORK, and write mesh.vtu, agglomerate.vtu, conform.vtu and solve.vtu.

    \b
      dfnagg run net.dat --size 0.5 --order 2 --head xmin=1 --head xmax=0 -o out
      dfnagg run net.dat --size 3 --grade 4 -k 3 --problem wells.toml -o out
      dfnagg run net.dat --rtol 0.005 --head xmin=1 --head xmax=0 -o out
    """
    from dfnagg.io.files import check_writable, naming
    from dfnagg.io.meshes import write_mesh
    from dfnagg.io.networks import read_network
    from dfnagg.pipeline.run import run
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers

    watch, accuracy = Stopwatch(), None if rtol is None else Accuracy(rtol, max_unknowns)
    if accuracy is not None and arguments["order"] is None:
        arguments["order"] = ADAPTIVE_ORDER
    plan = Plan(take(Meshing, arguments), take(Merging, arguments), take(Method, arguments), take(Extras, arguments))
    reading, outputs = reading_options(arguments), take(Outputs, arguments)
    problem, paths = problem_for(outputs, arguments), {stage: os.path.join(output, f"{stage}.vtu") for stage in STAGES}
    for path in paths.values():
        check_writable(path, inputs=[network])
    with watch.phase("read"):
        fractures = read_network(network, **reading, workers=Workers(jobs))
    with naming(network):
        result = run(fractures, problem, plan, accuracy, Workers(jobs, scheduler))
    # Nothing is written before every stage has succeeded, so the folder never mixes the files of two runs.
    with watch.phase("write"):
        for stage, mesh in result.meshes.items():
            write_mesh(mesh, paths[stage])
        outputs.write(result.solution, paths["solve"])
    report = Measured(watch.stamp(result.report), problem_in_si(problem, result.solution.model.coefficients.properties))
    if result.shortfall is not None:
        raise Unfinished(f"{result.shortfall}; the last result is in {output}", report)
    return report
