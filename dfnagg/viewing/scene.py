"""A network or a mesh in one form, for drawing and summarising: polygons on sheets, with named arrays."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfnagg.arrays import Floats, Ints, row_of, take_rows
from dfnagg.errors import InputError, listing
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.layout import Layout
from dfnagg.network.measures import outline_areas
from dfnagg.network.network import Network

#: The arrays by polygon that every scene can compute.
_DERIVED_ARRAYS = ("fracture", "cluster", "area", "vertices")


class LineChoices(NamedTuple):
    """The lines that are drawn over the polygons of a scene."""

    edges: bool | None  # those of the cells; None draws them unless they are too dense
    traces: bool


@dataclass(frozen=True, eq=False)
class Scene:
    """The cells of a mesh, or the clipped outlines of a network."""

    layout: Layout
    points: Floats  # (points, 3)
    offsets: Ints  # (polygons + 1,) into `connectivity`
    connectivity: Ints  # (corners,) the point at each corner of each polygon
    sheet: Ints  # (polygons,)
    is_mesh: bool  # the polygons are cells, and not the outlines of sheets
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
        """The scene of a mesh, or of a network once it is clipped and its traces are found."""
        if not isinstance(subject, Mesh):
            return cls._of_network(subject, box, tolerance, clip)
        if box is not None or tolerance is not None:
            raise InputError("--box and --tolerance are for networks; a mesh is already clipped and cut")
        if clip is not None:
            raise InputError("--clip is for networks; a mesh is already clipped and cut")
        subject.check_has_cells()
        return cls(
            layout=subject.layout,
            points=subject.points,
            offsets=subject.offsets,
            connectivity=subject.connectivity,
            sheet=subject.sheet,
            is_mesh=True,
            cell_data={**subject.cell_data, "quality": subject.quality},
            point_data=subject.point_data,
        )

    @classmethod
    def _of_network(
        cls, network: Network, box: ArrayLike | None, tolerance: float | None, clip: ArrayLike | None
    ) -> "Scene":
        from dfnagg.network.build import build_layout

        if box is not None:
            network = replace(network, box=np.array(box, np.float64).reshape(2, 3))
        geometry = build_layout(network, tolerance, clip)
        sheets = geometry.sheets
        return cls(
            layout=geometry.layout,
            points=sheets.vertices,
            offsets=sheets.offsets,
            connectivity=np.arange(len(sheets.vertices)),
            sheet=np.arange(len(sheets.offsets) - 1),
            is_mesh=False,
        )

    def only_fracture(self, fracture: int) -> "Scene":
        """The scene with the polygons of one fracture. It keeps all the points and their arrays."""
        fits_int64 = abs(fracture) < 2**63
        if not fits_int64 or fracture not in self.fracture:
            raise InputError(f"it has no fracture {fracture}, only {listing('fracture', np.unique(self.fracture))}")
        polygons = np.flatnonzero(self.fracture == fracture)
        offsets, corners = take_rows(self.offsets, polygons)
        return replace(
            self,
            offsets=offsets,
            connectivity=self.connectivity[corners],
            sheet=self.sheet[polygons],
            cell_data={name: values[polygons] for name, values in self.cell_data.items()},
        )

    @property
    def corners(self) -> Floats:
        """The position of each corner of each polygon: (corners, 3)."""
        return self.points[self.connectivity]

    @property
    def fracture(self) -> Ints:
        """The id of each polygon's fracture."""
        return self.layout.sheet_ids[self.sheet]

    @property
    def traces(self) -> Ints:
        """The layout's traces that lie on a sheet of this scene."""
        return np.flatnonzero(np.isin(self.layout.trace_sheets, self.sheet).any(axis=1))

    @property
    def array_names(self) -> list[str]:
        """The names that `corner_values` knows."""
        return list(dict.fromkeys([*self.point_data, *self.cell_data, *self.layout.properties, *_DERIVED_ARRAYS]))

    def corner_values(self, name: str) -> Floats:
        """An array's value at each corner of each polygon; for a vector, its length."""
        if name in self.point_data:
            return _as_scalars(self.point_data[name])[self.connectivity]
        return _as_scalars(self._cell_values(name))[row_of(self.offsets)]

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
        known = ", ".join(self.array_names)
        close = difflib.get_close_matches(name, self.array_names, 1)
        advice = f"did you mean {close[0]!r}? It has {known}" if close else f"it has {known}"
        raise InputError(f"there is no array {name!r}; {advice}")


def _as_scalars(values: NDArray[Any]) -> Floats:
    """The values as floats or, if they are vectors, their lengths."""
    table = values.astype(np.float64).reshape(len(values), -1)
    return table[:, 0] if table.shape[1] == 1 else np.linalg.norm(table, axis=1)
