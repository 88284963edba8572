"""The picture of one fracture in its own plane."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb

from dfnagg.arrays import Floats, following
from dfnagg.viewing.colouring import NO_VALUE_COLOUR, TRACE_COLOUR, Colouring
from dfnagg.viewing.scene import LineChoices, Scene

#: The part X0, Y0, X1, Y1 of a flat picture, in its axes.
Window = tuple[float, float, float, float]

BEFORE_COLOUR = "#3b7dd8"
AFTER_COLOUR = "#d7191c"
_EDGE_COLOUR = "#202428"
_FAINT_EDGE_COLOUR = "#20242840"
_TRACE_WIDTH = 1.5  # points

#: With more cells than this, SVG and PDF hold them as an image. With more in view, edges are drawn only on request.
_MANY_CELLS = 20_000
#: With more lines than this, SVG and PDF hold them as an image.
_MANY_LINES = 3 * _MANY_CELLS
#: A fracture is parallel to two coordinate axes if its unit normal has components under this along both.
_PARALLEL = 1e-9


class PicturePlane(NamedTuple):
    """The coordinate system of a flat picture."""

    origin: Floats  # (3,)
    axes: Floats  # (2, 3) unit vectors, to the right and up
    labels: tuple[str, str]

    def project(self, points: Floats) -> Floats:
        """The picture's coordinates (..., 2) of points (..., 3)."""
        return (points - self.origin) @ self.axes.T


def picture_plane(scene: Scene) -> PicturePlane:
    """The axes for a scene of one fracture: two of x, y and z if it is parallel to them, or else its strike and dip."""
    normal = np.cross(*scene.layout.axes[scene.sheet[0]])
    across = int(np.abs(normal).argmax())
    if np.abs(np.delete(normal, across)).max() < _PARALLEL:
        first, second = ("xyz"[axis] for axis in range(3) if axis != across)
        return PicturePlane(np.zeros(3), np.delete(np.eye(3), across, axis=0), (first, second))
    normal *= np.copysign(1, normal[2])  # upwards
    strike = np.cross([0, 0, 1], normal) / np.hypot(normal[0], normal[1])
    up_dip = np.cross(normal, strike)
    corners = scene.corners
    centre = (corners.min(axis=0) + corners.max(axis=0)) / 2
    return PicturePlane(centre, np.array([strike, up_dip]), ("along strike", "up dip"))


def draw_flat(
    axes: Axes,
    scene: Scene,
    colouring: Colouring | None,
    lines: LineChoices,
    before: Scene | None,
    window: Window | None,
) -> None:
    """Draw the polygons of one fracture, their edges and its traces. The edges of `before` go beneath its own.

    With no `colouring`, the polygons are grey and their edges faint, to suit an image of the head between the two.
    """
    plane = picture_plane(scene)
    corners = plane.project(scene.corners)
    _fill_cells(axes, scene, corners, colouring)

    cells_in_view = _count_inside(corners[scene.offsets[:-1]], window)
    width = float(np.clip(16 / np.sqrt(cells_in_view + 1), 0.12, 0.9))  # in points, and thinner for more cells
    has_edges = cells_in_view <= _MANY_CELLS if lines.edges is None else lines.edges
    if before is not None:
        _add_lines(axes, _edge_ends(before, plane), BEFORE_COLOUR, 0.8 * width, f"before: {len(before.sheet):,} cells")
        _add_lines(axes, _edge_ends(scene, plane), AFTER_COLOUR, 1.8 * width, f"after: {len(scene.sheet):,} cells")
    elif has_edges:
        _add_lines(axes, _edge_ends(scene, plane), _FAINT_EDGE_COLOUR if colouring is None else _EDGE_COLOUR, width)

    trace_ends = scene.layout.trace_ends[scene.traces]
    if lines.traces and len(trace_ends):
        colour = TRACE_COLOUR if before is None else "black"
        _add_lines(axes, plane.project(trace_ends), colour, _TRACE_WIDTH, "traces")
    if before is not None:
        legend = axes.figure.legend(loc="outside lower center", ncols=3, frameon=False)
        for line in legend.get_lines():
            line.set_linewidth(_TRACE_WIDTH)

    axes.set(xlabel=plane.labels[0], ylabel=plane.labels[1], aspect="equal")
    axes.margins(0.02)
    if window is not None:
        axes.set(xlim=(window[0], window[2]), ylim=(window[1], window[3]))


def _fill_cells(axes: Axes, scene: Scene, corners: Floats, colouring: Colouring | None) -> None:
    """Fill each polygon with the colour of its corners' mean value. `corners` (corners, 2) are in the picture."""
    starts = scene.offsets[:-1]
    sizes = np.diff(scene.offsets)
    if colouring is None:
        colours = np.tile(to_rgb(NO_VALUE_COLOUR), (len(sizes), 1))
    else:
        colours = colouring.rgb(np.add.reduceat(colouring.values, starts) / sizes)
    as_image = len(sizes) > _MANY_CELLS
    for size in np.unique(sizes):  # polygons of one size make one array, which matplotlib takes quickly
        cells = np.flatnonzero(sizes == size)
        outlines = corners[starts[cells, None] + np.arange(size)]
        fill = PolyCollection(outlines, facecolors=colours[cells], antialiased=False, linewidths=0, rasterized=as_image)
        axes.add_collection(fill)


def _count_inside(points: Floats, window: Window | None) -> int:
    if window is None:
        return len(points)
    is_inside = ((points >= window[:2]) & (points <= window[2:])).all(axis=1)
    return int(is_inside.sum())


def _edge_ends(scene: Scene, plane: PicturePlane) -> Floats:
    """The ends of each edge in the picture: (edges, 2, 2). An edge that two polygons share comes once."""
    ends = np.column_stack([scene.connectivity, scene.connectivity[following(scene.offsets)]])
    ends.sort(axis=1)
    first_uses = np.unique(ends[:, 0] * len(scene.points) + ends[:, 1], return_index=True)[1]
    return plane.project(scene.points[ends[first_uses]])


def _add_lines(axes: Axes, ends: Floats, colour: str, width: float, label: str = "") -> None:
    """Draw segments (segments, 2, 2) as one path that is broken by NaN, which is far faster than a collection."""
    breaks = np.full((len(ends), 1, 2), np.nan)
    x, y = np.concatenate([ends, breaks], axis=1).reshape(-1, 2).T
    as_image = len(ends) > _MANY_LINES
    axes.plot(x, y, color=colour, linewidth=width, label=label, solid_capstyle="round", rasterized=as_image)
