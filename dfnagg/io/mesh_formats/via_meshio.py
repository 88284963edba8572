"""The surface cells of the files that meshio reads for us: Gmsh, PLY, STL, Medit, Tecplot, Abaqus and others.

On a bad file, meshio may print, exit the process or loop for ever. Here each of those becomes one InputError.
"""

import io
import os
import tempfile
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from typing import Any

import numpy as np

from dfnagg.arrays import offsets_of
from dfnagg.errors import InputError
from dfnagg.mesh.foreign.facets import neighbour_pairs
from dfnagg.mesh.grid import Grid, welded
from dfnagg.mesh.grouping import component_labels, group_numbers

#: meshio's names for the types of cell that are read.
_POLYGON_TYPES = ("triangle", "quad", "polygon")
#: The formats whose readers would loop for ever at the end of a file that was cut short.
_LOOPING_FORMATS = ("ansys", "mdpa", "ply", "tecplot")
#: meshio has a public module for each format, which has the format's name but for these.
_MODULE_NAMES = {"dolfin-xml": "dolfin"}


def parse(content: bytes, name: str, file_format: str) -> Grid:
    """The polygons in a file of a format that meshio has this name for. Vertices and lines are passed over."""
    grid = _surface_cells(_read_quietly(content, name, file_format), name)
    return _with_stl_fractures(grid, content) if file_format == "stl" else grid


def _surface_cells(mesh: Any, name: str) -> Grid:
    """The polygons of a `meshio.Mesh`, whose cells come in blocks of one type and size."""
    refused = {block.type for block in mesh.cells if block.dim >= 2 and block.type not in _POLYGON_TYPES}
    if refused:
        raise InputError(f"{name}: it has cells of type {', '.join(sorted(refused))}; only flat polygons are read")
    kept = [index for index, block in enumerate(mesh.cells) if block.type in _POLYGON_TYPES]
    blocks = [np.asarray(mesh.cells[index].data) for index in kept]
    points = np.asarray(mesh.points, np.float64)
    if not blocks or points.ndim != 2 or points.shape[1] not in (2, 3) or any(block.ndim != 2 for block in blocks):
        raise InputError(f"{name}: it holds no polygons")
    missing_axes = 3 - points.shape[1]
    sizes = np.concatenate([np.full(len(block), block.shape[1]) for block in blocks])
    return Grid(
        points=np.ascontiguousarray(np.pad(points, ((0, 0), (0, missing_axes)))),
        offsets=offsets_of(sizes),
        connectivity=np.concatenate([block.ravel() for block in blocks]).astype(np.int64),
        point_data={title: np.asarray(values) for title, values in mesh.point_data.items() if title != "gmsh:dim_tags"},
        cell_data={title: np.concatenate([parts[index] for index in kept]) for title, parts in mesh.cell_data.items()},
        field_data=dict(mesh.field_data),
    )


def _with_stl_fractures(grid: Grid, content: bytes) -> Grid:
    """An STL file's grid with fracture numbers: one for each solid or, in a single solid, each connected surface."""
    triangle_counts = [solid.count(b"endfacet") for solid in content.split(b"endsolid") if b"endfacet" in solid]
    if len(triangle_counts) > 1:
        surface = np.repeat(np.arange(len(triangle_counts)), triangle_counts)
    else:
        grid = welded(grid)
        surface = group_numbers(component_labels(grid.cells, neighbour_pairs(grid, np.zeros(grid.cells, np.int64))))
    return grid._replace(cell_data={"fracture": surface + 1})


def _read_quietly(content: bytes, name: str, file_format: str) -> Any:
    """The `meshio.Mesh` in some content, which is copied to a temporary file since most readers need a path."""
    reader = _reader(file_format)
    extension = os.path.splitext(name)[1].lower()[:10]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:  # Windows keeps a file that is open
        path = os.path.join(folder, f"mesh{extension}")
        with open(path, "wb") as stream:
            stream.write(content)
        try:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                if file_format not in _LOOPING_FORMATS:
                    return reader(path)
                with io.BufferedReader(_EndGuardedFile(path)) as source:
                    return reader(io.TextIOWrapper(source, "latin-1") if file_format == "tecplot" else source)
        except ImportError as error:
            raise InputError(f"{name}: reading {file_format} files needs the package {error.name}") from None
        except (Exception, SystemExit) as error:  # the readers fail in many ways
            has_cause = isinstance(error, Exception) and str(error).strip()
            detail = f" ({str(error).splitlines()[0][:120]})" if has_cause else ""
            raise InputError(f"{name}: it is damaged, cut short or not a {file_format} file{detail}") from None


def _reader(file_format: str) -> Callable[[Any], Any]:
    """A format's own reader, such as `meshio.gmsh.read`, whose exceptions say what is wrong.

    `meshio.read` prints the cause instead, and exits. It is left for formats that other packages have registered.
    """
    import meshio

    module = getattr(meshio, _MODULE_NAMES.get(file_format, file_format), None)
    return getattr(module, "read", partial(meshio.read, file_format=file_format))


class _EndGuardedFile(io.FileIO):
    """A file that raises when it is read again and again at its end."""

    empty_reads_left = 100

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        if not count:
            self.empty_reads_left -= 1
        if self.empty_reads_left < 0:
            raise EOFError("it ends early")
        return count
