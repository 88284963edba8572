"""Solves the scenarios of a sweep: in turn, in forked processes, or on a cluster."""

import hashlib
import json
import threading
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.errors import DfnError, InputError
from dfnagg.flow.model.data import Forcing
from dfnagg.flow.model.model import Model, assemble_model
from dfnagg.flow.model.steady import Steady, system_of
from dfnagg.flow.results.flows import side_inflows
from dfnagg.flow.results.quantities import named_values
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.mesh.given_arrays import cell_properties
from dfnagg.mesh.mesh import Mesh
from dfnagg.options import Method
from dfnagg.runtime.forking import can_fork, map_forked
from dfnagg.runtime.progress import track
from dfnagg.runtime.workers import Workers
from dfnagg.studies.scenarios import Changes, Scenario

#: A scenario's results by column, or only its "error".
Outcome = dict[str, Any]

#: Every batch for a cluster carries the mesh, so there are about this many corners in all batches together.
_CLUSTER_CORNERS = 50_000_000


def digest(*parts: Any) -> str:
    def plain(part: Any) -> Any:
        if isinstance(part, np.ndarray):
            return hashlib.sha256(np.ascontiguousarray(part).tobytes()).hexdigest()
        return asdict(part) if hasattr(part, "__dataclass_fields__") else repr(part)

    return hashlib.sha256(json.dumps(parts, default=plain).encode()).hexdigest()


class Runner:
    """Solves scenarios. Each thread keeps its own factorization, and renews it only when transmissivities change."""

    def __init__(self, model: Model, changes: Changes, repeated: bool) -> None:
        self.model, self.changes, self.repeated, self._own = model, changes, repeated, threading.local()
        self._forcing = Forcing(model)

    def __call__(self, scenario: Scenario) -> Outcome:
        try:
            if scenario.fault is not None:
                raise InputError(scenario.fault)
            return self._solve(scenario)
        except DfnError as error:
            return {"error": str(error)}

    @cached_property
    def _condensed(self) -> LocalMatrices:
        return self.model.stiffness.condensed()

    def _solver(self, factors: Floats) -> Steady:
        """The solver for the model with each fracture's transmissivity multiplied, which needs no new assembly."""
        base, own = self.model, vars(self._own)
        if "factors" not in own or not np.array_equal(factors, own["factors"]):
            of_part = base.by_part(factors)
            system = own["system"] if own else system_of(base, self.repeated)
            condensed = None if self._condensed is base.stiffness else self._condensed.scaled(of_part)
            own.update(factors=factors, system=system, solver=Steady(base.scaled(of_part), system, condensed))
        solver: Steady = own["solver"]
        return solver

    def _solve(self, scenario: Scenario) -> Outcome:
        solver = self._solver(self.changes.factors(scenario, self.model))
        state = solver.solve(self.changes.data(scenario, self._forcing))
        values = named_values(solver.model, state)
        terms = np.array([*(flow for key, flow in values.items() if key.startswith("flow.")), state.data.sources.sum()])
        scale = max(float(np.abs(side_inflows(solver.model, state)).sum()), float(np.abs(terms).sum())) / 2
        return {**values, "balance_error": abs(float(terms.sum())) / (scale or 1.0)}


def run_scenarios(runner: Runner, setting: str, scenarios: list[Scenario], workers: Workers) -> Iterator[Outcome]:
    if workers.scheduler is not None and scenarios:
        given = runner.model.given
        mesh = replace(given, cell_data=cell_properties(given), point_data={}, field_data={}, report={})
        mesh = replace(mesh, history=tuple(step for step in given.history if step["stage"] != "solve"))
        step = -(-len(scenarios) // int(np.clip(_CLUSTER_CORNERS // len(mesh.connectivity), 16, 256)))
        work = partial(_run_batch, setting, mesh, runner.changes, runner.model.method, runner.repeated)
        batches = [scenarios[first : first + step] for first in range(0, len(scenarios), step)]
        return chain.from_iterable(workers.map(work, batches, "scenarios"))
    if workers.threads == 1 or len(scenarios) < 3 or not can_fork():
        return workers.map(runner, scenarios, "scenarios")
    # The solvers hold Python's lock, so threads would take turns. Processes forked after the first scenario inherit
    # the model and its symbolic factorization.
    first = runner(scenarios[0])
    return track(chain([first], map_forked(runner, scenarios[1:], workers.threads)), "scenarios", len(scenarios))


_on_this_worker: dict[str, Runner] = {}
_lock = threading.Lock()


def _run_batch(
    setting: str, mesh: Mesh, changes: Changes, method: Method, repeated: bool, batch: list[Scenario]
) -> list[Outcome]:
    """On a cluster's worker, which assembles for its first batch and keeps the model for the next."""
    key = digest(setting, changes.columns, repeated)
    with _lock:
        if key not in _on_this_worker:
            _on_this_worker.clear()
            _on_this_worker[key] = Runner(assemble_model(mesh, changes.problem, method), changes, repeated)
        runner = _on_this_worker[key]
    return [runner(scenario) for scenario in batch]
