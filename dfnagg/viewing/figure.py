"""The picture of a network or a mesh."""

import math

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from dfnagg.errors import InputError
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.network import Network
from dfnagg.options import DEFAULT_VIEW, DEFAULT_WIDTH
from dfnagg.transport.paths import Paths
from dfnagg.viewing.colouring import choose_colouring
from dfnagg.viewing.flat import draw_flat, only_fracture, plane_of
from dfnagg.viewing.heads import draw_head, head_degree, sample_head, scale_values
from dfnagg.viewing.lettering import as_typed
from dfnagg.viewing.path_lines import draw_paths
from dfnagg.viewing.scene import Scene

#: The figure's width and height in inches; its resolution follows from the width in pixels.
_INCHES = (7.0, 6.0)
_CONTOURS, _MOST_CONTOURS = 15, 200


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
    """A matplotlib figure, made without a display: the network in 3D, or one `fracture` flat.

    `color` names any array, or is "none"; `limits` are the ends of its scale. `before` is an earlier mesh whose edges
    are drawn beneath. `view` is an elevation and an azimuth in degrees, `window` is the part X0 Y0 X1 Y1 of a flat
    picture to show, and `width` is in pixels. A subject with a single fracture is drawn flat unless `view` is given.
    The `paths` of particles are drawn over it, coloured by their time. A flat picture of the head has the order of the
    solve, and about so many `contours`.
    """
    scene = Scene.of(subject, box, tolerance, clip)
    if fracture is None and view is None and len(np.unique(scene.fracture)) == 1:
        fracture = int(scene.fracture[0])
    _check_options(fracture, before, view, window)
    if fracture is not None:
        scene = only_fracture(scene, fracture)
    earlier = None if before is None or fracture is None else _earlier(scene, before, fracture)
    overlaid = before is not None or paths is not None
    name = _default_colour(scene, fracture is not None, overlaid) if color is None else color
    values = np.zeros(len(scene.connectivity)) if name == "none" else scene.corner_values(name)
    pixels, image, levels = min(round(1.3 * width), 4000), None, None
    if fracture is not None and name == "head" and (degree := head_degree(scene)) is not None:
        image = sample_head(scene, degree, plane_of(scene).project(scene.corners), window, min(width, 2500))
        values = scale_values(scene, image)
    if contours is not None and not (image is not None and 0 <= contours <= _MOST_CONTOURS):
        raise InputError(f"--contours is from 0 to {_MOST_CONTOURS}, and for a flat picture of a solved head")
    light = fracture is None or image is not None
    colouring = choose_colouring(None if name == "none" else name, values, log, limits, colormap, light)

    if paths is not None:
        edges, traces = bool(edges), traces and fracture is not None

    figure = Figure(_INCHES, dpi=width / _INCHES[0], layout="compressed")
    axes = figure.add_subplot()
    if fracture is None:
        from dfnagg.viewing.spatial import draw_spatial

        project = draw_spatial(axes, scene, colouring, view or DEFAULT_VIEW, edges, traces, pixels)
    else:
        if image is not None:
            levels = draw_head(axes, image, colouring, _CONTOURS if contours is None else contours)
        draw_flat(axes, scene, colouring if image is None else None, earlier, window, edges, traces)
        project = plane_of(scene).project
    colouring.add_bar(axes, levels)
    if paths is not None:
        draw_paths(axes, paths, project, scene, fracture is not None, colouring.scale is None)
    axes.set_title("", fontsize=11).set(**as_typed(_caption(scene, fracture) if title is None else title))
    return figure


def _check_options(
    fracture: int | None, before: Mesh | None, view: tuple[float, ...] | None, window: tuple[float, ...] | None
) -> None:
    if fracture is None and (before is not None or window is not None):
        raise InputError(f"--{'before' if window is None else 'window'} is for a flat picture: choose a --fracture")
    if fracture is not None and view is not None:
        raise InputError("--view is for the 3D picture, and --fracture draws a flat one: give only one")
    if view is not None and not all(map(math.isfinite, view)):
        raise InputError(f"--view needs two finite angles, not {view}")
    if window is not None and not (-1e30 < window[0] < window[2] < 1e30 and -1e30 < window[1] < window[3] < 1e30):
        raise InputError(f"--window is X0 Y0 X1 Y1, finite and with X0 < X1 and Y0 < Y1, not {window}")


def _earlier(scene: Scene, before: Mesh, fracture: int) -> Scene:
    """The same fracture in the earlier mesh."""
    if not scene.meshed:
        raise InputError("--before compares two meshes, and this is a network")
    if fracture in before.fracture:
        earlier, plane = only_fracture(Scene.of(before), fracture), plane_of(scene)
        # Both must fill the same box, in space and in the plane.
        old, new = (np.hstack([each.corners, plane.project(each.corners)]) for each in (earlier, scene))
        shift = max(np.abs(old.min(axis=0) - new.min(axis=0)).max(), np.abs(old.max(axis=0) - new.max(axis=0)).max())
        if shift <= 1e-3 * np.ptp(new, axis=0).max():
            return earlier
    raise InputError(f"the mesh given as --before does not have this fracture {fracture}")


def _default_colour(scene: Scene, flat: bool, overlaid: bool) -> str:
    if overlaid or (flat and not scene.meshed):
        return "none"
    return "head" if "head" in scene.point_data else "quality" if flat else "fracture"


def _caption(scene: Scene, fracture: int | None) -> str:
    traces = int(np.isin(scene.layout.trace_sheets, scene.sheet).any(axis=1).sum())
    counts = {"fracture": len(np.unique(scene.fracture))} if fracture is None else {}
    counts |= {"trace": traces, **({"cell": len(scene.sheet)} if scene.meshed else {})}
    text = ", ".join(f"{count:,} {noun}{'s' * (count != 1)}" for noun, count in counts.items())
    return text if fracture is None else f"Fracture {fracture}: {text}"
