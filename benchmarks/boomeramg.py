"""Conjugate gradients with hypre's BoomerAMG on a saved system. `iterative` starts this on MPI ranks.

mpiexec -n 2 python -m benchmarks.boomeramg FOLDER SETTINGS
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from petsc4py import PETSc

MAX_ITERATIONS = 200


def own_rows(folder, world):
    """This rank's equal share of the entries, in whole rows, and of the right-hand side and the expected solution."""
    names = ("indptr", "indices", "data", "right", "expected")
    indptr, indices, data, right, expected = (np.load(folder / f"{name}.npy", mmap_mode="r") for name in names)
    first, last = np.searchsorted(indptr, int(indptr[-1]) * np.array([world.rank, world.rank + 1]) // world.size)
    entries, sizes = slice(indptr[first], indptr[last]), (last - first, len(right))
    rows = indptr[first : last + 1] - indptr[first], np.array(indices[entries]), np.array(data[entries])
    vectors = (PETSc.Vec().createWithArray(np.array(vector[first:last]), sizes) for vector in (right, expected))
    return PETSc.Mat().createAIJ((sizes, sizes), csr=rows), *vectors


def main(folder, settings):
    """The time includes the set-up. It stops on the sum of the residual's sizes, as dfnagg does."""
    world, target = PETSc.COMM_WORLD, np.load(folder / "target.npy")
    matrix, right, expected = own_rows(folder, world)
    solver, solution, residual = PETSc.KSP().create(), right.duplicate(), right.duplicate()
    words = " ".join(f"-pc_hypre_boomeramg_{setting}" for setting in settings.split(", ") if setting)
    PETSc.Options().insertString(f"-ksp_type cg -ksp_norm_type none -pc_type hypre {words}")

    def balanced(solver, *_):
        return solver.buildResidual(residual).norm(PETSc.NormType.N1) <= target

    solver.setOperators(matrix)
    solver.setFromOptions()
    solver.setTolerances(max_it=MAX_ITERATIONS)
    solver.setConvergenceTest(balanced)
    world.barrier()
    start = time.perf_counter()
    solver.solve(right, solution)
    seconds = time.perf_counter() - start
    if solver.getIterationNumber() == MAX_ITERATIONS or solver.getConvergedReason() < 0:
        sys.exit(f"BoomerAMG did not converge with: {settings}")
    difference = (solution - expected).norm() / expected.norm()
    if world.rank == 0:
        print(
            json.dumps({"seconds": seconds, "iterations": solver.getIterationNumber(), "head_difference": difference})
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
