"""The solver for transient flow, M dh/dt + K h = b(t).

It steps by TR-BDF2 (Bank et al., 1985), which is L-stable and of second order. As a Runge-Kutta method, a step of
length dt from the head h0, whose rate of change is r0, has two implicit stages:

    h1 = h0 + dt (a10 r0 + gamma r1)                M r1 + K h1 = b(t + c1 dt)
    h2 = h0 + dt (a20 r0 + a21 r1 + gamma r2)       M r2 + K h2 = b(t + dt)

with gamma = 1 - sqrt(1/2). The step ends at h2. Both stages have the matrix K + M / (gamma dt), so all steps of one
length share one factorization.

The first step of each period is Alexander's two-stage SDIRK (1977) instead. It has the same matrix and the same
damping, and needs no r0, so the head may begin at odds with the boundaries and wells.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.model.balancing import balance_water, system_of
from dfnagg.flow.model.data import Forcing
from dfnagg.flow.model.forms import assemble_mass, initial_head
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.flow.problem import Time
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.runtime.progress import track


class _ButcherTableau(NamedTuple):
    """The coefficients in the module's equations."""

    c1: float
    a10: float
    a20: float
    a21: float


_GAMMA = 1 - math.sqrt(0.5)
_TR_BDF2 = _ButcherTableau(c1=2 * _GAMMA, a10=_GAMMA, a20=(1 - _GAMMA) / 2, a21=(1 - _GAMMA) / 2)
_SDIRK = _ButcherTableau(c1=_GAMMA, a10=0.0, a20=0.0, a21=1 - _GAMMA)

#: Steps whose lengths differ by less than this share use the same factorization.
_SAME_STEP = 1e-12
#: A residual of this share of a stage's first one is accepted in any case. Water may move only within cells, which
#: leaves no flow to measure rounding against.
_NEGLIGIBLE = 1e-14


class TransientSolver:
    """Steps a model through time. Iterating over it gives the state at the end of each step."""

    def __init__(self, model: Model, time: Time) -> None:
        self._model = model
        self._time = time
        self._forcing = Forcing(model)
        self.system = system_of(model)
        with model.watch.phase("assemble"):
            self._mass = _mass_matrix(model)
            #: The value of every dof at t = 0.
            self.initial = _initial_dofs(model)
        self._constant_data = None if model.problem.timed_values else self._forcing.at()
        #: The product gamma dt for which `system` is factorized.
        self._gamma_dt = math.nan

    def __iter__(self) -> Iterator[State]:
        return track(self._steps(), "time steps", sum(count for _, _, count in self._time.periods))

    def stage_matrix(self) -> LocalMatrices:
        """The matrix K + M / (gamma dt) for the present length of step."""
        stiffness = self._model.stiffness
        return replace(stiffness, values=stiffness.values + self._mass.values / self._gamma_dt)

    def _steps(self) -> Iterator[State]:
        head = self.initial
        rate = np.zeros(len(head))
        for start, end, count in self._time.periods:
            dt = (end - start) / count
            self._factorize_for(dt)
            for number in range(count):
                scheme = _SDIRK if number == 0 else _TR_BDF2
                is_last = number + 1 == count
                middle_time = start + (number + scheme.c1) * dt
                # A period's last data are taken just before its end, where a formula that switches there is unchanged.
                end_time = math.nextafter(end, 0) if is_last else start + (number + 1) * dt

                _, middle_rate = self._solve_stage(middle_time, head + dt * scheme.a10 * rate)
                state, rate = self._solve_stage(end_time, head + dt * (scheme.a20 * rate + scheme.a21 * middle_rate))
                head = state.head
                yield state._replace(data=state.data._replace(time=end)) if is_last else state

    def _factorize_for(self, dt: float) -> None:
        if not math.isclose(_GAMMA * dt, self._gamma_dt, rel_tol=_SAME_STEP):
            self._gamma_dt = _GAMMA * dt
            with self._model.watch.phase("assemble"):
                condensed = self.stage_matrix().condensed()
            self.system.factorize(condensed)

    def _solve_stage(self, time: float, explicit: Floats) -> tuple[State, Floats]:
        """Solve M r + K h = b(time) with h = explicit + gamma dt r. Returns the state and the rate of change r."""
        model = self._model
        mass = self._mass
        data = self._forcing.at(time) if self._constant_data is None else self._constant_data._replace(time=time)
        stored = np.empty(0)  # M r by local dof, from the latest call of `reactions_of`

        def rate_of(head: Floats, correction: Floats) -> Floats:
            return (head - explicit + correction) / self._gamma_dt

        def reactions_of(head: Floats, correction: Floats) -> Floats:
            nonlocal stored
            stored = mass.apply(rate_of(head, correction))
            return model.stiffness.apply(head, model.constant, correction) + stored - data.loads

        start = np.where(model.clusters.is_fixed, data.heads, explicit)
        tied_dofs, lumped_dofs = model.links.ties
        start[tied_dofs] = start[lumped_dofs]
        head, correction, reactions = balance_water(model, self.system, start, reactions_of, _NEGLIGIBLE)
        storage = mass.per_part(stored * model.constant[mass.dofs])[: model.mesh.cells]
        return State.of(model, data, head + correction, reactions, storage), rate_of(head, correction)


def _mass_matrix(model: Model) -> LocalMatrices:
    """The matrix M, with the same parts as K. Links store nothing, but for the casings of wells."""
    cell_mass = assemble_mass(model.space, model.coefficients)
    if model.crossings:
        cell_mass = cell_mass.scaled(_storing_shares(model))
    mass = model.links.appended_to(cell_mass, factor=0.0)
    for number, well in enumerate(model.problem.wells):
        if well.casing_radius is not None:
            part = model.mesh.cells + model.links.first_to(model.links.named[number].dof)
            # The last entry of a link's part is the diagonal one of its outer dof, which is the well's head.
            mass.values[mass.value_start[part + 1] - 1] = math.pi * well.casing_radius**2
    return mass


def _storing_shares(model: Model) -> Floats:
    """The share of each cell that stores water, which is 1 outside wells.

    The wall links of a crossing have a resistance R, in units of 1 / (2 pi T). By Thiem's solution, that stands for the
    ring of fracture between the wall and exp(-R) times its radius. Only this ring stores water.
    """
    shares = np.ones(model.mesh.cells)
    for crossing in model.crossings:
        resistance = 2 * np.pi * crossing.wall.transmissivity / crossing.conductances.sum()
        shares[crossing.cells] = -np.expm1(-2 * resistance)
    return shares


def _initial_dofs(model: Model) -> Floats:
    """The value of every dof at t = 0. Of the lumped heads, only those with a casing store water and so need one."""
    extra_dofs = model.links.size - model.space.size
    head = np.append(initial_head(model.space, model.coefficients), np.zeros(extra_dofs))
    for number, well in enumerate(model.problem.wells):
        if well.casing_radius is not None:
            head[model.links.named[number].dof] = _resting_level(model, number, head)
    return head


def _resting_level(model: Model, well: int, head: Floats) -> float:
    """The head in a well at which, in total, no water enters it: the mean head of its walls, weighted by T."""
    crossings = [crossing for crossing in model.crossings if crossing.wall.well == well]
    weights = np.array([crossing.wall.transmissivity for crossing in crossings])
    levels = [np.average(head[crossing.dofs], weights=crossing.conductances) for crossing in crossings]
    return float(model.ranks.sum(weights @ levels) / model.ranks.sum(weights.sum()))
