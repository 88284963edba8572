"""What every stage knows about the network under its mesh."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.network.precision import storage_noise


@dataclass(frozen=True, eq=False)
class Layout:
    """The planes of a network's fractures, and the graph along which they are joined.

    A *sheet* is a flat piece of a fracture inside the box: one per fracture, unless that is curved, or the box cuts it
    apart or excludes it. A *trace* is a straight contact between two sheets, and a *seam* if both are of one fracture.
    A *node* is an outline corner, a trace end or a crossing, computed once for all the sheets that have it. A *segment*
    is the stretch of one or more traces between two neighbouring nodes.
    """

    #: The id of every fracture in the input, in the input's order, and the properties that it carried.
    fracture_ids: Ints
    properties: Mapping[str, Floats]
    #: For each sheet: its fracture's position in `fracture_ids` (ascending), a point in its plane, two orthonormal
    #: in-plane axes of shape (2, 3), and its area.
    sheet_fracture: Ints
    origins: Floats
    axes: Floats
    areas: Floats
    #: The low and the high corner of the network's box or, where it has none, of its bounding box.
    box: Floats
    #: The distance under which features of the network count as touching.
    tolerance: float
    #: For each trace: its two sheets, and its two ends of shape (2, 3).
    trace_sheets: Ints
    trace_ends: Floats
    #: The position of each node, the two nodes of each segment (lower first, rows sorted), and one row
    #: (trace, segment) for every segment of every trace.
    nodes: Floats
    segments: Ints
    trace_segments: Ints

    @property
    def sheets(self) -> int:
        return len(self.sheet_fracture)

    @cached_property
    def noise(self) -> float:
        """How far storing a point as three floats can move it, with a margin."""
        return storage_noise(self.nodes)

    @cached_property
    def digest(self) -> str:
        """Equal for equal layouts, which is how shards show that they belong together."""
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
        """For each trace, whether it is a seam. Reports count and list only the others."""
        seams: Bools = np.equal(*self.sheet_fracture[self.trace_sheets.T])
        return seams

    @property
    def traces(self) -> int:
        return int((~self.seams).sum())

    @property
    def trace_length(self) -> float:
        """The length along which two or more fractures meet."""
        trace, segment = self.trace_segments.T
        return float(self.segment_lengths[np.unique(segment[~self.seams[trace]])].sum())

    @cached_property
    def segment_lengths(self) -> Floats:
        lengths: Floats = np.linalg.norm(np.diff(self.nodes[self.segments], axis=1)[:, 0], axis=1)
        return lengths

    @cached_property
    def clusters(self) -> Ints:
        """For each sheet, the number of the group of sheets that traces connect it to."""
        from scipy.sparse import coo_matrix
        from scipy.sparse.csgraph import connected_components

        graph = coo_matrix((np.ones(len(self.trace_sheets)), tuple(self.trace_sheets.T)), (self.sheets, self.sheets))
        return np.asarray(connected_components(graph, directed=False)[1], np.int64)
