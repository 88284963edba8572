"""Many steady scenarios on one mesh, which share its local matrices and its symbolic factorization."""

import hashlib
import json
import logging
import threading
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from dfnagg import __version__
from dfnagg.errors import DfnError, InputError
from dfnagg.flow.connectivity import report_left_out, warn_of_no_path
from dfnagg.flow.method import Method
from dfnagg.flow.model import Model
from dfnagg.flow.problem import Problem
from dfnagg.flow.scenarios import PROPERTIES, Changes, Scenario
from dfnagg.flow.system import System
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.forking import can_fork, map_forked
from dfnagg.runtime.progress import track
from dfnagg.runtime.timing import Stopwatch
from dfnagg.runtime.workers import Workers

log = logging.getLogger("dfnagg")

#: A scenario's results by column, or only its "error".
Outcome = dict[str, Any]

#: Every batch for a cluster carries the mesh, so there are about this many corners in all batches together.
_CLUSTER_CORNERS = 50_000_000
#: From this many factorizations on, the best ordering repays its cost.
_MANY = 10


@dataclass(frozen=True, eq=False)
class Swept:
    #: Columns "scenario", "flow.NAME", "well_head.NAME", "balance_error" and "error", with None where there is nothing.
    table: Mapping[str, list[Any]]
    report: Mapping[str, Any]


def sweep(
    mesh: Mesh,
    problem: Problem,
    scenarios: Sequence[Scenario | Mapping[str, Any]],
    order: int = 1,
    *,
    basis: str = "orthonormal",
    stabilization: str = "paper",
    solver: str = "auto",
    workers: Workers | None = None,
    finished: MutableMapping[str, Outcome] | None = None,
) -> Swept:
    """Solve each scenario, such as {"transmissivity.2": 1e-6, "head.xmin": 5}. One that fails loses no other.

    Each result is put in `finished` as it arrives, under a digest of all that decides it, and any already there is
    not computed again.
    """
    rows = [row if isinstance(row, Scenario) else Scenario(str(i), row) for i, row in enumerate(scenarios, 1)]
    if not rows:
        raise InputError("there are no scenarios")
    workers, finished = workers or Workers(), {} if finished is None else finished
    changes = Changes(dict.fromkeys(chain.from_iterable(row.values for row in rows)), problem, mesh.layout.fracture_ids)
    model = Model(mesh, changes.problem, Method(order, basis, stabilization, solver), workers.threads)
    left_out, setting = report_left_out(model), _digest_of_setting(model)
    warn_of_no_path(model)
    keys = [_digest(setting, row.values, row.fault) for row in rows]
    outcomes = [finished.get(key) for key in keys]
    waiting = [number for number, outcome in enumerate(outcomes) if outcome is None]
    if len(waiting) < len(rows):
        log.info(f"resuming: {len(rows) - len(waiting):,} of {len(rows):,} scenarios are already done")
    factorizations = sum(any(changes.columns[key].kind in PROPERTIES for key in row.values) for row in rows)
    runner = _Runner(model, changes, repeated=factorizations >= _MANY)
    with model.watch.phase("scenarios"):
        arriving = _outcomes(runner, setting, [rows[number] for number in waiting], workers)
        for outcome, number in zip(arriving, waiting, strict=True):
            outcomes[number] = outcome
            if "error" in outcome:
                log.warning(f"{rows[number].place or f'scenario {rows[number].name}'}: {outcome['error']}")
            else:
                finished[keys[number]] = outcome
    wells = [well.name for well in problem.wells]
    names = dict.fromkeys([*(boundary.label for boundary in changes.problem.boundaries), *wells])
    columns = [*(f"flow.{name}" for name in names), *(f"well_head.{name}" for name in wells), "balance_error", "error"]
    table = {name: [(outcome or {}).get(name) for outcome in outcomes] for name in columns}
    report = {
        "cells": mesh.cells,
        "vertices": len(mesh.points),
        "order": order,
        "dofs": model.stiffness.size,
        **({"left_out": left_out} if left_out["cells"] else {}),
        "scenarios": len(rows),
        "resumed": len(rows) - len(waiting),
        "failed": sum(error is not None for error in table["error"]),
        "seconds": model.watch.seconds(),
    }
    return Swept({"scenario": [row.name for row in rows], **table}, report)


def _digest(*parts: Any) -> str:
    def plain(part: Any) -> Any:
        if isinstance(part, np.ndarray):
            return hashlib.sha256(np.ascontiguousarray(part).tobytes()).hexdigest()
        return asdict(part) if hasattr(part, "__dataclass_fields__") else repr(part)

    return hashlib.sha256(json.dumps(parts, default=plain).encode()).hexdigest()


def _digest_of_setting(model: Model) -> str:
    mesh = model.mesh
    geometry = mesh.points, mesh.offsets, mesh.connectivity, mesh.sheet, mesh.layout
    return _digest(__version__, *geometry, model.problem, model.method)


class _Runner:
    """Solves scenarios. Each thread keeps its own factorization, and renews it only when transmissivities change."""

    def __init__(self, model: Model, changes: Changes, repeated: bool) -> None:
        self.model, self.changes, self.repeated, self._own = model, changes, repeated, threading.local()

    def __call__(self, scenario: Scenario) -> Outcome:
        try:
            if scenario.fault is not None:
                raise InputError(scenario.fault)
            return self._solve(scenario)
        except DfnError as error:
            return {"error": str(error)}

    def _solve(self, scenario: Scenario) -> Outcome:
        base, own = self.model, vars(self._own)
        factors, data = self.changes.factors(scenario, base), self.changes.data(scenario, base)
        if "system" not in own:
            own["system"] = System(base.space, base.system.free, base.method.solver, Stopwatch(), self.repeated)
        if "factors" not in own or not np.array_equal(factors, own["factors"]):
            own["factors"], own["model"] = factors, base.rescaled(factors, own["system"])
        model = own["model"]
        state = model.solve(data)
        flows, heads = model.flows(state), model.well_heads(state)
        terms = np.array([*flows.values(), data.sources.sum()])
        scale = max(float(np.abs(model.side_inflows(state)).sum()), float(np.abs(terms).sum())) / 2
        return {
            **{f"flow.{name}": flow for name, flow in flows.items()},
            **{f"well_head.{name}": head for name, head in heads.items()},
            "balance_error": abs(float(terms.sum())) / (scale or 1.0),
        }


def _outcomes(runner: _Runner, setting: str, scenarios: list[Scenario], workers: Workers) -> Iterator[Outcome]:
    if workers.scheduler is not None and scenarios:
        mesh = replace(runner.model.mesh, cell_data={}, point_data={}, field_data={}, report={})
        step = -(-len(scenarios) // int(np.clip(_CLUSTER_CORNERS // len(mesh.connectivity), 16, 256)))
        work = partial(_run_batch, setting, mesh, runner.changes, runner.model.method, runner.repeated)
        batches = [scenarios[first : first + step] for first in range(0, len(scenarios), step)]
        return chain.from_iterable(workers.map(work, batches, "scenarios"))
    if workers.threads == 1 or len(scenarios) < 3 or not can_fork():
        return workers.map(runner, scenarios, "scenarios")
    # The solvers hold Python's lock, so threads would take turns. Processes forked after the first scenario inherit
    # the model and its symbolic factorization.
    later = map_forked(runner, scenarios[1:], workers.threads)
    return track(chain(map(runner, scenarios[:1]), later), "scenarios", len(scenarios))


_on_this_worker: dict[str, _Runner] = {}
_lock = threading.Lock()


def _run_batch(
    setting: str, mesh: Mesh, changes: Changes, method: Method, repeated: bool, batch: list[Scenario]
) -> list[Outcome]:
    """On a cluster's worker, which assembles for its first batch and keeps the model for the next."""
    key = _digest(setting, changes.columns, repeated)
    with _lock:
        if key not in _on_this_worker:
            _on_this_worker.clear()
            _on_this_worker[key] = _Runner(Model(mesh, changes.problem, method), changes, repeated)
        runner = _on_this_worker[key]
    return [runner(scenario) for scenario in batch]
