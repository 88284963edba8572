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


def probe(mesh: Mesh, points: ArrayLike, fracture: int | None = None, reach: float | None = None) -> dict[str, Any]:
    """Columns x, y, z, fracture, head and gradient_x, _y, _z for points in 3D.

    Each point is sampled on the nearest fracture, or on the one given. Beyond `reach` of it, the head is NaN.
    """
    _degree(mesh)
    xyz, layout = _checked(points), mesh.layout
    if reach is None:
        reach = _DEFAULT_REACH * float(np.linalg.norm(layout.box[1] - layout.box[0]))
    cells = locate(mesh, xyz, max(reach, reach_of(mesh)), among=_sheets(mesh, fracture))
    missed = int((cells < 0).sum())
    if missed:
        place = "every fracture" if fracture is None else f"fracture {fracture}"
        log.warning(f"{missed:,} of {len(cells):,} points are more than {reach:.3g} from {place}: their head is NaN")
    return _sample(mesh, xyz, cells)


def probe_line(
    mesh: Mesh, ends: ArrayLike, samples: int, fracture: int | None = None, reach: float | None = None
) -> dict[str, Any]:
    """As `probe`, at equal steps from one end to the other, with the `distance` along the line."""
    if not 2 <= samples <= MAX_POINTS:
        raise InputError(f"a line takes from 2 to {MAX_POINTS:,} samples, not {samples:,}")
    start, end = _checked_line(ends)
    points = np.linspace(start, end, samples)
    return {"distance": np.linalg.norm(points - start, axis=1), **probe(mesh, points, fracture, reach)}


def probe_crossings(mesh: Mesh, ends: ArrayLike, fracture: int | None = None) -> dict[str, Any]:
    """As `probe_line`, wherever the line passes through a fracture, as a borehole would."""
    _degree(mesh)
    path, sheets = _checked_line(ends), _sheets(mesh, fracture)
    points, cells, _ = pierce(mesh, path)
    if sheets is not None:
        wanted = np.isin(mesh.sheet[cells], sheets)
        points, cells = points[wanted], cells[wanted]
    if not len(cells):
        log.warning("the line passes through no fracture")
    return {"distance": np.linalg.norm(points - path[0], axis=1), **_sample(mesh, points, cells)}


def line_across(mesh: Mesh, fracture: int) -> Floats:
    """The two outline corners of a fracture that are farthest apart, or nearly so. Every mesh of a network agrees."""
    corners = np.repeat(np.isin(mesh.sheet, _sheets(mesh, fracture)), np.diff(mesh.offsets))  # type: ignore[arg-type]
    if not corners.any():
        raise InputError(f"fracture {fracture} is outside the box, so it has no cells")
    nodes = np.unique(mesh.node[mesh.connectivity[corners]])
    points = mesh.layout.nodes[nodes[nodes >= 0]]
    first = _farthest(points, points.mean(axis=0))
    return np.array(sorted([first.tolist(), _farthest(points, first).tolist()]))


def _farthest(points: Floats, origin: Floats) -> Floats:
    distances = np.linalg.norm(points - origin, axis=1)
    return np.asarray(points[(distances >= (1 - 1e-6) * distances.max()).argmax()])


def _checked(points: ArrayLike) -> Floats:
    xyz = np.array(points, np.float64, ndmin=2)
    if xyz.ndim != 2 or xyz.shape[1] != 3 or not (np.abs(xyz) < MAX_COORDINATE).all():
        raise InputError("each point must be three finite numbers")
    if len(xyz) > MAX_POINTS:
        raise InputError(f"there are {len(xyz):,} points; the limit is {MAX_POINTS:,}")
    return xyz


def _checked_line(ends: ArrayLike) -> Floats:
    line = _checked(ends)
    if len(line) != 2 or (line[0] == line[1]).all():
        raise InputError("a line needs two different ends")
    return line


def _sheets(mesh: Mesh, fracture: int | None) -> Ints | None:
    if fracture is None:
        return None
    return np.flatnonzero(mesh.layout.sheet_fracture == fracture_position(mesh.layout.fracture_ids, fracture))


def _degree(mesh: Mesh) -> int:
    if mesh.stage != "solve":
        raise InputError("this mesh holds no solution: run `dfnagg solve` on it first")
    shapes = {name: np.shape(mesh.cell_data.get(name, ()))[1:] for name in ("head_polynomial", "head_frame")}
    degrees = [degree for degree in range(1, MAX_ORDER + 1) if shapes["head_polynomial"] == (dimension(degree),)]
    if not degrees or shapes["head_frame"] != (6,):
        raise InputError("this file has lost its cell arrays head_polynomial and head_frame: solve again")
    return degrees[0]


def _sample(mesh: Mesh, points: Floats, cells: Ints) -> dict[str, Any]:
    degree, found = _degree(mesh), cells >= 0
    sheets, polynomials = mesh.sheet[cells[found]], mesh.cell_data["head_polynomial"][cells[found]]
    axes, frames = mesh.layout.axes[sheets], mesh.cell_data["head_frame"][cells[found]]
    xy = np.einsum("pax,px->pa", axes, points[found] - mesh.layout.origins[sheets])[:, None]
    heads, gradients = np.full(len(cells), np.nan), np.full((len(cells), 3), np.nan)
    heads[found] = np.einsum("pm,pm->p", monomials(frames, xy, degree)[:, 0], polynomials)
    gradients[found] = np.einsum("pam,pm,pax->px", monomial_gradients(frames, xy, degree)[:, 0], polynomials, axes)
    ids = mesh.layout.sheet_ids[mesh.sheet[cells]].tolist()
    return {
        **dict(zip("xyz", points.T, strict=True)),
        "fracture": [number if known else None for number, known in zip(ids, found, strict=True)],
        "head": heads,
        **{f"gradient_{axis}": column for axis, column in zip("xyz", gradients.T, strict=True)},
    }
