"""The files of particle tracking: paths as VTK polylines, and breakthrough curves read back for a picture.

The curves are a CSV table with the header `kind,name,time,cumulative,cumulative_error,rate`.
"""

import codecs
import csv
from contextlib import suppress
from typing import Any

import numpy as np

from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, atomic_output, naming, read_bytes
from dfnagg.io.vtk.xml_own import read_sections
from dfnagg.io.vtk.xml_writer import binary_file_start, write_polylines
from dfnagg.mesh.grid import Grid
from dfnagg.transport.paths import Paths


def write_paths(paths: Paths, path: PathLike) -> None:
    """Write a `.vtp` file for ParaView, with each point's `advective_time` and each line's `particle`."""
    lines = Grid(
        points=paths.points,
        offsets=paths.offsets,
        connectivity=np.arange(len(paths.points)),
        point_data={"advective_time": paths.times},
        cell_data={"particle": np.arange(1, len(paths.offsets))},
    )
    with atomic_output(path) as stream:
        write_polylines(lines, stream)


def read_paths(path: PathLike) -> Paths:
    """Read a file exactly as `write_paths` wrote it."""
    content = read_bytes(path)
    with naming(path):
        with suppress(ValueError, KeyError, TypeError):
            sections = read_sections(content, "PolyData", ("PointData", "CellData", "Points", "Lines"))
            if sections is not None:
                points = sections["Points"]["Points"]
                times = sections["PointData"]["advective_time"]
                offsets = np.append(0, sections["Lines"]["offsets"])
                if points.shape == (len(times), 3) and offsets[-1] == len(times) and np.diff(offsets).min() > 0:
                    return Paths(points, times, offsets)
        raise InputError("this is not a file of paths as `dfnagg track --paths` writes it")


def parse_breakthrough(content: bytes) -> dict[str, Any] | None:
    """The columns of a file from `track --breakthrough`.

    The other files of `track` are refused with advice. For any file that is not from `track`, the result is None.
    """
    if content.startswith(b"particle,time,"):
        raise InputError("this has a row for each particle; `plot` draws the file of `dfnagg track --breakthrough`")
    if content.startswith(binary_file_start("PolyData")):
        raise InputError("paths are drawn in their network: `dfnagg plot SOLVED.vtu --paths FILE.vtp`")
    if not content.removeprefix(codecs.BOM_UTF8).startswith(b"kind,name,time,"):
        return None
    rows = csv.reader(content.decode("utf-8-sig", "replace").splitlines())
    columns: dict[str, Any] = {heading: [] for heading in next(rows)}
    try:
        for kind, name, *numbers in filter(None, rows):
            for column, value in zip(columns.values(), [kind, name, *map(float, numbers)], strict=True):
                column.append(value)
    except (ValueError, csv.Error):
        raise InputError(f"line {rows.line_num}: expected a kind, a name and {len(columns) - 2} numbers") from None
    return columns
