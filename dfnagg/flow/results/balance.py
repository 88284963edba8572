"""Where the water goes: through each boundary, well, fracture and trace.

All of it comes from the residual of the discrete equations, so it balances as well as the linear system is solved.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints, sum_by
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.steady import State
from dfnagg.flow.results.flow_tables import Table
from dfnagg.flow.results.flows import crossing_inflows, side_inflows
from dfnagg.flow.results.trace_flows import trace_flows


class Balance:
    """The network's totals and, found when first asked for, tables with a row for each fracture and each trace.

    Only the first rank has rows in those.
    """

    def __init__(self, model: Model, state: State) -> None:
        self._model, self._state, self._through_sides = model, state, side_inflows(model, state)
        ways = {
            name: model.ranks.sum(np.array([flows.clip(0).sum(), (-flows).clip(0).sum(), flows.sum()])).tolist()
            for name, (flows, _) in self._ways_in().items()
        }
        entering, leaving = (sum(sums[column] for sums in ways.values()) for column in (0, 1))
        self._scale = max(entering, leaving) or 1.0
        self.totals = {
            "inflow": entering,
            "outflow": leaving,
            **{name: sums[2] for name, sums in ways.items() if any(sums)},
            "error": abs(entering - leaving) / self._scale,
        }

    def _ways_in(self) -> dict[str, tuple[Floats, Ints]]:
        """For each way in from outside the network: its flows, and the sheet that each enters."""
        model, state = self._model, self._state
        return {
            "boundaries": (self._through_sides.sum(axis=1), model.boundaries.sides.sheets),
            "wells": (crossing_inflows(model, state), np.array([c.wall.sheet for c in model.crossings], np.int64)),
            "sources": (state.data.sources, model.mesh.sheet),
            "storage": (-state.storage, model.mesh.sheet),
        }

    def _collect(self, *columns: NDArray[Any]) -> list[NDArray[Any]]:
        tables = self._model.ranks.collect(columns) or [tuple(column[:0] for column in columns)]
        return [np.concatenate(column) for column in zip(*tables, strict=True)]

    @cached_property
    def _traces(self) -> tuple[Ints, Floats, Floats]:
        """The positions of each one's two fractures, its length and its flow."""
        model, layout = self._model, self._model.mesh.layout
        here = np.bincount(model.given.sheet, minlength=layout.sheets) > 0
        own = np.flatnonzero(~layout.seams & here[layout.trace_sheets[:, 0]])
        pairs, lengths = layout.sheet_fracture[layout.trace_sheets[own]], np.diff(layout.trace_ends[own], axis=1)[:, 0]
        numbers, pairs, lengths = self._collect(layout.numbers.traces[own], pairs, np.linalg.norm(lengths, axis=1))
        traces, parts = self._collect(*trace_flows(model, self._state, self._through_sides))
        flows = sum_by(traces, parts, numbers.max(initial=0) + 1)
        order = np.argsort(numbers, kind="stable")
        return pairs[order], lengths[order], flows[numbers[order]]

    @property
    def traces(self) -> Table:
        (pairs, lengths, flows), ids = self._traces, self._model.mesh.layout.fracture_ids
        ends = {"from_fracture": ids[pairs[:, 0]], "to_fracture": ids[pairs[:, 1]]}
        return {"trace": np.arange(1, len(pairs) + 1), **ends, "length": lengths, "flow": flows}

    @cached_property
    def fractures(self) -> Table:
        layout, (pairs, _, through) = self._model.mesh.layout, self._traces
        ids, sums = layout.fracture_ids[: 0 if self._model.ranks.number else None], {}
        for name, (flows, sheets) in self._ways_in().items():
            fractures, *by_sheet = self._collect(layout.sheet_fracture, *_three_sums(sheets, flows, layout.sheets))
            sums[name] = [sum_by(fractures, values, len(ids)) for values in by_sheet]
        sums["traces"] = _three_sums(pairs.T.ravel(), np.concatenate([-through, through]), len(ids))
        inflow, outflow, imbalance = (sum(way[column] for way in sums.values()) for column in range(3))
        net = {name: way[2] for name, way in sums.items()}
        return {"fracture": ids, "inflow": inflow, "outflow": outflow, **net, "imbalance": imbalance}

    def fracture_error(self) -> float:
        """The greatest imbalance of a fracture, as a share of the network's flow."""
        return float(np.abs(self.fractures["imbalance"]).max(initial=0)) / self._scale


def _three_sums(groups: Ints, flows: Floats, count: int) -> list[Floats]:
    """What enters each group, what leaves it, and the net inflow."""
    return [sum_by(groups, values, count) for values in (flows.clip(0), (-flows).clip(0), flows)]
