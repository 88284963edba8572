"""The surface cells of any file that meshio reads."""

import io
import os
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from typing import Any

import numpy as np

from dfnagg.arrays import offsets_of
from dfnagg.errors import InputError
from dfnagg.io.formats.shapes import Polygons

_SIGNATURES = {b"<VTKFile": "vtu", b"# vtk DataFile": "vtk", b"$MeshFormat": "gmsh", b"MeshVersionFormatted": "medit"}


def recognise(content: bytes) -> str | None:
    """meshio's name for the format that the content shows."""
    head = content[:2000]
    if head.startswith((b"ply\n", b"ply\r")):
        return "ply"
    if head.lstrip().startswith(b"solid") and b"facet" in head:
        return "stl"
    if len(content) > 84 and len(content) == 84 + 50 * int.from_bytes(content[80:84], "little"):
        return "stl"
    return next((kind for signature, kind in _SIGNATURES.items() if signature in head), None)


def by_extension(name: str) -> str | None:
    from meshio import extension_to_filetypes

    kinds = extension_to_filetypes.get(os.path.splitext(name)[1].lower(), [])
    return next((str(kind) for kind in kinds if kind not in ("off", "obj", "svg", "tetgen")), None)


def parse(content: bytes, name: str, kind: str) -> Polygons:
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
    return Polygons(
        np.ascontiguousarray(np.pad(points, ((0, 0), (0, 3 - points.shape[1])))),
        offsets_of(sizes),
        np.concatenate([block.ravel() for block in blocks]).astype(np.int64),
        {title: np.concatenate([parts[i] for i in kept]) for title, parts in mesh.cell_data.items()},
        dict(mesh.field_data),
    )


def _read(content: bytes, name: str, kind: str) -> Any:
    """Call the format's own reader: `meshio.read` prints, and exits the process, when a file is bad."""
    from meshio._helpers import reader_map

    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "mesh" + os.path.splitext(name)[1].lower()[:10])
        with open(path, "wb") as stream:
            stream.write(content)
        try:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return reader_map[kind](path)
        except ImportError as error:
            raise InputError(f"{name}: reading {kind} files needs the package {error.name}") from None
        except (Exception, SystemExit) as error:  # its readers fail in many ways
            detail = f" ({str(error).splitlines()[0][:120]})" if str(error).strip() else ""
            raise InputError(f"{name}: it is damaged, cut short or not a {kind} file{detail}") from None
