"""The surface cells of a VTK XML file, or of any other file that meshio reads."""

import io
import os
import re
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from typing import Any

import numpy as np

from dfnagg.arrays import offsets_of
from dfnagg.errors import InputError
from dfnagg.io.files import naming
from dfnagg.io.vtk import legacy
from dfnagg.mesh.foreign.facets import components, neighbours, numbered
from dfnagg.mesh.grid import Grid, welded

_SIGNATURES = {b"# vtk DataFile": "vtk", b"$MeshFormat": "gmsh", b"MeshVersionFormatted": "medit"}
#: SVG is only written, TetGen needs side files, and the WKT reader's pattern never finishes on a damaged file.
_LEFT_OUT = ("svg", "tetgen", "wkt")
#: Readers that would wait for ever at the end of a file that was cut short.
_LOOPING = ("ansys", "mdpa", "ply", "tecplot")


class _Impatient(io.FileIO):
    """A file that raises when it is read again and again at its end."""

    patience = 100

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self.patience -= not count
        if self.patience < 0:
            raise EOFError("it ends early")
        return count


def recognise(content: bytes) -> str | None:
    """meshio's name for the format that the content shows."""
    head = content[:2000]
    if b"<VTKFile" in head.replace(b"\0", b""):
        return "vtu"
    if re.search(rb"(?mi)^ *VARIABLES *=", head) and re.search(rb"(?mi)^ *ZONE\b", head):
        return "tecplot"
    if head.startswith((b"ply\n", b"ply\r")):
        return "ply"
    if head.lstrip().startswith(b"solid") and b"facet" in head:
        return "stl"
    if len(content) > 84 and len(content) == 84 + 50 * int.from_bytes(content[80:84], "little"):
        return "stl"
    return next((kind for signature, kind in _SIGNATURES.items() if signature in head.replace(b"\0", b"")), None)


def by_extension(name: str) -> str | None:
    """meshio's name for the format, for those that have no signature."""
    extension = os.path.splitext(name)[1].lower()
    if extension in ("", ".csv", ".dat", ".fab", ".obj", ".off", ".txt"):  # known without importing meshio
        return None
    from meshio import extension_to_filetypes

    return next((str(kind) for kind in extension_to_filetypes.get(extension, []) if kind not in _LEFT_OUT), None)


def parse(content: bytes, name: str, kind: str) -> Grid:
    """In STL, each solid is a fracture or, if there is only one, each connected surface."""
    if kind == "vtu":
        from dfnagg.io.vtk.xml_foreign import parse_foreign

        with naming(name):
            return parse_foreign(content)
    if b"dfnagg_sheet" in content:
        raise InputError(
            f"{name}: this stage file was converted to {kind} format, and so has lost its traces, fracture planes and "
            "history; use the .vtu file"
        )
    if kind == "vtk" and legacy.POLYDATA.search(content[:4000].replace(b"\0", b"")):
        with naming(name):
            return legacy.parse(content, name)
    mesh = _read(content, name, kind)
    kept = [i for i, block in enumerate(mesh.cells) if block.type in ("triangle", "quad", "polygon")]
    others = {block.type for block in mesh.cells if block.dim >= 2} - {"triangle", "quad", "polygon"}
    if others:
        raise InputError(f"{name}: it has cells of type {', '.join(sorted(others))}; only flat polygons are read")
    blocks = [np.asarray(mesh.cells[i].data) for i in kept]
    points = np.asarray(mesh.points, np.float64)
    if not blocks or points.ndim != 2 or points.shape[1] not in (2, 3) or any(block.ndim != 2 for block in blocks):
        raise InputError(f"{name}: it holds no polygons")
    sizes = np.concatenate([np.full(len(block), block.shape[1]) for block in blocks])
    grid = Grid(
        np.ascontiguousarray(np.pad(points, ((0, 0), (0, 3 - points.shape[1])))),
        offsets_of(sizes),
        np.concatenate([block.ravel() for block in blocks]).astype(np.int64),
        {title: np.asarray(values) for title, values in mesh.point_data.items() if title != "gmsh:dim_tags"},
        {title: np.concatenate([parts[i] for i in kept]) for title, parts in mesh.cell_data.items()},
        dict(mesh.field_data),
    )
    if kind != "stl":
        return grid
    solids = [solid.count(b"endfacet") for solid in re.split(rb"endsolid", content) if b"endfacet" in solid]
    surfaces = np.repeat(np.arange(len(solids)), solids) if len(solids) > 1 else None
    if surfaces is None:
        with naming(name):
            grid = welded(grid)
        surfaces = numbered(components(grid.cells, neighbours(grid, np.zeros(grid.cells, np.int64))))
    return grid._replace(cell_data={"fracture": surfaces + 1})


def _read(content: bytes, name: str, kind: str) -> Any:
    """Call the format's own reader: `meshio.read` prints, and exits the process, when a file is bad."""
    from meshio._helpers import reader_map

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:  # Windows keeps a file that is open
        path = os.path.join(folder, "mesh" + os.path.splitext(name)[1].lower()[:10])
        with open(path, "wb") as stream:
            stream.write(content)
        try:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                if kind not in _LOOPING:
                    return reader_map[kind](path)
                with io.BufferedReader(_Impatient(path)) as source:
                    return reader_map[kind](io.TextIOWrapper(source, "latin-1") if kind == "tecplot" else source)
        except ImportError as error:
            raise InputError(f"{name}: reading {kind} files needs the package {error.name}") from None
        except (Exception, SystemExit) as error:  # its readers fail in many ways
            detail = f" ({str(error).splitlines()[0][:120]})" if str(error).strip() else ""
            raise InputError(f"{name}: it is damaged, cut short or not a {kind} file{detail}") from None
