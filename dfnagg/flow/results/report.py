"""The named parts that reports are put together from. docs/solving.md lists their keys."""

from collections.abc import Mapping
from typing import Any

from dfnagg.flow.model.assembly import Model
from dfnagg.flow.model.steady import State
from dfnagg.flow.results.flows import named_flows, well_heads
from dfnagg.flow.results.tables import Table, rows_of
from dfnagg.linalg.system import System

Figures = dict[str, Any]


def size_figures(model: Model) -> Figures:
    return {
        "cells": model.given.cells,
        "vertices": len(model.given.points),
        "order": model.method.order,
        "transmissivity_from": model.coefficients.default.origin,
        "dofs": model.stiffness.size,
    }


def solver_figures(system: System) -> Figures:
    name = system.solver.name
    return {"solver": name, **({"solver_iterations": system.solver.iterations} if name == "amg" else {})}


def time_figures(history: Table | None, system: System) -> Figures:
    if history is None:
        return {}
    return {"time": float(history["time"][-1]), "steps": len(history["time"]), "factorizations": system.factorizations}


def answer_figures(model: Model, state: State) -> Figures:
    heads = well_heads(model, state)
    return {"flow": named_flows(model, state), **({"well_head": heads} if heads else {})}


def table_figures(tables: Mapping[str, Table]) -> Figures:
    keys = {"wells": "well_flows", "fractures": "fracture_flows", "traces": "trace_flows", "history": "history"}
    rows = {key: rows_of(tables[name]) for name, key in keys.items() if name in tables}
    return {key: table for key, table in rows.items() if table or key != "well_flows"}
