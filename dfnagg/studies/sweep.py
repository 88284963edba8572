"""Many steady scenarios on one mesh, which share its local matrices and its symbolic factorization."""

import logging
from collections.abc import Mapping, MutableMapping, Sequence
from dataclasses import asdict, dataclass
from itertools import chain
from typing import Any

from dfnagg.errors import InputError
from dfnagg.flow.model.model import Model, assemble_model
from dfnagg.flow.problem import Problem
from dfnagg.flow.results.report import size_figures
from dfnagg.flow.results.resolution import warn_of_coarse_cells
from dfnagg.flow.results.warnings import report_left_out, warn_of_no_path
from dfnagg.mesh.given_arrays import cell_properties
from dfnagg.mesh.mesh import Mesh
from dfnagg.options import DEFAULT_ORDER, Method
from dfnagg.runtime.workers import Workers
from dfnagg.studies.scenario_solver import Outcome, Runner, digest, run_scenarios
from dfnagg.studies.scenarios import PROPERTIES, Changes, Scenario
from dfnagg.version import VERSION

log = logging.getLogger("dfnagg")

#: From this many factorizations on, the best ordering repays its cost.
_MANY = 10


@dataclass(frozen=True, eq=False)
class Swept:
    #: Columns "scenario", "flow.NAME", "well_head.NAME", "boundary_head.NAME", "balance_error" and "error", with None
    #: where there is nothing.
    table: Mapping[str, list[Any]]
    report: Mapping[str, Any]


def sweep(
    mesh: Mesh,
    problem: Problem,
    scenarios: Sequence[Scenario | Mapping[str, Any]],
    order: int = DEFAULT_ORDER,
    *,
    basis: str = Method.basis,
    stabilization: str = Method.stabilization,
    solver: str = Method.solver,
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
    if solver == "petsc":
        raise InputError("a sweep solves on several threads, which PETSc does not allow: use another solver")
    workers, finished = workers or Workers(), {} if finished is None else finished
    changes = Changes(dict.fromkeys(chain.from_iterable(row.values for row in rows)), problem, mesh.layout)
    model = assemble_model(mesh, changes.problem, Method(order, basis, stabilization, solver), workers.threads)
    left_out, setting = report_left_out(model), _digest_of_setting(model)
    warn_of_no_path(model)
    warn_of_coarse_cells(model)
    keys = [digest(setting, row.values, row.fault) for row in rows]
    outcomes = [finished.get(key) for key in keys]
    waiting = [number for number, outcome in enumerate(outcomes) if outcome is None]
    if len(waiting) < len(rows):
        log.info(f"resuming: {len(rows) - len(waiting):,} of {len(rows):,} scenarios are already done")
    factorizations = sum(any(changes.columns[key].kind in PROPERTIES for key in row.values) for row in rows)
    runner = Runner(model, changes, repeated=factorizations >= _MANY)
    with model.watch.phase("scenarios"):
        arriving = run_scenarios(runner, setting, [rows[number] for number in waiting], workers)
        for outcome, number in zip(arriving, waiting, strict=True):
            outcomes[number] = outcome
            if "error" in outcome:
                log.warning(f"{rows[number].place or f'scenario {rows[number].name}'}: {outcome['error']}")
            else:
                finished[keys[number]] = outcome
    wells = [well.name for well in problem.wells]
    names = dict.fromkeys([*(boundary.label for boundary in changes.problem.boundaries), *wells])
    columns = [*(f"flow.{name}" for name in names), *(hub.key for hub in model.links.named), "balance_error", "error"]
    table = {name: [(outcome or {}).get(name) for outcome in outcomes] for name in columns}
    report = {
        **size_figures(model),
        **left_out,
        "scenarios": len(rows),
        "resumed": len(rows) - len(waiting),
        "failed": sum(error is not None for error in table["error"]),
        "seconds": model.watch.seconds(),
    }
    return Swept({"scenario": [row.name for row in rows], **table}, report)


def _digest_of_setting(model: Model) -> str:
    mesh = model.inactive.whole.mesh
    layout = {name: value for name, value in asdict(mesh.layout).items() if name != "region"}  # as older logs have it
    geometry = mesh.points, mesh.offsets, mesh.connectivity, mesh.sheet, layout
    return digest(VERSION, *geometry, cell_properties(model.given), model.problem, model.method)
