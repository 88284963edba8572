"""Shares a network out into compact regions, and makes the layout of one region or of several together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Bools, Floats, Ints, distinct
from dfnagg.network.layout import Layout, Numbers, Region, Whole

#: The field of `Numbers` that each array of a layout has a row for.
_ROWS = {
    "sheet_fracture": "sheets",
    "origins": "sheets",
    "axes": "sheets",
    "areas": "sheets",
    "trace_sheets": "traces",
    "trace_ends": "traces",
    "nodes": "nodes",
    "segments": "segments",
    "trace_segments": "trace_segments",
}
#: For the arrays of numbers, the field that each column refers to.
_COLUMNS = {
    "trace_sheets": ("sheets", "sheets"),
    "segments": ("nodes", "nodes"),
    "trace_segments": ("traces", "segments"),
}


def bisect(points: Floats, weights: Floats | Ints, shares: int) -> Ints:
    """The share, from 0, of each point, by recursive coordinate bisection. No share is left empty.

    >>> bisect(np.array([[0.0, 0], [3, 1], [1, 1], [9, 0]]), np.array([1, 1, 1, 3]), 2).tolist()
    [0, 0, 0, 1]
    """
    # Rounded, so that machines whose arithmetic differs in the last digit agree on the shares.
    coordinates = (points - points.min(axis=0)).T.astype(np.float32)
    loads = np.ceil(weights.astype(np.float32))
    share = np.empty(len(points), np.int64)
    waiting = [(np.arange(len(points)), 0, shares)]
    while waiting:
        members, first_share, count = waiting.pop()
        if count == 1:
            share[members] = first_share
            continue
        own = coordinates[:, members]
        longest_axis = np.ptp(own, axis=1).argmax()
        members = members[np.argsort(own[longest_axis], kind="stable")]
        lower = count // 2
        upper = count - lower
        running = np.cumsum(loads[members], dtype=np.float64)
        cut = 1 + int(np.abs(running - running[-1] * lower / count).argmin())
        cut = min(max(cut, lower), len(members) - upper)
        waiting += [(members[:cut], first_share, lower), (members[cut:], first_share + lower, upper)]
    return share


def restrict(layout: Layout, sheets: Ints, nodes: Ints, segments: Ints, whole: Whole | None = None) -> Layout:
    """What cells on these sheets, with points at these nodes and inside these segments, need of a layout.

    That includes their traces and the sheets beyond those. `whole` spares reading all of the layout to find it.
    """
    has_sheet = _marked(layout.sheets, sheets)
    has_node = _marked(len(layout.nodes), nodes)
    has_segment = _marked(len(layout.segments), segments) | has_node[layout.segments].all(axis=1)
    has_node[layout.segments[has_segment]] = True
    has_row = has_segment[layout.trace_segments[:, 1]]
    has_trace = _marked(len(layout.trace_sheets), layout.trace_segments[has_row, 0])
    has_trace |= has_sheet[layout.trace_sheets].any(axis=1)
    has_sheet[layout.trace_sheets[has_trace]] = True
    kept = Numbers(*map(np.flatnonzero, (has_sheet, has_trace, has_node, has_segment, has_row)))

    arrays = {name: getattr(layout, name)[getattr(kept, kind)] for name, kind in _ROWS.items()}
    for name, kinds in _COLUMNS.items():
        columns = [getattr(kept, kind).searchsorted(arrays[name][:, i]) for i, kind in enumerate(kinds)]
        arrays[name] = np.column_stack(columns)
    if layout.region is not None:
        kept = Numbers(*map(np.take, layout.numbers, kept))
    return replace(layout, **arrays, region=Region(kept, whole or layout.whole))


def unite(layouts: Sequence[Layout]) -> Layout:
    """The layout with all that these regions of one network have."""
    for layout in layouts:
        if layout.region is None or len(layouts) == 1:
            return layout
    by_kind = zip(*(layout.numbers for layout in layouts), strict=True)
    numbers = Numbers(*(distinct(np.concatenate(each)) for each in by_kind))
    arrays: dict[str, NDArray[Any]] = {}
    for layout in layouts:
        places = Numbers(*map(np.searchsorted, numbers, layout.numbers))
        for name, kind in _ROWS.items():
            values = getattr(layout, name)
            if name in _COLUMNS:
                values = np.column_stack([getattr(places, of)[values[:, i]] for i, of in enumerate(_COLUMNS[name])])
            if name not in arrays:
                arrays[name] = np.empty((len(getattr(numbers, kind)), *values.shape[1:]), values.dtype)
            arrays[name][getattr(places, kind)] = values
    return replace(layouts[0], **arrays, region=Region(numbers, layouts[0].whole))  # type: ignore[arg-type]


def _marked(count: int, members: Ints) -> Bools:
    marks = np.zeros(count, bool)
    marks[members] = True
    return marks
