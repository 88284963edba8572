"""Reads and writes meshes, recognising the kind of file by its content.

A mesh is a stage file, a `.pvtu` list of stage files, or a *foreign* mesh from another tool. The readers of foreign
meshes and of networks are imported only when needed, so that a stage which reads a stage file starts quickly.
"""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, atomic_output, display_name, is_folder, naming, read_bytes
from dfnagg.io.stored.pieces import is_piece_list, is_pvtu_path, join_pieces, listed_pieces, writing_pieces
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
    """Write a stage file before the block starts, and put it in its place only once the block has ended well."""
    if is_pvtu_path(path):
        with writing_pieces(mesh, path, ranks):
            yield
    else:
        with atomic_output(path) as stream:
            write_stage_file(mesh, stream)
            stream.flush()
            yield


def read_share(paths: Sequence[PathLike], ranks: Ranks) -> list[Mesh]:
    """This rank's share of some meshes. With several ranks, each piece of a lone `.pvtu` counts as a mesh."""
    if ranks.count > 1 and len(paths) == 1 and is_pvtu_path(paths[0]):
        with naming(paths[0]):
            paths = listed_pieces(read_bytes(paths[0]), paths[0])
    start = math.ceil(len(paths) * ranks.number / ranks.count)
    end = math.ceil(len(paths) * (ranks.number + 1) / ranks.count)
    return [read_mesh(path) for path in paths[start:end]]


def read_mesh(path: PathLike) -> Mesh:
    """Read a stage file, or another tool's mesh: of one planar fracture, or of a network with fracture numbers."""
    if is_folder(path):
        return _folder_mesh(path)
    content = read_bytes(path)
    name = display_name(path)
    with naming(path):
        if is_stage_file(content):
            return _stage_mesh(content, name, verify=True)
        from dfnagg.io.mesh_formats.polygons import parse_polygons

        try:
            grid = parse_polygons(content, name)
        except InputError:
            if _is_network(content, name):
                raise InputError("this is a fracture network, not a mesh; run `dfnagg mesh` on it first") from None
            raise
        return _foreign_mesh(grid, name)


def read_any(
    path: PathLike, verify: bool = True, content: bytes | None = None, **network_options: Any
) -> Network | Mesh:
    """Read a stage file, another tool's mesh or a network. Polygons are a mesh when they tile flat fractures.

    With `verify`, a stage file whose geometry was edited is refused unless it is still a valid mesh. `content` is the
    file's, if it has been read already. The `network_options` are those of `read_network`.
    """
    from dfnagg.io.network_formats.dfnworks_folder import MESH, POLYGONS, find_file
    from dfnagg.io.networks import parse_network, read_network

    if is_folder(path):
        has_only_mesh = find_file(path, MESH) and not find_file(path, POLYGONS)
        return _folder_mesh(path) if has_only_mesh else read_network(path, **network_options)
    content = content or read_bytes(path)
    name = display_name(path)
    reading = Reading(**network_options)
    with naming(path):
        if is_stage_file(content):
            mesh = _stage_mesh(content, name, verify)
            mesh.check_has_cells()
            return mesh
        tiling = _tiling_mesh(content, name)
        return parse_network(content, name, reading) if tiling is None else tiling


def _folder_mesh(folder: PathLike) -> Mesh:
    """The mesh in an output folder of dfnWorks, with the properties that the folder gives."""
    from dfnagg.io.network_formats.dfnworks_folder import MESH, POLYGONS, find_file, folder_properties, geometry_file

    if find_file(folder, POLYGONS) and not find_file(folder, MESH):
        raise InputError(f"{folder}: this is a fracture network, with no {MESH}; run `dfnagg mesh` on it first")
    mesh = read_mesh(geometry_file(folder, MESH))
    properties = folder_properties(folder, mesh.layout.fracture_ids)
    return replace(mesh, layout=replace(mesh.layout, properties=properties))


def _stage_mesh(content: bytes, name: str, verify: bool) -> Mesh:
    """The mesh in a stage file, or in all those that a `.pvtu` lists."""
    if not is_piece_list(content):
        return _single_stage_mesh(content, name, verify)
    pieces = []
    for path in listed_pieces(content, name):
        with naming(path):
            pieces.append(_single_stage_mesh(read_bytes(path), path, verify))
    return replace(join_pieces(pieces), source=name)


def _single_stage_mesh(content: bytes, name: str, verify: bool) -> Mesh:
    mesh, is_untouched = parse_stage_file(content)
    if not is_untouched and verify:
        from dfnagg.mesh.validity import find_faults

        if faults := find_faults(mesh):
            raise InputError(f"this stage file has been edited, and is no longer a valid mesh: {faults[0]}")
    elif not is_untouched:
        log.warning("%s has been edited since it was written; its traces and areas may no longer fit its cells", name)
    point_data = with_hydraulic_names(mesh.point_data, None)
    cell_data = with_hydraulic_names(mesh.cell_data, None)
    return replace(mesh, point_data=point_data, cell_data=cell_data, source=name)


def _foreign_mesh(grid: Grid, name: str) -> Mesh:
    from dfnagg.mesh.foreign.planar import mesh_of_grid

    cell_data = dict(grid.cell_data)
    # Where every cell has a number of its own, those number cells or a network's polygons, and not meshed fractures.
    if grid.cells > 1 and len(np.unique(cell_data.get("fracture", []))) == grid.cells:
        del cell_data["fracture"]
    return replace(mesh_of_grid(grid._replace(cell_data=cell_data)), source=name)


def _tiling_mesh(content: bytes, name: str) -> Mesh | None:
    """The file as a foreign mesh, if it has polygons that share edges and tile flat fractures; else None."""
    from dfnagg.io.mesh_formats.polygons import parse_polygons
    from dfnagg.mesh.foreign.planar import NotPlanar
    from dfnagg.mesh.foreign.shared_edges import NotConforming

    try:
        grid = parse_polygons(content, name)
    except InputError:
        return None
    try:
        mesh = _foreign_mesh(grid, name)
    except NotPlanar:
        return None
    except NotConforming as error:
        log.warning("%s is taken as a network, and cannot be solved as it is: %s", name, error)
        return None
    del grid
    has_shared_edges = (mesh.edges.twin >= 0).any()
    return mesh if has_shared_edges and not mesh.layout.seams.any() else None


def _is_network(content: bytes, name: str) -> bool:
    """Whether the file is a network, or a map of traces that would be one with `--extrude`."""
    from dfnagg.io.networks import parse_network

    try:
        parse_network(content, name)
    except InputError as error:
        return "give --extrude HEIGHT" in str(error)
    return True
