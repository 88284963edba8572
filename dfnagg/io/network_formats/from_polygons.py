"""What the polygons of a file mean, whatever its format: their fracture numbers, properties and network."""

import logging
import re
from dataclasses import replace

import numpy as np

from dfnagg.arrays import Floats, row_of, take_rows
from dfnagg.errors import InputError, listing
from dfnagg.geometry.planes import best_planes
from dfnagg.io.files import naming
from dfnagg.io.tables.units import Heading, with_hydraulic_names
from dfnagg.io.text.lines import LARGEST_INTEGER, excerpt
from dfnagg.mesh.foreign.facets import flat_patches, flatness_of, neighbours, numbered, patch_outlines, with_flat_cells
from dfnagg.mesh.given_arrays import vertex_means
from dfnagg.mesh.grid import Arrays, Grid, take, welded
from dfnagg.network.attributes import FAMILY
from dfnagg.network.loose_outlines import network_of_pieces
from dfnagg.network.network import HYDRAULIC, MAX_COORDINATE, Network

log = logging.getLogger("dfnagg")

_NUMBERS = re.compile(r"(frac|fracture|fault)(ids?|no|number|index|tag)|fractures?")
#: The tags of mesh generators, by preference. They number fractures only in a mesh that is not all in one plane.
_TAGS = r"(avsucd)?mat(erial)?(ids?|number)?|itetclr|imt1?", "gmshphysical|cellentityids", "gmshgeometrical|meditref"


def checked(polygons: Grid, name: str) -> Grid:
    """The polygons, once it is certain that there are some and that their points exist; with arrays by our names."""
    points, offsets, connectivity = polygons[:3]
    sizes = np.diff(offsets)
    if len(sizes) == 0:
        raise InputError(f"{name}: it holds no polygons")
    if sizes.min() < 3:
        raise InputError(f"{name}: polygon {sizes.argmin() + 1} has {sizes.min()} points; it needs at least 3")
    wrong = (connectivity < 0) | (connectivity >= len(points))
    if wrong.any():
        cell, point = row_of(offsets)[wrong.argmax()] + 1, connectivity[wrong.argmax()]
        raise InputError(f"{name}: polygon {cell} uses point {point}, but there are {len(points)}, counted from 0")
    usable = np.abs(points).max(axis=1)[connectivity] < MAX_COORDINATE
    if not usable.all():
        cell = row_of(offsets)[usable.argmin()] + 1
        raise InputError(f"{name}: polygon {cell} has a coordinate that is NaN or beyond {MAX_COORDINATE:g}")
    for title, values in polygons.cell_data.items():
        if len(values) != len(sizes):
            raise InputError(f"{name}: cell array {title!r} has {len(values)} values for {len(sizes)} polygons")
    if any(len(values) != len(points) for values in polygons.point_data.values()):
        raise InputError(f"{name}: it is damaged: a point array is not as long as the points")
    with naming(name):
        point_data, cell_data = (with_hydraulic_names(_numeric(arrays), name) for arrays in polygons[3:5])
        polygons = polygons._replace(points=np.nan_to_num(points), point_data=point_data, cell_data=cell_data)
        return _with_numbers(polygons, name)


def _numeric(arrays: Arrays) -> Arrays:
    return {
        title: values.reshape(len(values), -1) if values.size > len(values) else values.ravel()
        for title, values in arrays.items()
        if values.dtype.kind in "fiub" and values.size and title
    }


def _with_numbers(grid: Grid, name: str) -> Grid:
    """The grid with its fracture numbers, if it has any, in the cell array `fracture`."""
    keys = {title: Heading.of(title).key for title, values in grid.cell_data.items() if values.ndim == 1}
    title = min((title for title, key in keys.items() if _NUMBERS.fullmatch(key)), key=len, default=None)
    tags = [t for tag in _TAGS for t, key in keys.items() if re.fullmatch(tag, key) and grid.cell_data[t].any()]
    if title is None and tags and _is_mesh_in_space(grid):
        title = tags[0]
        log.info("%s: the fractures are numbered by %s", name, excerpt(title))
    arrays = {other: values for other, values in grid.cell_data.items() if other not in (title, "fracture")}
    if title is not None:
        ids = grid.cell_data[title].astype(np.float64)
        if not ((ids == np.rint(ids)) & (np.abs(ids) <= LARGEST_INTEGER)).all():
            raise InputError(f"its cell array {excerpt(title)} gives the ids, so it must hold whole numbers")
        arrays["fracture"] = ids.astype(np.int64)
    return grid._replace(cell_data=arrays)


def _is_mesh_in_space(grid: Grid) -> bool:
    used = grid.points[grid.connectivity]
    shared = len(neighbours(welded(grid), np.zeros(grid.cells, np.int64)))
    return 2 * shared >= grid.cells and best_planes(used, np.zeros(len(used), np.int64)).warps[0] > flatness_of(grid)


def network_of_grid(grid: Grid, name: str) -> Network:
    """Polygons with one number in `fracture` are a fracture, or else each is. Scalar arrays are the properties."""
    arrays = {title: vertex_means(grid, values) for title, values in grid.point_data.items() if title in HYDRAULIC}
    arrays |= {title.lower(): values.astype(np.float64) for title, values in grid.cell_data.items() if values.ndim == 1}
    if "fracture" not in arrays and 2 * len(np.unique(grid.connectivity)) < len(grid.connectivity):
        log.info("%s has no fracture numbers, so each of its %d polygons is a fracture", name, grid.cells)
    ids = arrays.pop("fracture", np.arange(1, grid.cells + 1)).astype(np.int64)
    if len(np.unique(ids)) < grid.cells:
        network = _of_surfaces(welded(grid._replace(cell_data={**arrays, "fracture": ids})), name)
    else:
        network = Network(grid.points[grid.connectivity], grid.offsets, ids, None, arrays)
    named = {t: own for t, own in grid.field_data.items() if t.startswith(f"{FAMILY} ") and own.dtype.kind in "iu"}
    if families := {title.partition(" ")[2]: own.item() for title, own in named.items() if own.size == 1}:
        network = replace(network, families=families)
    box = grid.field_data.get("box")
    if box is not None and (box.size != 6 or box.dtype.kind not in "fiu"):
        raise InputError("its field array `box` must hold X0 Y0 Z0 X1 Y1 Z1")
    return network if box is None else replace(network, box=box.astype(np.float64).reshape(2, 3))


def _of_surfaces(grid: Grid, name: str) -> Network:
    """Fractures by ascending id. Polygons in one plane, with one id and equal properties, become one outline."""
    flatness = flatness_of(grid)
    grid = with_flat_cells(grid, flatness)
    keys = [
        np.unique(grid.cell_data[key], return_inverse=True)[1]
        for key in ("fracture", *HYDRAULIC)
        if key in grid.cell_data
    ]
    patch = flat_patches(grid, numbered(*keys), flatness)
    vertices, offsets, cells = patch_outlines(grid, patch)
    order = np.argsort(patch[cells], kind="stable")
    offsets, rows = take_rows(offsets, order)
    example = np.unique(patch, return_index=True)[1][patch]
    even = {
        t: values for t, values in grid.cell_data.items() if np.array_equal(values, values[example], equal_nan=True)
    }
    if uneven := [excerpt(title) for title in grid.cell_data if title not in even]:
        log.info("%s: left out, as varying from cell to cell: %s", name, listing("array", uneven))
    properties: dict[str, Floats] = dict(take(even, cells[order]))
    return network_of_pieces(vertices[rows], offsets, properties.pop("fracture").astype(np.int64), properties)
