"""The paths of particles over a picture of their network."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from dfnagg.arrays import Bools, Floats, row_of
from dfnagg.errors import InputError
from dfnagg.transport.paths import Paths
from dfnagg.viewing.colouring import ColourScaleOptions, choose_colouring
from dfnagg.viewing.scene import Scene

_TIME_SCALE = ColourScaleOptions(is_log=True, colormap="plasma")
#: With more steps than this, SVG and PDF hold them as an image.
_MANY_STEPS = 20_000


def draw_paths(
    axes: Axes, paths: Paths, project: Callable[[Floats], Floats], scene: Scene, is_flat: bool, is_coloured: bool
) -> None:
    """Draw paths, each coloured by its whole advective time or else black.

    In 3D they show through the fractures. A flat picture has only the steps in its plane. `project` takes points to
    their place in the picture and, in 3D, their nearness to the viewer.
    """
    layout = scene.layout
    slack = 10 * (layout.tolerance + layout.noise)  # how far from a fracture or the box a point may be
    if ((paths.points < layout.box[0] - slack) | (paths.points > layout.box[1] + slack)).any():
        raise InputError("the paths leave this network's box, so they are from another network")

    # Step i goes from point i to point i + 1.
    path_of_point = row_of(paths.offsets)
    is_shown = path_of_point[:-1] == path_of_point[1:]
    if is_flat:
        is_in_plane = _is_in_plane(paths.points, scene, slack)
        is_shown &= is_in_plane[:-1] & is_in_plane[1:]
    steps = np.flatnonzero(is_shown)
    places = project(paths.points)
    if not is_flat:
        steps = steps[np.argsort(places[steps, 2], kind="stable")]  # the nearest are drawn last

    final_times = paths.times[paths.offsets[1:] - 1]
    colouring = choose_colouring("advective time [s]", final_times, _TIME_SCALE)
    lines = LineCollection(
        np.stack([places[steps, :2], places[steps + 1, :2]], axis=1),  # type: ignore[arg-type]
        colors=colouring.rgb(final_times)[path_of_point[steps]] if is_coloured else "black",
        linewidths=float(np.clip(8 / np.sqrt(len(final_times)), 0.25, 1.2)),  # thinner for more paths
        capstyle="round",
        rasterized=len(steps) > _MANY_STEPS,
        zorder=1.5,
    )
    axes.add_collection(lines, autolim=False)
    if is_coloured:
        colouring.add_bar(axes)


def _is_in_plane(points: Floats, scene: Scene, slack: float) -> Bools:
    """Whether each point is within `slack` of the plane of the scene's first sheet."""
    sheet = scene.sheet[0]
    normal = np.cross(*scene.layout.axes[sheet])
    distances: Floats = np.abs((points - scene.layout.origins[sheet]) @ normal)
    return distances <= slack
