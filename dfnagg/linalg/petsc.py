"""Conjugate gradients with hypre's BoomerAMG, through PETSc, on a matrix that is the sum of each rank's own.

PETSc gives each row to one rank: here the owner of its unknown (see `shared_entries`), unless that would cut a group of
stiff unknowns. Ranks relax their rows independently, so an error across such a cut would hardly shrink.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, diags

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.errors import DfnError, InputError
from dfnagg.linalg.schwarz import ranks_of_rows
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.linalg.solvers import DEFAULT_REDUCTION, MultigridHints, direct_solver
from dfnagg.runtime.progress import converging

#: PETSc's options, where the user has not set them.
DEFAULTS = {
    "ksp_type": "cg",
    "ksp_max_it": 1000,
    "pc_type": "hypre",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_agg_nl": 1,
    "pc_hypre_boomeramg_P_max": 4,
    "pc_hypre_boomeramg_no_CF": True,
    "pc_hypre_boomeramg_strong_threshold": 0.5,
    # Plain Gauss-Seidel is Jacobi between ranks, which can diverge and so break conjugate gradients.
    "pc_hypre_boomeramg_relax_type_all": "l1scaled-SOR/Jacobi",
}
#: PETSc measures a residual's 2-norm, which can shrink faster than its 1-norm. So its tolerance has this factor.
_NORM_MARGIN = 0.2


@cache
def _library() -> Any:
    """The module `PETSc`, initialised and with our default options."""
    try:
        import petsc4py

        petsc4py.init(["dfnagg", "-no_signal_handler"])
        from petsc4py import PETSc
    except ImportError as error:
        raise InputError(f"petsc4py cannot load its PETSc ({error})") from None
    options = PETSc.Options()
    if not options.hasName("pc_type") and not PETSc.Sys.hasExternalPackage("hypre"):
        raise InputError("this PETSc was built without hypre: use one that has it, or choose another -pc_type")
    defaults = dict(DEFAULTS)
    if not options.hasName("ksp_type"):
        # Refinement judges the true residual. Not every method that a user may choose can measure that.
        defaults["ksp_norm_type"] = "unpreconditioned"
    for name, value in defaults.items():
        if not options.hasName(name):
            options[name] = value
    return PETSc


class _StiffPreconditioner:
    """PETSc's preconditioner M, between two exact solves for each rank's stiff unknowns, which halve the iterations.

    With R the restriction to the stiff unknowns, and S each rank's own block of R A R^T, it maps b to x by

        y = S^-1 R b,      x = R^T y + M (b - A R^T y),      x <- x + R^T S^-1 R (b - A x).

    `stiff` counts this rank's rows from 0. PETSc calls the methods `apply` and `view`.
    """

    def __init__(self, matrix: Any, stiff: Ints) -> None:
        petsc = _library()
        first, last = matrix.getOwnershipRange()
        self._stiff = stiff
        self._inner = petsc.PC().create(matrix.comm)
        self._inner.setOperators(matrix)
        self._inner.setFromOptions()
        self._inner.setUp()

        rows = petsc.IS().createGeneral((first + stiff).astype(petsc.IntType), matrix.comm)
        columns = petsc.IS().createStride(last - first, first, 1, matrix.comm)
        #: R A.
        self._stiff_rows = matrix.createSubMatrix(rows, columns)
        self._on_all, self._on_stiff = self._stiff_rows.createVecs()
        self._stiff_solver = direct_solver()
        if len(stiff):
            self._stiff_solver.factorize(self._own_block(first, last))

    def _own_block(self, first: int, last: int) -> csr_matrix:
        """S, for a rank that owns the rows from `first` to `last`.

        Half of what couples a row to other ranks goes on its diagonal, so that the ranks' solves cannot overshoot.
        """
        starts, columns, values = self._stiff_rows.getValuesCSR()
        is_own = (columns >= first) & (columns < last)
        coupling = np.add.reduceat(np.where(is_own, 0.0, np.abs(values)), starts[:-1])
        # Entries in other ranks' columns become zeros in the first column.
        own_values = np.where(is_own, values, 0.0)
        own_columns = np.where(is_own, columns - first, 0)
        rows = csr_matrix((own_values, own_columns, starts), (len(self._stiff), last - first))
        return csr_matrix(rows[:, self._stiff] + diags(coupling / 2)).sorted_indices()

    def _solve_stiff(self, residual: Floats) -> Floats:
        return self._stiff_solver.solve(residual) if len(residual) else residual

    def apply(self, _: Any, right: Any, solution: Any) -> None:
        """Set `solution` to x, for b in `right`."""
        stiff_solution = self._solve_stiff(right.array_r[self._stiff])

        self._on_stiff.array[:] = stiff_solution
        self._stiff_rows.multTranspose(self._on_stiff, self._on_all)
        self._on_all.aypx(-1, right)  # b - A R^T y
        self._inner.apply(self._on_all, solution)
        solution.array[self._stiff] += stiff_solution

        self._stiff_rows.mult(solution, self._on_stiff)
        solution.array[self._stiff] += self._solve_stiff(right.array_r[self._stiff] - self._on_stiff.array)

    def view(self, _: Any, viewer: Any) -> None:
        """Describe M, for `-ksp_view`."""
        self._inner.view(viewer)


class _RowMap:
    """Carries values between this rank's unknowns, which have these global `numbers`, and its `count` rows in PETSc."""

    def __init__(self, numbers: Ints, count: int, comm: Any) -> None:
        petsc = _library()
        self._on_rows = petsc.Vec().createMPI((count, petsc.DECIDE), comm=comm)
        self._on_unknowns = petsc.Vec().createSeq(len(numbers), comm=petsc.COMM_SELF)
        rows = petsc.IS().createGeneral(numbers, petsc.COMM_SELF)
        self._scatter = petsc.Scatter().create(self._on_rows, rows, self._on_unknowns, None)

    def added_up(self, terms: Floats | Ints | Bools) -> Floats:
        """The sum of all ranks' terms in each row."""
        self._on_unknowns.array[:] = terms
        self._on_rows.set(0.0)
        self._scatter.scatter(self._on_unknowns, self._on_rows, addv=True, mode=_library().ScatterMode.REVERSE)
        return np.array(self._on_rows.array_r)

    def at_unknowns(self, vector: Any) -> Floats:
        """The value of a vector of PETSc's at each unknown."""
        self._scatter.scatter(vector, self._on_unknowns)
        return np.array(self._on_unknowns.array_r)


class Petsc:
    """The `Solver` over MPI ranks.

    Matrices and right-hand sides are each rank's own terms. Solutions are equal wherever ranks share an unknown.
    """

    name = "petsc"

    def __init__(self, hints: MultigridHints, shared_entries: SharedEntries) -> None:
        self.iterations = 0
        self._petsc = _library()
        self._shared_entries = shared_entries
        # Without the coarse space, which BoomerAMG has no use for, so that its memory is freed.
        self._hints = hints._replace(coarse_space=None)
        self._comm = self._petsc.COMM_WORLD if shared_entries.ranks.count > 1 else self._petsc.COMM_SELF
        self._matrix: Any = None
        self._krylov: Any = None
        self._rows: _RowMap
        #: Its one item takes each residual of the running solve, to show the progress.
        self._reporters: list[Callable[[float], None]] = []

    @contextmanager
    def _in_petsc(self) -> Iterator[None]:
        """Surround collective calls to PETSc, and turn its errors into ours."""
        try:
            with self._shared_entries.ranks.in_library():
                yield
        except self._petsc.Error as error:
            raise DfnError(f"PETSc failed: {_without_traceback(str(error))}") from None

    def factorize(self, matrix: csr_matrix) -> None:
        """Hand the matrix to PETSc, and set up the preconditioner."""
        is_first = self._matrix is None
        if is_first:
            self._allocate(matrix)
        with self._in_petsc():
            if not is_first:
                self._matrix.zeroEntries()
            self._matrix.setValuesLocalCSR(matrix.indptr, matrix.indices, matrix.data, addv=True)
            del matrix
            self._matrix.assemble()
            stiff = np.flatnonzero(self._rows.added_up(self._hints.is_stiff))
            self._krylov.getPC().setPythonContext(_StiffPreconditioner(self._matrix, stiff))
            self._krylov.setUp()
            self._petsc.garbage_cleanup(self._comm)  # the last matrix's preconditioner

    def _allocate(self, matrix: csr_matrix) -> None:
        """Number the unknowns over all ranks, and make PETSc's matrix and Krylov solver for this pattern."""
        petsc = self._petsc
        ranks = self._shared_entries.ranks
        self._hints.mark_lumped_neighbours(matrix)
        is_stiff = self._shared_entries.combine(self._hints.is_stiff)
        rank_of_row = ranks_of_rows(matrix, is_stiff, self._shared_entries)
        numbers, count = self._shared_entries.numbers_by_rank(rank_of_row)
        total = ranks.sum(count)
        if total > np.iinfo(petsc.IntType).max:
            raise InputError(f"{total:,} unknowns are too many for this PETSc: build it with 64-bit indices")
        numbers = numbers.astype(petsc.IntType)

        with self._in_petsc():
            self._rows = _RowMap(numbers, count, self._comm)
            room = self._room_in_rows(matrix, rank_of_row != ranks.number, count, total)
            sizes = (count, total)
            self._matrix = petsc.Mat().createAIJ((sizes, sizes), nnz=room if count else 0, comm=self._comm)
            to_global = petsc.LGMap().create(numbers, comm=self._comm)
            self._matrix.setLGMap(to_global, to_global)
            self._matrix.setOption(petsc.Mat.Option.SPD, True)
            # Ranks with no rows would differ from the others in this, and then wait for them for ever.
            self._matrix.setOption(petsc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)

            self._krylov = petsc.KSP().create(self._comm)
            self._krylov.setOperators(self._matrix)
            self._krylov.setFromOptions()
            self._krylov.getPC().setType("python")
            reporters = self._reporters  # a monitor that held `self` would keep it, and the matrix, alive
            self._krylov.setMonitor(lambda _, __, residual: reporters[0](residual))

    def _room_in_rows(self, matrix: csr_matrix, is_elsewhere: Bools, count: int, total: int) -> tuple[Any, Any]:
        """Upper bounds on the entries of this rank's `count` rows: in the columns of those rows, and in the others."""
        lengths = np.diff(matrix.indptr)
        # The matrix is symmetric, so a row's entries in other ranks' columns are its column's entries in their rows.
        outside = np.bincount(matrix[is_elsewhere].indices, minlength=len(lengths))
        # What this rank adds to another's row may be in columns of either kind.
        in_own_columns = self._rows.added_up(np.where(is_elsewhere, lengths, lengths - outside))
        in_other_columns = self._rows.added_up(np.where(is_elsewhere, lengths, outside))
        integer = self._petsc.IntType
        return in_own_columns.clip(1, count).astype(integer), in_other_columns.clip(0, total - count).astype(integer)

    def solve(self, right: Floats, reduction: float = DEFAULT_REDUCTION) -> Floats:
        """Iterate until the residual has shrunk by `reduction`, or by the user's `-ksp_rtol`."""
        tolerance = _NORM_MARGIN * reduction
        with self._in_petsc(), converging("solving", tolerance) as report_residual:
            self._reporters[:] = [report_residual]
            petsc_solution, petsc_right = self._matrix.createVecs()
            petsc_right.array[:] = self._rows.added_up(right)
            self._krylov.setTolerances(rtol=self._petsc.Options().getReal("ksp_rtol", tolerance))
            self._krylov.solve(petsc_right, petsc_solution)
            solution = self._rows.at_unknowns(petsc_solution)
            petsc_right.destroy()
            petsc_solution.destroy()
        self.iterations += self._krylov.getIterationNumber()
        reason = self._krylov.getConvergedReason()
        if reason < 0:
            name = next(name for name, code in vars(self._petsc.KSP.ConvergedReason).items() if code == reason)
            raise DfnError(f"the solver petsc did not converge: {name} after {self.iterations} iterations")
        return solution


def _without_traceback(message: str) -> str:
    """The explanation in a message of PETSc's, without the error code, the stack and each line's "[rank] "."""
    lines = [line.partition("] ")[2] for line in message.splitlines()[1:] if "() at " not in line]
    return "; ".join(filter(None, lines)) or message
