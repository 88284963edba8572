"""Results as tables of equally long columns."""

from collections.abc import Mapping
from itertools import repeat
from typing import Any

import numpy as np

from dfnagg.flow.model.model import Model
from dfnagg.flow.model.steady import State
from dfnagg.flow.results.flows import crossing_inflows
from dfnagg.flow.results.quantities import named_heads
from dfnagg.lazy import found

Table = dict[str, Any]

_FLOW_COLUMNS = (
    "kind", "name", "flow", "fracture", "to_fracture", "head", "inflow", "outflow", "boundaries", "wells", "sources",
    "storage", "traces", "imbalance",
)  # fmt: skip


def well_table(model: Model, state: State) -> Table:
    """A row for each crossing of a well."""
    walls, heads = model.ranks.sum([crossing.wall for crossing in model.crossings]), named_heads(model, state)
    ids = np.concatenate(model.ranks.gather(model.mesh.layout.sheet_ids[[each.wall.sheet for each in model.crossings]]))
    flows = np.concatenate(model.ranks.gather(crossing_inflows(model, state)))
    order = sorted(range(len(walls)), key=lambda row: (walls[row].well, walls[row].station))
    wells = [model.problem.wells[walls[row].well].name for row in order]
    points = np.array([walls[row].point for row in order]).reshape(-1, 3)
    return {
        "well": wells,
        "fracture": ids[order],
        **dict(zip("xyz", points.T, strict=True)),
        "head": [heads[f"well_head.{name}"] for name in wells],
        "flow": flows[order],
    }


def rows_of(table: Table) -> list[dict[str, Any]]:
    columns = [column.tolist() if isinstance(column, np.ndarray) else column for column in table.values()]
    return list(map(dict, map(zip, repeat(tuple(table)), zip(*columns, strict=True))))


def flow_table(tables: Mapping[str, Table], report: Mapping[str, Any]) -> Table:
    """Every flow in a solution's tables and report, in one."""
    fractures, traces, crossings = (rows_of(tables[name]) for name in ("fractures", "traces", "wells"))
    wells, totals = report.get("well_head", {}), found(report["balance"])
    heads = {**wells, **report.get("boundary_head", {})}
    rows: list[dict[str, Any]] = [{"kind": "network", **totals, "imbalance": totals["inflow"] - totals["outflow"]}]
    for name, flow in report["flow"].items():
        rows += [{"kind": "well" if name in wells else "boundary", "name": name, "flow": flow, "head": heads.get(name)}]
    rows += [{"kind": "crossing", "name": row["well"], **row} for row in crossings]
    rows += [{"kind": "fracture", "name": row["fracture"], "flow": row["inflow"], **row} for row in fractures]
    rows += [{"kind": "trace", "name": row["trace"], "fracture": row["from_fracture"], **row} for row in traces]
    return {column: [row.get(column) for row in rows] for column in _FLOW_COLUMNS}
