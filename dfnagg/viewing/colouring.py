"""From the values of an array to colours."""

import difflib
import logging
import math
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize

from dfnagg.arrays import Floats
from dfnagg.errors import InputError

TRACE = "#d1008f"
_NO_VALUE = "#c8c8c8"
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

    def add_bar(self, axes: Axes) -> None:
        if self.scale is not None:
            bar = axes.figure.colorbar(self.scale, cax=axes.inset_axes((1.04, 0.15, 0.03, 0.7)))
            bar.set_label(self.name or "", parse_math=False)


def choose_colouring(
    name: str | None, values: Floats, log: bool, limits: tuple[float, float] | None, colormap: str | None
) -> Colouring:
    """The scale covers `limits`, or else the values. NaN, and on a log scale zero or less, is grey."""
    adjusted = log or limits is not None or colormap is not None
    if name is None and adjusted:
        raise InputError("--log, --range and --colormap need an array to colour by: give --color")
    if name is None or (name in _LABELS and not adjusted):
        return Colouring(name, values, None)
    colormap = colormap or ("RdYlBu" if name == "quality" else "viridis")
    if colormap not in colormaps:
        close = difflib.get_close_matches(colormap, list(colormaps), 3) or ["viridis", "coolwarm"]
        raise InputError(f"matplotlib has no colormap {colormap!r}; try {' or '.join(close)}")
    if limits is None:
        limits = (0.0, 1.0) if name == "quality" and not log else _span(name, values, log)
    elif not (math.isfinite(limits[1] - limits[0]) and limits[0] < limits[1] and (limits[0] > 0 or not log)):
        raise InputError(f"--range needs finite LOW < HIGH{', both positive for --log' * log}, not {limits}")
    norm = LogNorm(*limits) if log else Normalize(*limits)
    return Colouring(name, values, ScalarMappable(norm, colormaps[colormap].with_extremes(bad=_NO_VALUE)))


def _span(name: str, values: Floats, log: bool) -> tuple[float, float]:
    shown = values[np.isfinite(values) & (values > 0 if log else True)]
    if len(shown) == 0:
        logging.getLogger("dfnagg").warning("%r has no %s value here", name, "positive" if log else "finite")
        return 1.0, 10.0
    low, high = float(shown.min()), float(shown.max())
    if high - low > 1e-12 * max(abs(low), abs(high)):
        return low, high
    return low - (abs(low) or 1.0) / 2, high + (abs(high) or 1.0) / 2
