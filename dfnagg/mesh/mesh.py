"""The mesh that the stages hand to each other."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints, row_of
from dfnagg.errors import InputError
from dfnagg.geometry.polygon import project_corners
from dfnagg.mesh.edges import Edges, find_edges, segments_of_corners
from dfnagg.network.layout import Layout
from dfnagg.runtime.parking import park_again, parked

_OWN_ARRAYS = ("points", "offsets", "connectivity", "sheet", "node", "segment")


@dataclass(frozen=True, eq=False)
class Mesh:
    """Polygonal cells on the sheets of a network.

    Cell `c` has the vertices `connectivity[offsets[c]:offsets[c + 1]]`, counter-clockwise in its sheet's axes. An index
    into `connectivity` is a *corner*, and also names the *side* from that corner to the cell's next one. The sides that
    join the same two points are one *edge*. `Layout` defines sheets, nodes and segments.

    Cells are ordered by their number of corners, then by sheet. No point belongs to two sheets until the mesh is
    `conforming`.
    """

    #: Shape (points, 3).
    points: Floats
    #: The first corner of each cell, with the number of corners appended.
    offsets: Ints
    #: The point at each corner.
    connectivity: Ints
    #: The sheet of each cell.
    sheet: Ints
    #: The layout's node that each point is, or -1.
    node: Ints
    #: The layout's segment that each point lies strictly inside, or -1.
    segment: Ints
    layout: Layout
    #: One entry per stage passed, each with the key "stage" and the options that were used.
    history: tuple[Mapping[str, Any], ...] = ()
    #: (I, N) when the mesh holds only share I, counted from 1, of N.
    shard: tuple[int, int] | None = None
    #: Stored arrays with a row for each cell.
    cell_data: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    #: Stored arrays with a row for each point.
    point_data: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    #: Stored arrays of any other length.
    field_data: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    #: What the stage that made this mesh measured. It is not stored.
    report: Mapping[str, Any] = field(default_factory=dict)
    #: The file that the mesh was read from. It is not stored.
    source: str | None = None

    @property
    def cells(self) -> int:
        """The number of cells."""
        return len(self.offsets) - 1

    @property
    def stage(self) -> str:
        """The last stage passed, or "input" for a mesh from another tool."""
        return str(self.history[-1]["stage"]) if self.history else "input"

    @property
    def conforming(self) -> bool:
        """Whether the sheets share their points along every trace."""
        return not self.layout.has_traces or any(step["stage"] in ("conform", "input") for step in self.history)

    @property
    def fracture(self) -> Ints:
        """The fracture id of each cell."""
        return self.layout.sheet_ids[self.sheet]

    @cached_property
    def xy(self) -> Floats:
        """The position of each corner in its sheet's plane, shape (corners, 2)."""
        layout = self.layout
        return project_corners(self.points, self.offsets, self.connectivity, self.sheet, layout.origins, layout.axes)

    @cached_property
    def edges(self) -> Edges:
        """The edges, and which sides lie on each."""
        return find_edges(self.offsets, self.connectivity, self.sheet, len(self.points))

    @cached_property
    def outline(self) -> Ints:
        """The corners whose side is on the outline of a fracture, and not on a seam between two of its sheets."""
        free = self.edges.free_sides
        if not self.layout.seams.any():
            return free
        # A seam's edge has several sides of one fracture, though each is free in its own sheet.
        fracture = self.layout.sheet_fracture[self.sheet[row_of(self.offsets)]]
        keys = self.edges.of_corner * len(self.layout.fracture_ids) + fracture
        _, key_of_side, sides_with_key = np.unique(keys, return_inverse=True, return_counts=True)
        outline: Ints = free[sides_with_key[key_of_side[free]] == 1]
        return outline

    @cached_property
    def corner_segment(self) -> Ints:
        """The segment that each corner's side lies on, or -1."""
        return segments_of_corners(self.offsets, self.connectivity, self.node, self.segment, self.layout.segments)

    @cached_property
    def quality(self) -> Floats:
        """The quality indicator rho of each cell."""
        from dfnagg.geometry.quality import cell_qualities

        stored = self.cell_data.get("quality")
        return cell_qualities(self.xy, self.offsets, self.noise) if stored is None else stored

    @property
    def noise(self) -> float:
        """How far storing a point as three floats can move it, with a margin."""
        return self.layout.noise

    def drop_caches(self) -> None:
        """Free the large arrays that are made on demand, and the memory of any that are `parked`."""
        for name in ("xy", "edges", "outline", "corner_segment"):
            vars(self).pop(name, None)
        for array in (*(getattr(self, name) for name in _OWN_ARRAYS), *self.cell_data.values()):
            park_again(array)

    def parked(self) -> "Mesh":
        """The same mesh with its large arrays in temporary files, for one that will not be read for a long while."""
        arrays = {name: parked(getattr(self, name)) for name in _OWN_ARRAYS}
        for name in ("cell_data", "point_data", "field_data"):
            arrays[name] = {key: parked(array) for key, array in getattr(self, name).items()}
        return replace(self, **arrays)

    def summary(self) -> dict[str, Any]:
        """The figures that every stage reports."""
        rho = self.quality if self.cells else np.array([np.nan])
        quality = {"min": float(rho.min()), "mean": float(rho.mean())}
        return {"cells": self.cells, "vertices": len(self.points), "quality": quality}

    def check_has_cells(self) -> None:
        """Refuse the empty mesh of a box that no fracture reaches into."""
        if self.cells == 0:
            raise InputError(
                "this mesh has no cells, as no fracture reaches into its box: "
                "only agglomerate, conform and upscale take it"
            )

    def check_joined(self) -> None:
        """Refuse a mesh that flow cannot be solved on as it is."""
        if self.shard is not None:
            raise InputError(
                "this is shard {}/{} of a mesh: run `dfnagg conform` on all the shards first".format(*self.shard)
            )
        if not self.conforming:
            raise InputError(
                "the fractures of this mesh are not joined along their traces: run `dfnagg conform` on it first"
            )

    def after(self, stage: str, **options: Any) -> "Mesh":
        """This mesh with one more stage in its history."""
        return replace(self, history=(*self.history, {"stage": stage, **options}))

    def with_cell_data(self, /, **arrays: NDArray[Any]) -> "Mesh":
        """This mesh with these cell arrays, which replace any of the same names."""
        return replace(self, cell_data={**self.cell_data, **arrays})
