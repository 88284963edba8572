"""The head on the pixels of a flat picture, and its contours.

A solve leaves on each cell a polynomial of the order of the solve: the projection of the virtual element head. Each
pixel shows the polynomial of the cell under its centre. The polynomials of neighbouring cells need not agree, so a step
in a contour shows the error there.
"""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from dfnagg.arrays import Floats, row_of
from dfnagg.options import MAX_ORDER
from dfnagg.vem.polynomials import dimension, monomials
from dfnagg.viewing.colouring import LINE_COLOUR, Colouring
from dfnagg.viewing.flat import Window, picture_plane
from dfnagg.viewing.raster import Raster, fill_polygons
from dfnagg.viewing.scene import Scene

_PIXELS_AT_ONCE = 50_000
#: Heads that differ by less than this share of the network's range are equal but for the solver's rounding.
_NOISE = 1e-7
#: The numbers in each cell's "head_frame", which shift, turn and scale the sheet's coordinates for its monomials.
_FRAME_SIZE = 6


class HeadImage(NamedTuple):
    """The head on a rectangle of a flat picture."""

    heads: Floats  # (rows, columns) at the centres of the pixels, from the bottom; NaN off the fracture
    low: Floats  # (2,) the lower left corner, in the picture's axes
    high: Floats  # (2,) the upper right corner


def head_degree(scene: Scene) -> int | None:
    """The degree of the head's polynomial on each cell; None if the cells carry no such polynomial."""
    polynomial_shape = np.shape(scene.cell_data.get("head_polynomial", ()))[1:]
    frame_shape = np.shape(scene.cell_data.get("head_frame", ()))[1:]
    if frame_shape != (_FRAME_SIZE,):
        return None
    for degree in range(1, MAX_ORDER + 1):
        if polynomial_shape == (dimension(degree),):
            return degree
    return None


def sample_head(scene: Scene, degree: int, window: Window | None, pixels: int) -> HeadImage:
    """The head on the part of one fracture that is in the window, with this many pixels along the longer side."""
    corners = picture_plane(scene).project(scene.corners)
    low, high = corners.min(axis=0), corners.max(axis=0)
    if window is not None and (low < window[2:]).all() and (high > window[:2]).all():
        low = np.maximum(low, window[:2])
        high = np.minimum(high, window[2:])
    extent = high - low
    width, height = np.ceil(pixels * extent / extent.max()).clip(min=2).astype(int).tolist()
    u, v = _sheet_coordinates(scene, (corners - low) / extent * (width, height), height, width)

    heads = np.full((height, width), np.nan)
    covered = np.flatnonzero(u.polygon >= 0)
    for chunk in np.array_split(covered, 1 + len(covered) // _PIXELS_AT_ONCE):
        cells = u.polygon.flat[chunk]
        points = np.column_stack([u.value.flat[chunk], v.value.flat[chunk]])
        terms = monomials(scene.cell_data["head_frame"][cells], points[:, None], degree)[:, 0]
        heads.flat[chunk] = np.einsum("pm,pm->p", terms, scene.cell_data["head_polynomial"][cells])
    return HeadImage(heads, low, high)


def _sheet_coordinates(scene: Scene, corner_pixels: Floats, height: int, width: int) -> list[Raster]:
    """A raster of each of the two coordinates in the sheet's own axes, in which the polynomials are written.

    They are linear over the picture, so interpolating them from the corners (corners, 2) is exact.
    """
    layout = scene.layout
    sheets = scene.sheet[row_of(scene.offsets)]
    coordinates = np.einsum("pax,px->ap", layout.axes[sheets], scene.corners - layout.origins[sheets])
    nearness = np.zeros(len(corner_pixels))
    return [
        fill_polygons(np.column_stack([corner_pixels, nearness, coordinate]), scene.offsets, height, width)
        for coordinate in coordinates
    ]


def heads_for_scale(scene: Scene, image: HeadImage) -> Floats:
    """The heads that the colour scale must cover, at the vertices and the pixels. A level head gives one value."""
    in_network = _finite(scene.point_data["head"])
    on_fracture = _finite(np.append(scene.corner_values("head"), image.heads))
    if len(on_fracture) == 0 or len(in_network) == 0:
        return on_fracture
    noise = _NOISE * np.ptp(in_network)
    if np.ptp(on_fracture) > noise:
        return on_fracture
    level = on_fracture.mean()
    return np.array([level if abs(level) > noise else 0.0])


def _finite(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def draw_head(axes: Axes, image: HeadImage, colouring: Colouring, contours: int) -> Floats:
    """Draw the image, and about so many contours at round values. Returns their levels, or none if none is drawn."""
    assert colouring.scale is not None
    is_known = np.isfinite(image.heads)
    colours = colouring.scale.to_rgba(np.ma.masked_invalid(image.heads), bytes=True)
    colours[..., 3] = np.where(is_known, 255, 0)
    left, bottom = image.low
    right, top = image.high
    picture = axes.imshow(colours, origin="lower", extent=(left, right, bottom, top), zorder=1.2)
    picture.sticky_edges.x.clear()  # or the axes would leave no margin round the image
    picture.sticky_edges.y.clear()

    is_level = len(colouring.values) < 2
    if not contours or is_level or not is_known.any():
        return np.empty(0)
    return _draw_contours(axes, image, colouring.scale.norm, contours)


def _draw_contours(axes: Axes, image: HeadImage, norm: Any, count: int) -> Floats:
    """Draw about `count` contours, and return their levels. `norm` maps the head to 0 to 1 along the colour scale."""
    levels = _round_levels(norm, count)
    # A dead end may be level with a contour, which would then follow the solver's noise. So each is raised above that.
    raised: Floats = np.array(norm.inverse(norm(levels) + 10 * _NOISE))
    known = _finite(image.heads)
    raised = raised[(raised > known.min()) & (raised < known.max())]
    if len(raised) == 0:
        return np.empty(0)
    rows, columns = image.heads.shape
    x = _pixel_centres(image.low[0], image.high[0], columns)
    y = _pixel_centres(image.low[1], image.high[1], rows)
    axes.contour(x, y, image.heads, raised, colors=LINE_COLOUR, linewidths=0.8, linestyles="solid", zorder=2.5)
    return levels


def _pixel_centres(start: float, end: float, count: int) -> Floats:
    borders_and_centres = np.linspace(start, end, 2 * count + 1)
    return borders_and_centres[1::2]


def _round_levels(norm: Any, count: int) -> Floats:
    """About `count` round values inside the colour scale."""
    if isinstance(norm, LogNorm):
        exponents = MaxNLocator(count).tick_values(*np.log10(norm.inverse([0.0, 1.0])))
        levels = 10 ** np.array(exponents, np.float64)
    else:
        locator = MaxNLocator(count, steps=[1, 2, 2.5, 5, 10])
        levels = np.array(locator.tick_values(norm.vmin, norm.vmax), np.float64)
    # A fixed head is often a round number at an end of the scale, where the mesh's error would draw a ragged line.
    # So the outer 1% of the scale at each end has no contour.
    inside: Floats = levels[np.abs(np.asarray(norm(levels)) - 0.5) < 0.49]
    return inside
