"""The whole network in 3D, in parallel projection."""

from collections.abc import Callable
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.viewing.colouring import DARK, TRACE, Colouring
from dfnagg.viewing.raster import HIDDEN, VISIBLE, fill_polygons, mark_lines
from dfnagg.viewing.scene import Scene

#: With more traces than this, the hidden ones are left out.
_FEW_TRACES = 300
#: With no more fractures than this, their outlines are bold.
_FEW_SHEETS = 300
#: Unless asked for, edges are left out when a cell in view averages fewer pixels than this.
_CROWDED_PIXELS = 60


def draw_spatial(
    axes: Axes,
    scene: Scene,
    colouring: Colouring,
    view: tuple[float, float],
    edges: bool | None,
    traces: bool,
    pixels: int,
) -> Callable[[Floats], Floats]:
    """Draw from the direction `view`, an elevation and an azimuth in degrees, about `pixels` across.

    Returns the map from points to their place in the picture and their nearness.
    """
    camera, box = _camera(*view), scene.layout.box
    frame = (np.array(list(product(*box.T))) - box[0]) @ camera.T
    low, extent = frame.min(axis=0), np.ptp(frame, axis=0)
    scale = pixels / max(extent[:2].max(), 1e-3 * extent[2])
    width, height = (extent[:2] * scale).astype(int) + 8

    def to_pixels(points: Floats) -> Floats:
        return np.asarray(((points - box[0]) @ camera.T - low) * scale + 4, np.float64)

    corners = np.column_stack([to_pixels(scene.corners), colouring.values])
    raster = fill_polygons(corners, scene.offsets, height, width)
    covered = raster.polygon >= 0
    sheet = np.where(covered, scene.sheet[raster.polygon], -1)
    image = np.ones((height, width, 4), np.float32)
    image[..., 3] = covered
    normals = np.cross(scene.layout.axes[:, 0], scene.layout.axes[:, 1])
    light = np.abs(normals @ (np.array([-0.3, 0.45, 0.84]) @ camera))
    # Light tells planes apart, but must stay faint where colours are to be read off a scale.
    shade = 1 - (0.3 if colouring.scale is None else 0.22) * (1 - light)
    image[covered, :3] = colouring.rgb(raster.value[covered]) * shade[sheet[covered], None]

    if edges is None:
        edges = covered.sum() > _CROWDED_PIXELS * len(np.unique(raster.polygon))
    if edges and scene.meshed:
        _blend(image, _borders(raster.polygon), DARK, 0.45)
    outlines = _borders(sheet)
    if scene.layout.sheets <= _FEW_SHEETS:  # bolder than the edges of cells
        outlines |= np.roll(outlines, -1, axis=0) | np.roll(outlines, -1, axis=1)
    _blend(image, outlines, DARK, 0.8 if scene.layout.sheets < 3000 else 0.35)
    if traces:
        shown = np.isin(scene.layout.trace_sheets, scene.sheet).any(axis=1)
        radius = max(1, pixels // 900) if shown.sum() <= _FEW_TRACES else pixels // 2400
        ends, owners = to_pixels(scene.layout.trace_ends[shown]), scene.layout.trace_sheets[shown]
        marks = mark_lines(ends, owners, sheet, raster.nearness, radius)
        if shown.sum() <= _FEW_TRACES and not scene.meshed:
            _blend(image, marks == HIDDEN, TRACE, 0.22)
        _blend(image, marks == VISIBLE, TRACE, 1.0)

    axes.imshow((255 * image).astype(np.uint8), origin="lower", extent=(0, width, 0, height), zorder=1)
    _draw_box(axes, box, to_pixels(np.array(list(product(*box.T))))[:, :2], camera[2], pixels)
    axes.set(xlim=(-0.1 * pixels, width + 0.06 * pixels), ylim=(-0.08 * pixels, height + 0.01 * pixels))
    axes.set_axis_off()
    return to_pixels


def _camera(elevation: float, azimuth: float) -> Floats:
    """The directions right, up and towards the viewer."""
    up, round_ = np.radians([elevation, azimuth])
    towards = np.array([np.cos(up) * np.cos(round_), np.cos(up) * np.sin(round_), np.sin(up)])
    right = np.array([-np.sin(round_), np.cos(round_), 0.0])
    return np.array([right, np.cross(towards, right), towards])


def _borders(labels: Ints) -> Bools:
    borders = np.zeros(labels.shape, bool)
    borders[1:] |= labels[1:] != labels[:-1]
    borders[:, 1:] |= labels[:, 1:] != labels[:, :-1]
    return borders


def _blend(image: np.ndarray[tuple[int, ...], np.dtype[np.float32]], where: Bools, colour: str, alpha: float) -> None:
    image[where, :3] = (1 - alpha) * image[where, :3] + alpha * np.array(to_rgb(colour))
    image[where, 3] = 1


def _draw_box(axes: Axes, box: Floats, corners: Floats, towards: Floats, pixels: int) -> None:
    """Draw the twelve edges, and label one outer edge along each axis. Corner 4i + 2j + k is at x_i, y_j, z_k."""
    nearest, centre = int((towards > 0) @ [4, 2, 1]), corners.mean(axis=0)
    for axis, bit in enumerate((4, 2, 1)):
        starts = [corner for corner in range(8) if not corner & bit]
        for start in starts:
            in_front = start == nearest & ~bit
            axes.plot(*corners[[start, start | bit]].T, color="0.55", linewidth=0.5, zorder=2 if in_front else 0)
        along = corners[bit] - corners[0]
        length = float(np.linalg.norm(along))
        if length < 0.12 * pixels:
            continue
        outward = np.array([along[1], -along[0]]) / length
        outward *= -1 if outward @ [0.1, 1] > 0 else 1
        first = corners[starts[int(((corners[starts] - centre) @ outward).argmax())]]
        side = "right" if outward[0] < -0.9 else "left" if outward[0] > 0.9 else "center"
        digits = 4 + int(np.log10(1 + np.abs(box[:, axis]).max() / abs(box[1, axis] - box[0, axis])))
        low, high = (f"{float(f'{end:.{digits}g}'):.12g}" for end in box[:, axis])
        inset = min(0.007 * max(len(low), len(high), 5) * pixels / length, 0.2)
        for share, text in ((inset, low), (0.5, "xyz"[axis]), (1 - inset, high)):
            x, y = first + share * along + (0.03 if side == "center" else 0.012) * pixels * outward
            axes.text(x, y, text, ha=side, va="center", color="0.25", fontsize=10 if share == 0.5 else 8)
