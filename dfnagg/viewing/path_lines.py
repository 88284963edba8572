"""The paths of particles over a picture of their network."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from dfnagg.arrays import Floats, row_of
from dfnagg.errors import InputError
from dfnagg.transport.paths import Paths
from dfnagg.viewing.colouring import choose_colouring
from dfnagg.viewing.scene import Scene


def draw_paths(
    axes: Axes, paths: Paths, project: Callable[[Floats], Floats], scene: Scene, flat: bool, coloured: bool
) -> None:
    """In 3D they show through the fractures. A `flat` picture has the steps in its plane.

    Each is `coloured` by its whole advective time, or else black.
    """
    layout, line = scene.layout, row_of(paths.offsets)
    reach = 10 * (layout.tolerance + layout.noise)
    if ((paths.points < layout.box[0] - reach) | (paths.points > layout.box[1] + reach)).any():
        raise InputError("the paths leave this network's box, so they are from another network")
    shown = line[:-1] == line[1:]
    if flat:
        sheet = scene.sheet[0]
        on_it = np.abs((paths.points - layout.origins[sheet]) @ np.cross(*layout.axes[sheet])) <= reach
        shown &= on_it[:-1] & on_it[1:]
    steps, places = np.flatnonzero(shown), project(paths.points)
    if not flat:
        steps = steps[np.argsort(places[steps, 2], kind="stable")]
    colouring = choose_colouring("advective time [s]", paths.times[paths.offsets[1:] - 1], True, None, "plasma")
    lines = LineCollection(
        np.stack([places[steps, :2], places[steps + 1, :2]], axis=1),  # type: ignore[arg-type]
        colors=colouring.rgb(colouring.values)[line[steps]] if coloured else "black",
        linewidths=float(np.clip(8 / np.sqrt(len(colouring.values)), 0.25, 1.2)),
        capstyle="round", rasterized=len(steps) > 20_000, zorder=1.5,
    )  # fmt: skip
    axes.add_collection(lines, autolim=False)
    if coloured:
        colouring.add_bar(axes)
