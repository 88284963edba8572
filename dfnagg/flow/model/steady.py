"""The solver for steady flow, K h = b."""

from functools import cached_property

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.model.balancing import balance_water, system_of
from dfnagg.flow.model.data import Data
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.linalg.system import System

#: Where loads may cancel, a residual of this share of the first one is accepted.
_NEGLIGIBLE = 1e-12


class SteadySolver:
    """Solves a model for any data, with one factorization that is made when it is first needed.

    It may take over the `system`, and so the symbolic factorization, of a model with the same pattern. It may also be
    given the `condensed` stiffness matrix, from which the moments are already eliminated.
    """

    def __init__(self, model: Model, system: System | None = None, condensed: LocalMatrices | None = None) -> None:
        self.model = model
        self._reused_system = system
        self._condensed = condensed

    @cached_property
    def system(self) -> System:
        """The factorized linear system."""
        model = self.model
        system = self._reused_system
        if system is None:
            # Beyond two, each boundary or well costs the bounds a further solve.
            system = system_of(model, once=len(model.problem.conditions) + len(model.problem.wells) <= 2)
            model.drop_caches()
        with model.watch.phase("assemble"):
            condensed = self._condensed or model.stiffness.condensed()
        system.factorize(condensed)
        return system

    def release(self) -> None:
        """Free the factorization. A later solve makes it again."""
        vars(self).pop("system", None)

    def solve(self, data: Data, may_be_still: bool = False) -> State:
        """The steady state for these data. If it `may_be_still`, no flow is needed to measure rounding against."""
        model = self.model

        def reactions_of(head: Floats, correction: Floats) -> Floats:
            reactions = model.stiffness.apply(head, model.constant, correction)
            reactions -= data.loads
            return reactions

        start = _starting_head(model, data)
        negligible = _NEGLIGIBLE if may_be_still else 0.0
        head, correction, reactions = balance_water(model, self.system, start, reactions_of, negligible)
        return State.of(model, data, head + correction, reactions, storage=np.zeros(model.mesh.cells))


def _starting_head(model: Model, data: Data) -> Floats:
    """The fixed heads, and at other dofs one of the fixed heads of their cluster.

    A cluster whose fixed heads are all equal, and which has no load, then has exactly no flow. A tied node stays as far
    above its lumped head as it starts.
    """
    clusters = model.clusters
    labels = clusters.label[clusters.is_fixed]
    level = np.zeros(len(data.heads))
    has_level = np.zeros(len(data.heads), bool)
    level[labels] = data.heads[clusters.is_fixed]
    has_level[labels] = True
    clusters.shared_entries.prefer(level, has_level)
    return np.where(clusters.is_fixed, data.heads, level[clusters.label] * model.constant + data.heads)
