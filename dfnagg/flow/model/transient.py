"""Time stepping by TR-BDF2 (Bank et al., 1985), which is L-stable, of second order, and needs one matrix.

The first step of each period is Alexander's two-stage SDIRK (1977) instead. It has the same matrix and the same
damping, and needs no rate of change at its start, so the head may begin at odds with the boundaries and wells.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.model.data import Forcing
from dfnagg.flow.model.forms import assemble_storage, initial_head
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.steady import State, balance_water, system_of
from dfnagg.flow.problem import Time
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.runtime.progress import track

#: The weight of each stage's own rate of change.
_DIAGONAL = 1 - math.sqrt(0.5)
#: The time of the first stage; the weight in it of the starting rate; and in the second, of that and the first's rate.
_SDIRK = (_DIAGONAL, 0.0, 0.0, 1 - _DIAGONAL)
_TR_BDF2 = (2 * _DIAGONAL, _DIAGONAL, (1 - _DIAGONAL) / 2, (1 - _DIAGONAL) / 2)


class Stepper:
    """Integrates M dh/dt + K h = f for a model whose problem has a `time`."""

    def __init__(self, model: Model, time: Time) -> None:
        self._model, self._time, self._forcing, self.system = model, time, Forcing(model), system_of(model)
        with model.watch.phase("assemble"):
            storage = assemble_storage(model.space, model.coefficients)
            self._mass = model.links.after(storage.scaled(_outside_wells(model)) if model.crossings else storage, 0.0)
            self.initial = initial_head(model.space, model.coefficients)
            self.initial = np.append(self.initial, np.zeros(model.links.size - model.space.size))
            for number, well in enumerate(model.problem.wells):
                if well.casing_radius is not None:
                    self._add_casing(number, math.pi * well.casing_radius**2)
        self._steady = None if model.problem.timed_values else self._forcing.at()
        self._span = math.nan

    def _add_casing(self, well: int, area: float) -> None:
        """The water in a well starts at the level at which, in total, none enters it."""
        model, hub = self._model, self._model.links.named[well].dof
        self._mass.values[self._mass.first[model.mesh.cells + model.links.first_to(hub) + 1] - 1] = area
        own = [crossing for crossing in model.crossings if crossing.wall.well == well]
        weights = np.sqrt([np.linalg.det(crossing.wall.tensor) for crossing in own])
        levels = [np.average(self.initial[each.dofs], weights=each.conductances) for each in own]
        self.initial[hub] = model.ranks.sum(weights @ levels) / model.ranks.sum(weights.sum())

    def _stage(self, time: float, known: Floats) -> tuple[State, Floats]:
        """Solve for h = known + span * rate with M rate + K h = f. Returns the state and the rate."""
        model, mass, span = self._model, self._mass, self._span
        data = self._forcing.at(time) if self._steady is None else self._steady._replace(time=time)
        stored = np.empty(0)

        def imbalance(head: Floats, correction: Floats) -> Floats:
            nonlocal stored
            stored = mass.apply((head - known + correction) / span)
            return model.stiffness.apply(head, model.constant, correction) + stored - data.loads

        start = np.where(model.clusters.fixed, data.heads, known)
        start[model.links.ties[0]] = start[model.links.ties[1]]
        # Water may only move within cells, which leaves no flow to measure rounding against.
        head, correction, reactions = balance_water(model, self.system, start, imbalance, negligible=1e-14)
        storage = mass.per_part(stored * model.constant[mass.dofs])[: model.mesh.cells]
        return State.of(model, data, head + correction, reactions, storage), (head - known + correction) / span

    def matrices(self) -> LocalMatrices:
        """The matrix of each stage at the present length of step."""
        stiffness = self._model.stiffness
        return replace(stiffness, values=stiffness.values + self._mass.values / self._span)

    def _set_step(self, step: float) -> None:
        if not math.isclose(_DIAGONAL * step, self._span, rel_tol=1e-12):
            self._span = _DIAGONAL * step
            with self._model.watch.phase("assemble"):
                condensed = self.matrices().condensed()
            self.system.factorize(condensed)

    def _steps(self) -> Iterator[State]:
        head, rate = self.initial, np.zeros(len(self.initial))
        for start, end, count in self._time.periods:
            step = (end - start) / count
            self._set_step(step)
            for number in range(count):
                middle, first, from_start, from_middle = _TR_BDF2 if number else _SDIRK
                _, middle_rate = self._stage(start + (number + middle) * step, head + step * first * rate)
                # The end of a period is taken from just before it, where a formula that switches there is unchanged.
                until = start + (number + 1) * step if number + 1 < count else math.nextafter(end, 0)
                state, rate = self._stage(until, head + step * (from_start * rate + from_middle * middle_rate))
                head = state.head
                yield state if number + 1 < count else state._replace(data=state.data._replace(time=end))

    def __iter__(self) -> Iterator[State]:
        """The state at the end of each step."""
        return track(self._steps(), "time steps", sum(count for _, _, count in self._time.periods))


def _outside_wells(model: Model) -> Floats:
    """The share of each cell that stores water. In a well it is the ring that the links' resistance stands for."""
    shares = np.ones(model.mesh.cells)
    for crossing in model.crossings:
        resistance = 2 * np.pi * np.sqrt(np.linalg.det(crossing.wall.tensor)) / crossing.conductances.sum()
        shares[crossing.cells] = -np.expm1(-2 * resistance)
    return shares
