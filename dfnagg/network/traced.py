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
    #: Per sheet: the distance under which its features are one.
    resolution: Floats
    #: Per sheet: the properties that vary within a fracture.
    properties: Mapping[str, Floats]
    #: Gaps between sheets up to this wide were closed.
    tolerance: float
    #: Whether the network has fractures of several pieces.
    curved: bool
    #: For a mesh's history: the "tolerance" that was asked for and the "box" that clipped the network, or None; and the
    #: rows of "clip", if there were any.
    options: Mapping[str, Any]
    #: The layout's `whole`, where that is known without reading all of it.
    whole: Whole | None = None

    def loaded(self) -> "Geometry":
        """The geometry with all its arrays in memory."""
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
        starts_unit = np.diff(self.layout.sheet_fracture, prepend=-1) > 0
        if shares > starts_unit.sum():
            starts_unit[:] = True
        unit = np.cumsum(starts_unit) - 1
        share = bisect(self.layout.origins[starts_unit], sum_by(unit, weights), shares)
        return np.flatnonzero(share[unit] == index - 1)

    def region(self, sheets: Ints) -> "Geometry":
        """What it takes to mesh these sheets. Its layout has their neighbours too, most with no constraints."""
        sheets = self._with_curved_neighbours(sheets)
        offsets, rows = take_rows(self.constraints.offsets, sheets)
        ends = self.constraints.ends[rows]
        segment = self.constraints.segment[rows]
        layout = restrict(self.layout, sheets, ends, segment[segment >= 0], self.whole)

        numbers = layout.numbers
        counts = np.zeros(layout.sheets, np.int64)
        counts[np.searchsorted(numbers.sheets, sheets)] = np.diff(offsets)
        constraints = Constraints(
            offsets=offsets_of(counts),
            ends=np.searchsorted(numbers.nodes, ends),
            on_outline=self.constraints.on_outline[rows],
            segment=np.where(segment < 0, -1, np.searchsorted(numbers.segments, segment)),
        )
        return replace(
            self,
            layout=layout,
            constraints=constraints,
            resolution=self.resolution[numbers.sheets],
            properties={name: values[numbers.sheets] for name, values in self.properties.items()},
        )

    def _with_curved_neighbours(self, sheets: Ints) -> Ints:
        """These sheets, and all those of any curved fracture that they are in or touch: grading goes by fractures."""
        fracture = self.layout.sheet_fracture
        pairs = self.layout.trace_sheets
        is_wanted = np.zeros(len(fracture), bool)
        is_wanted[sheets] = True
        is_touched = np.zeros(fracture[-1] + 1, bool)
        is_touched[fracture[sheets]] = True
        is_touched[fracture[pairs[is_wanted[pairs[:, 0]] | is_wanted[pairs[:, 1]]]]] = True
        has_several_sheets = np.bincount(fracture) > 1
        return np.flatnonzero(is_wanted | (is_touched & has_several_sheets)[fracture])
