"""Users' text in a picture."""

from typing import Any

from matplotlib.axes import Axes

from dfnagg.errors import printable


def as_typed(text: str) -> dict[str, Any]:
    """The properties of a matplotlib `Text` that shows this literally: not as mathtext or TeX, and as valid SVG."""
    return {"text": "\n".join(map(printable, text.split("\n"))), "parse_math": False, "usetex": False}


def set_title(axes: Axes, title: str) -> None:
    """Give the axes a title that is shown literally."""
    axes.set_title("", fontsize=11).set(**as_typed(title))
