"""The linear solve that steady and transient flow share, refined until the water balances at every free dof."""

from collections.abc import Callable

import numpy as np

from dfnagg.arrays import Floats, following
from dfnagg.errors import DfnError
from dfnagg.flow.model.model import Model
from dfnagg.geometry.tensors import largest_eigenvalue, pack, smallest_eigenvalue
from dfnagg.linalg.system import System, Unbalanced
from dfnagg.vem.structure import structure_of


def system_of(model: Model, repeated: bool = False, once: bool = False) -> System:
    """The linear system on a model's free dofs, as yet without a matrix.

    It helps in choosing a solver to know that the system is to be `repeated` with many matrices, or solved just `once`.
    """
    structure = structure_of(model.space)._replace(shared_entries=model.shared_entries, ties=model.links.ties)
    return System(structure, model.clusters.is_free, model.method.solver, model.watch, repeated, once)


def balance_water(
    model: Model,
    system: System,
    start: Floats,
    reactions_of: Callable[[Floats, Floats], Floats],
    negligible: float = 0.0,
) -> tuple[Floats, ...]:
    """Change the free dofs of `start` until `reactions_of(head, correction)` sums to 0 at each of them.

    This is `System.refine`, with its failure explained in the model's terms. It returns the head, a correction that
    holds its further digits, and the reactions.
    """
    try:
        return system.refine(start, reactions_of, model.constant, negligible)
    except Unbalanced as error:
        raise DfnError(f"{error} of the flow. {_likely_cause(model)}") from None


def _likely_cause(model: Model) -> str:
    """Advice on a failed solve. Rounding grows with the contrast between cells and with their aspect ratios."""
    sides = model.boundaries.sides
    contrast = _contrast(model)
    aspect_ratio, place = _thinnest_cell(model)
    if model.method.basis == "monomial" and model.method.order > 2:
        return "The monomial basis loses digits at this order: use the orthonormal one"
    if aspect_ratio > contrast:
        return (
            f"The mesh may be the cause: a cell {place} is {aspect_ratio:.1g} times as long as it is wide. "
            "Agglomerate the mesh, mesh with a larger --tolerance, or lower the order"
        )
    what = "transmissivities and conductances" if model.ranks.any(sides.is_robin.any()) else "transmissivities"
    return f"The {what} span {np.log10(contrast):.0f} decades: narrow their range, or lower the order"


def _contrast(model: Model) -> float:
    """The ratio of the extremes among the active cells' principal transmissivities and the Robin conductances."""
    sides = model.boundaries.sides
    tensors = pack(model.tensors[model.clusters.is_active_cell])
    values = [largest_eigenvalue(tensors), smallest_eigenvalue(tensors), sides.conductance[sides.is_robin]]
    low, high = model.ranks.range(np.concatenate(values))
    return high / low


def _thinnest_cell(model: Model) -> tuple[float, str]:
    """The greatest aspect ratio of an active cell on any rank, and where that cell is."""
    mesh = model.mesh
    side_lengths = np.hypot(*(mesh.xy[following(mesh.offsets)] - mesh.xy).T)
    longest = np.maximum.reduceat(side_lengths, mesh.offsets[:-1])
    ratios = np.where(model.clusters.is_active_cell, longest**2 / model.space.areas, 0.0)
    cell = int(ratios.argmax())
    return max(model.ranks.gather((ratios[cell], model.place_of(cell))))
