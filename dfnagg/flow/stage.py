"""Stage 4: the head and the flows on a conforming mesh."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Floats
from dfnagg.flow.bounds.intervals import Bounds, find_bounds, needs_solves
from dfnagg.flow.bounds.reporting import WIDE, attach_flux, bound_figures, warn_if_wide
from dfnagg.flow.model.data import Forcing
from dfnagg.flow.model.model import Model, assemble_model
from dfnagg.flow.model.steady import State, Steady
from dfnagg.flow.model.transient import Stepper
from dfnagg.flow.problem import Problem, describe
from dfnagg.flow.results.balance import Balance
from dfnagg.flow.results.diagnostics import projector_errors
from dfnagg.flow.results.fields import attach_results
from dfnagg.flow.results.flow_tables import Table, flow_table, well_table
from dfnagg.flow.results.history import follow_steps
from dfnagg.flow.results.report import (
    Figures,
    answer_figures,
    balance_figures,
    size_figures,
    solver_figures,
    table_figures,
    time_figures,
)
from dfnagg.flow.results.resolution import warn_of_coarse_cells
from dfnagg.flow.results.warnings import (
    report_early_times,
    report_left_out,
    warn_of_no_path,
    warn_of_overshoot,
    warn_of_sources_in_wells,
)
from dfnagg.lazy import Later, LazyDict
from dfnagg.linalg.spectrum import condition_number
from dfnagg.mesh.mesh import Mesh
from dfnagg.options import DEFAULT_ORDER, Extras, Method
from dfnagg.runtime.ranks import ALONE, Ranks
from dfnagg.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class Solution:
    """A solved problem, at its last step if it is transient."""

    #: The mesh with the point array `head` and the cell arrays of the result.
    mesh: Mesh
    #: What is dear in the report and the tables is found when it is first read.
    report: Mapping[str, Any]
    #: Tables of equally long columns: "wells" (by crossing), "fractures", "traces" and, if transient, "history".
    tables: Mapping[str, Table]
    model: Model
    state: State
    snapshots: Sequence[tuple[float, Floats]] = ()

    @property
    def head(self) -> Floats:
        """The head at each point of the mesh."""
        return self.mesh.point_data["head"]

    @property
    def flow(self) -> Mapping[str, float]:
        """The flow into the network through each boundary and well."""
        return self.report["flow"]  # type: ignore[no-any-return]

    @property
    def flow_bounds(self) -> Mapping[str, Sequence[float]]:
        """The low and the high limit of each true flow. It is empty for transient flow, and without `bounds`."""
        return self.report.get("flow_bounds", {})  # type: ignore[no-any-return]

    def series(self) -> Iterator[tuple[float, Mesh]]:
        """The time and the solved mesh at each of a transient problem's outputs."""
        for time, head in self.snapshots:
            history = (*self.mesh.history[:-1], {**self.mesh.history[-1], "time": time})
            yield time, replace(attach_results(self.model, head, time)[0], history=history)

    def flow_table(self) -> Table:
        """One table of every flow. A row says what `kind` of thing it is about; columns that do not apply are None."""
        return flow_table(self.tables, self.report)

    def linear_system(self) -> tuple[csr_matrix, Floats]:
        """The steady matrix and right-hand side on the free unknowns, moments included."""
        stiffness, data = self.model.stiffness.tied(self.model.links.ties), self.state.data
        free = np.flatnonzero(self.model.clusters.free)
        return stiffness.gather(free), stiffness.total(data.loads - stiffness.apply(data.heads))[free]


def solve(
    mesh: Mesh,
    problem: Problem,
    order: int = DEFAULT_ORDER,
    *,
    basis: str = Method.basis,
    stabilization: str = Method.stabilization,
    solver: str = Method.solver,
    diagnostics: bool = Extras.diagnostics,
    bounds: bool = Extras.bounds,
    workers: Workers | None = None,
) -> Solution:
    """Solve a problem by virtual elements of this order. With `bounds`, steady flows and well heads get intervals.

    >>> from dfnagg.flow.problem import Boundary
    >>> from dfnagg.mesh.foreign.planar import planar_mesh
    >>> strip = planar_mesh([(0, 0, 0), (2, 0, 0), (2, 1, 0), (0, 1, 0)], [0, 4], [0, 1, 2, 3])
    >>> problem = Problem(boundaries=[Boundary("xmin", head=1), Boundary("xmax", head=0)])
    >>> round(solve(strip, problem, order=2).flow["xmin"], 12)
    0.5
    """
    method = Method(order, basis, stabilization, solver)
    return solve_with(mesh, problem, method, Extras(diagnostics, bounds), workers or Workers())


def solve_with(
    mesh: Mesh, problem: Problem, method: Method, extras: Extras, workers: Workers, ranks: Ranks = ALONE
) -> Solution:
    """Over several ranks, each gives its region and gets that back, with the figures of the whole. The first gets the
    tables, and all must read the same lazy entries in the same order."""
    model = assemble_model(mesh, problem, method, workers.threads, ranks=ranks)
    remarks = inspect_model(model, extras)
    solved = find_state(model, WIDE if extras.bounds else None, extras.diagnostics)
    if solved.bounds is not None:
        warn_if_wide(solved.bounds.intervals, "`dfnagg run --rtol R`, a higher --order or a finer mesh")
    return derive_results(model, solved, remarks, extras)


class Remarks(NamedTuple):
    """What can be said of a model before it is solved, since it may explain a failure: figures, and cell arrays."""

    left_out: Figures
    projectors: Figures
    arrays: Mapping[str, Floats]


def inspect_model(model: Model, extras: Extras) -> Remarks:
    left_out = report_left_out(model)
    warn_of_no_path(model)
    warn_of_coarse_cells(model)
    if not extras.diagnostics and model.method.basis != "monomial":
        return Remarks(left_out, {}, {})
    with model.watch.phase("diagnostics"):
        arrays, figures = projector_errors(model)
    return Remarks(left_out, figures, arrays)


class Solved(NamedTuple):
    """The last state of a model, what can be said of the solver that gave it, and its bounds or its earlier steps."""

    state: State
    solver: Figures
    condition: Callable[[], float]
    bounds: Bounds | None = None
    history: Table | None = None
    snapshots: Sequence[tuple[float, Floats]] = ()
    steps: Mapping[str, Any] = {}


def find_state(model: Model, rtol: float | None, keep_factor: bool = False) -> Solved:
    """With an `rtol` to weigh them by, a steady state gets its bounds. `keep_factor` makes `condition` quicker."""
    if model.problem.time is not None:
        stepper = Stepper(model, model.problem.time)
        state, history, snapshots = follow_steps(model, model.problem.time, stepper.initial, iter(stepper))
        solver, steps = solver_figures(stepper.system), time_figures(history, stepper.system)
        steps |= report_early_times(model, float(history["time"][0]))
        return Solved(
            state, solver, lambda: condition_number(stepper.system, stepper.matrices()), None, history, snapshots, steps
        )
    steady = Steady(model)
    state, bounds = steady.solve(Forcing(model).at()), None
    if rtol is not None and needs_solves(model, state):
        bounds = find_bounds(steady, state, rtol)
    solver = solver_figures(steady.system)
    if not keep_factor:
        steady.release()
    if rtol is not None and bounds is None:
        bounds = find_bounds(steady, state, rtol)
    return Solved(state, solver, lambda: condition_number(steady.system, model.stiffness), bounds)


def derive_results(model: Model, solved: Solved, remarks: Remarks, extras: Extras) -> Solution:
    state, watch, condition = solved.state, model.watch, {}
    warn_of_overshoot(model, state)
    warn_of_sources_in_wells(model, state)
    if extras.diagnostics:
        with watch.phase("diagnostics"):
            condition["condition"] = solved.condition()
    with watch.phase("results"):
        mesh, measures = attach_results(model, state.head, state.data.time)
        balance = Balance(model, state)
        tables = LazyDict({} if solved.history is None else {"history": solved.history})
        tables.update(fractures=Later(lambda: balance.fractures), traces=Later(lambda: balance.traces))
        tables["wells"] = well_table(model, state)
        figures = {
            **size_figures(model),
            **({"nnz": Later(model.count_nonzeros)} if model.ranks.count == 1 else {}),
            **solved.solver,
            **remarks.left_out,
            **solved.steps,
            **answer_figures(model, state),
            **({} if solved.bounds is None else bound_figures(solved.bounds)),
            **balance_figures(balance, extras.tables),
            **measures,
            **condition,
            **remarks.projectors,
            **table_figures(tables, extras.tables),
        }
    report = LazyDict(figures, seconds={"solve": 0.0, **watch.seconds()})
    mesh = replace(mesh.with_cell_data(**remarks.arrays), report=report)
    options = {name: value for name, value in asdict(model.method).items() if name != "solver"}
    mesh = mesh.after("solve", **options, problem=describe(model.problem))
    mesh = mesh if solved.bounds is None else attach_flux(mesh, solved.bounds, state.data)
    return Solution(mesh, report, tables, model, state, solved.snapshots)
