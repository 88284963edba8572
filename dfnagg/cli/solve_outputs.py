"""The files that `solve` and `run` write besides the solved mesh: their options, their checks and their writing."""

import os
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import click

from dfnagg.cli.current_ranks import current_ranks, on_first_rank
from dfnagg.cli.file_parameters import OutputFile, claim_further_outputs, pieces_of
from dfnagg.cli.option_tools import options
from dfnagg.errors import InputError
from dfnagg.io.file_ledger import FileClaim

if TYPE_CHECKING:
    from dfnagg.flow.problem import Problem
    from dfnagg.flow.stage import Solution

#: The intervals of a series whose problem lists no output times.
DEFAULT_INTERVALS = 10


class _SeriesIndex(OutputFile):
    """A `.pvd` file. Its steps are claimed once the problem has been read, since that says how many there are."""

    def claims(self, path: str, option: str, context: click.Context) -> list[FileClaim]:
        repeats_output = path == context.params["output"]  # the series is then written instead of the mesh
        return [] if repeats_output else super().claims(path, option, context)


def _step_paths(series: str, count: int) -> list[str]:
    """The files that `write_series` writes beside its index."""
    from dfnagg.io.stored.series import step_path

    steps = [step_path(series, number, current_ranks()) for number in range(count)]
    return [path for step in steps for path in (step, *pieces_of(step))]


def _right_hand_side_paths(matrix: str) -> list[str]:
    """The file that `write_system` writes beside a matrix in Matrix Market format."""
    from dfnagg.io.exports.linear_system import right_hand_side_path

    path = right_hand_side_path(matrix)
    return [] if path is None else [path]


#: The fields of `SolveOutputs`.
solve_output_options = options(
    click.option(
        "--flows", type=OutputFile(), metavar="FILE.csv", help="Write the flows by boundary, well, fracture and trace."
    ),
    click.option(
        "--history", type=OutputFile(), metavar="FILE.csv", help="Write the flows and well heads at every time step."
    ),
    click.option("--series", type=_SeriesIndex(), metavar="FILE.pvd", help="Write the head over time for ParaView."),
    click.option(
        "--export-matrix", type=OutputFile(companions=_right_hand_side_paths), metavar="FILE",
        help="Write the matrix and right-hand side: Matrix Market for .mtx, else PETSc binary.",
    ),
)  # fmt: skip


@dataclass(frozen=True)
class SolveOutputs:
    """The files that a solve is asked to write besides its mesh. Each method takes the mesh's path as `output`."""

    flows: str | None = None
    history: str | None = None
    series: str | None = None
    export_matrix: str | None = None

    def prepare(self, problem: "Problem", output: str) -> "Problem":
        """Check the problem and these outputs as far as is possible without a mesh, and claim the files of a series.

        Returns the problem, with output times if a series is asked for and it has none.
        """
        problem.check_solvable()
        self._check_against(problem)
        time = problem.time
        if time is None:
            return problem
        if self.series is not None and time.outputs is None:
            time = replace(time, outputs=DEFAULT_INTERVALS)
            problem = replace(problem, time=time)
        self._claim_series(len(time.output_times), output)
        return problem

    def _check_against(self, problem: "Problem") -> None:
        is_steady = problem.time is None
        if is_steady and self.series is not None:
            raise InputError("a .pvd series needs a problem with a [time] table")
        if is_steady and self.history is not None:
            raise InputError("--history needs a problem with a [time] table")
        if not is_steady and self.export_matrix is not None:
            raise InputError("--export-matrix writes the steady system, but the problem has a [time] table")
        if self.series is not None and not self.series.lower().endswith(".pvd"):
            raise InputError(f"--series {self.series}: the name must end in .pvd")
        if self.export_matrix == "-":
            raise InputError("--export-matrix needs the name of a file")

    def _series_path(self, output: str) -> str | None:
        """Where a series goes, if the problem has output times: to --series, or else beside the mesh."""
        if self.series is not None:
            return self.series
        if output == "-" or output.startswith("/dev/"):
            return None
        return os.path.splitext(output)[0] + ".pvd"

    def _claim_series(self, step_count: int, output: str) -> None:
        series = self._series_path(output)
        if series is None or step_count == 0:
            return
        steps = _step_paths(series, step_count)
        if self.series is None:
            claim_further_outputs([series, *steps], "--output")
        else:
            claim_further_outputs(steps, "--output" if series == output else "--series")

    def write(self, solution: "Solution", output: str) -> None:
        """Write the solved mesh and every other file. The mesh takes its place only once the others are complete."""
        from dfnagg.io.meshes import writing_mesh
        from dfnagg.io.tables.csv_tables import write_table

        series = self._series_path(output)
        ranks = solution.model.ranks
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
