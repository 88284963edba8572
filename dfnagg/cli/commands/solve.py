"""`dfnagg solve`: the fourth stage, in one process or over MPI ranks."""

import os
from collections.abc import Sequence
from typing import Any

import click

from dfnagg.cli.current_ranks import current_ranks
from dfnagg.cli.file_parameters import (
    InputFile,
    InputMeshes,
    OutputMesh,
    before_first_flag,
    check_reads_of_all_ranks,
    output_option,
)
from dfnagg.cli.option_tools import pop_record
from dfnagg.cli.report_options import ReportWithUnits, reporting
from dfnagg.cli.si_units import is_problem_in_si
from dfnagg.cli.solve_options import (
    make_problem,
    solve_options,
)
from dfnagg.cli.solve_outputs import SolveOutputs
from dfnagg.cli.subcommand import Subcommand
from dfnagg.errors import InputError
from dfnagg.options import Extras, Method
from dfnagg.runtime.ranks import launched


def _check_for_one_rank(output: str) -> None:
    """Refuse to be one of several launched processes that know nothing of each other and would write one `.pvtu`."""
    if launched() > 1 and output.lower().endswith(".pvtu"):
        raise InputError(f"{launched()} processes would each write {output}: give --solver petsc to share the solve")


def _check_for_several_ranks(output: str, method: Method, extras: Extras, outputs: SolveOutputs) -> None:
    if not output.lower().endswith((".pvtu", ".pvd")):
        raise InputError("several ranks write their result in pieces: give -o FILE.pvtu")
    serial_options = {
        "--diagnostics": extras.diagnostics,
        "--basis monomial": method.basis == "monomial",
        "--export-matrix": outputs.export_matrix is not None,
    }
    for flag, is_given in serial_options.items():
        if is_given:
            raise InputError(f"{flag} works on one rank only")


def _pass_options_to_petsc(words: Sequence[str]) -> Sequence[str]:
    """Hand PETSc the arguments from the first that looks like an option. Returns the meshes, which come before."""
    meshes = before_first_flag(words)
    quoted = (f'"{word}"' if " " in word else word for word in words[len(meshes) :])
    os.environ["PETSC_OPTIONS"] = " ".join([os.environ.get("PETSC_OPTIONS", ""), *quoted])
    return meshes


@click.command("solve", cls=Subcommand, short_help="Solve for the head and the flows.")
@click.argument("meshes", type=InputMeshes(), nargs=-1, metavar="[MESH]...")
@output_option(OutputMesh())
@click.option(
    "--needs",
    "needs_file",
    type=InputFile(),
    metavar="FILE.csv",
    help="From `dfnagg look`: solve only its backbone, and by default at its order.",
)
@solve_options
@reporting
def command(
    meshes: Sequence[str], output: str, needs_file: str | None, jobs: int | None, **arguments: Any
) -> ReportWithUnits:
    """Solve for the head on a conforming MESH by virtual elements, and report the flow through each boundary.

    Every edge with no head or flux is closed. Flow into the network is positive. All the shards of a mesh may stand
    in its place. With --solver petsc the ranks of mpiexec or srun share the work, and PETSc's options follow `--`.

    \b
      dfnagg solve joined.vtu --order 2 --head xmin=1 --head xmax=0 -o head.vtu
      dfnagg solve joined.vtu --problem wells.toml --flows flows.csv -o head.vtu
      mpiexec -n 4 dfnagg solve shard-*.vtu --solver petsc --problem wells.toml \\
        -o head.pvtu -- -ksp_monitor
    """
    from dfnagg.flow.stage import solve_with
    from dfnagg.io.meshes import read_share
    from dfnagg.io.stored.needs_file import read_needs
    from dfnagg.pipeline.rank_mesh import region_for
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers

    watch = Stopwatch()
    ranks = current_ranks()
    if output.lower().endswith(".pvd") and arguments["series"] is None:
        arguments["series"] = output
    needs = None if needs_file is None else read_needs(needs_file)
    if needs is not None and arguments["order"] is None:
        arguments["order"] = needs.order
    method = pop_record(Method, arguments)
    extras = pop_record(Extras, arguments)
    outputs = pop_record(SolveOutputs, arguments)
    if method.solver == "petsc":
        meshes = _pass_options_to_petsc(meshes)
    if ranks.count == 1:
        _check_for_one_rank(output)
    else:
        _check_for_several_ranks(output, method, extras, outputs)
        jobs = jobs or 1  # the ranks already fill the cores
    problem = outputs.prepare(make_problem(**arguments), output)

    with watch.phase("read"):
        own_meshes = read_share(meshes or ["-"], ranks)
        check_reads_of_all_ranks()
    if len(meshes) > 1 or method.solver == "petsc":
        with watch.phase("conform"):
            own_meshes = [region_for(own_meshes, problem, ranks)]
    # The mesh is popped, so that no name here keeps it in memory during the solve.
    solution = solve_with(own_meshes.pop(), problem, method, extras, Workers(jobs), ranks, needs)
    with watch.phase("write"):
        outputs.write(solution, output)
    is_in_si = is_problem_in_si(problem, solution.model.coefficients.properties)
    return ReportWithUnits(watch.stamp(solution.report), is_in_si)
