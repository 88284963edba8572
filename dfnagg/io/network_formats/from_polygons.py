"""What the polygons of a file mean, whatever its format: their fracture numbers, properties and network."""

import logging
import re
from dataclasses import replace

import numpy as np

from dfnagg.arrays import Floats, Ints, row_of, take_rows
from dfnagg.errors import InputError, listing
from dfnagg.geometry.planes import best_planes
from dfnagg.io.files import naming
from dfnagg.io.tables.units import Heading, with_hydraulic_names
from dfnagg.io.text.lines import LARGEST_INTEGER, excerpt
from dfnagg.mesh.foreign.facets import facet_outlines, find_facets, flatness_of, neighbour_pairs, with_flat_cells
from dfnagg.mesh.given_arrays import vertex_means
from dfnagg.mesh.grid import Arrays, Grid, take, welded
from dfnagg.mesh.grouping import group_numbers
from dfnagg.network.attributes import FAMILY
from dfnagg.network.loose_outlines import network_of_pieces
from dfnagg.network.network import HYDRAULIC, MAX_COORDINATE, Network

log = logging.getLogger("dfnagg")

#: The titles of a cell array of fracture numbers, as `Heading.key` spells them.
_FRACTURE_NUMBERS = re.compile(r"(frac|fracture|fault)(ids?|no|number|index|tag)|fractures?")
#: The tags of mesh generators, by preference. They number fractures only in a mesh that is not all in one plane.
_GENERATOR_TAGS = (
    r"(avsucd)?mat(erial)?(ids?|number)?|itetclr|imt1?",
    "gmshphysical|cellentityids",
    "gmshgeometrical|meditref",
)


def checked_polygons(grid: Grid, name: str) -> Grid:
    """A reader's polygons, checked, and with their arrays in our terms.

    Only numeric arrays are kept. Hydraulic properties get our names, and any fracture numbers are called `fracture`.
    """
    with naming(name):
        _check_cells(grid)
        _check_array_lengths(grid)
        grid = grid._replace(
            points=np.nan_to_num(grid.points),  # a point that no polygon uses may be anything
            point_data=with_hydraulic_names(_numeric(grid.point_data), name),
            cell_data=with_hydraulic_names(_numeric(grid.cell_data), name),
        )
        return _with_fracture_numbers(grid, name)


def _check_cells(grid: Grid) -> None:
    sizes = np.diff(grid.offsets)
    if len(sizes) == 0:
        raise InputError("it holds no polygons")
    if sizes.min() < 3:
        raise InputError(f"polygon {sizes.argmin() + 1} has {sizes.min()} points; it needs at least 3")
    is_missing = (grid.connectivity < 0) | (grid.connectivity >= len(grid.points))
    if is_missing.any():
        polygon = row_of(grid.offsets)[is_missing.argmax()] + 1
        point = grid.connectivity[is_missing.argmax()]
        raise InputError(f"polygon {polygon} uses point {point}, but there are {len(grid.points)}, counted from 0")
    is_usable = np.abs(grid.points).max(axis=1)[grid.connectivity] < MAX_COORDINATE
    if not is_usable.all():
        polygon = row_of(grid.offsets)[is_usable.argmin()] + 1
        raise InputError(f"polygon {polygon} has a coordinate that is NaN or beyond {MAX_COORDINATE:g}")


def _check_array_lengths(grid: Grid) -> None:
    for title, values in grid.cell_data.items():
        if len(values) != grid.cells:
            raise InputError(f"cell array {title!r} has {len(values)} values for {grid.cells} polygons")
    if any(len(values) != len(grid.points) for values in grid.point_data.values()):
        raise InputError("it is damaged: a point array is not as long as the points")


def _numeric(arrays: Arrays) -> Arrays:
    """The arrays that have a title and hold numbers, each of shape (rows,) or (rows, components)."""
    return {
        title: values.reshape(len(values), -1) if values.size > len(values) else values.ravel()
        for title, values in arrays.items()
        if values.dtype.kind in "fiub" and values.size and title
    }


def _with_fracture_numbers(grid: Grid, name: str) -> Grid:
    """The grid with its fracture numbers, if it has any, in the cell array `fracture`."""
    title = _title_of_fracture_numbers(grid, name)
    cell_data = {other: values for other, values in grid.cell_data.items() if other not in (title, "fracture")}
    if title is not None:
        ids = grid.cell_data[title].astype(np.float64)
        if not ((ids == np.rint(ids)) & (np.abs(ids) <= LARGEST_INTEGER)).all():
            raise InputError(f"its cell array {excerpt(title)} gives the ids, so it must hold whole numbers")
        cell_data["fracture"] = ids.astype(np.int64)
    return grid._replace(cell_data=cell_data)


def _title_of_fracture_numbers(grid: Grid, name: str) -> str | None:
    """The cell array that numbers the fractures: the shortest title that says so, or else a mesh generator's tag."""
    keys = {title: Heading.of(title).key for title, values in grid.cell_data.items() if values.ndim == 1}
    explicit = [title for title, key in keys.items() if _FRACTURE_NUMBERS.fullmatch(key)]
    if explicit:
        return min(explicit, key=len)
    tags = [
        title
        for pattern in _GENERATOR_TAGS
        for title, key in keys.items()
        if re.fullmatch(pattern, key) and grid.cell_data[title].any()
    ]
    if tags and _is_mesh_in_space(grid):
        log.info("%s: the fractures are numbered by %s", name, excerpt(tags[0]))
        return tags[0]
    return None


def _is_mesh_in_space(grid: Grid) -> bool:
    """Whether the polygons share edges, as those of a mesh do, and are not all in one plane."""
    neighbouring_pairs = len(neighbour_pairs(welded(grid), np.zeros(grid.cells, np.int64)))
    if 2 * neighbouring_pairs < grid.cells:
        return False
    vertices = grid.points[grid.connectivity]
    warp = best_planes(vertices, np.zeros(len(vertices), np.int64)).warps[0]
    return bool(warp > flatness_of(grid))


def network_of_grid(grid: Grid, name: str) -> Network:
    """The network that checked polygons stand for.

    Polygons with the same number in the cell array `fracture` are one fracture. Without that array, each polygon is
    one. Scalar cell arrays become properties, as do the means of hydraulic point arrays over each polygon.
    """
    arrays = {title: vertex_means(grid, values) for title, values in grid.point_data.items() if title in HYDRAULIC}
    arrays |= {title.lower(): values.astype(np.float64) for title, values in grid.cell_data.items() if values.ndim == 1}
    if "fracture" not in arrays and _shares_most_points(grid):
        log.info("%s has no fracture numbers, so each of its %d polygons is a fracture", name, grid.cells)
    ids = arrays.pop("fracture", np.arange(1, grid.cells + 1)).astype(np.int64)
    if len(np.unique(ids)) < grid.cells:
        network = _network_of_surfaces(welded(grid._replace(cell_data={**arrays, "fracture": ids})), name)
    else:
        network = Network(grid.points[grid.connectivity], grid.offsets, ids, None, arrays)
    return _with_field_data(network, grid.field_data)


def _shares_most_points(grid: Grid) -> bool:
    """Whether a point is in more than two polygons on average, which suggests a mesh and not a network."""
    return len(grid.connectivity) > 2 * len(np.unique(grid.connectivity))


def _with_field_data(network: Network, field_data: Arrays) -> Network:
    """The network with the names of families and the box, as `vtu_network` stores them."""
    families = {
        title.removeprefix(f"{FAMILY} "): number.item()
        for title, number in field_data.items()
        if title.startswith(f"{FAMILY} ") and number.dtype.kind in "iu" and number.size == 1
    }
    if families:
        network = replace(network, families=families)
    box = field_data.get("box")
    if box is None:
        return network
    if box.size != 6 or box.dtype.kind not in "fiu":
        raise InputError("its field array `box` must hold X0 Y0 Z0 X1 Y1 Z1")
    return replace(network, box=box.astype(np.float64).reshape(2, 3))


def _network_of_surfaces(grid: Grid, name: str) -> Network:
    """A network whose fractures are made of several polygons each, in the order of their ids.

    Polygons in one plane, with one id and equal hydraulic properties, form a *patch*, and are merged into its outline.
    """
    flatness = flatness_of(grid)
    grid = with_flat_cells(grid, flatness)
    keys = [
        np.unique(grid.cell_data[title], return_inverse=True)[1]
        for title in ("fracture", *HYDRAULIC)
        if title in grid.cell_data
    ]
    patch = find_facets(grid, group_numbers(*keys), flatness)
    vertices, offsets, cell_in_outline = facet_outlines(grid, patch)
    order = np.argsort(patch[cell_in_outline], kind="stable")
    offsets, vertex_order = take_rows(offsets, order)
    uniform_arrays = _uniform_on_patches(grid.cell_data, patch, name)
    properties: dict[str, Floats] = dict(take(uniform_arrays, cell_in_outline[order]))
    ids = properties.pop("fracture").astype(np.int64)
    return network_of_pieces(vertices[vertex_order], offsets, ids, properties)


def _uniform_on_patches(cell_data: Arrays, patch: Ints, name: str) -> Arrays:
    """The cell arrays that have a single value on each patch. The log names the others."""
    first_in_patch = np.unique(patch, return_index=True)[1][patch]
    uniform = {
        title: values
        for title, values in cell_data.items()
        if np.array_equal(values, values[first_in_patch], equal_nan=True)
    }
    varying = [excerpt(title) for title in cell_data if title not in uniform]
    if varying:
        log.info("%s: left out, as varying from cell to cell: %s", name, listing("array", varying))
    return uniform
