"""One fracture in its own plane."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb

from dfnagg.arrays import Floats, following, take_rows
from dfnagg.errors import InputError, listing
from dfnagg.viewing.colouring import NO_VALUE, TRACE, Colouring
from dfnagg.viewing.scene import Scene

BEFORE, AFTER = "#3b7dd8", "#d7191c"
#: With more cells than this, SVG and PDF hold them as an image.
_MANY_CELLS = 20_000


class Plane(NamedTuple):
    origin: Floats
    axes: Floats
    labels: tuple[str, str]

    def project(self, points: Floats) -> Floats:
        return (points - self.origin) @ self.axes.T


def only_fracture(scene: Scene, fracture: int) -> Scene:
    """The polygons of one fracture."""
    cells = np.flatnonzero(scene.fracture == fracture) if abs(fracture) < 2**63 else np.empty(0, np.int64)
    if len(cells) == 0:
        raise InputError(f"it has no fracture {fracture}, only {listing('fracture', np.unique(scene.fracture))}")
    offsets, corners = take_rows(scene.offsets, cells)
    cell_data = {name: values[cells] for name, values in scene.cell_data.items()}
    polygons = offsets, scene.connectivity[corners], scene.sheet[cells]
    return Scene(scene.layout, scene.points, *polygons, scene.meshed, cell_data, scene.point_data)


def plane_of(scene: Scene) -> Plane:
    """The user's own two coordinates if the fracture is parallel to them; otherwise along its strike and up its dip."""
    normal = np.cross(*scene.layout.axes[scene.sheet[0]])
    across = int(np.abs(normal).argmax())
    if np.abs(np.delete(normal, across)).max() < 1e-9:
        first, second = ("xyz"[axis] for axis in range(3) if axis != across)
        return Plane(np.zeros(3), np.delete(np.eye(3), across, axis=0), (first, second))
    normal *= np.copysign(1, normal[2])
    strike = np.cross([0, 0, 1], normal) / np.hypot(normal[0], normal[1])
    corners = scene.corners
    centre = (corners.min(axis=0) + corners.max(axis=0)) / 2
    return Plane(centre, np.array([strike, np.cross(normal, strike)]), ("along strike", "up dip"))


def draw_flat(
    axes: Axes,
    scene: Scene,
    colouring: Colouring | None,
    before: Scene | None,
    window: tuple[float, float, float, float] | None,
    edges: bool | None,
    traces: bool,
) -> None:
    """Fill each polygon with the colour of its corners' mean value, and draw the edges of `before` beneath its own.

    With no `colouring`, the polygons are grey and their edges faint, for an image with contours that lies between.
    """
    plane, sizes = plane_of(scene), np.diff(scene.offsets)
    xy, many = plane.project(scene.corners), len(sizes) > _MANY_CELLS
    colours = np.tile(to_rgb(NO_VALUE), (len(sizes), 1))
    if colouring is not None:
        colours = colouring.rgb(np.add.reduceat(colouring.values, scene.offsets[:-1]) / sizes)
    for size in np.unique(sizes):
        cells = np.flatnonzero(sizes == size)
        outlines = xy[scene.offsets[cells, None] + np.arange(size)]
        fill = PolyCollection(outlines, facecolors=colours[cells], antialiased=False, linewidths=0, rasterized=many)
        axes.add_collection(fill)
    first = xy[scene.offsets[:-1]]
    in_view = len(sizes) if window is None else int(((first >= window[:2]) & (first <= window[2:])).all(axis=1).sum())
    width = float(np.clip(16 / np.sqrt(in_view + 1), 0.12, 0.9))
    if before is not None:
        _add_lines(axes, _edges(before, plane), BEFORE, 0.8 * width, f"before: {len(before.sheet):,} cells")
        _add_lines(axes, _edges(scene, plane), AFTER, 1.8 * width, f"after: {len(sizes):,} cells")
    elif edges or (edges is None and in_view <= _MANY_CELLS):
        _add_lines(axes, _edges(scene, plane), "#20242840" if colouring is None else "#202428", width)
    on_it = np.isin(scene.layout.trace_sheets, scene.sheet).any(axis=1)
    if traces and on_it.any():
        colour = TRACE if before is None else "black"
        _add_lines(axes, plane.project(scene.layout.trace_ends[on_it]), colour, 1.5, "traces")
    if before is not None:
        legend = axes.figure.legend(loc="outside lower center", ncols=3, frameon=False)
        for line in legend.get_lines():
            line.set_linewidth(1.5)
    axes.set(xlabel=plane.labels[0], ylabel=plane.labels[1], aspect="equal")
    axes.margins(0.02)
    if window is not None:
        axes.set(xlim=window[::2], ylim=window[1::2])


def _edges(scene: Scene, plane: Plane) -> Floats:
    ends = np.sort(np.column_stack([scene.connectivity, scene.connectivity[following(scene.offsets)]]), axis=1)
    once = np.unique(ends[:, 0] * len(scene.points) + ends[:, 1], return_index=True)[1]
    return plane.project(scene.points[ends[once]])


def _add_lines(axes: Axes, ends: Floats, colour: str, width: float, label: str = "") -> None:
    """One path, broken by NaN, which draws far faster than a collection of segments."""
    x, y = np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2).T
    many = len(ends) > 3 * _MANY_CELLS
    axes.plot(x, y, color=colour, linewidth=width, label=label, solid_capstyle="round", rasterized=many)
