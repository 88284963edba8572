"""The paths of particles as VTK polylines, and breakthrough curves read back for a picture."""

import csv
from typing import Any

import numpy as np

from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, atomic_output, naming, read_bytes
from dfnagg.io.vtk.xml_grid import read_sections, write_section
from dfnagg.transport.paths import Paths

_HEADER = (
    b'<?xml version="1.0"?>\n'
    b'<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
    b"<PolyData>\n"
)
_FOOTER = b"</Piece>\n</PolyData>\n</VTKFile>\n"
_SECTIONS = ("PointData", "CellData", "Points", "Lines")


def write_paths(paths: Paths, path: PathLike) -> None:
    """Write a `.vtp` file for ParaView, with each point's `advective_time` and each line's `particle`."""
    points, lines = len(paths.points), len(paths.offsets) - 1
    contents: tuple[dict[str, Any], ...] = (
        {"advective_time": paths.times},
        {"particle": np.arange(1, lines + 1)},
        {"Points": paths.points},
        {"connectivity": np.arange(points), "offsets": paths.offsets[1:]},
    )
    with atomic_output(path) as stream:
        stream.write(_HEADER + f'<Piece NumberOfPoints="{points}" NumberOfLines="{lines}">\n'.encode())
        for section, arrays in zip(_SECTIONS, contents, strict=True):
            write_section(stream, section, arrays)
        stream.write(_FOOTER)


def read_paths(path: PathLike) -> Paths:
    content = read_bytes(path)
    with naming(path):
        try:
            if (
                content.startswith(_HEADER)
                and content.endswith(_FOOTER)
                and (found := read_sections(content, _SECTIONS))
            ):
                points, times = found["Points"]["Points"], found["PointData"]["advective_time"]
                offsets = np.append(0, found["Lines"]["offsets"])
                if points.shape == (len(times), 3) and offsets[-1] == len(times) and np.diff(offsets).min() > 0:
                    return Paths(points, times, offsets)
        except (ValueError, KeyError, TypeError):
            pass
        raise InputError("this is not a file of paths as `dfnagg track --paths` writes it")


def parse_breakthrough(content: bytes) -> dict[str, Any] | None:
    """The columns of a file from `track --breakthrough`; None for one that is of no kind that `track` writes."""
    if content.startswith(b"particle,time,"):
        raise InputError("this has a row for each particle; `plot` draws the file of `dfnagg track --breakthrough`")
    if content.startswith(_HEADER):
        raise InputError("paths are drawn in their network: `dfnagg plot SOLVED.vtu --paths FILE.vtp`")
    if not content.removeprefix(b"\xef\xbb\xbf").startswith(b"kind,name,time,"):
        return None
    rows = csv.reader(content.decode("utf-8-sig", "replace").splitlines())
    columns: dict[str, Any] = {heading: [] for heading in next(rows)}
    try:
        for row in filter(None, rows):
            for column, value in zip(columns.values(), [*row[:2], *map(float, row[2:])], strict=True):
                column.append(value)
    except (ValueError, csv.Error):
        raise InputError(f"line {rows.line_num}: expected a kind, a name and {len(columns) - 2} numbers") from None
    return columns
