"""The data that drive the flow: the fixed heads, and the load b from sources, fluxes and rates."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.errors import InputError
from dfnagg.flow.model.forms import source_loads
from dfnagg.flow.model.model import Model
from dfnagg.flow.problem import Boundary, Well
from dfnagg.flow.problem.values import LARGEST, as_formula


class Data(NamedTuple):
    """What drives the flow at one time. Inflows are in m^3/s."""

    time: float
    #: The head at each fixed dof, and 0 at the others. A dual problem may raise a tied node above its lumped head.
    heads: Floats
    #: The load b by local dof: the inflow from sources, Neumann sides and rates.
    loads: Floats
    #: The inflow from the source into each cell.
    sources: Floats
    #: The inflow at each node of each Neumann side, of shape (boundary sides, order + 1). In a `State` it also has the
    #: inflow through Robin sides, which `loads` does not.
    fluxes: Floats


class Forcing:
    """Makes the `Data` of a model. A source that does not change with time is integrated only once."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def at(
        self, time: float = 0.0, boundaries: Sequence[Boundary] | None = None, wells: Sequence[Well] | None = None
    ) -> Data:
        """The problem's data at a time, or with `boundaries` and `wells` that differ from its own in value only."""
        model = self._model
        sides = model.boundaries.sides
        with model.watch.phase("assemble"):
            heads = np.zeros(model.stiffness.size)
            loads = np.zeros(len(model.stiffness.dofs))
            sources = self._load_sources(time, loads)

            side_heads, fluxes = model.boundaries.values(time, boundaries)
            if boundaries is None and time == 0:
                model.boundaries.warn_of_jumps(side_heads)
            set_boundary_heads(model, side_heads, heads)
            fluxes *= model.clusters.is_active[sides.dofs]  # nothing enters an inactive cluster
            np.add.at(loads, sides.local_dofs, fluxes)

            data = Data(time, heads, loads, sources, fluxes)
            self._drive_lumped_heads(data, boundaries or model.boundaries.conditions, wells or model.problem.wells)
        return data

    def _load_sources(self, time: float, loads: Floats) -> Floats:
        """Write the source's load into `loads`, and return its inflow into each cell."""
        model = self._model
        if model.coefficients.is_zero("source"):
            return np.zeros(model.mesh.cells)  # zeros that are never written take no memory
        varies_in_time = model.coefficients.uses("source", "t")
        cell_loads, sources = self._source_terms(time) if varies_in_time else self._steady_source_terms
        loads[: len(cell_loads)] = cell_loads
        return sources

    def _source_terms(self, time: float) -> tuple[Floats, Floats]:
        """The source's load by local dof of the cells, and its inflow into each cell."""
        model = self._model
        space = model.space
        # The paper's load is of one degree less. Storage has the full degree, and a source that it takes up must match.
        degree = space.order - 1 if model.problem.time is None else space.order
        loads = source_loads(space, model.coefficients, time, np.flatnonzero(model.clusters.is_active_cell), degree)
        # The load of the function 1 is the integral of the source.
        return loads, np.add.reduceat(loads * space.constant[space.dofs], space.start[:-1])

    @cached_property
    def _steady_source_terms(self) -> tuple[Floats, Floats]:
        return self._source_terms(0.0)

    def _drive_lumped_heads(self, data: Data, boundaries: Sequence[Boundary], wells: Sequence[Well]) -> None:
        """Write into `data` the head or the rate of each well, and the rate of each boundary that has one."""
        links = self._model.links
        conditions: list[Well | Boundary] = [*wells, *(each for each in boundaries if each.rate is not None)]
        for lumped, condition in zip(links.named, conditions, strict=True):
            value = float(as_formula(condition.value).evaluate({"t": data.time}))
            if not abs(value) <= LARGEST:
                kind = "well" if isinstance(condition, Well) else "boundary"
                raise InputError(f"{kind} {lumped.name} is undefined or infinite at t = {data.time:g}")
            if condition.head is not None:
                data.heads[lumped.dof] = value
            else:
                rate = value * self._model.clusters.is_active[lumped.dof]  # nothing enters an inactive cluster
                links.by_link(data.loads)[links.first_to(lumped.dof), 1] = rate


def set_boundary_heads(model: Model, side_heads: Floats, heads: Floats) -> None:
    """Write the boundaries' given heads, of shape (sides, order + 1), into the vector `heads` of all dofs."""
    sides = model.boundaries.sides
    model.boundaries.set_fixed_heads(side_heads, heads)
    heads[model.links.exterior_dofs] = side_heads[sides.is_robin & sides.has_head].ravel()
