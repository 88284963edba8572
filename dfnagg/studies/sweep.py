"""A sweep: the study of many steady scenarios on one mesh, which share its local matrices."""

from collections.abc import Mapping, MutableMapping, Sequence
from dataclasses import dataclass
from typing import Any

from dfnagg.errors import InputError
from dfnagg.flow.model.model import Model, assemble_model
from dfnagg.flow.parameters import ParameterSet
from dfnagg.flow.problem import Problem
from dfnagg.flow.results.quantities import quantities_of
from dfnagg.flow.results.report import size_figures
from dfnagg.flow.results.resolution import warn_of_coarse_cells
from dfnagg.flow.results.warnings import report_left_out, warn_of_no_path
from dfnagg.mesh.given_arrays import cell_properties
from dfnagg.mesh.mesh import Mesh
from dfnagg.options import DEFAULT_ORDER, Method
from dfnagg.runtime.workers import Workers
from dfnagg.studies.scenario_solver import ScenarioSolver
from dfnagg.studies.scenarios import Scenario, check_columns
from dfnagg.studies.study import CaseRow, Study, StudyCase, run_study

#: From this many factorizations on, the best ordering repays its cost.
_MANY_FACTORIZATIONS = 10


@dataclass(frozen=True, eq=False)
class Swept:
    """The results of a sweep."""

    #: The columns "scenario", "flow.NAME", "well_head.NAME", "boundary_head.NAME", "balance_error" and "error", with
    #: None where there is nothing.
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
    finished: MutableMapping[str, CaseRow] | None = None,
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
    workers = workers or Workers()

    headings = dict.fromkeys(heading for row in rows for heading in row.values)
    parameters = check_columns(headings, problem, mesh.layout)
    model = assemble_model(mesh, parameters.problem, Method(order, basis, stabilization, solver), workers.threads)
    left_out = report_left_out(model)
    warn_of_no_path(model)
    warn_of_coarse_cells(model)

    study = _study_of(model, parameters, rows)
    cases = [StudyCase(row.place or f"scenario {row.name}", row.values, row.fault) for row in rows]
    with model.watch.phase("scenarios"):
        results = run_study(study, cases, workers, finished)

    table = {"scenario": [row.name for row in rows], **results.table(_result_columns(model))}
    report = {
        **size_figures(model),
        **left_out,
        "scenarios": len(rows),
        "resumed": results.resumed,
        "failed": results.failed,
        "seconds": model.watch.seconds(),
    }
    return Swept(table, report)


def _study_of(model: Model, parameters: ParameterSet, rows: Sequence[Scenario]) -> Study:
    factorizations = sum(any(parameters.by_name[name].is_property for name in row.values) for row in rows)
    solver = ScenarioSolver(model, parameters, is_repeated=factorizations >= _MANY_FACTORIZATIONS)
    mesh = model.inactive.whole.mesh
    geometry = (mesh.points, mesh.offsets, mesh.connectivity, mesh.sheet, mesh.layout)
    setting = (geometry, cell_properties(model.given), model.problem, model.method)
    return Study("scenarios", setting, solver, solver.remote())


def _result_columns(model: Model) -> list[str]:
    """The columns of a scenario that succeeds. They are known even if none does."""
    return [*(quantity.key for quantity in quantities_of(model)), "balance_error"]
