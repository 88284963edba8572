"""What every stage knows about the network under its mesh."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, distinct
from dfnagg.network.precision import storage_noise


class Whole(NamedTuple):
    """What each region of a layout must know of all of it."""

    #: Equal for equal layouts, which is how shards show that they belong together.
    digest: str
    #: These two are as in `Layout`.
    noise: float
    extent: float
    sheets: int
    segments: int

    # The rest is for reports.
    #: The fractures that reach into the box.
    fractures: int
    traces: int
    trace_length: float
    clusters: int
    #: The fractures in the largest cluster.
    largest: int
    #: The clusters of one fracture.
    isolated: int

    @classmethod
    def stated(cls, header: Mapping[str, Any]) -> "Whole":
        """The figures as a file's header states them."""
        return cls(**{name: kind(header[name]) for name, kind in cls.__annotations__.items()})


class Numbers(NamedTuple):
    """The numbers that the rows of a region's arrays have in the whole layout, ascending."""

    sheets: Ints
    traces: Ints
    nodes: Ints
    segments: Ints
    trace_segments: Ints


class Region(NamedTuple):
    """How a part of a layout fits into the whole."""

    numbers: Numbers
    whole: Whole


@dataclass(frozen=True, eq=False)
class Layout:
    """The planes of a network's fractures, and the graph along which they are joined.

    A *sheet* is a flat piece of a fracture inside the box: one per fracture, unless that is curved, or the box cuts it
    apart or excludes it. A *trace* is a straight contact between two sheets, and a *seam* if both are of one fracture.
    A *node* is an outline corner, a trace end or a crossing, computed once for all the sheets that have it. A *segment*
    is the stretch of one or more traces between two neighbouring nodes.
    """

    #: The id of every fracture in the input, in the input's order.
    fracture_ids: Ints
    #: Per fracture: the properties that it carried or was given.
    properties: Mapping[str, Floats]
    #: Per sheet: its fracture's position in `fracture_ids`, ascending.
    sheet_fracture: Ints
    #: Per sheet: a point in its plane.
    origins: Floats
    #: Per sheet: two orthonormal axes in its plane, (sheets, 2, 3).
    axes: Floats
    #: Per sheet.
    areas: Floats
    #: The low and the high corner of the network's box or, where it has none, of its bounding box; shrunk to fit
    #: what any clips leave of that.
    box: Floats
    #: The distance under which features of the network count as touching.
    tolerance: float
    #: The two sheets of each trace.
    trace_sheets: Ints
    #: The two ends of each trace, (traces, 2, 3).
    trace_ends: Floats
    #: The position of each node.
    nodes: Floats
    #: The two nodes of each segment, the lower first. The rows are sorted.
    segments: Ints
    #: A row (trace, segment) for every segment of every trace.
    trace_segments: Ints
    #: Given where this is only what some sheets need of a larger layout. It has all the fractures even so.
    region: Region | None = None
    #: For each family that has a name: its number in the property "family".
    families: Mapping[str, int] = field(default_factory=dict, kw_only=True)

    @property
    def sheets(self) -> int:
        return len(self.sheet_fracture)

    @cached_property
    def noise(self) -> float:
        """How far storing a point as three floats can move it, with a margin."""
        return storage_noise(self.nodes) if self.region is None else self.region.whole.noise

    @cached_property
    def extent(self) -> float:
        """The diagonal of the box round the nodes."""
        if self.region is not None:
            return self.region.whole.extent
        return float(np.linalg.norm([np.ptp(column) for column in self.nodes.T]))

    @cached_property
    def whole(self) -> Whole:
        if self.region is not None:
            return self.region.whole
        count = len(self.fracture_ids)
        cluster_sizes = np.bincount(distinct(self.clusters * count + self.sheet_fracture) // count)  # in fractures
        return Whole(
            digest=self.digest,
            noise=self.noise,
            extent=self.extent,
            sheets=self.sheets,
            segments=len(self.segments),
            fractures=len(distinct(self.sheet_fracture)),
            traces=self.traces,
            trace_length=self.trace_length,
            clusters=len(cluster_sizes),
            largest=int(cluster_sizes.max()),
            isolated=int((cluster_sizes == 1).sum()),
        )

    @cached_property
    def numbers(self) -> Numbers:
        if self.region is not None:
            return self.region.numbers
        counted = self.areas, self.trace_sheets, self.nodes, self.segments, self.trace_segments
        return Numbers(*(np.arange(len(array)) for array in counted))

    @property
    def has_traces(self) -> bool:
        """Whether the whole layout has any, seams included."""
        return bool(len(self.segments) if self.region is None else self.region.whole.segments)

    @cached_property
    def digest(self) -> str:
        """A hash of the whole layout."""
        if self.region is not None:
            return self.region.whole.digest
        digest = hashlib.sha256()
        named = [self.properties[name] for name in sorted(self.properties)]
        for array in (self.fracture_ids, self.sheet_fracture, self.box, self.nodes, self.segments, *named):
            digest.update(np.ascontiguousarray(array).data.cast("B") if array.size else b"")
        return digest.hexdigest()

    @cached_property
    def sheet_ids(self) -> Ints:
        """The fracture id of each sheet."""
        return self.fracture_ids[self.sheet_fracture]

    @cached_property
    def seams(self) -> Bools:
        """Whether each trace is a seam. Reports count and list only the others."""
        seams: Bools = np.equal(*self.sheet_fracture[self.trace_sheets.T])
        return seams

    @property
    def traces(self) -> int:
        """The number of traces that are no seams."""
        return int((~self.seams).sum())

    @property
    def trace_length(self) -> float:
        """The length along which two or more fractures meet."""
        trace, segment = self.trace_segments.T
        return float(self.segment_lengths[distinct(segment[~self.seams[trace]])].sum())

    @cached_property
    def segment_lengths(self) -> Floats:
        lengths: Floats = np.linalg.norm(np.diff(self.nodes[self.segments], axis=1)[:, 0], axis=1)
        return lengths

    @cached_property
    def clusters(self) -> Ints:
        """The cluster of each sheet: the number of the group of sheets that traces connect it to."""
        from scipy.sparse import coo_matrix
        from scipy.sparse.csgraph import connected_components

        graph = coo_matrix((np.ones(len(self.trace_sheets)), tuple(self.trace_sheets.T)), (self.sheets, self.sheets))
        return np.asarray(connected_components(graph, directed=False)[1], np.int64)
