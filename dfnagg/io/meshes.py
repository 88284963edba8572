"""Reads and writes meshes, recognising the kind of file by its content."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, atomic_output, display_name, is_folder, naming, read_bytes
from dfnagg.io.stored.pieces import join_pieces, listed_pieces, lists_pieces, names_pieces, writing_pieces
from dfnagg.io.stored.stage_file import is_stage_file, parse_stage_file, write_stage_file
from dfnagg.io.tables.units import with_hydraulic_names
from dfnagg.mesh.grid import Grid
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.network import Network
from dfnagg.options import Reading
from dfnagg.runtime.ranks import ALONE, Ranks

log = logging.getLogger("dfnagg")


def write_mesh(mesh: Mesh, path: PathLike) -> None:
    """Write a stage file, atomically. `-` is standard output, and a `.pvtu` lists it as its one piece."""
    with writing_mesh(mesh, path):
        pass


@contextmanager
def writing_mesh(mesh: Mesh, path: PathLike, ranks: Ranks = ALONE) -> Iterator[None]:
    """The file is complete when the block starts, and takes its place once that has ended well."""
    if names_pieces(path):
        with writing_pieces(mesh, path, ranks):
            yield
    else:
        with atomic_output(path) as stream:
            write_stage_file(mesh, stream)
            stream.flush()
            yield


def read_share(paths: Sequence[PathLike], ranks: Ranks) -> list[Mesh]:
    """This rank's share of some meshes. With several ranks, each piece of a `.pvtu` counts as one."""
    if ranks.count > 1 and len(paths) == 1 and names_pieces(paths[0]):
        with naming(paths[0]):
            paths = listed_pieces(read_bytes(paths[0]), paths[0])
    first, last = (-(-len(paths) * rank // ranks.count) for rank in (ranks.number, ranks.number + 1))
    return [read_mesh(path) for path in paths[first:last]]


def read_mesh(path: PathLike) -> Mesh:
    """Read a stage file, or another tool's mesh: of one planar fracture, or of a network with fracture numbers."""
    if is_folder(path):
        return _folder_mesh(path)
    content, name = read_bytes(path), display_name(path)
    with naming(path):
        if is_stage_file(content):
            return _stage_mesh(content, name, verify=True)
        try:
            return _foreign_mesh(_polygons(content, name), name)
        except _NoPolygons as error:
            if _is_network(content, name):
                raise InputError("this is a fracture network, not a mesh; run `dfnagg mesh` on it first") from None
            raise error.cause from None


def read_any(
    path: PathLike, verify: bool = True, content: bytes | None = None, **network_options: Any
) -> Network | Mesh:
    """Read a stage file, another tool's mesh or a network. Polygons are a mesh when they tile flat fractures.

    With `verify`, a stage file whose geometry was edited is refused unless it is still a valid mesh. `content` is the
    file's, if it has been read already.
    """
    from dfnagg.io.network_formats.dfnworks_folder import MESH, POLYGONS, find_file
    from dfnagg.io.networks import parse_network, read_network
    from dfnagg.mesh.foreign.planar import NotPlanar
    from dfnagg.mesh.foreign.shared_edges import NotConforming

    if is_folder(path):
        meshed = find_file(path, MESH) and not find_file(path, POLYGONS)
        return _folder_mesh(path) if meshed else read_network(path, **network_options)
    content, name, reading = content or read_bytes(path), display_name(path), Reading(**network_options)
    with naming(path):
        if is_stage_file(content):
            mesh = _stage_mesh(content, name, verify)
            mesh.check_has_cells()
            return mesh
        try:
            mesh = _foreign_mesh(_polygons(content, name), name)
            if (mesh.edges.twin >= 0).any() and not mesh.layout.seams.any():
                return mesh
        except (_NoPolygons, NotPlanar):
            pass
        except NotConforming as error:
            log.warning("%s is taken as a network, and cannot be solved as it is: %s", name, error)
        return parse_network(content, name, reading)


def _folder_mesh(folder: PathLike) -> Mesh:
    from dfnagg.io.network_formats.dfnworks_folder import MESH, POLYGONS, find_file, folder_properties, geometry_file

    if find_file(folder, POLYGONS) and not find_file(folder, MESH):
        raise InputError(f"{folder}: this is a fracture network, with no {MESH}; run `dfnagg mesh` on it first")
    mesh = read_mesh(geometry_file(folder, MESH))
    properties = folder_properties(folder, mesh.layout.fracture_ids)
    return replace(mesh, layout=replace(mesh.layout, properties=properties))


def _stage_mesh(content: bytes, name: str, verify: bool) -> Mesh:
    if lists_pieces(content):
        pieces = []
        for path in listed_pieces(content, name):
            with naming(path):
                pieces.append(_stage_piece(read_bytes(path), path, verify))
        return replace(join_pieces(pieces), source=name)
    return _stage_piece(content, name, verify)


def _stage_piece(content: bytes, name: str, verify: bool) -> Mesh:
    mesh, untouched = parse_stage_file(content)
    if not untouched and not verify:
        log.warning("%s has been edited since it was written; its traces and areas may no longer fit its cells", name)
    elif not untouched:
        from dfnagg.mesh.validity import find_faults

        if faults := find_faults(mesh):
            raise InputError(f"this stage file has been edited, and is no longer a valid mesh: {faults[0]}")
    point_data, cell_data = (with_hydraulic_names(arrays, None) for arrays in (mesh.point_data, mesh.cell_data))
    return replace(mesh, point_data=point_data, cell_data=cell_data, source=name)


class _NoPolygons(Exception):
    def __init__(self, cause: InputError) -> None:
        self.cause = cause


def _polygons(content: bytes, name: str) -> Grid:
    from dfnagg.io.mesh_formats.polygons import parse_polygons

    try:
        return parse_polygons(content, name)
    except InputError as error:
        raise _NoPolygons(error) from None


def _foreign_mesh(grid: Grid, name: str) -> Mesh:
    from dfnagg.mesh.foreign.planar import mesh_of_grid

    arrays = dict(grid.cell_data)
    if len(np.unique(arrays.get("fracture", []))) == grid.cells > 1:  # a network's polygons, or the numbers of cells
        del arrays["fracture"]
    return replace(mesh_of_grid(grid._replace(cell_data=arrays)), source=name)


def _is_network(content: bytes, name: str) -> bool:
    from dfnagg.io.networks import parse_network

    try:
        parse_network(content, name)
    except InputError as error:
        return "give --extrude HEIGHT" in str(error)
    return True
