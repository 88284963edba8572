"""The named parts that reports are put together from. docs/solving.md lists their keys."""

from collections.abc import Mapping
from typing import Any

from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.flow.results.balance import Balance
from dfnagg.flow.results.flow_tables import Table, rows_of
from dfnagg.flow.results.flows import dissipation
from dfnagg.flow.results.gross_flows import GrossFlow
from dfnagg.flow.results.history import StepHistory
from dfnagg.flow.results.quantities import quantity_values
from dfnagg.lazy import Later, LazyDict
from dfnagg.linalg.system import System

#: Some entries of a report. A value that is costly to find is a `Later`, which a `LazyDict` finds when it is read.
Figures = dict[str, Any]


def size_figures(model: Model) -> Figures:
    """The size of the given mesh and of the discrete problem, over all ranks."""
    ranks = model.ranks
    points = len(model.given.points)
    foreign_points = int(model.interface.points.foreign.searchsorted(points))  # not those that cutting added
    figures = {
        "cells": ranks.sum(model.given.cells),
        "vertices": ranks.sum(points - foreign_points),
        "order": model.method.order,
        "transmissivity_from": model.coefficients.default_conduction.origin,
        "dofs": model.unknowns,
    }
    if ranks.count > 1:
        figures["ranks"] = ranks.count
        figures["shared_dofs"] = ranks.sum(len(model.shared_entries.foreign))
    return figures


def solver_figures(system: System) -> Figures:
    """The name of the linear solver and, if it is iterative, its iterations."""
    figures: Figures = {"solver": system.solver.name}
    if system.solver.name in ("amg", "petsc"):
        figures["solver_iterations"] = system.solver.iterations
    return figures


def time_figures(history: StepHistory, system: System) -> Figures:
    """The end time of a transient solve, and the work that it took."""
    times = history.table["time"]
    return {
        "time": float(times[-1]),
        "steps": len(times),
        "substeps": len(history.steps),
        "factorizations": system.factorizations,
    }


def answer_figures(model: Model, state: State, known_dissipation: float | None = None) -> Figures:
    """The flows and the lumped heads, by their kind and then their name; and the dissipation."""
    figures: Figures = {"flow": {}}
    for quantity, value in quantity_values(model, state).items():
        figures.setdefault(quantity.kind, {})[quantity.name] = value
    return figures | {"dissipation": dissipation(model, state) if known_dissipation is None else known_dissipation}


def gross_figures(gross: Mapping[str, GrossFlow]) -> Figures:
    """The gross flows, by their direction and then their name."""
    return {kind: {name: getattr(pair, kind) for name, pair in gross.items()} for kind in GrossFlow._fields}


def balance_figures(balance: Balance, by_fracture: bool) -> Figures:
    """The network's water balance and, `by_fracture`, the worst imbalance of a fracture."""
    worst = {"fracture_error": Later(balance.fracture_error)} if by_fracture else {}
    return {"balance": LazyDict(balance.totals | worst)}


def table_figures(tables: Mapping[str, Table], by_fracture: bool) -> Figures:
    """A solution's tables as lists of rows. Those of the fractures and the traces are given only `by_fracture`."""
    figures: Figures = {}
    if tables["wells"]["well"]:
        figures["well_flows"] = rows_of(tables["wells"])
    if by_fracture:
        figures["fracture_flows"] = Later(lambda: rows_of(tables["fractures"]))
        figures["trace_flows"] = Later(lambda: rows_of(tables["traces"]))
    if "history" in tables:
        figures["history"] = rows_of(tables["history"])
    return figures
