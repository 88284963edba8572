"""The head of a solved mesh at any point, from the polynomial that each cell carries."""

import logging
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError
from dfnagg.flow.problem.places import fracture_position
from dfnagg.mesh.locate import locate, pierce, reach_of
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.network import MAX_COORDINATE
from dfnagg.options import MAX_ORDER
from dfnagg.vem.polynomials import dimension, monomial_gradients, monomials

log = logging.getLogger("dfnagg")

MAX_POINTS = 1_000_000
#: By default a point may be this share of the box's diagonal off a fracture, so that it can be typed with few digits.
_DEFAULT_REACH = 1e-4
#: Distances that differ by less than this share count as equal, so that rounding does not choose between corners.
_EQUALLY_FAR = 1e-6


def probe(mesh: Mesh, points: ArrayLike, fracture: int | None = None, reach: float | None = None) -> dict[str, Any]:
    """The head and its gradient at points in 3D, as the columns x, y, z, fracture, head and gradient_x, _y and _z.

    Each point is sampled on the nearest fracture, or on the one given. Beyond `reach` of it, the head is NaN.
    """
    degree = _degree_of_solution(mesh)
    xyz = _checked_points(points)
    if reach is None:
        box = mesh.layout.box
        reach = _DEFAULT_REACH * float(np.linalg.norm(box[1] - box[0]))
    sheets = None if fracture is None else _sheets_of_fracture(mesh, fracture)
    cells = locate(mesh, xyz, max(reach, reach_of(mesh)), among=sheets)
    missed = int((cells < 0).sum())
    if missed:
        place = "every fracture" if fracture is None else f"fracture {fracture}"
        log.warning(f"{missed:,} of {len(cells):,} points are more than {reach:.3g} from {place}: their head is NaN")
    return _sample(mesh, degree, xyz, cells)


def probe_line(
    mesh: Mesh, ends: ArrayLike, samples: int, fracture: int | None = None, reach: float | None = None
) -> dict[str, Any]:
    """The columns of `probe` at equal steps from one end of a line to the other, after the `distance` along it."""
    if not 2 <= samples <= MAX_POINTS:
        raise InputError(f"a line takes from 2 to {MAX_POINTS:,} samples, not {samples:,}")
    start, end = _checked_line(ends)
    points = np.linspace(start, end, samples)
    return {"distance": np.linalg.norm(points - start, axis=1), **probe(mesh, points, fracture, reach)}


def probe_crossings(mesh: Mesh, ends: ArrayLike, fracture: int | None = None) -> dict[str, Any]:
    """The columns of `probe_line` wherever the line passes through a fracture, as a borehole would."""
    degree = _degree_of_solution(mesh)
    line = _checked_line(ends)
    points, cells, _ = pierce(mesh, line)
    if fracture is not None:
        is_wanted = np.isin(mesh.sheet[cells], _sheets_of_fracture(mesh, fracture))
        points = points[is_wanted]
        cells = cells[is_wanted]
    if not len(cells):
        log.warning("the line passes through no fracture")
    return {"distance": np.linalg.norm(points - line[0], axis=1), **_sample(mesh, degree, points, cells)}


def line_across(mesh: Mesh, fracture: int) -> Floats:
    """The two corners of a fracture's outline that are farthest apart, or nearly so: shape (2, 3).

    They are nodes of the layout, so every mesh of a network gives the same.
    """
    is_own_cell = np.isin(mesh.sheet, _sheets_of_fracture(mesh, fracture))
    if not is_own_cell.any():
        raise InputError(f"fracture {fracture} is outside the box, so it has no cells")
    vertices = mesh.connectivity[np.repeat(is_own_cell, np.diff(mesh.offsets))]
    nodes = np.unique(mesh.node[vertices])
    points = mesh.layout.nodes[nodes[nodes >= 0]]
    first = _farthest(points, points.mean(axis=0))
    second = _farthest(points, first)
    return np.array(sorted([first.tolist(), second.tolist()]))


def _farthest(points: Floats, origin: Floats) -> Floats:
    """The first of the points that are farthest from an origin."""
    distances = np.linalg.norm(points - origin, axis=1)
    is_farthest = distances >= (1 - _EQUALLY_FAR) * distances.max()
    return np.asarray(points[is_farthest.argmax()])


def _checked_points(points: ArrayLike) -> Floats:
    xyz = np.array(points, np.float64, ndmin=2)
    if xyz.ndim != 2 or xyz.shape[1] != 3 or not (np.abs(xyz) < MAX_COORDINATE).all():
        raise InputError("each point must be three finite numbers")
    if len(xyz) > MAX_POINTS:
        raise InputError(f"there are {len(xyz):,} points; the limit is {MAX_POINTS:,}")
    return xyz


def _checked_line(ends: ArrayLike) -> Floats:
    line = _checked_points(ends)
    if len(line) != 2 or (line[0] == line[1]).all():
        raise InputError("a line needs two different ends")
    return line


def _sheets_of_fracture(mesh: Mesh, fracture: int) -> Ints:
    return np.flatnonzero(mesh.layout.sheet_fracture == fracture_position(mesh.layout.fracture_ids, fracture))


def _degree_of_solution(mesh: Mesh) -> int:
    """The degree of the polynomials that a mesh carries. A mesh without them is refused."""
    if mesh.stage != "solve":
        raise InputError("this mesh holds no solution: run `dfnagg solve` on it first")
    polynomial_shape = np.shape(mesh.cell_data.get("head_polynomial", ()))[1:]
    frame_shape = np.shape(mesh.cell_data.get("head_frame", ()))[1:]
    for degree in range(1, MAX_ORDER + 1):
        if polynomial_shape == (dimension(degree),) and frame_shape == (6,):
            return degree
    raise InputError("this file has lost its cell arrays head_polynomial and head_frame: solve again")


def _sample(mesh: Mesh, degree: int, points: Floats, cells: Ints) -> dict[str, Any]:
    """The columns of `probe` for points in these cells. A point in no cell has the cell -1."""
    is_found = cells >= 0
    sheets = mesh.sheet[cells[is_found]]
    polynomials = mesh.cell_data["head_polynomial"][cells[is_found]]
    frames = mesh.cell_data["head_frame"][cells[is_found]]
    # The subscripts are p for a point, a for an axis of its sheet, x for an axis of space and m for a monomial.
    axes = mesh.layout.axes[sheets]
    xy = np.einsum("pax,px->pa", axes, points[is_found] - mesh.layout.origins[sheets])[:, None]

    heads = np.full(len(cells), np.nan)
    heads[is_found] = np.einsum("pm,pm->p", monomials(frames, xy, degree)[:, 0], polynomials)
    gradients = np.full((len(cells), 3), np.nan)
    gradients[is_found] = np.einsum("pam,pm,pax->px", monomial_gradients(frames, xy, degree)[:, 0], polynomials, axes)
    ids = mesh.layout.sheet_ids[mesh.sheet[cells]].tolist()
    return {
        **dict(zip("xyz", points.T, strict=True)),
        "fracture": [number if has_cell else None for number, has_cell in zip(ids, is_found, strict=True)],
        "head": heads,
        **{f"gradient_{axis}": column for axis, column in zip("xyz", gradients.T, strict=True)},
    }
