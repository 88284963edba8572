"""What drives the flow: fixed heads, sources, fluxes and rates, as vectors on a model."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError
from dfnagg.flow.model.assembly import Model
from dfnagg.flow.model.forms import source_loads
from dfnagg.flow.problem import Boundary, Well
from dfnagg.flow.problem.values import LARGEST, as_formula


class Data(NamedTuple):
    """What drives the flow at one time."""

    time: float
    #: The head at each fixed unknown, and 0 at the others.
    heads: Floats
    #: The inflow at each slot from sources, fluxes and rates; the part of it by cell that is sources, and the part by
    #: boundary node that is fluxes.
    loads: Floats
    sources: Floats
    fluxes: Floats


class Forcing:
    """Makes a model's data, and integrates sources that do not change only once."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def at(
        self, time: float = 0.0, boundaries: Sequence[Boundary] | None = None, wells: Sequence[Well] | None = None
    ) -> Data:
        """The problem's data at a time, or with `boundaries` and `wells` that differ from its own in value only."""
        model, space, active = self._model, self._model.space, self._model.clusters.active
        with model.watch.phase("assemble"):
            heads, loads = np.zeros(model.stiffness.size), np.zeros(len(model.stiffness.dofs))
            sources, timed = np.zeros(model.mesh.cells), model.coefficients.uses("source", "t")
            if not model.coefficients.is_zero("source"):  # zeros that are never written take no memory
                loads[: len(space.dofs)], sources = self._source_terms(time) if timed else self._steady_source_terms
            side_heads, fluxes = model.boundaries.values(time, boundaries)
            if boundaries is None and time == 0:
                model.boundaries.warn_of_jumps(side_heads)
            model.boundaries.fix(side_heads, heads)
            fluxes *= active[model.boundaries.dofs]
            np.add.at(loads, model.boundaries.sides.slots, fluxes)
            for number, well in enumerate(wells or model.problem.wells):
                value, dof = float(as_formula(well.value).evaluate({"t": time})), space.size + number
                if not abs(value) <= LARGEST:
                    raise InputError(f"well {well.name} is undefined or infinite at t = {time:g}")
                if well.head is not None:
                    heads[dof] = value
                elif active[dof]:
                    loads[_slot_of_well(model, number)] = value
        return Data(time, heads, loads, sources, fluxes)

    def _source_terms(self, time: float) -> tuple[Floats, Floats]:
        # The paper's load is of one degree less. Storage has the full degree, and a source that it takes up must match.
        model, space = self._model, self._model.space
        degree, cells = space.order - (model.problem.time is None), np.flatnonzero(model.clusters.active_cells)
        loads = source_loads(space, model.coefficients, time, cells, degree)
        return loads, np.add.reduceat(loads * space.constant[space.dofs], space.start[:-1])

    @cached_property
    def _steady_source_terms(self) -> tuple[Floats, Floats]:
        return self._source_terms(0.0)


def unit_data(model: Model, name: str) -> Data:
    """A dual problem: nothing but head 1 on the fixed boundary or well of this name, or a rate of 1 in that well."""
    boundaries, heads = model.boundaries, np.zeros(model.stiffness.size)
    named = np.array([condition.label == name for condition in boundaries.conditions], bool)[boundaries.owner]
    boundaries.fix(named[:, None] * np.ones(boundaries.dofs.shape), heads)
    heads[model.space.size :] = [well.name == name and well.head is not None for well in model.problem.wells]
    loads = np.zeros(len(model.stiffness.dofs))
    for number, well in enumerate(model.problem.wells):
        loads[_slot_of_well(model, number)] = well.name == name and well.head is None
    return Data(0.0, heads, loads, np.zeros(model.mesh.cells), np.zeros(boundaries.dofs.shape))


def _slot_of_well(model: Model, number: int) -> Ints:
    """That of its head in its first link; none if that is on another rank."""
    first = len(model.space.dofs)
    slots = first + np.flatnonzero(model.stiffness.dofs[first:] == model.space.size + number)
    return slots[: 0 if any(model.ranks.gather(len(slots))[: model.ranks.number]) else 1]
