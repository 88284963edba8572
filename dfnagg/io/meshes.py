"""Reads and writes meshes, recognising the kind of file by its content."""

import logging
from dataclasses import replace
from typing import Any

from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, atomic_output, display_name, naming, read_bytes
from dfnagg.io.stagefile import is_stage_file, parse_stage_file, write_stage_file
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.network import Network

log = logging.getLogger("dfnagg")


def write_mesh(mesh: Mesh, path: PathLike) -> None:
    """Write a stage file, atomically. `-` is standard output."""
    with atomic_output(path) as stream:
        write_stage_file(mesh, stream)


def read_mesh(path: PathLike) -> Mesh:
    """Read a stage file, or a planar polygon mesh (OFF, OBJ, what meshio reads) as a mesh of one fracture."""
    content, name = read_bytes(path), display_name(path)
    with naming(path):
        if is_stage_file(content):
            return _stage_mesh(content, name, verify=True)
        try:
            return _planar_mesh(content, name)
        except _NoPolygons as error:
            if _is_network(content, name):
                raise InputError("this is a fracture network, not a mesh; run `dfnagg mesh` on it first") from None
            raise error.cause from None


def read_any(path: PathLike, verify: bool = True, **network_options: Any) -> Network | Mesh:
    """Read a stage file, a planar mesh or a network. Polygons that share no edge, or no plane, are a network.

    With `verify`, a stage file whose geometry was edited is refused unless it is still a valid mesh.
    """
    from dfnagg.io.networks import parse_network
    from dfnagg.mesh.planar import NotPlanar

    content, name = read_bytes(path), display_name(path)
    with naming(path):
        if is_stage_file(content):
            return _stage_mesh(content, name, verify)
        try:
            mesh = _planar_mesh(content, name)
            if (mesh.edges.twin >= 0).any():
                return mesh
        except (_NoPolygons, NotPlanar):
            pass
        return parse_network(content, name, **network_options)


def _stage_mesh(content: bytes, name: str, verify: bool) -> Mesh:
    mesh, untouched = parse_stage_file(content)
    if not untouched and not verify:
        log.warning("%s has been edited since it was written; its traces and areas may no longer fit its cells", name)
    elif not untouched:
        from dfnagg.mesh.validity import find_faults

        if faults := find_faults(mesh):
            raise InputError(f"this stage file has been edited, and is no longer a valid mesh: {faults[0]}")
    return replace(mesh, source=name)


class _NoPolygons(Exception):
    def __init__(self, cause: InputError) -> None:
        self.cause = cause


def _planar_mesh(content: bytes, name: str) -> Mesh:
    from dfnagg.io.polygons import parse_polygons
    from dfnagg.mesh.planar import planar_mesh

    try:
        polygons = parse_polygons(content, name)
    except InputError as error:
        raise _NoPolygons(error) from None
    return replace(planar_mesh(polygons.points, polygons.offsets, polygons.connectivity), source=name)


def _is_network(content: bytes, name: str) -> bool:
    from dfnagg.io.networks import parse_network

    try:
        parse_network(content, name)
    except InputError:
        return False
    return True
