"""Conjugate gradients with hypre's BoomerAMG, through PETSc, on a matrix that is the sum of each rank's own."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, diags

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import DfnError, InputError
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.linalg.solvers import Hints, direct_solver
from dfnagg.runtime.progress import converging

#: Those that the user has not set.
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
#: PETSc measures a residual's length, which can shrink faster than its sum.
_MARGIN = 0.2


@cache
def _library() -> Any:
    try:
        import petsc4py

        petsc4py.init(["dfnagg", "-no_signal_handler"])
        from petsc4py import PETSc
    except ImportError as error:
        raise InputError(f"petsc4py cannot load its PETSc ({error})") from None
    options = PETSc.Options()
    if not options.hasName("pc_type") and not PETSc.Sys.hasExternalPackage("hypre"):
        raise InputError("this PETSc was built without hypre: use one that has it, or choose another -pc_type")
    # Refinement judges the true residual. Not every method that a user may choose can measure that.
    norm = {} if options.hasName("ksp_type") else {"ksp_norm_type": "unpreconditioned"}
    for name, value in (DEFAULTS | norm).items():
        if not options.hasName(name):
            options[name] = value
    return PETSc


class _Preconditioner:
    """PETSc's, between two exact solves for each rank's stiff unknowns, without which it takes twice the steps."""

    def __init__(self, matrix: Any, stiff: Ints) -> None:
        petsc, (first, last) = _library(), matrix.getOwnershipRange()
        self._inner, self._stiff, self._exact = petsc.PC().create(matrix.comm), stiff, direct_solver()
        self._inner.setOperators(matrix)
        self._inner.setFromOptions()
        self._inner.setUp()
        chosen = petsc.IS().createGeneral((first + stiff).astype(petsc.IntType), matrix.comm)
        self._rows = matrix.createSubMatrix(chosen, petsc.IS().createStride(last - first, first, 1, matrix.comm))
        self._long, self._short = self._rows.createVecs()
        if len(stiff):
            starts, columns, values = self._rows.getValuesCSR()
            own = (columns >= first) & (columns < last)
            # Half of what ties a row to other ranks goes on its diagonal, so that the ranks' solves cannot overshoot.
            beyond = np.add.reduceat(np.abs(values) * ~own, starts[:-1])
            rows = csr_matrix((values * own, (columns - first) * own, starts), (len(stiff), last - first))
            self._exact.factorize(csr_matrix(rows[:, stiff] + diags(beyond / 2)).sorted_indices())

    def _relax(self, residual: Floats) -> Floats:
        return self._exact.solve(residual) if len(residual) else residual

    def apply(self, _: Any, right: Any, solution: Any) -> None:
        self._short.array[:] = first = self._relax(right.array_r[self._stiff])
        self._rows.multTranspose(self._short, self._long)
        self._long.aypx(-1, right)
        self._inner.apply(self._long, solution)
        solution.array[self._stiff] += first
        self._rows.mult(solution, self._short)
        solution.array[self._stiff] += self._relax(right.array_r[self._stiff] - self._short.array)

    def view(self, _: Any, viewer: Any) -> None:
        self._inner.view(viewer)


class Petsc:
    """Matrices and right-hand sides are each rank's own terms. Solutions are equal wherever ranks share an unknown."""

    name = "petsc"

    def __init__(self, hints: Hints, shared_entries: SharedEntries) -> None:
        self.iterations, self._sharing, self._petsc = 0, shared_entries, _library()
        self._owned = shared_entries.owned(np.ones(len(hints.unknowns), bool))
        self._comm = self._petsc.COMM_WORLD if shared_entries.ranks.count > 1 else self._petsc.COMM_SELF
        self._matrix: Any = None
        self._stiff, self._hubs = hints.stiff, hints.lumped_dofs
        #: While a solve runs, what is told of its residuals.
        self._notes: list[Callable[[float], None]] = []

    @contextmanager
    def _calling(self) -> Iterator[None]:
        try:
            with self._sharing.ranks.in_library():
                yield
        except self._petsc.Error as error:
            lines = [line.partition("] ")[2] for line in str(error).splitlines()[1:] if "() at " not in line]
            raise DfnError(f"PETSc failed: {'; '.join(filter(None, lines)) or error}") from None

    def _allocate(self, matrix: csr_matrix) -> None:
        petsc, shared_entries, owned = self._petsc, self._sharing, self._owned
        count, total = int(owned.sum()), shared_entries.ranks.sum(int(owned.sum()))
        if total > np.iinfo(petsc.IntType).max:
            raise InputError(f"{total:,} unknowns are too many for this PETSc: build it with 64-bit indices")
        self._stiff[matrix[self._hubs].indices] = True
        shared_entries.combine(self._stiff)
        numbers, lengths = shared_entries.numbers(np.flatnonzero(owned), len(owned)), np.diff(matrix.indptr)
        # Room for what other ranks add to a row, whichever columns that is in.
        added, beyond = (
            shared_entries.combine(lengths.copy()) - lengths,
            np.bincount(matrix[~owned].indices, None, len(owned)),
        )
        room = (lengths - beyond + added)[owned].clip(1, max(count, 1)), (beyond + added)[owned].clip(0, total - count)
        with self._calling():
            sizes, room = ((count, total),) * 2, tuple(each.astype(petsc.IntType) for each in room)
            self._matrix = petsc.Mat().createAIJ(sizes, nnz=room if count else 0, comm=self._comm)
            to_global = petsc.LGMap().create(numbers.astype(petsc.IntType), comm=self._comm)
            self._matrix.setLGMap(to_global, to_global)
            self._matrix.setOption(petsc.Mat.Option.SPD, True)
            # Ranks with no rows would differ from the others in this, and then wait for them for ever.
            self._matrix.setOption(petsc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
            self._krylov = petsc.KSP().create(self._comm)
            self._krylov.setOperators(self._matrix)
            self._krylov.setFromOptions()
            self._krylov.getPC().setType("python")
            notes = self._notes  # a monitor that held `self` would keep it, and the matrix, alive
            self._krylov.setMonitor(lambda _, __, residual: notes[0](residual))

    def factorize(self, matrix: csr_matrix) -> None:
        if fresh := self._matrix is None:
            self._allocate(matrix)
        with self._calling():
            if not fresh:
                self._matrix.zeroEntries()
            self._matrix.setValuesLocalCSR(matrix.indptr, matrix.indices, matrix.data, addv=True)
            del matrix
            self._matrix.assemble()
            self._krylov.getPC().setPythonContext(
                _Preconditioner(self._matrix, np.flatnonzero(self._stiff[self._owned]))
            )
            self._krylov.setUp()
            self._petsc.garbage_cleanup(self._comm)  # the last matrix's preconditioner

    def solve(self, right: Floats, reduction: float = 1e-10) -> Floats:
        right, solution = self._sharing.combine(right.copy()), np.zeros(len(right))
        with self._calling(), converging("solving", _MARGIN * reduction) as note:
            self._notes[:] = [note]
            found, given = self._matrix.createVecs()
            given.array[:] = right[self._owned]
            self._krylov.setTolerances(rtol=self._petsc.Options().getReal("ksp_rtol", _MARGIN * reduction))
            self._krylov.solve(given, found)
            solution[self._owned] = found.array
            given.destroy(), found.destroy()
        self.iterations += self._krylov.getIterationNumber()
        if (reason := self._krylov.getConvergedReason()) < 0:
            name = next(name for name, code in vars(self._petsc.KSP.ConvergedReason).items() if code == reason)
            raise DfnError(f"the solver petsc did not converge: {name} after {self.iterations} iterations")
        return self._sharing.combine(solution)
