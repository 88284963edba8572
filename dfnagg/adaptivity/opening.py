"""The first mesh of the adaptive loop: the same on every fracture or, in a large network, as a first look advises."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfnagg.adaptivity.budget import Budget
from dfnagg.adaptivity.first_look import FirstLook, Proposal
from dfnagg.adaptivity.unreached import spare_unreached
from dfnagg.arrays import Bools
from dfnagg.flow.problem import Problem
from dfnagg.mesh.mesh import Mesh
from dfnagg.meshing.stage import bare_sheets, plan_mesh, sizing_for
from dfnagg.meshing.triangulation import Sizing
from dfnagg.network.network import Network
from dfnagg.network.traced import Constraints
from dfnagg.options import Accuracy, Method, Plan
from dfnagg.runtime.parking import parked
from dfnagg.runtime.workers import Workers

log = logging.getLogger("dfnagg")

#: A network with at least this many fractures gets a first look. In a smaller one there is little to save.
LARGE_NETWORK = 2000
#: All fractures get a flow if that takes at most this many unknowns, which are some seconds' work.
LARGE_SOLVE = 500_000
#: The --grade of the first mesh, unless one is given.
FIRST_GRADE = 2.0
#: After a first mesh that was too large, the next aims at this share of what would have fitted.
_MARGIN = 0.95


class Start(NamedTuple):
    """How to make and to solve a first mesh."""

    sizing: Sizing
    method: Method
    budget: Budget
    #: Whether each fracture is to be solved; None for all.
    backbone: Bools | None = None
    #: The mesh with every sheet bare, if it has been made.
    bare: Mesh | None = None


class Opening:
    """Finds a network's traces, and chooses the first mesh for a problem on it."""

    def __init__(self, network: Network, problem: Problem, plan: Plan, accuracy: Accuracy, workers: Workers) -> None:
        geometry, self.coarse_sizing, self.record = plan_mesh(network, plan.meshing, workers, coarse=True)
        constraints = Constraints._make(map(parked, geometry.constraints))
        layout = replace(geometry.layout, nodes=parked(geometry.layout.nodes))
        self.geometry = replace(geometry, layout=layout, constraints=constraints)
        self._problem = problem
        self._plan = plan
        self._accuracy = accuracy
        self._workers = workers
        is_mesh_given = plan.meshing.fineness is not None or plan.meshing.grade is not None
        self._may_look = not is_mesh_given and problem.time is None and not problem.has_exact
        #: The first look, if one was taken.
        self.look: FirstLook | None = None
        self._proposal: Proposal | None = None
        #: How many times its predicted unknowns a mesh is taken to have.
        self._overrun = 1.0

    @property
    def is_over_budget(self) -> bool:
        """Whether the first mesh was made coarser than the accuracy needs, of which the user has been told."""
        return self._proposal is not None and self._proposal.rtol > self._accuracy.rtol

    def first(self) -> Start:
        """The start to try first."""
        if self._may_look and len(self.geometry.layout.fracture_ids) >= LARGE_NETWORK:
            return self._after_looking()
        method = self._plan.method
        sizing = self.coarse_sizing._replace(grade=self.coarse_sizing.grade or FIRST_GRADE)
        sizing = spare_unreached(self.geometry, sizing, self._problem, self._workers)
        return Start(sizing, method, Budget.of(self._accuracy, self._problem, method.order))

    def smaller(self, unknowns: int) -> Start | None:
        """A start that should fit the budget, now that the last has so many unknowns; None if there is none."""
        last = self._proposal
        if self.look is None or last is None:
            return self._after_looking() if self._may_look else None
        self._overrun = unknowns / last.unknowns / _MARGIN
        return None if last.is_coarsest else self._start_from(self.look, last)

    def _after_looking(self) -> Start:
        """Take the first look. Its start has minor fractures only where solving all is costly and not asked for."""
        plan, accuracy = self._plan, self._accuracy
        self._problem.check_solvable()
        bare = bare_sheets(self.geometry, np.arange(self.geometry.layout.sheets), self._workers)
        order = None if plan.chooses_order else plan.method.order
        self.look = FirstLook(bare, self._problem, order, self._workers.threads)
        wanted = self.look.propose(accuracy.rtol, all_fractures=True)
        is_costly = wanted.unknowns > LARGE_SOLVE or not self._fits(wanted)
        if is_costly and not (accuracy.all_fractures or accuracy.travel_times):
            wanted = self.look.propose(accuracy.rtol, all_fractures=False)
        return self._start_from(self.look, wanted)._replace(bare=bare)

    def _start_from(self, look: FirstLook, wanted: Proposal) -> Start:
        """The start for a proposal, or for the most accurate one that fits the budget."""
        fitting = wanted
        while not (self._fits(fitting) or fitting.is_coarsest):
            fitting = look.relax(fitting)
        if fitting is not wanted and not self.is_over_budget:
            budget = self._budget_for(wanted)
            log.warning(
                f"--rtol {wanted.rtol:g} should take about {budget.cost_of(self._overrun * wanted.unknowns)}, "
                f"but {budget}: going on with the finest mesh that fits"
            )
        log.info(f"first look: {fitting}")
        self._proposal = fitting
        needs = fitting.needs
        return Start(
            sizing=sizing_for(needs, self.geometry.layout),
            method=replace(self._plan.method, order=needs.order),
            budget=self._budget_for(fitting),
            backbone=None if fitting.has_all_fractures else needs.backbone,
        )

    def _budget_for(self, proposal: Proposal) -> Budget:
        return Budget.of(self._accuracy, self._problem, proposal.needs.order, proposal.minor_share)

    def _fits(self, proposal: Proposal) -> bool:
        return self._overrun * proposal.unknowns <= self._budget_for(proposal).unknowns
