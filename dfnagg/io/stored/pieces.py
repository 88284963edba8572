"""A mesh in pieces, one from each rank: a `.pvtu` file that lists a stage file for each."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of, take_rows
from dfnagg.conforming.shards import gather
from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, atomic_output
from dfnagg.io.stored.stage_file import stage_grid
from dfnagg.io.vtk.xml_grid import attributes_of, write_grid
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.stored_flux import CELL_DEFAULTS, FluxCells, StoredFlux, has_flux, read_flux
from dfnagg.runtime.ranks import ALONE, Ranks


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
    if not all(map(has_flux, pieces)):
        return mesh
    try:
        arrays = _join_flux(pieces, mesh, cells, points).field_data()
    except (IndexError, KeyError, TypeError, ValueError):
        raise InputError("the flux of its pieces is damaged; solve again") from None
    return replace(mesh, field_data={name: array for name, array in arrays.items() if array.size})


def _join_flux(pieces: Sequence[Mesh], mesh: Mesh, cells: Ints, points: Ints) -> StoredFlux:
    """The flux on the whole mesh. `cells` and `points` are what those of the pieces, one after another, are in it."""
    fluxes = [read_flux(piece) for piece in pieces]
    own_cells = [flux.cut_cells or FluxCells.uncut(piece) for flux, piece in zip(fluxes, pieces, strict=True)]
    cell_numbers = np.split(cells, np.cumsum([piece.cells for piece in pieces[:-1]]))
    parents = np.concatenate([numbers[own.parents] for own, numbers in zip(own_cells, cell_numbers, strict=True)])
    sizes = np.concatenate([np.diff(own.offsets) for own in own_cells])
    order = np.lexsort((parents, sizes))
    offsets, corners = take_rows(offsets_of(sizes), order)

    cut_cells = None
    if any(flux.cut_cells is not None for flux in fluxes):
        added, added_numbers = _weld([own.points for own in own_cells])
        point_numbers = np.split(points, np.cumsum([len(piece.points) for piece in pieces[:-1]]))
        vertices = [
            np.append(old, len(mesh.points) + new)[own.connectivity]
            for own, old, new in zip(own_cells, point_numbers, added_numbers, strict=True)
        ]
        cut_cells = FluxCells(added, offsets, np.concatenate(vertices)[corners], parents[order])

    by_cell = {
        name: np.concatenate([flux.on_cells(name) for flux in fluxes])[order]
        for name in CELL_DEFAULTS
        if any(getattr(flux, name) is not None for flux in fluxes)
    }
    return StoredFlux(
        outflows=np.concatenate([flux.outflows for flux in fluxes])[corners],
        side_outlets=np.concatenate([flux.side_outlets for flux in fluxes])[corners],
        cell_outlets=np.concatenate([flux.cell_outlets for flux in fluxes])[order],
        cut_cells=cut_cells,
        **by_cell,
    )


def _weld(lists: Sequence[Floats]) -> tuple[Floats, list[Ints]]:
    """One point for those of different lists that are at the very same place, and the number of each."""
    points, source = np.concatenate(lists), np.repeat(np.arange(len(lists)), [len(own) for own in lists])
    _, first, place = np.unique(points, axis=0, return_index=True, return_inverse=True)
    same = first[place.ravel()]
    kept, numbers = np.unique(np.where(source[same] == source, np.arange(len(same)), same), return_inverse=True)
    return points[kept], np.split(numbers, np.cumsum([len(own) for own in lists[:-1]]))
