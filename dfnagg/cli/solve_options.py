"""The options of a solve, which `solve`, `run`, `upscale` and `sweep` share, and the problem and files they name."""

import logging
import os
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import astuple, dataclass, replace
from typing import TYPE_CHECKING, Any

import click

from dfnagg.cli.common import on_first_rank, options
from dfnagg.errors import InputError
from dfnagg.options import BASES, DEFAULT_ORDER, MAX_ORDER, SOLVERS, STABILIZATIONS, Extras

if TYPE_CHECKING:
    from dfnagg.flow.problem import Boundary, Problem
    from dfnagg.flow.stage import Solution

#: The intervals of a series whose problem names no outputs.
DEFAULT_OUTPUTS = 10
INPUT_FILES = ("problem", "transmissivity", "aperture", "permeability")

method_options = options(
    click.option(
        "-k", "--order", type=click.IntRange(1, MAX_ORDER), metavar="K",
        help=f"Element order [default: {DEFAULT_ORDER}].",
    ),
    click.option(
        "--basis", type=click.Choice(BASES), default=BASES[0], show_default=True,
        help="Polynomials orthonormalised on each cell, or the paper's scaled monomials.",
    ),
    click.option(
        "--stabilization", type=click.Choice(STABILIZATIONS), default=STABILIZATIONS[0], show_default=True,
        help="The paper's equal weights, the matrix diagonal's, or those for cells that follow an anisotropy.",
    ),
    click.option(
        "--solver", type=click.Choice(SOLVERS), default=SOLVERS[0], show_default=True,
        help="Linear solver; auto is direct, and turns iterative (amg) on very large systems. petsc spans ranks.",
    ),
)  # fmt: skip
property_options = options(
    click.option("--problem", metavar="FILE.toml", help="Problem file. The options below override it."),
    click.option(
        "--transmissivity", metavar="VALUE|FILE",
        help="In m^2/s: a number, a formula in x, y, z, or a file with a value for each fracture "
        "[default: the network's own, else 1].",
    ),
    click.option("--aperture", metavar="VALUE|FILE", help="In m, likewise; the cubic law gives the transmissivity."),
    click.option(
        "--permeability", metavar="VALUE|FILE",
        help="In m^2: a number or a file. With the aperture b it gives T = k b rho g / mu, in place of the cubic law.",
    ),
)  # fmt: skip
problem_options = options(
    property_options,
    click.option(
        "--head", "heads", multiple=True, metavar="WHERE=VALUE",
        help="Head on xmin ... zmax, box, all, a plane such as 'x+y=1', or a part such as 'xmin and z>=6'; "
        "WHERE@ID is one fracture, or a set such as 10-250 or family.2. Repeatable.",
    ),
    click.option(
        "--flux", "fluxes", multiple=True, metavar="WHERE=VALUE",
        help="Inflow per length of fracture edge, in m^2/s. Repeatable.",
    ),
    click.option(
        "--rate", "rates", multiple=True, metavar="WHERE=VALUE",
        help="Inflow in total, in m^3/s, at one unknown head. Repeatable.",
    ),
)  # fmt: skip
bounds_option = click.option(
    "--bounds/--no-bounds", default=Extras.bounds, show_default=True,
    help="Find intervals that hold the true values of steady flow.",
)  # fmt: skip
#: Those of the problem, and the fields of `Method`, `Extras` and `Outputs`.
solve_options = options(
    problem_options,
    method_options,
    bounds_option,
    click.option("--diagnostics", is_flag=True, help="Also report the condition number and the projectors' errors."),
    click.option(
        "--tables/--no-tables", default=Extras.tables, show_default=True,
        help="Give --report a row for each fracture and each trace.",
    ),
    click.option("--flows", metavar="FILE.csv", help="Write the flows by boundary, well, fracture and trace."),
    click.option("--history", metavar="FILE.csv", help="Write the flows and well heads at every time step."),
    click.option("--series", metavar="FILE.pvd", help="Write the head over time for ParaView."),
    click.option(
        "--export-matrix", metavar="FILE",
        help="Write the matrix and right-hand side: Matrix Market for .mtx, else PETSc binary.",
    ),
)  # fmt: skip


def make_problem(
    problem: str | None = None,
    transmissivity: str | None = None,
    aperture: str | None = None,
    heads: Sequence[str] = (),
    fluxes: Sequence[str] = (),
    permeability: str | None = None,
    rates: Sequence[str] = (),
) -> "Problem":
    """The problem that `problem_options` describe."""
    from dfnagg.flow.problem import Problem
    from dfnagg.flow.problem.values import PERMEABILITY, check_property
    from dfnagg.io.problems.problem_file import read_problem, value_or_file

    texts = {"transmissivity": transmissivity, "aperture": aperture, "permeability": permeability}
    changes: dict[str, Any] = {
        name: check_property(value_or_file(text, name), name) for name, text in texts.items() if text is not None
    }
    if transmissivity not in (None, PERMEABILITY) and len(changes) > 1:
        raise InputError(f"give either --transmissivity or --{list(changes)[1]}, not both")
    base = Problem() if problem is None else read_problem(problem)
    if changes:
        changes = dict.fromkeys(["transmissivity"] if transmissivity is None else texts) | changes
    given = {"head": heads, "flux": fluxes, "rate": rates}
    added = [_boundary(kind, text) for kind in given for text in given[kind]]
    places = [(boundary.where, boundary.ids) for boundary in added]
    for boundary, place in zip(added, places, strict=True):
        if places.count(place) > 1:
            raise InputError(f"{boundary.label} is given more than one head, flux or rate")
    kept = [boundary for boundary in base.boundaries if (boundary.where, boundary.ids) not in places]
    for boundary in base.boundaries:
        if boundary.conductance is not None and boundary not in kept:
            logging.getLogger("dfnagg").warning(f"an option replaces boundary {boundary.label}, conductance and all")
    names = {(boundary.where, boundary.ids): boundary.name for boundary in base.boundaries}
    added = [replace(boundary, name=names.get(place)) for boundary, place in zip(added, places, strict=True)]
    return replace(base, **changes, boundaries=kept + added)


def _boundary(kind: str, text: str) -> "Boundary":
    from dfnagg.errors import about
    from dfnagg.flow.problem import Boundary

    place, _, value = text.rpartition("=")
    where, narrowed, ids = place.partition("@")
    with about(f"--{kind} {text[:60]}"):
        if not place or place.endswith(("<", ">")) or not value.strip():
            raise InputError("write it as WHERE=VALUE, such as xmin=1")
        if narrowed and not ids.strip():
            raise InputError("@ must be followed by fracture ids, as in xmin@2=1")
        given: dict[str, Any] = {kind: value}
        return Boundary(where or "all", fracture=ids.split(",") if narrowed else None, **given)


@dataclass(frozen=True)
class Outputs:
    """The files that a solve may write besides its mesh."""

    flows: str | None = None
    history: str | None = None
    series: str | None = None
    export_matrix: str | None = None

    def write(self, solution: "Solution", output: str) -> None:
        """Write the solved mesh, and every other file that was asked for.

        A problem that lists output times has its series beside the mesh, unless --series puts it elsewhere.
        """
        from dfnagg.io.meshes import writing_mesh
        from dfnagg.io.tables.csv_tables import write_table

        beside = os.path.splitext(output)[0] + ".pvd" if output != "-" and not output.startswith("/dev/") else None
        series, ranks = self.series or beside, solution.model.ranks
        with nullcontext() if output == series else writing_mesh(solution.mesh, output, ranks):
            if series is not None and solution.snapshots:
                from dfnagg.io.stored.series import write_series

                write_series(solution.series(), series, ranks)
            if self.flows is not None:
                write_table(solution.flow_table(), on_first_rank(self.flows))
            if self.history is not None:
                write_table(solution.tables["history"], on_first_rank(self.history))
            if self.export_matrix is not None:
                from dfnagg.io.exports.linear_system import write_system

                write_system(*solution.linear_system(), self.export_matrix)


def problem_for(outputs: Outputs, problem_arguments: dict[str, Any]) -> "Problem":
    """The problem, checked against what is to be written as far as is possible without a mesh."""
    from dfnagg.io.files import check_writable

    problem, (flows, history, series, export_matrix) = make_problem(**problem_arguments), astuple(outputs)
    problem.check_solvable()
    if problem.time is None and (history is not None or series is not None):
        raise InputError(f"{'--history' if series is None else 'a .pvd series'} needs a problem with a [time] table")
    if problem.time is not None and export_matrix is not None:
        raise InputError("--export-matrix writes the steady system, but the problem has a [time] table")
    if series is not None and not series.lower().endswith(".pvd"):
        raise InputError(f"--series {series}: the name must end in .pvd")
    if export_matrix == "-":
        raise InputError("--export-matrix needs the name of a file")
    if problem.time is not None and series is not None and problem.time.outputs is None:
        problem = replace(problem, time=replace(problem.time, outputs=DEFAULT_OUTPUTS))
    for path in (flows, history, series, export_matrix):
        if path is not None:
            check_writable(path, [problem_arguments.get(name) for name in INPUT_FILES])
    return problem
