"""The solver for transient flow, M dh/dt + K h = b(t).

It steps by TR-BDF2 (Bank et al., 1985), which is L-stable and of second order. As a Runge-Kutta method, a step of
length dt from the head h0, whose rate of change is r0, has two implicit stages:

    h1 = h0 + dt (a10 r0 + gamma r1)                M r1 + K h1 = b(t + c1 dt)
    h2 = h0 + dt (a20 r0 + a21 r1 + gamma r2)       M r2 + K h2 = b(t + dt)

with gamma = 1 - sqrt(1/2). The step ends at h2. Both stages have the matrix K + M / (gamma dt), so all steps of one
length share one factorization.

The first step of each period is Alexander's two-stage SDIRK (1977) instead. It has the same matrix and the same
damping, and needs no r0, so the head may begin at odds with the boundaries and wells.

`step_control` chooses the lengths, by the local error over the step's change of head, both in the maximum norm. For a
head that decays as exp(-t / tau), that is 0.04 (dt / tau)^2. It is estimated from the rates:

    TR-BDF2     |e0 r0 + e1 r1 + e2 r2| / |r|       the embedded estimate of Hosea and Shampine (1996)
    SDIRK       C (|r2 - r1| / |r|)^2

where |r| is the largest of the step's rates. Where conduction rules, r0 brings an error from the step before, which no
shorter step would mend. It is allowed for after SDIRK, whose r2 is of only first order, and after a longer step.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.flow.model.balancing import balance_water, system_of
from dfnagg.flow.model.data import Data, Forcing
from dfnagg.flow.model.forms import assemble_mass, initial_head
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.flow.model.step_control import StepController, TimeStep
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
#: The weights e0, e1 and e2.
_ERROR_WEIGHTS = ((math.sqrt(2) - 1) / 3, -1 / 3, 2 * _GAMMA / 3)
#: The constant C. It would be 0.08 for a head that decays by itself, and 0.03 for one that follows its boundary.
_ERROR_CONSTANT = 0.06
#: Where conduction rules, the error of r2: for SDIRK over |r2 - r1|, and for TR-BDF2 over |e0 r0 + e1 r1 + e2 r2|.
_SDIRK_RATE_ERROR = _GAMMA
_TR_BDF2_RATE_ERROR = 2.0

#: A step's error is rounding if it is under this share of the range of the heads so far ...
_NOISE_OF_RANGE = 1e-10
#: ... plus this share of their greatest magnitude.
_NOISE_OF_LEVEL = 1e-14
#: A dof that has decayed to this [m] is set to 0, before its square underflows in a solver.
_VANISHED = 1e-80
#: The rate of change has jumped if it differs from the last step's by this share.
_JUMP = 0.5
#: A step's last data are taken this share of the time before its end, where a formula that switches there is unchanged.
_JUST_BEFORE = 2e-15
#: Steps whose lengths differ by less than this share use the same factorization.
_SAME_STEP = 1e-12
#: A residual of this share of a stage's first one is accepted in any case. Water may move only within cells, which
#: leaves no flow to measure rounding against.
_NEGLIGIBLE = 1e-14


class TakenStep(NamedTuple):
    """A step and its result."""

    step: TimeStep
    state: State
    #: The rate of change of every dof at its end.
    rate: Floats


class _StepError(NamedTuple):
    """What the rates of a step say of it."""

    #: The local error over the change of head.
    error: float
    #: Whether r1 is unlike r0.
    has_jumped: bool
    #: How far r2 may be off.
    rate_error: float = 0.0


class TransientSolver:
    """Steps a model through time."""

    def __init__(self, model: Model, time: Time) -> None:
        self.model = model
        self.time = time
        self._forcing = Forcing(model)
        self.system = system_of(model)
        with model.watch.phase("assemble"):
            self.mass = _mass_matrix(model)
            #: The value of every dof at t = 0.
            self.initial = _initial_dofs(model)
        self._constant_data = None if model.problem.timed_values else self._forcing.at()
        #: The product gamma dt for which `system` is factorized.
        self._gamma_dt = math.nan
        self._storing_dofs = _storing_dofs(model)

    def choose_steps(self, tolerance: float | None = None) -> Iterator[TakenStep]:
        """Go from the initial head to the end, in steps whose errors are within the tolerance or its default."""
        head = self.initial
        rate = np.zeros(len(head))
        rate_error = 0.0
        last = TimeStep(0.0, 0.0, starts_afresh=True)
        extremes = np.array(self.model.ranks.range(head[self._storing_dofs]))
        controllers = [StepController(period, tolerance) for period in self.time.periods]
        intervals = ((controller, number) for controller in controllers for number in range(controller.intervals))
        for controller, number in track(intervals, "time steps", sum(each.intervals for each in controllers)):
            while controller.intervals_done == number:
                proposed = controller.proposes()
                state, middle_rate, end_rate = self._take(proposed, head, rate)
                inherited = rate_error if last.starts_afresh or proposed.length < last.length else 0.0
                estimate = self._estimate(proposed, (rate, middle_rate, end_rate), inherited, _noise_in(extremes))
                # At t = 0 the rate of change is known only if the water is at rest.
                knows_rate = head is not self.initial or extremes[0] == extremes[1]
                if step := controller.judge(estimate.error, estimate.has_jumped and knows_rate):
                    head = state.head
                    rate = end_rate
                    rate_error = estimate.rate_error
                    last = step
                    extremes = np.array(self.model.ranks.range(np.append(head[self._storing_dofs], extremes)))
                    yield TakenStep(step, state, rate)

    def follow(self, steps: Sequence[TimeStep]) -> Iterator[TakenStep]:
        """Go from the initial head through these steps."""
        head = self.initial
        rate = np.zeros(len(head))
        for step in track(steps, "time steps", len(steps)):
            state, _, rate = self._take(step, head, rate)
            head = state.head
            yield TakenStep(step, state, rate)

    def response(self, data: Data, duration: float) -> Floats:
        """Roughly the head that these data raise from 0 in this time: one backward Euler step."""
        self._factorize_for(duration / _GAMMA)
        state, _ = self._solve_stage(data, np.zeros(len(self.initial)))
        return state.head

    def stage_matrix(self) -> LocalMatrices:
        """The matrix K + M / (gamma dt) for the present length of step."""
        stiffness = self.model.stiffness
        return replace(stiffness, values=stiffness.values + self.mass.values / self._gamma_dt)

    def _take(self, step: TimeStep, head: Floats, rate: Floats) -> tuple[State, Floats, Floats]:
        """The state at the end of a step from this head and rate, and the rates r1 and r2."""
        dt = step.length
        scheme = _SDIRK if step.starts_afresh else _TR_BDF2
        self._factorize_for(dt)
        middle_data = self._data_at(step.start + scheme.c1 * dt)
        _, middle_rate = self._solve_stage(middle_data, head + dt * scheme.a10 * rate)
        end_data = self._data_at(step.end * (1 - _JUST_BEFORE))._replace(time=step.end)
        state, end_rate = self._solve_stage(end_data, head + dt * (scheme.a20 * rate + scheme.a21 * middle_rate))
        return state, middle_rate, end_rate

    def _estimate(self, step: TimeStep, rates: Sequence[Floats], rate_error: float, noise: float) -> _StepError:
        """The error of a step with the rates r0, r1 and r2, given the error of r0 and the rounding of the heads."""
        r0, r1, r2 = (rate[self._storing_dofs] for rate in rates)
        e0, e1, e2 = _ERROR_WEIGHTS
        difference = r2 - r1 if step.starts_afresh else e0 * r0 + e1 * r1 + e2 * r2
        own_norms = [np.abs(vector).max(initial=0) for vector in (difference, r1 - r0, r0, r1, r2)]
        size, jump, before, *during = np.max(self.model.ranks.gather(own_norms), axis=0).tolist()

        least_rate = noise / step.length
        has_jumped = jump > _JUMP * max(before, *during) + least_rate
        if size <= least_rate:
            return _StepError(0.0, has_jumped)
        if step.starts_afresh:
            error = _ERROR_CONSTANT * ((size - least_rate) / max(during)) ** 2
            return _StepError(error, has_jumped, _SDIRK_RATE_ERROR * size)
        own_size = max(size - least_rate - (e0 - e1) * rate_error, 0.0)  # r1 errs as r0 does, with the other sign
        return _StepError(own_size / max(before, *during), has_jumped, _TR_BDF2_RATE_ERROR * own_size)

    def _data_at(self, time: float) -> Data:
        return self._forcing.at(time) if self._constant_data is None else self._constant_data._replace(time=time)

    def _factorize_for(self, dt: float) -> None:
        if not math.isclose(_GAMMA * dt, self._gamma_dt, rel_tol=_SAME_STEP):
            self._gamma_dt = _GAMMA * dt
            with self.model.watch.phase("assemble"):
                condensed = self.stage_matrix().condensed()
            self.system.factorize(condensed)

    def _solve_stage(self, data: Data, explicit: Floats) -> tuple[State, Floats]:
        """Solve M r + K h = b with h = explicit + gamma dt r. Returns the state and the rate of change r."""
        model = self.model
        mass = self.mass
        explicit = np.where(np.abs(explicit) < _VANISHED, 0.0, explicit)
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


def _noise_in(extremes: Floats) -> float:
    """The rounding error of heads between these extremes."""
    return float(_NOISE_OF_RANGE * np.ptp(extremes) + _NOISE_OF_LEVEL * np.abs(extremes).max())


def _storing_dofs(model: Model) -> Ints:
    """The heads that store water, and so have a rate of change of their own: the nodes, and the wells with casings."""
    wells = zip(model.problem.wells, model.links.named, strict=False)
    cased = np.array([lumped.dof for well, lumped in wells if well.casing_radius is not None], np.int64)
    return np.append(np.arange(model.space.nodes), cased)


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
    """The value of every dof at t = 0. A well or a boundary with a rate has the mean head of its nodes."""
    extra_dofs = model.links.size - model.space.size
    head = np.append(initial_head(model.space, model.coefficients), np.zeros(extra_dofs))
    for number in range(len(model.problem.wells)):
        head[model.links.named[number].dof] = _resting_level(model, number, head)
    sides = model.boundaries.sides
    for boundary in np.flatnonzero(model.links.dof_of_boundary >= 0):
        levels = head[sides.dofs[sides.boundary == boundary]]
        head[model.links.dof_of_boundary[boundary]] = model.ranks.sum(levels.sum()) / model.ranks.sum(levels.size)
    return head


def _resting_level(model: Model, well: int, head: Floats) -> float:
    """The head in a well at which, in total, no water enters it: the mean head of its walls, weighted by T."""
    crossings = [crossing for crossing in model.crossings if crossing.wall.well == well]
    weights = np.array([crossing.wall.transmissivity for crossing in crossings])
    levels = [np.average(head[crossing.dofs], weights=crossing.conductances) for crossing in crossings]
    return float(model.ranks.sum(weights @ levels) / model.ranks.sum(weights.sum()))
