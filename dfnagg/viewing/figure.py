"""The picture of a network or a mesh: its options are checked here, and its layers put together."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from dfnagg.arrays import Floats
from dfnagg.errors import InputError
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.network import Network
from dfnagg.options import DEFAULT_VIEW, DEFAULT_WIDTH
from dfnagg.transport.paths import Paths
from dfnagg.viewing.colouring import Colouring, ColourScaleOptions, choose_colouring
from dfnagg.viewing.flat import Window, draw_flat, picture_plane
from dfnagg.viewing.heads import HeadImage, draw_head, head_degree, heads_for_scale, sample_head
from dfnagg.viewing.lettering import set_title
from dfnagg.viewing.path_lines import draw_paths
from dfnagg.viewing.scene import LineChoices, Scene

#: The figure's width and height. Its resolution follows from the width in pixels.
_INCHES = (7.0, 6.0)
_DEFAULT_CONTOURS = 15
_MOST_CONTOURS = 200
#: The 3D image has this many pixels across for each one of the figure, so that its edges are smoothed.
_OVERSAMPLING = 1.3
_MOST_PIXELS_IN_3D = 4000
_MOST_HEAD_PIXELS = 2500
_LARGEST_COORDINATE = 1e30
#: Two meshes are of one fracture if their bounding boxes differ by at most this share of its size.
_SAME_EXTENT = 1e-3


def plot(
    subject: Network | Mesh,
    *,
    fracture: int | None = None,
    color: str | None = None,
    log: bool = False,
    limits: tuple[float, float] | None = None,
    colormap: str | None = None,
    before: Mesh | None = None,
    view: tuple[float, float] | None = None,
    window: tuple[float, float, float, float] | None = None,
    edges: bool | None = None,
    traces: bool = True,
    title: str | None = None,
    width: int = DEFAULT_WIDTH,
    box: ArrayLike | None = None,
    tolerance: float | None = None,
    paths: Paths | None = None,
    contours: int | None = None,
    clip: ArrayLike | None = None,
) -> Figure:
    """A matplotlib figure, made without a display: the network in 3D, or one fracture flat.

    Parameters
    ----------
    fracture
        The id of the fracture to draw flat. A subject with a single fracture is drawn flat unless `view` is given.
    color
        The name of the array to colour by, or "none".
    log, limits, colormap
        Whether the colour scale is logarithmic, its ends, and the name of one of matplotlib's colormaps.
    before
        An earlier mesh, whose edges are drawn beneath those of a flat picture.
    view
        The elevation and the azimuth of a 3D picture, in degrees.
    window
        The part X0, Y0, X1, Y1 of a flat picture to show.
    edges, traces
        Whether to draw the cells' edges (by default, unless they are too dense) and the traces.
    width
        In pixels.
    box, tolerance, clip
        For a network, as in `mesh_network`.
    paths
        The paths of particles, which are drawn on top and coloured by their time.
    contours
        About how many contours a flat picture of the head has. That head has the full order of the solve.
    """
    scene = Scene.of(subject, box, tolerance, clip)
    if fracture is None and view is None and len(np.unique(scene.fracture)) == 1:
        fracture = int(scene.fracture[0])
    _check_options(fracture, before, view, window)
    is_flat = fracture is not None
    earlier = None
    if fracture is not None:
        scene = scene.only_fracture(fracture)
        earlier = None if before is None else _earlier_scene(scene, before, fracture)

    if color is None:
        color = _default_array(scene, is_flat, has_overlay=before is not None or paths is not None)
    head = _head_image(scene, window, width) if is_flat and color == "head" else None
    if contours is not None and (head is None or not 0 <= contours <= _MOST_CONTOURS):
        raise InputError(f"--contours is from 0 to {_MOST_CONTOURS}, and for a flat picture of a solved head")
    fill = _Fill(_colouring(scene, color, head, ColourScaleOptions(log, limits, colormap), is_flat), head, contours)
    # Paths would be lost among other lines, so edges are then drawn only on request, and traces only when flat.
    lines = LineChoices(edges, traces) if paths is None else LineChoices(bool(edges), traces and is_flat)

    figure = Figure(_INCHES, dpi=width / _INCHES[0], layout="compressed")
    axes = figure.add_subplot()
    if is_flat:
        _draw_fracture(axes, scene, fill, lines, earlier, window)
        project = picture_plane(scene).project
    else:
        from dfnagg.viewing.spatial import draw_spatial

        pixels = min(round(_OVERSAMPLING * width), _MOST_PIXELS_IN_3D)
        project = draw_spatial(axes, scene, fill.colouring, lines, view or DEFAULT_VIEW, pixels).to_pixels
        fill.colouring.add_bar(axes)
    if paths is not None:
        draw_paths(axes, paths, project, scene, is_flat, is_coloured=fill.colouring.scale is None)
    set_title(axes, _caption(scene, fracture) if title is None else title)
    return figure


class _Fill(NamedTuple):
    """What the polygons are filled with."""

    colouring: Colouring
    head: HeadImage | None  # if given, it is shown instead of one colour for each polygon
    contours: int | None  # about how many the head has


def _check_options(
    fracture: int | None, before: Mesh | None, view: tuple[float, float] | None, window: Window | None
) -> None:
    if fracture is None and window is not None:
        raise InputError("--window is for a flat picture: choose a --fracture")
    if fracture is None and before is not None:
        raise InputError("--before is for a flat picture: choose a --fracture")
    if fracture is not None and view is not None:
        raise InputError("--view is for the 3D picture, and --fracture draws a flat one: give only one")
    if view is not None and not all(map(math.isfinite, view)):
        raise InputError(f"--view needs two finite angles, not {view}")
    if window is not None:
        ranges = (window[0], window[2]), (window[1], window[3])
        if not all(-_LARGEST_COORDINATE < low < high < _LARGEST_COORDINATE for low, high in ranges):
            raise InputError(f"--window is X0 Y0 X1 Y1, finite and with X0 < X1 and Y0 < Y1, not {window}")


def _earlier_scene(scene: Scene, before: Mesh, fracture: int) -> Scene:
    """The scene's fracture in the earlier mesh."""
    if not scene.is_mesh:
        raise InputError("--before compares two meshes, and this is a network")
    if fracture in before.fracture:
        earlier = Scene.of(before).only_fracture(fracture)
        if _have_same_extent(earlier, scene):
            return earlier
    raise InputError(f"the mesh given as --before does not have this fracture {fracture}")


def _have_same_extent(earlier: Scene, later: Scene) -> bool:
    """Whether two meshes of a fracture have the same bounding box, both in space and in the later one's plane."""
    plane = picture_plane(later)

    def bounding_box(scene: Scene) -> Floats:
        coordinates = np.hstack([scene.corners, plane.project(scene.corners)])
        return np.array([coordinates.min(axis=0), coordinates.max(axis=0)])

    box = bounding_box(later)
    shift = np.abs(bounding_box(earlier) - box).max()
    return bool(shift <= _SAME_EXTENT * (box[1] - box[0]).max())


def _default_array(scene: Scene, is_flat: bool, has_overlay: bool) -> str:
    if has_overlay or (is_flat and not scene.is_mesh):
        return "none"
    if "head" in scene.point_data:
        return "head"
    return "quality" if is_flat else "fracture"


def _head_image(scene: Scene, window: Window | None, width: int) -> HeadImage | None:
    """The head on the pixels of a flat picture, if the cells carry its polynomials."""
    degree = head_degree(scene)
    if degree is None:
        return None
    return sample_head(scene, degree, window, min(width, _MOST_HEAD_PIXELS))


def _colouring(
    scene: Scene, array_name: str, head: HeadImage | None, options: ColourScaleOptions, is_flat: bool
) -> Colouring:
    if array_name == "none":
        return choose_colouring(None, np.zeros(len(scene.connectivity)), options)
    if head is not None:  # light under its contours
        return choose_colouring(array_name, heads_for_scale(scene, head), options, is_light=True)
    return choose_colouring(array_name, scene.corner_values(array_name), options, is_light=not is_flat)


def _draw_fracture(
    axes: Axes, scene: Scene, fill: _Fill, lines: LineChoices, earlier: Scene | None, window: Window | None
) -> None:
    """Draw a flat picture with its colour bar."""
    if fill.head is None:
        draw_flat(axes, scene, fill.colouring, lines, earlier, window)
        fill.colouring.add_bar(axes)
    else:
        contours = _DEFAULT_CONTOURS if fill.contours is None else fill.contours
        levels = draw_head(axes, fill.head, fill.colouring, contours)
        draw_flat(axes, scene, None, lines, earlier, window)
        fill.colouring.add_bar(axes, levels)


def _caption(scene: Scene, fracture: int | None) -> str:
    """The default title: the counts of fractures, traces and cells."""
    counts = {}
    if fracture is None:
        counts["fracture"] = len(np.unique(scene.fracture))
    counts["trace"] = len(scene.traces)
    if scene.is_mesh:
        counts["cell"] = len(scene.sheet)
    text = ", ".join(f"1 {noun}" if count == 1 else f"{count:,} {noun}s" for noun, count in counts.items())
    return text if fracture is None else f"Fracture {fracture}: {text}"
