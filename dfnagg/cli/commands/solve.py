"""`dfnagg solve`."""

import os
from collections.abc import Sequence
from typing import Any

import click

from dfnagg.cli.common import Measured, check_mesh_output, current_ranks, output_option, reporting, take
from dfnagg.cli.si_units import problem_in_si
from dfnagg.cli.solve_options import INPUT_FILES, Outputs, problem_for, solve_options
from dfnagg.errors import InputError
from dfnagg.options import Extras, Method
from dfnagg.runtime.ranks import launched


def _check_for_ranks(output: str, method: Method, extras: Extras, outputs: Outputs) -> None:
    if current_ranks().count == 1:
        if launched() > 1 and output.lower().endswith(".pvtu"):
            raise InputError(
                f"{launched()} processes would each write {output}: give --solver petsc to share the solve"
            )
        return
    if not output.lower().endswith((".pvtu", ".pvd")):
        raise InputError("several ranks write their result in pieces: give -o FILE.pvtu")
    studies = {"--diagnostics": extras.diagnostics, "--basis monomial": method.basis == "monomial"}
    for flag, given in (studies | {"--export-matrix": outputs.export_matrix is not None}).items():
        if given:
            raise InputError(f"{flag} works on one rank only")


def _pass_to_petsc(words: Sequence[str]) -> Sequence[str]:
    """Hand PETSc the words from the first that is an option. Returns those before it."""
    first = next((at for at, word in enumerate(words) if word.startswith("-") and word != "-"), len(words))
    quoted = (f'"{word}"' if " " in word else word for word in words[first:])
    os.environ["PETSC_OPTIONS"] = " ".join([os.environ.get("PETSC_OPTIONS", ""), *quoted])
    return words[:first]


@click.command("solve", short_help="Solve for the head and the flows.")
@click.argument("meshes", nargs=-1, metavar="[MESH]...")
@output_option
@solve_options
@reporting
def command(meshes: Sequence[str], output: str, jobs: int | None, **arguments: Any) -> Measured:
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
    from dfnagg.io.files import check_writable
    from dfnagg.io.meshes import read_share
    from dfnagg.io.stored.pieces import names_pieces, piece_path
    from dfnagg.pipeline.rank_mesh import region_for
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers

    watch = Stopwatch()
    check_mesh_output(output, *(arguments[name] for name in INPUT_FILES))
    if output.lower().endswith(".pvd") and arguments["series"] is None:
        arguments["series"] = output
    method, extras, outputs = take(Method, arguments), take(Extras, arguments), take(Outputs, arguments)
    meshes, ranks = (_pass_to_petsc(meshes) if method.solver == "petsc" else meshes) or ["-"], current_ranks()
    _check_for_ranks(output, method, extras, outputs)
    if names_pieces(output):
        check_writable(piece_path(output, ranks.number), meshes)
    problem = problem_for(outputs, arguments)
    paths = [path for path in (output, outputs.flows, outputs.history, outputs.export_matrix) if path is not None]
    for path in paths:
        check_writable(path, [] if path == output else meshes)
        if paths.count(path) > 1:
            raise InputError(f"two outputs go to {'standard output' if path == '-' else path}")
    with watch.phase("read"):
        loaded = read_share(meshes, ranks)
    if len(meshes) > 1 or method.solver == "petsc":
        with watch.phase("conform"):
            loaded = [region_for(loaded, problem, ranks)]
    workers = Workers(jobs or (1 if ranks.count > 1 else None))
    solution = solve_with(loaded.pop(), problem, method, extras, workers, ranks)
    with watch.phase("write"):
        outputs.write(solution, output)
    return Measured(watch.stamp(solution.report), problem_in_si(problem, solution.model.coefficients.properties))
