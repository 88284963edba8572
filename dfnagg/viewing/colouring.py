"""From the values of an array to colours."""

import difflib
import logging
import math
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize

from dfnagg.arrays import Floats
from dfnagg.errors import InputError
from dfnagg.viewing.lettering import as_typed

TRACE, DARK = "#d1008f", "#101820"
NO_VALUE = "#c8c8c8"
#: The default colormaps by array, None standing for any other, and the light part of each.
_DEFAULTS = {"head": ("RdYlBu_r", 0.16, 0.84), "quality": ("RdYlBu", 0.16, 0.88), None: ("viridis", 0.33, 1.0)}
#: Arrays of labels, whose order means nothing.
_LABELS = ("fracture", "cluster", "family")


@dataclass(frozen=True)
class Colouring:
    """An array's name, its values at the corners of the polygons, and its scale; labels and plain fills have none."""

    name: str | None
    values: Floats
    scale: ScalarMappable | None

    def rgb(self, values: Floats) -> Floats:
        if self.scale is not None:
            colours = self.scale.to_rgba(np.ma.masked_invalid(values))
        elif self.name is None:
            colours = np.full((len(values), 3), 0.95)
        else:
            palette = colormaps["Set3"]([4, 5, 6, 0, 2, 11, 3, 10, 9, 1, 8])
            colours = palette[(np.rint(np.nan_to_num(values, posinf=0, neginf=0)) % len(palette)).astype(np.int64)]
        return np.asarray(colours, np.float64)[:, :3]

    def add_bar(self, axes: Axes, contours: Floats | None = None) -> None:
        if self.scale is not None:
            bar = axes.figure.colorbar(self.scale, cax=axes.inset_axes((1.04, 0.15, 0.03, 0.7)))
            bar.ax.yaxis.label.set(**as_typed(self.name or ""))
            if contours is not None and len(contours):
                if len(contours) > 1 and not isinstance(self.scale.norm, LogNorm):
                    bar.set_ticks(contours[:: 1 + len(contours) // 16].tolist())
                bar.ax.hlines(contours, 0, 1, DARK, linewidth=0.8)


def choose_colouring(
    name: str | None,
    values: Floats,
    log: bool,
    limits: tuple[float, float] | None,
    colormap: str | None,
    light: bool = False,
) -> Colouring:
    """The scale covers `limits`, or else the values. NaN, and on a log scale zero or less, is grey.

    A `light` scale has no colour so dark that it would hide shading or black lines. That is for the default only.
    """
    adjusted = log or limits is not None or colormap is not None
    if name is None and adjusted:
        raise InputError("--log, --range and --colormap need an array to colour by: give --color")
    if name is None or (name in _LABELS and not adjusted):
        return Colouring(name, values, None)
    if colormap is not None and colormap not in colormaps:
        close = difflib.get_close_matches(colormap, list(colormaps), 3) or ["viridis", "coolwarm"]
        raise InputError(f"matplotlib has no colormap {colormap!r}; try {' or '.join(close)}")
    if limits is None:
        limits = (0.0, 1.0) if name == "quality" and not log else _span(name, values, log)
    elif not (math.isfinite(limits[1] - limits[0]) and limits[0] < limits[1] and (limits[0] > 0 or not log)):
        raise InputError(f"--range needs finite LOW < HIGH{', both positive for --log' * log}, not {limits}")
    norm = LogNorm(*limits) if log else Normalize(*limits)
    colours = _default_colours(name, light) if colormap is None else colormaps[colormap]
    return Colouring(name, values, ScalarMappable(norm, colours.with_extremes(bad=NO_VALUE)))


def _default_colours(name: str, light: bool) -> Colormap:
    colormap, start, end = _DEFAULTS.get(name, _DEFAULTS[None])
    return ListedColormap(colormaps[colormap](np.linspace(start, end, 256))) if light else colormaps[colormap]


def _span(name: str, values: Floats, log: bool) -> tuple[float, float]:
    shown = values[np.isfinite(values) & (values > 0 if log else True)]
    if len(shown) == 0:
        logging.getLogger("dfnagg").warning("%r has no %s value here", name, "positive" if log else "finite")
        return 1.0, 10.0
    low, high = float(shown.min()), float(shown.max())
    if high - low > 1e-12 * max(abs(low), abs(high)):
        return low, high
    return low - (abs(low) or 1.0) / 2, high + (abs(high) or 1.0) / 2
