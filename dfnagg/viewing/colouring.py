"""From the values of an array to colours."""

import difflib
import logging
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize

from dfnagg.arrays import Floats
from dfnagg.errors import InputError
from dfnagg.viewing.lettering import as_typed

TRACE_COLOUR = "#d1008f"
#: The colour of outlines and contours.
LINE_COLOUR = "#101820"
NO_VALUE_COLOUR = "#c8c8c8"
#: The grey level of polygons that are coloured by no array.
_PLAIN_GREY = 0.95


class _DefaultColormap(NamedTuple):
    name: str
    light_part: tuple[float, float]  # the range within 0 to 1 that has no dark colour


_COLORMAP_BY_ARRAY = {
    "head": _DefaultColormap("RdYlBu_r", (0.16, 0.84)),
    "quality": _DefaultColormap("RdYlBu", (0.16, 0.88)),
}
_OTHER_COLORMAP = _DefaultColormap("viridis", (0.33, 1.0))

#: Arrays of labels, whose order means nothing.
_LABEL_ARRAYS = ("fracture", "cluster", "family")
#: The colours of matplotlib's Set3 that labels take in turn.
_LABEL_COLOURS = [4, 5, 6, 0, 2, 11, 3, 10, 9, 1, 8]

#: The colour bar's left, bottom, width and height, as shares of the picture's axes.
_BAR_BOUNDS = (1.04, 0.15, 0.03, 0.7)
_MOST_TICKS = 16
#: Values whose relative spread is under this are taken as constant.
_CONSTANT_SPREAD = 1e-12


@dataclass(frozen=True)
class Colouring:
    """An array, and the way in which its values become colours."""

    name: str | None  # None for a plain fill
    values: Floats  # usually one at each corner of each polygon
    scale: ScalarMappable | None  # None for labels and for a plain fill

    def rgb(self, values: Floats) -> Floats:
        """The colours of some values: (values, 3)."""
        if self.scale is not None:
            colours = self.scale.to_rgba(np.ma.masked_invalid(values))
        elif self.name is None:
            colours = np.full((len(values), 3), _PLAIN_GREY)
        else:
            palette = colormaps["Set3"](_LABEL_COLOURS)
            labels = np.rint(np.nan_to_num(values, posinf=0, neginf=0))
            colours = palette[(labels % len(palette)).astype(np.int64)]
        return np.asarray(colours, np.float64)[:, :3]

    def add_bar(self, axes: Axes, contours: Floats | None = None) -> None:
        """Draw the colour bar, if there is a scale, and mark the levels of any `contours` on it."""
        if self.scale is None:
            return
        bar = axes.figure.colorbar(self.scale, cax=axes.inset_axes(_BAR_BOUNDS))
        bar.ax.yaxis.label.set(**as_typed(self.name or ""))
        if contours is None or len(contours) == 0:
            return
        if len(contours) > 1 and not isinstance(self.scale.norm, LogNorm):
            stride = 1 + len(contours) // _MOST_TICKS
            bar.set_ticks(contours[::stride].tolist())
        bar.ax.hlines(contours, 0, 1, LINE_COLOUR, linewidth=0.8)


class ColourScaleOptions(NamedTuple):
    """The user's choices for a colour scale."""

    is_log: bool = False
    limits: tuple[float, float] | None = None  # its ends; by default those of the values
    colormap: str | None = None  # one of matplotlib's


def choose_colouring(
    name: str | None, values: Floats, options: ColourScaleOptions, is_light: bool = False
) -> Colouring:
    """The colouring of the array `name`, or a plain fill. NaN is grey, as is zero or less on a logarithmic scale.

    If `is_light`, a default colormap loses its dark colours, which would hide shading or black lines.
    """
    is_adjusted = options.is_log or options.limits is not None or options.colormap is not None
    if name is None and is_adjusted:
        raise InputError("--log, --range and --colormap need an array to colour by: give --color")
    if name is None or (name in _LABEL_ARRAYS and not is_adjusted):
        return Colouring(name, values, None)
    colormap = _default_colormap(name, is_light) if options.colormap is None else _named_colormap(options.colormap)
    if options.limits is None:
        limits = _default_limits(name, values, options.is_log)
    else:
        limits = options.limits
        _check_limits(limits, options.is_log)
    norm = LogNorm(*limits) if options.is_log else Normalize(*limits)
    return Colouring(name, values, ScalarMappable(norm, colormap.with_extremes(bad=NO_VALUE_COLOUR)))


def _named_colormap(name: str) -> Colormap:
    if name not in colormaps:
        close = difflib.get_close_matches(name, list(colormaps), 3) or ["viridis", "coolwarm"]
        raise InputError(f"matplotlib has no colormap {name!r}; try {' or '.join(close)}")
    return colormaps[name]


def _default_colormap(array_name: str, is_light: bool) -> Colormap:
    default = _COLORMAP_BY_ARRAY.get(array_name, _OTHER_COLORMAP)
    colormap = colormaps[default.name]
    return ListedColormap(colormap(np.linspace(*default.light_part, 256))) if is_light else colormap


def _check_limits(limits: tuple[float, float], is_log: bool) -> None:
    low, high = limits
    if not math.isfinite(high - low) or low >= high or (is_log and low <= 0):
        for_log = ", both positive for --log" if is_log else ""
        raise InputError(f"--range needs finite LOW < HIGH{for_log}, not {limits}")


def _default_limits(name: str, values: Floats, is_log: bool) -> tuple[float, float]:
    """The range of the values that can be shown. A constant gets a range round it, and quality all that it can have."""
    if name == "quality" and not is_log:
        return 0.0, 1.0
    is_shown = np.isfinite(values)
    if is_log:
        is_shown &= values > 0
    shown = values[is_shown]
    if len(shown) == 0:
        logging.getLogger("dfnagg").warning("%r has no %s value here", name, "positive" if is_log else "finite")
        return 1.0, 10.0
    low, high = float(shown.min()), float(shown.max())
    if high - low > _CONSTANT_SPREAD * max(abs(low), abs(high)):
        return low, high
    return low - (abs(low) or 1.0) / 2, high + (abs(high) or 1.0) / 2
