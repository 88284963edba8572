"""Stage 4: the head and the flows on a conforming mesh."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Floats
from dfnagg.flow.balance import Table, water_balance
from dfnagg.flow.connectivity import report_left_out, warn_of_no_path
from dfnagg.flow.diagnostics import condition_number, projector_errors
from dfnagg.flow.method import Method
from dfnagg.flow.model import Model, State
from dfnagg.flow.problem import Problem, Time, describe
from dfnagg.flow.results import attach_results
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.workers import Workers

log = logging.getLogger("dfnagg")

#: A projector that misses polynomials by more than this is worth a warning.
_POOR_PROJECTOR = 1e-5
_FLOW_COLUMNS = (
    "kind", "name", "flow", "fracture", "to_fracture", "head", "inflow", "outflow", "boundaries", "wells", "sources",
    "storage", "traces", "imbalance",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Solution:
    """A solved problem, at its last step if it is transient."""

    #: The mesh with the point array `head` and the cell arrays of the result.
    mesh: Mesh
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

    def series(self) -> Iterator[tuple[float, Mesh]]:
        """The time and the solved mesh at each of a transient problem's outputs."""
        for time, head in self.snapshots:
            history = (*self.mesh.history[:-1], {**self.mesh.history[-1], "time": time})
            yield time, replace(attach_results(self.model, head, time)[0], history=history)

    def flow_table(self) -> Table:
        """One table of every flow. A row says what `kind` of thing it is about; columns that do not apply are None."""
        fractures, traces, crossings = (_rows(self.tables[name]) for name in ("fractures", "traces", "wells"))
        heads, totals = self.report.get("well_head", {}), self.report["balance"]
        rows: list[dict[str, Any]] = [{"kind": "network", **totals, "imbalance": totals["inflow"] - totals["outflow"]}]
        for name, flow in self.flow.items():
            rows += [
                {"kind": "well" if name in heads else "boundary", "name": name, "flow": flow, "head": heads.get(name)}
            ]
        rows += [{"kind": "crossing", "name": row["well"], **row} for row in crossings]
        rows += [{"kind": "fracture", "name": row["fracture"], "flow": row["inflow"], **row} for row in fractures]
        rows += [{"kind": "trace", "name": row["trace"], "fracture": row["from_fracture"], **row} for row in traces]
        return {column: [row.get(column) for row in rows] for column in _FLOW_COLUMNS}

    def linear_system(self) -> tuple[csr_matrix, Floats]:
        """The steady matrix and right-hand side on the free unknowns, moments included."""
        stiffness, data, free = self.model.stiffness, self.state.data, np.flatnonzero(self.model.system.free)
        return stiffness.gather(free), stiffness.total(data.loads - stiffness.apply(data.heads))[free]


def solve(
    mesh: Mesh,
    problem: Problem,
    order: int = 1,
    *,
    basis: str = "orthonormal",
    stabilization: str = "paper",
    solver: str = "auto",
    diagnostics: bool = False,
    workers: Workers | None = None,
) -> Solution:
    """Solve a problem by virtual elements of this order.

    >>> from dfnagg.flow.problem import Boundary
    >>> from dfnagg.mesh.planar import planar_mesh
    >>> strip = planar_mesh([(0, 0, 0), (2, 0, 0), (2, 1, 0), (0, 1, 0)], [0, 4], [0, 1, 2, 3])
    >>> problem = Problem(boundaries=[Boundary("xmin", head=1), Boundary("xmax", head=0)])
    >>> round(solve(strip, problem, order=2).flow["xmin"], 12)
    0.5
    """
    model = Model(mesh, problem, Method(order, basis, stabilization, solver), (workers or Workers()).threads)
    return solve_model(model, diagnostics)


def solve_model(model: Model, diagnostics: bool = False, state: State | None = None) -> Solution:
    """Solve a model that is already assembled, unless its steady `state` is given too, and derive every result."""
    mesh, problem, method, watch = model.mesh, model.problem, model.method, model.watch
    left_out = report_left_out(model)
    warn_of_no_path(model)
    arrays: dict[str, Floats] = {}
    figures: dict[str, Any] = {}
    if diagnostics or method.basis == "monomial":
        with watch.phase("diagnostics"):
            arrays, figures = projector_errors(model)
        _warn_of_poor_projectors(model, np.maximum(*arrays.values()))
    tables: dict[str, Table] = {}
    snapshots: list[tuple[float, Floats]] = []
    matrices = model.stiffness
    if problem.time is None:
        state = state or model.solve()
    else:
        from dfnagg.flow.transient import Stepper

        stepper = Stepper(model, problem.time)
        state, tables["history"], snapshots = _integrate(model, problem.time, stepper.initial, iter(stepper))
        matrices = stepper.matrices()
    solver = {"solver": model.system.solver.name, "solver_iterations": model.system.solver.iterations}
    if diagnostics:
        with watch.phase("diagnostics"):
            figures = {"condition": condition_number(model, matrices), **figures}
    with watch.phase("results"):
        solved, measures = attach_results(model, state.head, state.data.time)
        balance, flows, wells = water_balance(model, state), model.flows(state), model.well_heads(state)
        tables |= {"fractures": balance.fractures, "traces": balance.traces, "wells": _well_table(model, state)}
        report = {
            "cells": mesh.cells,
            "vertices": len(mesh.points),
            "order": method.order,
            "transmissivity_from": model.coefficients.default.origin,
            "dofs": model.stiffness.size,
            "nnz": model.stiffness.count_nonzeros(),
            **(solver if solver["solver"] == "amg" else {"solver": solver["solver"]}),
            **({"left_out": left_out} if left_out["cells"] else {}),
            **({} if problem.time is None else _time_figures(model, tables["history"])),
            "flow": flows,
            **({"well_head": wells} if wells else {}),
            "balance": balance.totals,
            **measures,
            **figures,
            **{
                f"{name[:-1]}_flows": _rows(tables[name])
                for name in ("wells", "fractures", "traces")
                if wells or name != "wells"
            },
            **({} if problem.time is None else {"history": _rows(tables["history"])}),
        }
    report["seconds"] = {"solve": 0.0, **watch.seconds()}
    solved = replace(solved, cell_data={**solved.cell_data, **arrays}, report=report)
    options = {name: value for name, value in asdict(method).items() if name != "solver"}
    solved = solved.after("solve", **options, problem=describe(problem))
    return Solution(solved, report, tables, model, state, snapshots)


def _warn_of_poor_projectors(model: Model, errors: Floats) -> None:
    poor = int((errors > _POOR_PROJECTOR).sum())
    if poor:
        worst = int(errors.argmax())
        log.warning(
            f"projectors miss polynomials by over {_POOR_PROJECTOR:g} on {poor:,} of {len(errors):,} cells, at worst "
            f"by {errors[worst]:.1e} on cell {worst} of fracture {model.mesh.fracture[worst]}: "
            + ("the orthonormal basis avoids this" if model.method.basis == "monomial" else "use a lower order")
        )


def _integrate(
    model: Model, time: Time, initial: Floats, states: Iterator[State]
) -> tuple[State, Table, list[tuple[float, Floats]]]:
    """The last state, the flows at every step, and the head at each output time, interpolated between steps."""
    waiting, snapshots, rows = list(time.output_times)[::-1], [], []
    before, previous = 0.0, initial
    for state in states:
        now = state.data.time
        while waiting and waiting[-1] <= now:
            share = (waiting[-1] - before) / (now - before)
            snapshots.append((waiting.pop(), (1 - share) * previous + share * state.head))
        row = {"time": now, **{f"flow.{name}": flow for name, flow in model.flows(state).items()}}
        row |= {f"well_head.{name}": head for name, head in model.well_heads(state).items()}
        rows.append(row | {"sources": float(state.data.sources.sum()), "storage": -float(state.storage.sum())})
        before, previous = now, state.head
    return state, {name: np.array([row[name] for row in rows]) for name in rows[0]}, snapshots


def _time_figures(model: Model, history: Table) -> dict[str, Any]:
    times = history["time"]
    return {"time": float(times[-1]), "steps": len(times), "factorizations": model.system.factorizations}


def _well_table(model: Model, state: State) -> Table:
    """A row for each crossing of a well."""
    crossings, heads = model.crossings, model.well_heads(state)
    wells = [model.problem.wells[crossing.well].name for crossing in crossings]
    points = np.array([crossing.point for crossing in crossings]).reshape(-1, 3)
    return {
        "well": wells,
        "fracture": model.mesh.layout.sheet_ids[model.sheets[model.mesh.cells :]],
        **dict(zip("xyz", points.T, strict=True)),
        "head": [heads[name] for name in wells],
        "flow": model.crossing_inflows(state),
    }


def _rows(table: Table) -> list[dict[str, Any]]:
    columns = [column.tolist() if isinstance(column, np.ndarray) else column for column in table.values()]
    return [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]
