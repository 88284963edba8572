"""A fracture network as its file gives it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dfnagg.arrays import Floats, Ints, offsets_of, row_of
from dfnagg.errors import InputError

#: Squares of lengths, and products of a few of them, must stay well inside the range of a float.
MAX_COORDINATE = 1e30
#: The properties that the flow can depend on, in m^2/s, m, m^2 and 1.
HYDRAULIC = ("transmissivity", "aperture", "permeability", "storativity")


@dataclass(frozen=True, eq=False)
class Network:
    """Planar polygons in 3D. Outline `i` is `vertices[offsets[i]:offsets[i + 1]]`.

    It is all of fracture `i`, unless `pieces` makes curved fractures of several outlines each.
    """

    vertices: Floats
    offsets: Ints
    #: The input's id of each fracture; where it has none, the position from 1.
    ids: Ints
    #: The low and the high corner, shape (2, 3), of the box that fractures are clipped to.
    box: Floats | None = None
    #: What the file says of each fracture, such as "transmissivity" or "aperture".
    properties: Mapping[str, Floats] = field(default_factory=dict)
    #: For each outline, the position of its fracture, in ascending order.
    pieces: Ints | None = None
    #: For each outline, the properties that vary within a fracture. `properties` has their means.
    piece_properties: Mapping[str, Floats] = field(default_factory=dict)
    #: For each family that has a name: its number in the property "family".
    families: Mapping[str, int] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        if len(self.ids) == 0:
            raise InputError("the network has no fractures")
        ids, counts = np.unique(self.ids, return_counts=True)
        if counts.max() > 1:
            raise InputError(f"fracture id {ids[counts.argmax()]} is used {counts.max()} times")
        sizes = np.diff(self.offsets)
        if sizes.min() < 3:
            raise InputError(
                f"fracture {self.outline_ids[sizes.argmin()]} has {sizes.min()} vertices; it needs at least 3"
            )
        if not -MAX_COORDINATE < self.vertices.min() <= self.vertices.max() < MAX_COORDINATE:
            usable = (np.abs(self.vertices) < MAX_COORDINATE).all(axis=1)
            fracture = self.outline_ids[row_of(self.offsets)[usable.argmin()]]
            raise InputError(f"fracture {fracture} has a coordinate that is NaN or beyond {MAX_COORDINATE:g}")
        if self.box is not None and not (np.isfinite(self.box).all() and (self.box[0] < self.box[1]).all()):
            raise InputError(f"the box {self.box.ravel().tolist()} must be finite, with X0 < X1, Y0 < Y1 and Z0 < Z1")
        for name, values in self.properties.items():
            if len(values) != len(self):
                raise InputError(f"property {name!r} has {len(values)} values for {len(self)} fractures")

    @classmethod
    def from_polygons(
        cls,
        polygons: Sequence[ArrayLike],
        ids: ArrayLike | None = None,
        box: ArrayLike | None = None,
        properties: Mapping[str, ArrayLike] | None = None,
    ) -> "Network":
        """Build a network from outlines of shape (n, 3). The box is X0 Y0 Z0 X1 Y1 Z1.

        >>> len(Network.from_polygons([[(0, 0, 0), (1, 0, 0), (0, 1, 0)]]))
        1
        """
        outlines = [np.asarray(polygon, np.float64) for polygon in polygons]
        if any(outline.ndim != 2 or outline.shape[1] != 3 for outline in outlines):
            raise InputError("each outline must be a list of points with three coordinates")
        if ids is not None and np.shape(ids) != (len(outlines),):
            raise InputError(f"there must be one id for each of the {len(outlines)} fractures")
        return cls(
            np.concatenate([np.empty((0, 3)), *outlines]),
            offsets_of(np.array([len(outline) for outline in outlines], np.int64)),
            np.arange(1, len(outlines) + 1) if ids is None else np.array(ids, np.int64),
            None if box is None else np.array(box, np.float64).reshape(2, 3),
            {name: np.array(values, np.float64) for name, values in (properties or {}).items()},
        )

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def owners(self) -> Ints:
        """The position of each outline's fracture."""
        return np.arange(len(self)) if self.pieces is None else self.pieces

    @property
    def outline_ids(self) -> Ints:
        """The id of each outline's fracture."""
        return self.ids[self.owners]

    def outline(self, position: int) -> Floats:
        """The vertices of the outline at this position, counted from 0."""
        return self.vertices[self.offsets[position] : self.offsets[position + 1]]
