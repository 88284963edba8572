"""A mesh in pieces, one from each rank: a `.pvtu` file that lists a stage file for each."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints, offsets_of, take_rows
from dfnagg.conforming.shards import gather
from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, atomic_output
from dfnagg.io.stagefile import stage_grid
from dfnagg.io.vtu import attributes_of, write_grid
from dfnagg.mesh.grid import Arrays
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.ranks import ALONE, Ranks

#: The flux's arrays by cell, and what a piece that lacks one has in its place.
_BY_CELL: dict[str, Any] = {"flux_sources": 0.0, "flux_apertures": np.nan, "flux_anisotropy": (1.0, 0.0, 1.0)}


def names_pieces(path: PathLike) -> bool:
    return os.fspath(path).lower().endswith(".pvtu")


def piece_path(path: PathLike, number: int) -> str:
    return f"{os.path.splitext(path)[0]}.part{number:04d}.vtu"


@contextmanager
def writing_pieces(mesh: Mesh, path: PathLike, ranks: Ranks = ALONE) -> Iterator[None]:
    """Write each rank's mesh and their list. They replace older files once the block has ended well on every rank."""
    from xml.sax.saxutils import quoteattr  # it brings in urllib, which would slow every command's start

    grid = stage_grid(mesh)
    with atomic_output(path if ranks.number == 0 else os.devnull) as index:
        lines = ['<?xml version="1.0"?>', '<VTKFile type="PUnstructuredGrid" version="1.0" byte_order="LittleEndian">']
        lines.append('<PUnstructuredGrid GhostLevel="0">')
        sections = {"PPointData": grid.point_data, "PCellData": grid.cell_data, "PPoints": {"Points": grid.points}}
        for tag, arrays in sections.items():
            lines += [f"<{tag}>", *(f"<PDataArray {attributes_of(*each)}/>" for each in arrays.items()), f"</{tag}>"]
        names = (os.path.basename(piece_path(path, number)) for number in range(ranks.count))
        lines += [*(f"<Piece Source={quoteattr(name)}/>" for name in names), "</PUnstructuredGrid>", "</VTKFile>", ""]
        with index:
            index.write("\n".join(lines).encode(errors="surrogateescape"))
        with atomic_output(piece_path(path, ranks.number)) as stream:
            with stream:
                write_grid(grid, stream)
            del grid
            ranks.wait()
            yield
            ranks.wait()
        ranks.wait()


def lists_pieces(content: bytes) -> bool:
    return b"<PUnstructuredGrid" in content[:1024] and b'Name="dfnagg' in content


def listed_pieces(content: bytes, path: PathLike) -> list[str]:
    """The files that a `.pvtu` lists, which are beside it."""
    try:
        names = [piece.attrib["Source"] for piece in ElementTree.fromstring(content).iter("Piece")]
    except (ElementTree.ParseError, KeyError) as error:
        raise InputError(f"it is damaged, and cannot be read as a PVTU file ({error})") from None
    if not names:
        raise InputError("it is damaged: it lists no piece")
    return [os.path.join(os.path.dirname(path), name) for name in names]


def join_pieces(pieces: Sequence[Mesh]) -> Mesh:
    """The whole mesh, with the flux if the pieces have one."""
    if len(pieces) == 1 and pieces[0].shard is None:
        return pieces[0]
    mesh, cells, points = gather(pieces)
    if not all("flux" in piece.field_data for piece in pieces):
        return mesh
    try:
        return replace(mesh, field_data=_join_flux(pieces, mesh, cells, points))
    except (IndexError, KeyError, ValueError):
        raise InputError("the flux of its pieces is damaged; solve again") from None


def _join_flux(pieces: Sequence[Mesh], mesh: Mesh, cells: Ints, points: Ints) -> Arrays:
    """docs/stage-files.md describes the arrays. `cells` and `points` are what those of the pieces have become."""
    stored = [{**_uncut(piece), **piece.field_data} for piece in pieces]
    added, numbers = _weld([own["flux_points"] for own in stored])
    cell_maps, point_maps = (
        np.split(array, np.cumsum([len(getattr(piece, name)) for piece in pieces]))
        for array, name in ((cells, "sheet"), (points, "points"))
    )
    sizes = np.concatenate([np.diff(own["flux_offsets"]) for own in stored])
    parents = np.concatenate([at[own["flux_parents"]] for own, at in zip(stored, cell_maps, strict=False)])
    order = np.lexsort((parents, sizes))
    offsets, corners = take_rows(offsets_of(sizes), order)
    arrays = {"flux": np.concatenate([own["flux"].reshape(own["flux_offsets"][-1], -1) for own in stored])[corners]}
    counts = [len(own["flux_parents"]) for own in stored]
    arrays["flux_side_outlets"] = _outlets(stored, "flux_side_outlets", [len(own["flux"]) for own in stored], corners)
    arrays["flux_cell_outlets"] = _outlets(stored, "flux_cell_outlets", counts, order)
    for name, absent in _BY_CELL.items():
        if any(name in own for own in stored):
            shapes = ((count, *np.shape(absent)) for count in counts)
            filled = [np.broadcast_to(own.get(name, absent), shape) for own, shape in zip(stored, shapes, strict=True)]
            arrays[name] = np.concatenate(filled)[order]
    if any("flux_offsets" in piece.field_data for piece in pieces):
        maps = (np.append(old, len(mesh.points) + new) for old, new in zip(point_maps, numbers, strict=False))
        connectivity = np.concatenate([at[own["flux_connectivity"]] for own, at in zip(stored, maps, strict=True)])
        arrays |= {"flux_points": added, "flux_offsets": offsets, "flux_connectivity": connectivity[corners]}
        arrays["flux_parents"] = parents[order]
    return {name: array for name, array in arrays.items() if array.size}


def _uncut(mesh: Mesh) -> dict[str, NDArray[Any]]:
    cells = {"flux_offsets": mesh.offsets, "flux_connectivity": mesh.connectivity}
    return {**cells, "flux_points": np.empty((0, 3)), "flux_parents": np.arange(mesh.cells)}


def _outlets(stored: Sequence[Arrays], name: str, counts: Sequence[int], order: Ints) -> Ints:
    """Rows of (place, outlet), for places that are counted through the pieces and then taken in this order."""
    outlets = [np.full(count, -1) for count in counts]
    for own, of_place in zip(stored, outlets, strict=True):
        if name in own:
            of_place[own[name][:, 0]] = own[name][:, 1]
    ordered = np.concatenate(outlets)[order]
    return np.column_stack([np.flatnonzero(ordered >= 0), ordered[ordered >= 0]])


def _weld(lists: Sequence[Floats]) -> tuple[Floats, list[Ints]]:
    """One point for those of different lists that are at the very same place, and the number of each."""
    points, source = np.concatenate(lists), np.repeat(np.arange(len(lists)), [len(own) for own in lists])
    _, first, place = np.unique(points, axis=0, return_index=True, return_inverse=True)
    same = first[place.ravel()]
    kept, numbers = np.unique(np.where(source[same] == source, np.arange(len(same)), same), return_inverse=True)
    return points[kept], np.split(numbers, np.cumsum([len(own) for own in lists[:-1]]))
