"""A network or a mesh as the same thing: polygons on sheets, with named arrays."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfnagg.arrays import Floats, Ints, row_of
from dfnagg.errors import InputError
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.layout import Layout
from dfnagg.network.measures import outline_areas
from dfnagg.network.network import Network


@dataclass(frozen=True, eq=False)
class Scene:
    """The cells of a mesh, or the clipped outlines of a network."""

    layout: Layout
    points: Floats
    offsets: Ints
    connectivity: Ints
    sheet: Ints
    meshed: bool
    cell_data: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    point_data: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        subject: Network | Mesh,
        box: ArrayLike | None = None,
        tolerance: float | None = None,
        clip: ArrayLike | None = None,
    ) -> "Scene":
        if isinstance(subject, Mesh):
            if box is not None or tolerance is not None:
                raise InputError("--box and --tolerance are for networks; a mesh is already clipped and cut")
            if clip is not None:
                raise InputError("--clip is for networks; a mesh is already clipped and cut")
            subject.check_has_cells()
            cells = subject.points, subject.offsets, subject.connectivity, subject.sheet
            return cls(
                subject.layout, *cells, True, {**subject.cell_data, "quality": subject.quality}, subject.point_data
            )
        from dfnagg.network.build import build_layout

        if box is not None:
            subject = replace(subject, box=np.array(box, np.float64).reshape(2, 3))
        geometry = build_layout(subject, tolerance, clip)
        vertices, offsets = geometry.sheets.vertices, geometry.sheets.offsets
        return cls(geometry.layout, vertices, offsets, np.arange(len(vertices)), np.arange(len(offsets) - 1), False)

    @property
    def corners(self) -> Floats:
        return self.points[self.connectivity]

    @property
    def fracture(self) -> Ints:
        return self.layout.sheet_ids[self.sheet]

    @property
    def arrays(self) -> list[str]:
        """The names that `corner_values` knows."""
        names = [*self.point_data, *self.cell_data, *self.layout.properties, "fracture", "cluster", "area", "vertices"]
        return list(dict.fromkeys(names))

    def corner_values(self, name: str) -> Floats:
        """An array's value at each corner of each polygon; for a vector, its length."""
        if name in self.point_data:
            return _scalar(self.point_data[name])[self.connectivity]
        return _scalar(self._cell_values(name))[row_of(self.offsets)]

    def _cell_values(self, name: str) -> NDArray[Any]:
        if name in self.cell_data:
            return self.cell_data[name]
        if name in self.layout.properties:
            return self.layout.properties[name][self.layout.sheet_fracture[self.sheet]]
        match name:
            case "fracture":
                return self.fracture
            case "cluster":
                return self.layout.clusters[self.sheet]
            case "area":
                return outline_areas(self.corners, self.offsets)
            case "vertices":
                return np.diff(self.offsets)
        close = "".join(f"did you mean {near!r}? " for near in difflib.get_close_matches(name, self.arrays, 1))
        raise InputError(f"there is no array {name!r}; {close}{'It' if close else 'it'} has {', '.join(self.arrays)}")


def _scalar(values: NDArray[Any]) -> Floats:
    table = values.astype(np.float64).reshape(len(values), -1)
    return table[:, 0] if table.shape[1] == 1 else np.linalg.norm(table, axis=1)
