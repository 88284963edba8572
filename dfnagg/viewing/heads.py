"""The head at the full order of the solve, on the pixels of a flat picture, and its contours."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from dfnagg.arrays import Floats, row_of
from dfnagg.options import MAX_ORDER
from dfnagg.vem.polynomials import dimension, monomials
from dfnagg.viewing.colouring import DARK, Colouring
from dfnagg.viewing.raster import fill_polygons
from dfnagg.viewing.scene import Scene

_PIXELS_AT_ONCE = 50_000
#: Heads that differ by less than this share of the network's range are equal but for the solver's rounding.
_NOISE = 1e-7


class HeadImage(NamedTuple):
    """The head at the centre of each pixel, NaN off the fracture, and the corners of the image."""

    heads: Floats
    low: Floats
    high: Floats


def head_degree(scene: Scene) -> int | None:
    """That of the polynomials which a solve left on the cells, if they are there."""
    shapes = [np.shape(scene.cell_data.get(name, ()))[1:] for name in ("head_polynomial", "head_frame")]
    return next((k for k in range(1, MAX_ORDER + 1) if shapes == [(dimension(k),), (6,)]), None)


def sample_head(scene: Scene, degree: int, xy: Floats, window: tuple[float, ...] | None, pixels: int) -> HeadImage:
    """`xy` is the place in the picture of each corner. Only what is in the window is sampled."""
    low, high = xy.min(axis=0), xy.max(axis=0)
    if window is not None and (low < window[2:]).all() and (high > window[:2]).all():
        low, high = np.maximum(low, window[:2]), np.minimum(high, window[2:])
    width, height = np.ceil(pixels * (high - low) / (high - low).max()).clip(2).astype(int).tolist()
    sheets, layout = scene.sheet[row_of(scene.offsets)], scene.layout
    places = np.column_stack([(xy - low) / (high - low) * (width, height), np.zeros(len(xy))])
    # The polynomials are in each sheet's own axes, which are linear over the picture.
    own = np.einsum("pax,px->ap", layout.axes[sheets], scene.corners - layout.origins[sheets])
    u, v = (fill_polygons(np.column_stack([places, each]), scene.offsets, height, width) for each in own)
    heads, covered = np.full((height, width), np.nan), np.flatnonzero(u.polygon >= 0)
    for chunk in np.array_split(covered, 1 + len(covered) // _PIXELS_AT_ONCE):
        cells, points = u.polygon.flat[chunk], np.column_stack([u.value.flat[chunk], v.value.flat[chunk]])
        terms = monomials(scene.cell_data["head_frame"][cells], points[:, None], degree)[:, 0]
        heads.flat[chunk] = np.einsum("pm,pm->p", terms, scene.cell_data["head_polynomial"][cells])
    return HeadImage(heads, low, high)


def scale_values(scene: Scene, image: HeadImage) -> Floats:
    """What the colour scale is to cover: the head at the vertices and between them, or one value if it is level."""
    everywhere, values = scene.point_data["head"], np.append(scene.corner_values("head"), image.heads)
    everywhere, values = everywhere[np.isfinite(everywhere)], values[np.isfinite(values)]
    if len(values) and len(everywhere) and np.ptp(values) <= (noise := _NOISE * np.ptp(everywhere)):
        return np.array([values.mean() * (abs(values.mean()) > noise)])
    return values


def draw_head(axes: Axes, image: HeadImage, colouring: Colouring, contours: int) -> Floats:
    """Returns the levels of the contours: round numbers, and about so many."""
    assert colouring.scale is not None
    norm: Any = colouring.scale.norm
    heads, known = image.heads, np.isfinite(image.heads)
    colours = colouring.scale.to_rgba(np.ma.masked_invalid(heads), bytes=True)
    colours[..., 3] = 255 * known
    (left, bottom), (right, top) = image.low, image.high
    picture = axes.imshow(colours, origin="lower", extent=(left, right, bottom, top), zorder=1.2)
    del picture.sticky_edges.x[:], picture.sticky_edges.y[:]  # which would leave no margin
    if not contours or not known.any() or len(colouring.values) < 2:
        return np.empty(0)
    levels = _levels(norm, contours)
    # A dead end may be level with a contour, so each is drawn a little above that noise.
    drawn: Floats = np.array(norm.inverse(norm(levels) + 10 * _NOISE))
    drawn = drawn[(drawn > heads[known].min()) & (drawn < heads[known].max())]
    if not len(drawn):
        return np.empty(0)
    x, y = np.linspace(left, right, 2 * heads.shape[1] + 1), np.linspace(bottom, top, 2 * heads.shape[0] + 1)
    axes.contour(x[1::2], y[1::2], heads, drawn, colors=DARK, linewidths=0.8, linestyles="solid", zorder=2.5)
    return levels


def _levels(norm: Any, count: int) -> Floats:
    if isinstance(norm, LogNorm):
        levels = 10 ** np.array(MaxNLocator(count).tick_values(*np.log10(norm.inverse([0.0, 1.0]))), np.float64)
    else:
        levels = np.array(MaxNLocator(count, steps=[1, 2, 2.5, 5, 10]).tick_values(norm.vmin, norm.vmax), np.float64)
    # A fixed head is often a round number at an end of the scale, where the mesh's error would draw a ragged line.
    inside: Floats = levels[np.abs(np.asarray(norm(levels)) - 0.5) < 0.49]
    return inside
