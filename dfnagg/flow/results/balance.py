"""The water balance: what enters and leaves through each boundary, well, fracture and trace.

All of it comes from the residual of the discrete equations, so it balances as well as the linear system is solved.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints, distinct, sum_by
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.flow.model.wells import sheets_of
from dfnagg.flow.results.flow_tables import Table
from dfnagg.flow.results.flows import crossing_inflows, side_inflows
from dfnagg.flow.results.gross_flows import GrossFlow
from dfnagg.flow.results.trace_flows import trace_flows


class _InAndOut(NamedTuple):
    """Flows, or sums of flows, by their direction."""

    inflow: Floats
    outflow: Floats
    #: The inflow less the outflow.
    net: Floats

    @classmethod
    def of(cls, flows: Floats) -> "_InAndOut":
        """From flows that are positive inwards."""
        return cls(flows.clip(0), (-flows).clip(0), flows)

    def summed_by(self, groups: Ints, count: int) -> "_InAndOut":
        """The sums over each of `count` groups."""
        return _InAndOut(*(sum_by(groups, values, count) for values in self))


class _TraceRows(NamedTuple):
    """The traces of the whole network, in order."""

    #: The two fractures of each, as indices into the layout's: shape (traces, 2).
    fractures: Ints
    lengths: Floats
    #: The net flow from the first fracture to the second.
    flows: Floats


class Balance:
    """The totals of a network, and tables with a row for each fracture and for each trace.

    The tables are made when they are first read. Only the first rank has rows in them.
    """

    def __init__(self, model: Model, state: State, gross: Mapping[str, GrossFlow]) -> None:
        self._model = model
        self._state = state
        self._side_inflows = side_inflows(model, state)

        inflows = [each.inflow for each in gross.values()]
        outflows = [each.outflow for each in gross.values()]
        nets = {}
        for name, (flows, _) in self._ways_in().items():
            sums = np.array([values.sum() for values in _InAndOut.of(flows)])
            inflow, outflow, net = model.ranks.sum(sums).tolist()
            if name in ("sources", "storage"):  # the others are in the gross flows
                inflows.append(inflow)
                outflows.append(outflow)
            if inflow or outflow or net:
                nets[name] = net
        inflow, outflow = sum(inflows), sum(outflows)
        #: The flow that imbalances are measured against.
        self._scale = max(inflow, outflow) or 1.0
        #: The report's `balance`: the totals, the net inflow by each way in that is used, and the relative imbalance.
        self.totals = {"inflow": inflow, "outflow": outflow, **nets, "error": abs(inflow - outflow) / self._scale}

    def _ways_in(self) -> dict[str, tuple[Floats, Ints]]:
        """The ways in from outside the network, each with its inflows and the sheets that they enter."""
        model, state = self._model, self._state
        return {
            "boundaries": (self._side_inflows.sum(axis=1), model.boundaries.sides.sheets),
            "wells": (crossing_inflows(model, state), sheets_of(model.crossings)),
            "sources": (state.data.sources, model.mesh.sheet),
            "storage": (-state.storage, model.mesh.sheet),
        }

    def _collect(self, *columns: NDArray[Any]) -> list[NDArray[Any]]:
        """The columns of a table with the rows of all ranks on the first rank, and with none on the others."""
        tables = self._model.ranks.collect(columns)
        if not tables:
            return [column[:0] for column in columns]
        return [np.concatenate(parts) for parts in zip(*tables, strict=True)]

    @cached_property
    def _trace_rows(self) -> _TraceRows:
        model = self._model
        layout = model.mesh.layout
        # The rank that has a trace's first sheet lists it. A seam joins two sheets of one fracture, and is not listed.
        has_sheet = np.bincount(model.given.sheet, minlength=layout.sheets) > 0
        listed = np.flatnonzero(~layout.seams & has_sheet[layout.trace_sheets[:, 0]])
        numbers, fractures, lengths = self._collect(
            layout.numbers.traces[listed],
            layout.sheet_fracture[layout.trace_sheets[listed]],
            np.linalg.norm(np.diff(layout.trace_ends[listed], axis=1)[:, 0], axis=1),
        )
        traces, partial_flows = self._collect(*trace_flows(model, self._state, self._side_inflows))
        flows = sum_by(traces, partial_flows, numbers.max(initial=0) + 1)
        order = np.argsort(numbers, kind="stable")
        return _TraceRows(fractures[order], lengths[order], flows[numbers[order]])

    @property
    def traces(self) -> Table:
        """The table of the flow through each trace."""
        rows = self._trace_rows
        ids = self._model.mesh.layout.fracture_ids
        return {
            "trace": np.arange(1, len(rows.flows) + 1),
            "from_fracture": ids[rows.fractures[:, 0]],
            "to_fracture": ids[rows.fractures[:, 1]],
            "length": rows.lengths,
            "flow": rows.flows,
        }

    @cached_property
    def fractures(self) -> Table:
        """The table of each fracture's balance: its inflow, its outflow, and its net inflow by each way in."""
        layout = self._model.mesh.layout
        traces = self._trace_rows
        ids = layout.fracture_ids if self._model.ranks.number == 0 else layout.fracture_ids[:0]

        ways = {}
        for name, (flows, sheets) in self._ways_in().items():
            by_sheet = _InAndOut.of(flows).summed_by(sheets, layout.sheets)
            fractures, *of_all_ranks = self._collect(layout.sheet_fracture, *by_sheet)
            ways[name] = _InAndOut(*of_all_ranks).summed_by(fractures, len(ids))
        # The flow through a trace leaves its first fracture and enters its second.
        exchanges = _InAndOut.of(np.concatenate([-traces.flows, traces.flows]))
        ways["traces"] = exchanges.summed_by(traces.fractures.T.ravel(), len(ids))
        return {
            "fracture": ids,
            "inflow": sum(way.inflow for way in ways.values()),
            "outflow": sum(way.outflow for way in ways.values()),
            **{name: way.net for name, way in ways.items()},
            "imbalance": sum(way.net for way in ways.values()),
            **self._minor_column(len(ids)),
        }

    def _minor_column(self, rows: int) -> Table:
        """If the model has minor fractures, a column that is 1 for each of them."""
        minor = self._model.minor
        if minor is None:
            return {}
        (fractures,) = self._collect(minor.mesh.layout.sheet_fracture[distinct(minor.mesh.sheet)])
        return {"minor": np.bincount(fractures, minlength=rows).clip(max=1)}

    def fracture_error(self) -> float:
        """The greatest imbalance of a fracture, as a share of the network's flow."""
        return float(np.abs(self.fractures["imbalance"]).max(initial=0)) / self._scale
