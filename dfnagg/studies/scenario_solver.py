"""Solves one scenario of a sweep after another, on a model that is assembled only once.

A cell's matrix is proportional to its transmissivity. So a scenario only scales each fracture's matrices, and keeps the
pattern of the global matrix and its symbolic factorization. One that changes only heads, fluxes and rates keeps the
numeric factorization too.
"""

import threading
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.model.balancing import system_of
from dfnagg.flow.model.data import Forcing
from dfnagg.flow.model.model import Model, assemble_model
from dfnagg.flow.model.state import State
from dfnagg.flow.model.steady import SteadySolver
from dfnagg.flow.parameters import ParameterSet
from dfnagg.flow.results.flows import side_inflows
from dfnagg.flow.results.quantities import named_values
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.linalg.system import System
from dfnagg.mesh.given_arrays import cell_properties
from dfnagg.mesh.mesh import Mesh
from dfnagg.options import Method
from dfnagg.studies.study import CaseRow, RemoteSolver

#: Every batch for a cluster carries the mesh. All batches together should carry about this many corners of cells.
_CLUSTER_CORNERS = 50_000_000
#: The range for the number of those batches.
_CLUSTER_BATCHES = (16, 256)


class _LastSolve(threading.local):
    """What one thread keeps from its last scenario."""

    #: The factor on each fracture's transmissivity.
    factors: Floats
    #: The solver for those factors.
    steady: SteadySolver | None = None
    #: The linear system that all the thread's solvers take over, with its symbolic factorization.
    system: System | None = None


class ScenarioSolver:
    """The function from a scenario's values to its row of results. Each thread keeps a factorization of its own.

    `is_repeated` says that the matrix will be factorized often enough to repay the best ordering.
    """

    def __init__(self, model: Model, parameters: ParameterSet, is_repeated: bool) -> None:
        self._model = model
        self._parameters = parameters
        self._is_repeated = is_repeated
        self._forcing = Forcing(model)
        self._last = _LastSolve()

    def __call__(self, values: Mapping[str, Any]) -> CaseRow:
        steady = self._steady_solver(self._parameters.transmissivity_factors(values, self._model))
        state = steady.solve(self._parameters.data(values, self._forcing))
        answers = named_values(steady.model, state)
        return {**answers, "balance_error": _balance_error(steady.model, state, answers)}

    @cached_property
    def _condensed(self) -> LocalMatrices:
        """The local matrices after static condensation, which commutes with scaling them."""
        return self._model.stiffness.condensed()

    def _steady_solver(self, factors: Floats) -> SteadySolver:
        """The solver for the model with each fracture's transmissivity multiplied by its factor."""
        model = self._model
        last = self._last
        if last.steady is not None and np.array_equal(factors, last.factors):
            return last.steady
        by_part = model.by_part(factors)
        if last.system is None:
            last.system = system_of(model, self._is_repeated)
        condensed = None if self._condensed is model.stiffness else self._condensed.scaled(by_part)
        last.steady = SteadySolver(model.scaled(by_part), last.system, condensed)
        last.factors = factors
        return last.steady

    def remote(self) -> RemoteSolver:
        """The means for a cluster's workers to make this solver, from a mesh with only what assembly reads."""
        given = self._model.given
        history = tuple(step for step in given.history if step["stage"] != "solve")
        mesh = replace(
            given, cell_data=cell_properties(given), point_data={}, field_data={}, report={}, history=history
        )
        return RemoteSolver(
            make=partial(_assemble_solver, mesh, self._parameters, self._model.method, self._is_repeated),
            options=(self._parameters.by_name, self._is_repeated),
            batches=int(np.clip(_CLUSTER_CORNERS // len(mesh.connectivity), *_CLUSTER_BATCHES)),
        )


def _assemble_solver(mesh: Mesh, parameters: ParameterSet, method: Method, is_repeated: bool) -> ScenarioSolver:
    return ScenarioSolver(assemble_model(mesh, parameters.problem, method), parameters, is_repeated)


def _balance_error(model: Model, state: State, answers: Mapping[str, float]) -> float:
    """The net inflow from all boundaries, wells and sources, relative to the flow through the network."""
    flows = [flow for key, flow in answers.items() if key.startswith("flow.")]
    inflows = np.array([*flows, state.data.sources.sum()])
    # Water may enter and leave through one boundary, which only the sum over the sides of cells shows.
    gross_by_side = float(np.abs(side_inflows(model, state)).sum())
    gross_by_name = float(np.abs(inflows).sum())
    throughflow = max(gross_by_side, gross_by_name) / 2
    return abs(float(inflows.sum())) / (throughflow or 1.0)
