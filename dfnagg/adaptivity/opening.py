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
from dfnagg.options import Accuracy, Method, Plan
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
    #: Whether each fracture is to be solved; None for all.
    backbone: Bools | None = None
    #: The mesh with every sheet bare, if it has been made.
    bare: Mesh | None = None


class Opening:
    """Finds a network's traces, and chooses the first mesh for a problem on it."""

    def __init__(
        self, network: Network, problem: Problem, plan: Plan, accuracy: Accuracy, budget: Budget, workers: Workers
    ) -> None:
        self.geometry, self.coarse_sizing, self.record = plan_mesh(network, plan.meshing, workers, coarse=True)
        self._problem = problem
        self._plan = plan
        self._accuracy = accuracy
        self._budget = budget
        self._workers = workers
        is_mesh_given = plan.meshing.fineness is not None or plan.meshing.grade is not None
        self._may_look = not is_mesh_given and problem.time is None and not problem.has_exact
        #: The first look, if one was taken.
        self.look: FirstLook | None = None
        self._proposal: Proposal | None = None

    @property
    def is_over_budget(self) -> bool:
        """Whether the first mesh was made coarser than the accuracy needs, of which the user has been told."""
        return self._proposal is not None and self._proposal.rtol > self._accuracy.rtol

    def first(self) -> Start:
        """The start to try first."""
        if self._may_look and len(self.geometry.layout.fracture_ids) >= LARGE_NETWORK:
            return self._advised(self._budget.unknowns)
        sizing = self.coarse_sizing._replace(grade=self.coarse_sizing.grade or FIRST_GRADE)
        return Start(spare_unreached(self.geometry, sizing, self._problem, self._workers), self._plan.method)

    def smaller(self, unknowns: int) -> Start | None:
        """A start that should fit the budget, now that the last has so many unknowns; None if there is none."""
        if not self._may_look:
            return None
        last = self._proposal
        if last is None:
            return self._advised(self._budget.unknowns)
        start = self._advised(int(_MARGIN * last.unknowns * self._budget.unknowns / unknowns))
        assert self._proposal is not None
        return start if self._proposal.unknowns < last.unknowns else None

    def _wanted(self, look: FirstLook, max_unknowns: int) -> Proposal:
        """The plan for the accuracy. It has minor fractures only where solving all is costly and not asked for."""
        accuracy = self._accuracy
        for_all = look.propose(accuracy.rtol, all_fractures=True)
        if accuracy.all_fractures or accuracy.travel_times or for_all.unknowns <= min(LARGE_SOLVE, max_unknowns):
            return for_all
        return look.propose(accuracy.rtol, all_fractures=False)

    def _advised(self, max_unknowns: int) -> Start:
        """The start that the first look advises, for so many predicted unknowns at most."""
        plan, accuracy = self._plan, self._accuracy
        bare = None
        if self.look is None:
            self._problem.check_solvable()
            bare = bare_sheets(self.geometry, np.arange(self.geometry.layout.sheets), self._workers)
            order = None if plan.chooses_order else plan.method.order
            self.look = FirstLook(bare, self._problem, order, self._workers.threads)
        wanted = self._proposal or self._wanted(self.look, max_unknowns)
        fitting = self.look.fit(wanted, max_unknowns)
        if fitting.rtol > wanted.rtol == accuracy.rtol:
            log.warning(
                f"--rtol {accuracy.rtol:g} should take about {self._budget.cost_of(wanted.unknowns)}, but "
                f"{self._budget}: going on with the finest mesh that fits"
            )
        self._proposal = fitting
        needs = fitting.needs
        log.info(f"first look: {fitting}")
        backbone = None if fitting.has_all_fractures else needs.backbone
        return Start(sizing_for(needs, self.geometry.layout), replace(plan.method, order=needs.order), backbone, bare)
