"""Breakthrough curves on logarithmic axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dfnagg.arrays import Floats
from dfnagg.errors import InputError
from dfnagg.options import DEFAULT_WIDTH
from dfnagg.viewing.lettering import as_typed, set_title

#: The figure's width and height.
_INCHES = (7.0, 5.5)
_COLUMNS = ("kind", "name", "time", "cumulative", "rate")
_MOST_IN_LEGEND = 12
#: The most that a vertical axis spans.
_MOST_DECADES = 12


def plot_breakthrough(curves: Mapping[str, Any], *, title: str | None = None, width: int = DEFAULT_WIDTH) -> Figure:
    """A matplotlib figure of `Tracks.breakthrough`: the rate of arrival above, and the share that has arrived below."""
    for column in _COLUMNS:
        if column not in curves:
            raise InputError(f"the breakthrough curves have no column {column!r}")
    kinds = np.array(curves["kind"])
    names = np.array(curves["name"])
    times = np.array(curves["time"], float)
    shares = np.array(curves["cumulative"], float)
    rates = np.array(curves["rate"], float)
    if not (np.isfinite(times + shares + rates).all() and (times > 0).all()):
        raise InputError("the breakthrough curves must be finite, at positive times")
    if not (rates > 0).any():
        raise InputError("no mass arrives after the release, so there is no curve to draw")

    figure = Figure(_INCHES, dpi=width / _INCHES[0], layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    named_lines = []
    for kind, name in _curves_to_draw(curves):
        rows = (kinds == kind) & (names == name)
        if (rates[rows] > 0).any():
            style = _line_style(kind)
            (line,) = below.plot(times[rows], shares[rows], **style)
            above.plot(times[rows], rates[rows], drawstyle="steps-pre", **style)
            named_lines.append((name, line))
    _set_log_axes(above, rates, "share arriving per second")
    _set_log_axes(below, shares, "share arrived")
    below.set_xlabel("time [s]")
    _add_legend(below, named_lines[:_MOST_IN_LEGEND])
    set_title(above, "Breakthrough" if title is None else title)
    return figure


def _curves_to_draw(curves: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The kind and the name of each curve. With a single exit the total would repeat it, and is left out."""
    distinct = list(dict.fromkeys(zip(curves["kind"], curves["name"], strict=True)))
    exits = [name for kind, name in distinct if kind == "exit"]
    if len(exits) == 1:
        return [(kind, name) for kind, name in distinct if kind != "total"]
    return distinct


def _line_style(kind: str) -> dict[str, Any]:
    style: dict[str, Any] = {"linewidth": 1.2, "linestyle": "--" if kind == "plane" else "-"}
    if kind == "total":
        style["color"] = "black"
    return style


def _set_log_axes(axes: Axes, values: Floats, label: str) -> None:
    high = values.max()
    low = max(values[values > 0].min(), high * 10.0**-_MOST_DECADES)
    axes.set(ylim=(low / 2, 2 * high), ylabel=label, xscale="log", yscale="log")
    axes.grid(color="0.9")


def _add_legend(axes: Axes, named_lines: Sequence[tuple[str, Line2D]]) -> None:
    """The legend is made with blank labels, so that matplotlib never interprets a user's name."""
    lines = [line for _, line in named_lines]
    legend = axes.legend(lines, [" "] * len(lines), loc="lower right")
    for text, (name, _) in zip(legend.get_texts(), named_lines, strict=True):
        text.set(**as_typed(name))
