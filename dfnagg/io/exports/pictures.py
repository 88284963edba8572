"""Saves matplotlib figures."""

import io
import os
import warnings
from typing import TYPE_CHECKING, Any

from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, atomic_output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The metadata for each format. It has no date, so that the same picture gives the same bytes.
_METADATA: dict[str, dict[str, None]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_SETTINGS: dict[Any, Any] = {
    "svg.hashsalt": "dfnagg",  # else the ids in an SVG file are random
    "savefig.bbox": "standard",  # the figure keeps its size, whatever the user's settings
    "agg.path.chunksize": 20_000,  # very long lines are drawn in parts
}


def figure_format(path: PathLike) -> str:
    """The format that a name asks for. With no extension, as for standard output, it is PNG."""
    kind = os.path.splitext(path)[1].lower().lstrip(".") or "png"
    if kind not in _METADATA:
        raise InputError(f"{path}: the extension names the picture's format, and must be .png, .svg or .pdf")
    return kind


def write_figure(figure: "Figure", path: PathLike) -> None:
    """Write a figure, atomically, in the format that the path's extension names."""
    import matplotlib

    kind = figure_format(path)
    picture = io.BytesIO()
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        figure.savefig(picture, format=kind, dpi="figure", metadata=_METADATA[kind])
    with atomic_output(path) as stream:
        stream.write(picture.getbuffer())
