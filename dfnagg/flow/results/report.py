"""The named parts that reports are put together from. docs/solving.md lists their keys."""

from collections.abc import Mapping
from typing import Any

from dfnagg.flow.model.model import Model
from dfnagg.flow.model.steady import State
from dfnagg.flow.results.balance import Balance
from dfnagg.flow.results.flow_tables import Table, rows_of
from dfnagg.flow.results.quantities import named_values
from dfnagg.lazy import Later, LazyDict
from dfnagg.linalg.system import System

Figures = dict[str, Any]


def size_figures(model: Model) -> Figures:
    ranks, points = model.ranks, len(model.given.points)
    return {
        "cells": ranks.sum(model.given.cells),
        "vertices": ranks.sum(points - int(model.interface.points.foreign.searchsorted(points))),
        "order": model.method.order,
        "transmissivity_from": model.coefficients.default.origin,
        "dofs": model.unknowns,
        **(
            {"ranks": ranks.count, "shared_dofs": ranks.sum(len(model.shared_entries.foreign))}
            if ranks.count > 1
            else {}
        ),
    }


def solver_figures(system: System) -> Figures:
    name = system.solver.name
    return {"solver": name, **({"solver_iterations": system.solver.iterations} if name in ("amg", "petsc") else {})}


def time_figures(history: Table, system: System) -> Figures:
    return {"time": float(history["time"][-1]), "steps": len(history["time"]), "factorizations": system.factorizations}


def answer_figures(model: Model, state: State) -> Figures:
    figures: Figures = {"flow": {}}
    for key, value in named_values(model, state).items():
        kind, _, name = key.partition(".")
        figures.setdefault(kind, {})[name] = value
    return figures


def balance_figures(balance: Balance, by_fracture: bool) -> Figures:
    worst = {"fracture_error": Later(balance.fracture_error)} if by_fracture else {}
    return {"balance": LazyDict(balance.totals | worst)}


def table_figures(tables: Mapping[str, Table], by_fracture: bool) -> Figures:
    """Tables as lists of rows. Those of fractures and traces are for a `LazyDict`."""
    figures: Figures = {"well_flows": rows_of(tables["wells"])} if tables["wells"]["well"] else {}
    if by_fracture:
        figures["fracture_flows"] = Later(lambda: rows_of(tables["fractures"]))
        figures["trace_flows"] = Later(lambda: rows_of(tables["traces"]))
    return figures | ({"history": rows_of(tables["history"])} if "history" in tables else {})
