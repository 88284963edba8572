"""A linear system in which some unknowns are held, solved through its condensed form."""

from collections.abc import Callable

import numpy as np

from dfnagg.arrays import Bools, Floats
from dfnagg.errors import DfnError
from dfnagg.flow.solvers import Cholmod, Solver, SuperLU, choose_solver
from dfnagg.runtime.timing import Stopwatch
from dfnagg.vem.matrices import LocalMatrices
from dfnagg.vem.space import Space

#: Refinement stops once the water that free unknowns gain or lose is this share of all that flows ...
_BALANCED = 1e-10
#: ... or no longer halves; and above this share the result is refused.
_ACCEPTABLE = 1e-5
_REFINEMENTS = 40
#: The most that one iterative solve is asked to shrink its residual.
_REDUCTION = 1e-8


class System:
    """Solves for the `free` unknowns. Moments are eliminated cell by cell, so the sparse matrix has only the rest."""

    def __init__(self, space: Space, free: Bools, solver: str, watch: Stopwatch, repeated: bool = False) -> None:
        self.free, self._space, self._watch = free, space, watch
        shared = free.copy()
        shared[space.nodes : space.size] = False
        #: The unknowns of the sparse matrix.
        self.shared = np.flatnonzero(shared)
        on_traces = space.order * int(((space.mesh.segment >= 0) | (space.mesh.node >= 0)).sum())
        name = choose_solver(solver, len(self.shared), on_traces)
        self.solver: Solver = Cholmod(repeated) if name == "cholmod" else SuperLU()
        if name == "amg" and len(self.shared):
            self._turn_iterative()
        self._undecided, self.factorizations = solver == "auto", 0

    def _turn_iterative(self) -> None:
        from dfnagg.flow.multigrid import Multigrid

        self.solver = Multigrid(self._space, self.shared)

    def factorize(self, condensed: LocalMatrices) -> None:
        self.condensed = condensed
        if len(self.shared):
            with self._watch.phase("assemble"):
                matrix = condensed.gather(self.shared)
            if not np.isfinite(matrix.data).all():
                raise DfnError("the matrix has entries that are not finite: use the orthonormal basis or a lower order")
            with self._watch.phase("solve"):
                if self._undecided and isinstance(self.solver, Cholmod) and self.solver.fills_in(matrix):
                    self._turn_iterative()
                self._undecided = False
                self.solver.factorize(matrix)
        self.factorizations += 1

    def solve(self, right: Floats, reduction: float = 1e-10) -> Floats:
        """The solution for a right-hand side over all unknowns. It is 0 at those that are not free."""
        vector = right.copy()
        self.condensed.substitute(vector, back=False)
        vector[~self.free] = 0.0
        if vector[self.shared].any():
            vector[self.shared] = self.solver.solve(vector[self.shared], reduction)
        self.condensed.substitute(vector, back=True)
        return vector

    def refine(
        self, head: Floats, imbalance: Callable[[Floats, Floats], Floats], weights: Floats, negligible: float = 0.0
    ) -> tuple[Floats, ...]:
        """Change the free unknowns of `head` until `imbalance(head, correction)`, given by slot, sums to 0 at each.

        Returns the head, a correction to it, and the last imbalance. The correction is kept apart because a very
        transmissive fracture carries its flow on differences of head that one float cannot hold. `weights` turn the
        rows into flows of water. An imbalance that is the `negligible` share of the first is accepted in any case.
        """
        with self._watch.phase("solve"):
            correction, previous = np.zeros(len(head)), np.inf
            for step in range(_REFINEMENTS + 1):
                shares = imbalance(head, correction)
                residual = self.condensed.total(shares)
                flows = np.abs(residual * weights)
                # Water enters and leaves at held unknowns, and as the net gain of a cell.
                gains = self.condensed.per_part(shares * weights[self.condensed.dofs])
                error, scale = flows[self.free].sum(), flows[~self.free].sum() + np.abs(gains).sum()
                if step and (error <= _BALANCED * scale or not error < previous / 2):
                    break
                if step == 0:
                    head, rounding = head - self.solve(residual, _REDUCTION), negligible * error
                elif step < _REFINEMENTS:
                    reduction = min(0.1, max(_REDUCTION, _BALANCED * scale / error / 2))
                    correction, previous = correction - self.solve(residual, reduction), error
        if not error <= _ACCEPTABLE * scale + rounding:
            raise DfnError(
                f"the solver {self.solver.name} did not converge: water is out of balance by "
                f"{error / (scale or 1):.1e} of the flow. Narrow the range of transmissivities, or lower the order"
            )
        return head, correction, shares
