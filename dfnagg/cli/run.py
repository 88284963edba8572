"""`dfnagg run`."""

import os
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from dfnagg.cli.agglomerate import agglomerate_options, agglomerating_options
from dfnagg.cli.common import Number, Report, Unfinished, reporting, scheduler_option
from dfnagg.cli.mesh import mesh_options, meshing_options
from dfnagg.cli.network_options import network_options, reading_options
from dfnagg.cli.solve import make_request, solve_options
from dfnagg.errors import InputError

if TYPE_CHECKING:
    from dfnagg.pipeline.adaptive import Adapted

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


class _Run(click.Command):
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
    help="Refine where the error is until the boundary flows have this relative accuracy. The order defaults to 3.",
)
@click.option(
    "--max-unknowns",
    type=click.IntRange(min=1),
    default=2_000_000,
    show_default=True,
    metavar="N",
    help="With --rtol: stop, with exit status 1, before a mesh with more unknowns.",
)
@mesh_options
@agglomerate_options
@solve_options
@network_options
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
) -> Report:
    """Mesh, agglomerate, conform and solve NETWORK, and write mesh.vtu, agglomerate.vtu, conform.vtu and solve.vtu.

    \b
      dfnagg run net.dat --size 0.5 --order 2 --head xmin=1 --head xmax=0 -o out
      dfnagg run net.dat --rtol 0.005 --head xmin=1 --head xmax=0 -o out
    """
    from dfnagg.agglomeration.stage import agglomerate
    from dfnagg.conforming.stage import conform
    from dfnagg.io.files import check_writable, naming
    from dfnagg.io.meshes import write_mesh
    from dfnagg.io.networks import read_network
    from dfnagg.meshing.stage import mesh_network
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers

    watch, workers = Stopwatch(), Workers(jobs, scheduler)
    meshing, merging, reading = meshing_options(arguments), agglomerating_options(arguments), reading_options(arguments)
    request, paths = make_request(**arguments), {stage: os.path.join(output, f"{stage}.vtu") for stage in STAGES}
    for path in paths.values():
        check_writable(path, inputs=[network])
    with watch.phase("read"):
        fractures = read_network(network, **reading)
    request.problem.check_fractures(fractures.ids, fractures.properties)

    failure, figures = None, {}
    if rtol is None:
        with naming(network):
            meshes = {"mesh": mesh_network(fractures, **meshing, workers=workers)}
            meshes["agglomerate"] = agglomerate(meshes["mesh"], **merging, workers=workers)
        meshes["conform"] = conform(meshes["agglomerate"])
        solution = request.solve(meshes["conform"], jobs)
    else:
        from dfnagg.pipeline.adaptive import DEFAULT_ORDER, NotAccurate, adapt

        method = request.method if request.order_given else replace(request.method, order=DEFAULT_ORDER)
        try:
            with naming(network):
                result = adapt(
                    fractures,
                    request.problem,
                    rtol,
                    method,
                    meshing,
                    merging,
                    max_unknowns,
                    request.diagnostics,
                    workers,
                )
        except NotAccurate as error:
            failure, result = f"{error}; the last result is in {output}", error.result
        meshes, solution, figures = dict(result.meshes), result.solution, {"adaptive": _adaptive_report(result, rtol)}

    # Nothing is written before every stage has succeeded, so the folder never mixes the files of two runs.
    with watch.phase("write"):
        for stage, mesh in meshes.items():
            write_mesh(mesh, paths[stage])
        request.write(solution, paths["solve"])
    report = watch.stamp(
        {**{stage: mesh.report for stage, mesh in meshes.items()}, "solve": solution.report, **figures}
    )
    if failure is not None:
        raise Unfinished(failure, report)
    return report


def _adaptive_report(result: "Adapted", rtol: float) -> Report:
    return {
        "rtol": rtol,
        "estimate": result.estimate,
        "reached": result.estimate <= rtol,
        "steps": len(result.history),
        "history": result.history,
    }
