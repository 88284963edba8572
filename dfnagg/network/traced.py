"""All that meshing needs of a network, whatever the size of the cells, and the part of it that a shard needs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, offsets_of, sum_by, take_rows
from dfnagg.errors import InputError
from dfnagg.network.layout import Layout, Whole
from dfnagg.network.partition import bisect, restrict


class Constraints(NamedTuple):
    """The straight lines between nodes that meshes must follow, grouped by sheet."""

    offsets: Ints
    #: Two nodes each. On an outline, the sheet lies to the left.
    ends: Ints
    on_outline: Bools
    #: The layout's segment, or -1 on a part of an outline that is no trace.
    segment: Ints


@dataclass(frozen=True, eq=False)
class Geometry:
    """A network with its traces found.

    From a file, the constraints' rows and the layout's `axes`, `trace_ends` and `nodes` are still on disk, and can only
    be indexed by ascending rows. `loaded` and `region` read them.
    """

    layout: Layout
    constraints: Constraints
    #: For each sheet: the distance under which its features are one, and the properties that vary within a fracture.
    resolution: Floats
    properties: Mapping[str, Floats]
    #: The widest gap between sheets that was closed, and whether the network has fractures of several pieces.
    tolerance: float
    curved: bool
    #: For a mesh's history: the "tolerance" that was asked for and the "box" that clipped the network, or None; and the
    #: rows of "clip", if there were any.
    options: Mapping[str, Any]
    #: The layout's `whole`, where that is known without reading all of it.
    whole: Whole | None = None

    def loaded(self) -> "Geometry":
        layout = self.layout
        arrays = {name: np.asarray(getattr(layout, name)) for name in ("axes", "trace_ends", "nodes")}
        layout = replace(layout, **arrays)  # type: ignore[arg-type]
        return replace(self, layout=layout, constraints=Constraints._make(map(np.asarray, self.constraints)))

    def share(self, weights: Floats, index: int, shares: int) -> Ints:
        """The sheets of share `index`, from 1: a compact region with its part of the `weights`.

        It has whole fractures, unless there are more shares than those.
        """
        if shares > len(weights):
            raise InputError(f"{shares} shards are too many: there are only {len(weights)} fractures to share out")
        first = np.diff(self.layout.sheet_fracture, prepend=-1) > 0
        first |= shares > first.sum()
        unit = np.cumsum(first) - 1
        owner = bisect(self.layout.origins[first], sum_by(unit, weights), shares)
        return np.flatnonzero(owner[unit] == index - 1)

    def region(self, sheets: Ints) -> "Geometry":
        """What it takes to mesh these sheets. Its layout has their neighbours too, most with no constraints."""
        constraints, sheets = self.constraints, self._with_curved_neighbours(sheets)
        offsets, rows = take_rows(constraints.offsets, sheets)
        ends, on_outline, segment = constraints.ends[rows], constraints.on_outline[rows], constraints.segment[rows]
        layout = restrict(self.layout, sheets, ends, segment[segment >= 0], self.whole)
        numbers, counts = layout.numbers, np.zeros(layout.sheets, np.int64)
        counts[np.searchsorted(numbers.sheets, sheets)] = np.diff(offsets)
        segment = np.where(segment < 0, -1, np.searchsorted(numbers.segments, segment))
        return replace(
            self,
            layout=layout,
            constraints=Constraints(offsets_of(counts), np.searchsorted(numbers.nodes, ends), on_outline, segment),
            resolution=self.resolution[numbers.sheets],
            properties={name: values[numbers.sheets] for name, values in self.properties.items()},
        )

    def _with_curved_neighbours(self, sheets: Ints) -> Ints:
        """With the rest of each fracture of several sheets that they are in or touch: grading goes by fractures."""
        fracture, pairs = self.layout.sheet_fracture, self.layout.trace_sheets
        wanted = np.zeros(len(fracture), bool)
        wanted[sheets] = True
        touched = np.zeros(fracture[-1] + 1, bool)
        touched[fracture[sheets]] = touched[fracture[pairs[wanted[pairs[:, 0]] | wanted[pairs[:, 1]]]]] = True
        return np.flatnonzero(wanted | (touched & (np.bincount(fracture) > 1))[fracture])
