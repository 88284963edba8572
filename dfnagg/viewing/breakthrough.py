"""Breakthrough curves on logarithmic axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dfnagg.errors import InputError
from dfnagg.options import DEFAULT_WIDTH
from dfnagg.viewing.lettering import as_typed

_INCHES = (7.0, 5.5)
#: No more curves than this are named, and no vertical axis spans more decades.
_NAMED, _DECADES = 12, 12


def plot_breakthrough(curves: Mapping[str, Any], *, title: str | None = None, width: int = DEFAULT_WIDTH) -> Figure:
    """A matplotlib figure of `Tracks.breakthrough`: the rate of arrival above, and what has arrived below."""
    if missing := [name for name in ("kind", "name", "time", "cumulative", "rate") if name not in curves]:
        raise InputError(f"the breakthrough curves have no column {missing[0]!r}")
    kinds, names = np.array(curves["kind"]), np.array(curves["name"])
    times, shares, rates = (np.array(curves[name], float) for name in ("time", "cumulative", "rate"))
    if not (np.isfinite(times + shares + rates).all() and (times > 0).all()):
        raise InputError("the breakthrough curves must be finite, at positive times")
    if not (rates > 0).any():
        raise InputError("no mass arrives after the release, so there is no curve to draw")
    places = list(dict.fromkeys(zip(curves["kind"], curves["name"], strict=True)))
    if sum(kind == "exit" for kind, _ in places) == 1:
        places = [place for place in places if place[0] != "total"]

    figure = Figure(_INCHES, dpi=width / _INCHES[0], layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    lines = []
    for kind, name in places:
        own = (kinds == kind) & (names == name)
        style: dict[str, Any] = {"linewidth": 1.2, "linestyle": "--" if kind == "plane" else "-"}
        style |= {"color": "black"} if kind == "total" else {}
        if (rates[own] > 0).any():
            lines.append((name, *below.plot(times[own], shares[own], **style)))
            above.plot(times[own], rates[own], drawstyle="steps-pre", **style)
    for axes, values, label in ((above, rates, "share arriving per second"), (below, shares, "share arrived")):
        low, high = max(values[values > 0].min(), values.max() * 10.0**-_DECADES), values.max()
        axes.set(ylim=(low / 2, 2 * high), ylabel=label, xscale="log", yscale="log")
        axes.grid(color="0.9")
    below.set_xlabel("time [s]")
    legend = below.legend([line for _, line in lines[:_NAMED]], [" "] * len(lines[:_NAMED]), loc="lower right")
    for text, (name, _) in zip(legend.get_texts(), lines, strict=False):
        text.set(**as_typed(name))
    above.set_title("", fontsize=11).set(**as_typed("Breakthrough" if title is None else title))
    return figure
