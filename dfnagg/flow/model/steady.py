"""The states of a model, and the solver for steady ones."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, following
from dfnagg.errors import DfnError
from dfnagg.flow.model.data import Data
from dfnagg.flow.model.model import Model
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.linalg.system import System, Unbalanced
from dfnagg.vem.structure import structure_of


class State(NamedTuple):
    """A solution: every unknown, with those of the wells last."""

    data: Data
    head: Floats
    #: The inflow that each slot needs from outside its cell. It sums to 0 at a free unknown.
    reactions: Floats
    #: The rate at which each cell takes water into storage.
    storage: Floats

    @classmethod
    def of(cls, model: Model, data: Data, head: Floats, reactions: Floats, storage: Floats) -> "State":
        """From a solve. To all that follows, the inflow through a leaky boundary is as if it had been given."""
        leaky, needs = model.boundaries.leaks, model.links.by_link(reactions)[model.links.leaks, 0]
        if leaky.any():
            data = data._replace(fluxes=data.fluxes.copy())
            data.fluxes[leaky] = -needs.reshape(leaky.sum(), -1)
            np.add.at(reactions, model.boundaries.sides.slots[leaky].ravel(), needs)
            needs[:] = 0.0
        return cls(data, head, reactions, storage)


def system_of(model: Model, repeated: bool = False, once: bool = False) -> System:
    structure = structure_of(model.space)._replace(shared_entries=model.shared_entries, ties=model.links.ties)
    return System(structure, model.clusters.free, model.method.solver, model.watch, repeated, once)


def balance_water(
    model: Model, system: System, start: Floats, imbalance: Callable[[Floats, Floats], Floats], negligible: float = 0.0
) -> tuple[Floats, ...]:
    """`System.refine`, with its failure explained in the model's terms."""
    try:
        return system.refine(start, imbalance, model.constant, negligible)
    except Unbalanced as error:
        raise DfnError(f"{error} of the flow. {_likely_cause(model)}") from None


def _likely_cause(model: Model) -> str:
    """Rounding grows with the contrast between cells, and with how thin a cell is. Name the greater of the two."""
    mesh, active, (uu, uv, vv) = model.mesh, model.clusters.active_cells, model.tensors.reshape(-1, 4).T[[0, 1, 3]]
    largest = (uu + vv) / 2 + np.hypot((uu - vv) / 2, uv)
    leakage = model.boundaries.leakage[model.boundaries.leaks]
    low, high = model.ranks.range(np.concatenate([largest[active], ((uu * vv - uv**2) / largest)[active], leakage]))
    sides = np.hypot(*(mesh.xy[following(mesh.offsets)] - mesh.xy).T)
    ratios = np.maximum.reduceat(sides, mesh.offsets[:-1]) ** 2 / model.space.areas * active
    ratio, place = max(model.ranks.gather((ratios.max(), model.place_of(ratios.argmax()))))
    if model.method.basis == "monomial" and model.method.order > 2:
        return "The monomial basis loses digits at this order: use the orthonormal one"
    if ratio > high / low:
        return (
            f"The mesh may be the cause: a cell {place} is {ratio:.1g} times as long as it is wide. "
            "Agglomerate the mesh, mesh with a larger --tolerance, or lower the order"
        )
    what = "transmissivities and conductances" if model.ranks.any(len(leakage)) else "transmissivities"
    return f"The {what} span {np.log10(high / low):.0f} decades: narrow their range, or lower the order"


class Steady:
    """Solves a model for any data, with one factorization that is made when first needed.

    It may take over the `system`, and so the symbolic factorization, of a model with the same pattern, and be given
    the `condensed` form of its matrix.
    """

    def __init__(self, model: Model, system: System | None = None, condensed: LocalMatrices | None = None) -> None:
        self.model, self._earlier, self._condensed = model, system, condensed

    @cached_property
    def system(self) -> System:
        problem = self.model.problem  # beyond two, each boundary or well costs the bounds a solve
        system = self._earlier or system_of(self.model, once=len(problem.conditions) + len(problem.wells) <= 2)
        if self._earlier is None:
            self.model.shed()
        with self.model.watch.phase("assemble"):
            condensed = self._condensed or self.model.stiffness.condensed()
        system.factorize(condensed)
        return system

    def release(self) -> None:
        """Free the factorization. A later solve makes it again."""
        vars(self).pop("system", None)

    def solve(self, data: Data) -> State:
        model, system, (label, fixed, _, _, labels, _) = self.model, self.system, self.model.clusters
        # Each cluster starts from one of its own fixed heads, so one that has no other has exactly no flow.
        levels, known = np.zeros(len(data.heads)), np.zeros(len(data.heads), bool)
        levels[label[fixed]], known[label[fixed]] = data.heads[fixed], True
        labels.prefer(levels, known)
        start = np.where(fixed, data.heads, levels[label] * model.constant)

        def imbalance(head: Floats, correction: Floats) -> Floats:
            shares = model.stiffness.apply(head, model.constant, correction)
            shares -= data.loads
            return shares

        head, correction, reactions = balance_water(model, system, start, imbalance)
        return State.of(model, data, head + correction, reactions, np.zeros(model.mesh.cells))
