"""A mesh in pieces, one from each MPI rank: a `.pvtu` file that lists a stage file for each piece.

    <VTKFile type="PUnstructuredGrid" version="1.0" byte_order="LittleEndian">
    <PUnstructuredGrid GhostLevel="0">
    ...
    <Piece Source="head.part0000.vtu"/>
    <Piece Source="head.part0001.vtu"/>

Reading joins the pieces, and the fluxes that they store, into one mesh.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import IO
from xml.etree import ElementTree

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of, take_rows
from dfnagg.conforming.shards import gather_shards
from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, atomic_output
from dfnagg.io.stored.stage_file import stage_grid
from dfnagg.io.vtk.xml_writer import write_grid, write_piece_list
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.stored_flux import CELL_DEFAULTS, FluxCells, StoredFlux, has_flux, read_flux
from dfnagg.runtime.ranks import ALONE, Ranks


def is_pvtu_path(path: PathLike) -> bool:
    """Whether a file's extension says that it is a list of pieces."""
    return os.fspath(path).lower().endswith(".pvtu")


def piece_path(path: PathLike, number: int) -> str:
    """The file for the piece of rank `number`, beside the list at `path`."""
    return f"{os.path.splitext(path)[0]}.part{number:04d}.vtu"


def first_rank_output(path: PathLike, ranks: Ranks) -> AbstractContextManager[IO[bytes]]:
    """An atomic output for a file that the ranks share. What any rank but the first writes to it is discarded."""
    return atomic_output(path if ranks.number == 0 else os.devnull)


@contextmanager
def writing_pieces(mesh: Mesh, path: PathLike, ranks: Ranks = ALONE) -> Iterator[None]:
    """Write each rank's mesh and their list. They replace older files once the block has ended well on every rank."""
    grid = stage_grid(mesh)
    files = [os.path.basename(piece_path(path, number)) for number in range(ranks.count)]
    with first_rank_output(path, ranks) as index:
        with index:
            write_piece_list(grid, files, index)
        with atomic_output(piece_path(path, ranks.number)) as stream:
            with stream:
                write_grid(grid, stream)
            del grid
            ranks.wait()  # until every piece is complete
            yield
            ranks.wait()  # until every rank's block has ended well
        ranks.wait()  # until every piece is in its place, before the list takes its own


def is_piece_list(content: bytes) -> bool:
    """Whether this is a `.pvtu` file of stage files."""
    return b"<PUnstructuredGrid" in content[:1024] and b'Name="dfnagg' in content


def listed_pieces(content: bytes, path: PathLike) -> list[str]:
    """The paths of the files that the `.pvtu` at `path` lists."""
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
    mesh, cells, points = gather_shards(pieces)
    if not all(map(has_flux, pieces)):
        return mesh
    try:
        arrays = _join_flux(pieces, mesh, cells, points).field_data()
    except (IndexError, KeyError, TypeError, ValueError):
        raise InputError("the flux of its pieces is damaged; solve again") from None
    return replace(mesh, field_data={name: array for name, array in arrays.items() if array.size})


def _join_flux(pieces: Sequence[Mesh], mesh: Mesh, cells: Ints, points: Ints) -> StoredFlux:
    """The flux on the whole mesh.

    `cells` and `points` are the numbers in `mesh` of the pieces' cells and points, one piece after another. A flux is
    on its piece's own cells or, round wells and patches, on cells that were cut from those: its `FluxCells`.
    """
    fluxes = [read_flux(piece) for piece in pieces]
    flux_cells = [flux.cut_cells or FluxCells.uncut(piece) for flux, piece in zip(fluxes, pieces, strict=True)]

    # Order the cells by their number of corners, and then by their parent. If none is cut, that is the mesh's order.
    cell_numbers = _split(cells, [piece.cells for piece in pieces])
    parents = np.concatenate([numbers[own.parents] for own, numbers in zip(flux_cells, cell_numbers, strict=True)])
    sizes = np.concatenate([np.diff(own.offsets) for own in flux_cells])
    cell_order = np.lexsort((parents, sizes))
    offsets, corner_order = take_rows(offsets_of(sizes), cell_order)

    cut_cells = None
    if any(flux.cut_cells is not None for flux in fluxes):
        # The points that cutting added are numbered after the mesh's own.
        added_points, added_numbers = _weld([own.points for own in flux_cells])
        point_numbers = _split(points, [len(piece.points) for piece in pieces])
        connectivities = [
            np.append(original, len(mesh.points) + added)[own.connectivity]
            for own, original, added in zip(flux_cells, point_numbers, added_numbers, strict=True)
        ]
        cut_cells = FluxCells(added_points, offsets, np.concatenate(connectivities)[corner_order], parents[cell_order])

    cell_arrays = {
        name: np.concatenate([flux.on_cells(name) for flux in fluxes])[cell_order]
        for name in CELL_DEFAULTS
        if any(getattr(flux, name) is not None for flux in fluxes)
    }
    return StoredFlux(
        outflows=np.concatenate([flux.outflows for flux in fluxes])[corner_order],
        side_outlets=np.concatenate([flux.side_outlets for flux in fluxes])[corner_order],
        cell_outlets=np.concatenate([flux.cell_outlets for flux in fluxes])[cell_order],
        cut_cells=cut_cells,
        **cell_arrays,
    )


def _weld(points_by_piece: Sequence[Floats]) -> tuple[Floats, list[Ints]]:
    """The points of all pieces in one array, and for each piece the numbers of its points in that array.

    Points of different pieces at exactly the same place become one. The first piece that has a place keeps all its own
    points there apart.
    """
    counts = [len(own) for own in points_by_piece]
    points = np.concatenate(points_by_piece)
    piece = np.repeat(np.arange(len(counts)), counts)
    _, first_at_place, place = np.unique(points, axis=0, return_index=True, return_inverse=True)
    first = first_at_place[place.ravel()]
    representative = np.where(piece[first] == piece, np.arange(len(points)), first)
    kept, numbers = np.unique(representative, return_inverse=True)
    return points[kept], _split(numbers, counts)


def _split(numbers: Ints, counts: Sequence[int]) -> list[Ints]:
    """The numbers in successive runs of these lengths."""
    return np.split(numbers, np.cumsum(counts[:-1]))
