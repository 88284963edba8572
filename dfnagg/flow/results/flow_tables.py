"""Flows as tables of equally long columns."""

from collections.abc import Mapping
from itertools import repeat
from typing import Any

import numpy as np

from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.flow.model.wells import sheets_of
from dfnagg.flow.results.flows import crossing_inflows
from dfnagg.flow.results.quantities import named_heads
from dfnagg.lazy import known_entries

#: Columns by name. Each is an array or a list.
Table = dict[str, Any]

_FLOW_COLUMNS = (
    "kind", "name", "flow", "fracture", "to_fracture", "head", "inflow", "outflow", "boundaries", "wells", "sources",
    "storage", "traces", "imbalance",
)  # fmt: skip


def well_table(model: Model, state: State) -> Table:
    """The table of the crossings on all ranks, well by well and in order along each."""
    ranks = model.ranks
    walls = ranks.sum([crossing.wall for crossing in model.crossings])
    fractures = np.concatenate(ranks.gather(model.mesh.layout.sheet_ids[sheets_of(model.crossings)]))
    flows = np.concatenate(ranks.gather(crossing_inflows(model, state)))
    heads = named_heads(model, state)

    order = sorted(range(len(walls)), key=lambda row: (walls[row].well, walls[row].station))
    names = [model.problem.wells[walls[row].well].name for row in order]
    points = np.array([walls[row].point for row in order]).reshape(-1, 3)
    return {
        "well": names,
        "fracture": fractures[order],
        **dict(zip("xyz", points.T, strict=True)),
        "head": [heads[f"well_head.{name}"] for name in names],
        "flow": flows[order],
    }


def rows_of(table: Table) -> list[dict[str, Any]]:
    """The rows of a table, with plain Python values.

    >>> rows_of({"trace": np.array([1, 2]), "name": ["a", "b"]})
    [{'trace': 1, 'name': 'a'}, {'trace': 2, 'name': 'b'}]
    """
    names = tuple(table)
    columns = [column.tolist() if isinstance(column, np.ndarray) else column for column in table.values()]
    rows = zip(*columns, strict=True)
    # This is dict(zip(names, row)) for each row, with no loop in Python, since there is a row for every trace.
    return list(map(dict, map(zip, repeat(names), rows)))


def flow_table(tables: Mapping[str, Table], report: Mapping[str, Any]) -> Table:
    """One table of every flow in a solution's tables and report. A column that does not apply to a row has None."""
    fractures, traces, crossings = (rows_of(tables[name]) for name in ("fractures", "traces", "wells"))
    totals = known_entries(report["balance"])
    well_heads = report.get("well_head", {})
    heads = {**well_heads, **report.get("boundary_head", {})}

    rows: list[dict[str, Any]] = [{"kind": "network", **totals, "imbalance": totals["inflow"] - totals["outflow"]}]
    for name, flow in report["flow"].items():
        kind = "well" if name in well_heads else "boundary"
        gross = {"inflow": report["inflow"][name], "outflow": report["outflow"][name]}
        rows.append({"kind": kind, "name": name, "flow": flow, "head": heads.get(name), **gross})
    rows += [{"kind": "crossing", "name": row["well"], **row} for row in crossings]
    rows += [{"kind": "fracture", "name": row["fracture"], "flow": row["inflow"], **row} for row in fractures]
    rows += [{"kind": "trace", "name": row["trace"], "fracture": row["from_fracture"], **row} for row in traces]
    columns = (*_FLOW_COLUMNS, "minor") if "minor" in tables["fractures"] else _FLOW_COLUMNS
    return {column: [row.get(column) for row in rows] for column in columns}
