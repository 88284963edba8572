"""What drives the flow: fixed heads, sources, fluxes and rates, as vectors on a model."""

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
    """What drives the flow at one time."""

    time: float
    #: The head at each fixed unknown, and 0 at the others.
    heads: Floats
    #: The inflow at each slot from sources, fluxes and rates; the part of it by cell that is sources, and the part by
    #: boundary node that is fluxes. In a state, `fluxes` also has what leaky boundaries let in.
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
            set_boundary_heads(model, side_heads, heads)
            fluxes *= active[model.boundaries.dofs]
            np.add.at(loads, model.boundaries.sides.slots, fluxes)
            rated = [each for each in boundaries or model.boundaries.conditions if each.rate is not None]
            drivers: list[Well | Boundary] = [*(wells or model.problem.wells), *rated]
            for hub, driver in zip(model.links.named, drivers, strict=True):
                value = float(as_formula(driver.value).evaluate({"t": time}))
                if not abs(value) <= LARGEST:
                    kind = "well" if isinstance(driver, Well) else "boundary"
                    raise InputError(f"{kind} {hub.name} is undefined or infinite at t = {time:g}")
                if driver.head is not None:
                    heads[hub.dof] = value
                else:
                    model.links.by_link(loads)[model.links.first_to(hub.dof), 1] = value * active[hub.dof]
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


def set_boundary_heads(model: Model, side_heads: Floats, heads: Floats) -> None:
    model.boundaries.fix(side_heads, heads)
    heads[model.links.given] = side_heads[model.boundaries.leaks & model.boundaries.has_head].ravel()
