"""Stage 4: the head and the flows on a conforming mesh.

A solve takes four steps: `assemble_model`, `inspect_model`, `find_state` and `derive_results`. Adaptive refinement
takes the first and the third on each of its meshes, and the others only on the mesh that it keeps.
"""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Floats
from dfnagg.flow.bounds.intervals import Bounds, find_bounds, needs_solves
from dfnagg.flow.bounds.reporting import WIDE, attach_flux, bound_figures, warn_if_wide
from dfnagg.flow.model.backbone import assemble_backbone
from dfnagg.flow.model.data import Forcing
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.flow.model.steady import SteadySolver
from dfnagg.flow.model.transient import TransientSolver
from dfnagg.flow.problem import Problem, Time, describe
from dfnagg.flow.results.balance import Balance
from dfnagg.flow.results.diagnostics import projector_errors
from dfnagg.flow.results.early_times import EarlyTimes
from dfnagg.flow.results.fields import attach_results
from dfnagg.flow.results.flow_tables import Table, flow_table, well_table
from dfnagg.flow.results.gross_flows import SideInflows, gross_flows
from dfnagg.flow.results.history import StepHistory, record_steps
from dfnagg.flow.results.report import (
    Figures,
    answer_figures,
    balance_figures,
    gross_figures,
    size_figures,
    solver_figures,
    table_figures,
    time_figures,
)
from dfnagg.flow.results.resolution import warn_of_coarse_cells
from dfnagg.flow.results.warnings import (
    report_left_out,
    report_minor,
    warn_of_no_path,
    warn_of_overshoot,
    warn_of_sources_in_wells,
)
from dfnagg.lazy import Later, LazyDict
from dfnagg.linalg.spectrum import condition_number
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.needs import Needs
from dfnagg.options import DEFAULT_ORDER, Extras, Method
from dfnagg.runtime.memory import give_back_memory
from dfnagg.runtime.ranks import ALONE, Ranks
from dfnagg.runtime.workers import Workers

log = logging.getLogger("dfnagg")


@dataclass(frozen=True, eq=False)
class Solution:
    """A solved problem, at its last step if it is transient."""

    #: The mesh with the point array `head` and the cell arrays of the result.
    mesh: Mesh
    #: The figures that docs/solving.md lists. Costly ones are found when they are first read, and so are the tables.
    report: Mapping[str, Any]
    #: Tables of equally long columns: "wells" (by crossing), "fractures", "traces" and, if transient, "history".
    tables: Mapping[str, Table]
    #: The discrete equations.
    model: Model
    #: Their solution, with every degree of freedom.
    state: State
    #: Each output time of a transient problem, with the degrees of freedom of the head then.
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
            *earlier_stages, this_stage = self.mesh.history
            mesh, _ = attach_results(self.model, head, time)
            yield time, replace(mesh, history=(*earlier_stages, {**this_stage, "time": time}))

    def flow_table(self) -> Table:
        """One table of every flow. A row says what `kind` of thing it is about; columns that do not apply are None."""
        return flow_table(self.tables, self.report)

    def linear_system(self) -> tuple[csr_matrix, Floats]:
        """The steady matrix and right-hand side on the free unknowns, moments included."""
        stiffness = self.model.stiffness.tied(self.model.links.ties)
        data = self.state.data
        free = np.flatnonzero(self.model.clusters.is_free)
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
    needs: Needs | None = None,
    workers: Workers | None = None,
) -> Solution:
    """Solve a problem by virtual elements of this order. With `bounds`, steady flows and well heads get intervals.

    With the `needs` from `look`, only their backbone is solved, and `needs.order` is the order that they were made for.

    >>> from dfnagg.flow.problem import Boundary
    >>> from dfnagg.mesh.foreign.planar import planar_mesh
    >>> strip = planar_mesh([(0, 0, 0), (2, 0, 0), (2, 1, 0), (0, 1, 0)], [0, 4], [0, 1, 2, 3])
    >>> problem = Problem(boundaries=[Boundary("xmin", head=1), Boundary("xmax", head=0)])
    >>> round(solve(strip, problem, order=2).flow["xmin"], 12)
    0.5
    """
    method = Method(order, basis, stabilization, solver)
    return solve_with(mesh, problem, method, Extras(diagnostics, bounds), workers or Workers(), needs=needs)


def solve_with(
    mesh: Mesh,
    problem: Problem,
    method: Method,
    extras: Extras,
    workers: Workers,
    ranks: Ranks = ALONE,
    needs: Needs | None = None,
) -> Solution:
    """`solve`, with its options as records, and perhaps over several MPI ranks.

    Each rank gives its region and gets that back, with the figures of the whole network. Only the first gets the rows
    of the fractures and the traces. All must read the same lazy entries of the result, in the same order.
    """
    if needs is not None:
        needs.check_fractures(mesh.layout.fracture_ids)
        if method.order < needs.order:
            log.warning(f"the needs are for order {needs.order}, so order {method.order} will be less accurate")
    backbone = None if needs is None else needs.backbone
    model = assemble_backbone(mesh, problem, method, backbone, workers.threads, ranks)
    remarks = inspect_model(model, extras)
    solved = find_state(model, rtol=WIDE if extras.bounds else None, keep_factor=extras.diagnostics)
    if solved.bounds is not None:
        warn_if_wide(solved.bounds.intervals, "`dfnagg run --rtol R`, a higher --order or a finer mesh")
    return derive_results(model, solved, remarks, extras)


class Remarks(NamedTuple):
    """What is found about a model before it is solved, since it may explain a failure."""

    #: The report's `left_out`, if any cluster is.
    left_out: Figures
    #: The report's `projector_error`, if the projectors were checked.
    projectors: Figures
    #: The cell arrays of the projectors' errors.
    arrays: Mapping[str, Floats]


def inspect_model(model: Model, extras: Extras) -> Remarks:
    """Give the warnings that need no solution. Check the projectors on request, and always for the monomial basis."""
    left_out = report_left_out(model)
    warn_of_no_path(model)
    warn_of_coarse_cells(model)
    if not extras.diagnostics and model.method.basis != "monomial":
        return Remarks(left_out, {}, {})
    with model.watch.phase("diagnostics"):
        arrays, figures = projector_errors(model)
    return Remarks(left_out, figures, arrays)


class Solved(NamedTuple):
    """The outcome of solving a model's equations, from which a `Solution` is derived."""

    #: The steady state, or that of the last step.
    state: State
    #: The report's figures on the linear solver.
    solver: Figures
    #: Finds the condition number of the matrix.
    condition: Callable[[], float]
    #: The a posteriori bounds of a steady state, if they were asked for.
    bounds: Bounds | None = None
    #: The flows and the lumped heads at each step of a transient solve.
    history: Table | None = None
    #: As `Solution.snapshots`.
    snapshots: Sequence[tuple[float, Floats]] = ()
    #: The report's figures on the time steps.
    steps: Mapping[str, Any] = {}


def find_state(model: Model, rtol: float | None, keep_factor: bool = False) -> Solved:
    """Solve a model's equations.

    A steady state gets its bounds if there is an `rtol`, the relative accuracy to weigh them by. With `keep_factor`,
    its factorization is not freed, which makes `Solved.condition` quicker.
    """
    if model.problem.time is not None:
        return _solve_transient(model, model.problem.time)
    return _solve_steady(model, rtol, keep_factor)


def _solve_transient(model: Model, time: Time) -> Solved:
    solver = TransientSolver(model, time)
    early_times = EarlyTimes(model, solver.initial)
    history = record_steps(solver, solver.choose_steps(), [early_times.observe])
    return transient_outcome(solver, history, early_times.report(history))


def transient_outcome(solver: TransientSolver, history: StepHistory, validity: Figures) -> Solved:
    """The outcome of a transient solve, with the report's figures on the times at which it is valid."""
    return Solved(
        state=history.last_state,
        solver=solver_figures(solver.system),
        condition=lambda: condition_number(solver.system, solver.stage_matrix()),
        history=history.table,
        snapshots=history.snapshots,
        steps=time_figures(history, solver.system) | validity,
    )


def _solve_steady(model: Model, rtol: float | None, keep_factor: bool) -> Solved:
    solver = SteadySolver(model)
    state = solver.solve(Forcing(model).at())
    # To save memory, the factorization is freed before the bounds are found, unless they must solve dual problems.
    bounds = None
    if rtol is not None and needs_solves(model, state):
        bounds = find_bounds(solver, state, rtol)
    figures = solver_figures(solver.system)
    if not keep_factor:
        solver.release()
        give_back_memory()
    if rtol is not None and bounds is None:
        bounds = find_bounds(solver, state, rtol)
    if model.minor is not None:
        model.minor.release()
    return Solved(state, figures, lambda: condition_number(solver.system, model.stiffness), bounds)


def derive_results(model: Model, solved: Solved, remarks: Remarks, extras: Extras) -> Solution:
    """The solution with its mesh, report and tables. It also gives the warnings that need the head."""
    state = solved.state
    warn_of_overshoot(model, state)
    warn_of_sources_in_wells(model, state)
    condition = {}
    if extras.diagnostics:
        with model.watch.phase("diagnostics"):
            condition["condition"] = solved.condition()

    with model.watch.phase("results"):
        minor_head = None if solved.bounds is None else solved.bounds.reconstruction.minor_head
        mesh, head_figures = attach_results(model, state.head, state.data.time, minor_head and minor_head.at_points)
        if solved.bounds is None:
            gross = gross_flows(model, state, SideInflows.from_reactions(model, state))
        else:
            gross = solved.bounds.gross_flows
        balance = Balance(model, state, gross)
        tables = _tables(model, solved, balance)
        figures = {
            **size_figures(model),
            **({"nnz": Later(model.count_nonzeros)} if model.ranks.count == 1 else {}),
            **solved.solver,
            **remarks.left_out,
            **report_minor(model, None if solved.bounds is None else solved.bounds.minor_errors),
            **solved.steps,
            **answer_figures(model, state, None if solved.bounds is None else solved.bounds.dissipation),
            **gross_figures(gross),
            **({} if solved.bounds is None else bound_figures(solved.bounds)),
            **balance_figures(balance, extras.tables),
            **head_figures,
            **condition,
            **remarks.projectors,
            **table_figures(tables, extras.tables),
        }
    report = LazyDict(figures, seconds={"solve": 0.0, **model.watch.seconds()})

    mesh = replace(mesh.with_cell_data(**remarks.arrays), report=report)
    options = {name: value for name, value in asdict(model.method).items() if name != "solver"}
    mesh = mesh.after("solve", **options, problem=describe(model.problem))
    if solved.bounds is not None:
        mesh = attach_flux(mesh, solved.bounds, state.data)
    return Solution(mesh, report, tables, model, state, solved.snapshots)


def _tables(model: Model, solved: Solved, balance: Balance) -> LazyDict:
    """`Solution.tables`. Those of the fractures and the traces are made when they are first read."""
    tables = LazyDict()
    if solved.history is not None:
        tables["history"] = solved.history
    tables["fractures"] = Later(lambda: balance.fractures)
    tables["traces"] = Later(lambda: balance.traces)
    tables["wells"] = well_table(model, solved.state)
    return tables
