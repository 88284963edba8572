"""Shares a network out into compact regions, and makes the layout of one region or of several together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Bools, Floats, Ints, distinct
from dfnagg.network.layout import Layout, Numbers, Region, Whole

#: What each array of a layout has a row for, and what the columns of some refer to.
_ROWS = {
    **dict.fromkeys(("sheet_fracture", "origins", "axes", "areas"), "sheets"),
    **dict.fromkeys(("trace_sheets", "trace_ends"), "traces"),
    **{kind: kind for kind in ("nodes", "segments", "trace_segments")},
}
_COLUMNS = {
    "trace_sheets": ((0, "sheets"), (1, "sheets")),
    "segments": ((0, "nodes"), (1, "nodes")),
    "trace_segments": ((0, "traces"), (1, "segments")),
}


def bisect(points: Floats, weights: Floats | Ints, shares: int) -> Ints:
    """The share, from 0, of each point, by cutting the longest side of a box again and again. None is left empty.

    >>> bisect(np.array([[0.0, 0], [3, 1], [1, 1], [9, 0]]), np.array([1, 1, 1, 3]), 2).tolist()
    [0, 0, 0, 1]
    """
    # Rounded, so that machines whose arithmetic differs in the last digit agree on the shares.
    places, loads = (points - points.min(axis=0)).T.astype(np.float32), np.ceil(weights.astype(np.float32))
    owner, waiting = np.empty(len(points), np.int64), [(np.arange(len(points)), 0, shares)]
    while waiting:
        members, first, count = waiting.pop()
        if count == 1:
            owner[members] = first
            continue
        own, lower = places[:, members], count // 2
        members = members[np.argsort(own[np.ptp(own, axis=1).argmax()], kind="stable")]
        running = np.cumsum(loads[members], dtype=np.float64)
        cut = 1 + int(np.abs(running - running[-1] * lower / count).argmin())
        cut = min(max(cut, lower), len(members) - count + lower)
        waiting += [(members[:cut], first, lower), (members[cut:], first + lower, count - lower)]
    return owner


def restrict(layout: Layout, sheets: Ints, nodes: Ints, segments: Ints, whole: Whole | None = None) -> Layout:
    """What cells on these sheets, with points at these nodes and inside these segments, need of a layout.

    That includes their traces and the sheets beyond those. `whole` spares reading all of the layout to find it.
    """
    has_sheet, has_node = _marked(layout.sheets, sheets), _marked(len(layout.nodes), nodes)
    has_segment = _marked(len(layout.segments), segments) | has_node[layout.segments].all(axis=1)
    has_node[layout.segments[has_segment]] = True
    has_row = has_segment[layout.trace_segments[:, 1]]
    has_trace = _marked(len(layout.trace_sheets), layout.trace_segments[has_row, 0])
    has_trace |= has_sheet[layout.trace_sheets].any(axis=1)
    has_sheet[layout.trace_sheets[has_trace]] = True
    kept = Numbers(*map(np.flatnonzero, (has_sheet, has_trace, has_node, has_segment, has_row)))
    arrays = {name: getattr(layout, name)[getattr(kept, kind)] for name, kind in _ROWS.items()}
    for name, kinds in _COLUMNS.items():
        arrays[name] = np.column_stack([getattr(kept, kind).searchsorted(arrays[name][:, i]) for i, kind in kinds])
    if layout.region is not None:
        kept = Numbers(*map(np.take, layout.numbers, kept))
    return replace(layout, **arrays, region=Region(kept, whole or layout.whole))


def unite(layouts: Sequence[Layout]) -> Layout:
    """The layout with all that these regions of one network have."""
    for layout in layouts:
        if layout.region is None or len(layouts) == 1:
            return layout
    numbers = Numbers(*(distinct(np.concatenate(each)) for each in zip(*(own.numbers for own in layouts), strict=True)))
    arrays: dict[str, NDArray[Any]] = {}
    for layout in layouts:
        at = Numbers(*map(np.searchsorted, numbers, layout.numbers))
        for name, kind in _ROWS.items():
            values = getattr(layout, name)
            if name in _COLUMNS:
                values = np.column_stack([getattr(at, other)[values[:, i]] for i, other in _COLUMNS[name]])
            shape = len(getattr(numbers, kind)), *values.shape[1:]
            arrays.setdefault(name, np.empty(shape, values.dtype))[getattr(at, kind)] = values
    return replace(layouts[0], **arrays, region=Region(numbers, layouts[0].whole))  # type: ignore[arg-type]


def _marked(count: int, members: Ints) -> Bools:
    marks = np.zeros(count, bool)
    marks[members] = True
    return marks
