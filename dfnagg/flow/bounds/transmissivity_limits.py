"""Limits on the transmissivity T that hold everywhere in each triangle.

The energy of a head needs a tensor that is no less than T, and that of a flux needs one no less than T^-1. Here A is
"no less than" B if A - B is positive semidefinite.

`formulas.enclosure` puts each component of T within a radius r of a linear function. By diagonal dominance, T is then
within diag(r_uu + r_uv, r_vv + r_uv) of the linear tensor, which gives a linear upper and a linear lower limit. The
inverse is convex, so the inverse of the lower limit lies under the linear function that has its values at the vertices.

Tensors are packed as (uu, uv, vv) along the last axis.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.flow.bounds.allowances import coordinate_margin
from dfnagg.flow.model.coefficients import Coefficients
from dfnagg.formulas.enclosure import Enclosure, enclose_inside
from dfnagg.geometry.tensors import IDENTITY, determinant, inverse, pack
from dfnagg.geometry.triangles import Triangles
from dfnagg.mesh.mesh import Mesh

#: Formulas are enclosed on at most this many triangles at a time.
TRIANGLES_PER_BATCH = 50_000
#: Where a formula cannot be enclosed, it is taken to be within this factor of the cell's mean.
_GUESSED_FACTOR = 10.0
#: The two candidates for each limit. The constant one is the closer where a formula jumps or spans decades.
_LINEAR, _CONSTANT = 0, 1
#: The components uu and vv of a packed tensor.
_DIAGONAL = slice(0, 3, 2)


class TransmissivityLimits(NamedTuple):
    """Tensors that are no less than T, and no less than its inverse.

    If T varies within cells, they are linear on each triangle and given at its vertices: (triangles, 3, 3). Otherwise
    they are T and its inverse on each cell: (cells, 1, 3).
    """

    #: No less than T.
    upper: Floats
    #: No less than the inverse of T.
    resistance: Floats
    #: The cells where the limits are guesses.
    guessed_cells: Ints

    @property
    def is_varying(self) -> bool:
        """Whether the limits are given for each triangle, and not for each cell."""
        return bool(self.upper.shape[1] > 1)

    def upper_at(self, triangles: Triangles, rows: Ints) -> Floats:
        """The limit on T at the vertices of some triangles, (rows, 3, 3)."""
        return self._at_vertices(self.upper, triangles, rows)

    def resistance_at(self, triangles: Triangles, rows: Ints) -> Floats:
        """The limit on the inverse of T at the vertices of some triangles, (rows, 3, 3)."""
        return self._at_vertices(self.resistance, triangles, rows)

    def _at_vertices(self, tensors: Floats, triangles: Triangles, rows: Ints) -> Floats:
        if self.is_varying:
            return tensors[rows]
        return np.repeat(tensors[triangles.cell[rows]], 3, axis=1)

    def ratio_in(self, triangles: Triangles, cell: int) -> float:
        """The greatest ratio of the upper limit on T to the lower one in a cell, by their geometric means."""
        rows = np.flatnonzero(triangles.cell == cell)
        upper = determinant(self.upper_at(triangles, rows))
        resistance = determinant(self.resistance_at(triangles, rows))
        return float(np.sqrt(upper * resistance).max())


def vertices_of(mesh: Mesh, triangles: Triangles, rows: Ints) -> Floats:
    """The vertices of some triangles in space, (3, rows, 3)."""
    return mesh.points[mesh.connectivity[triangles.corners[rows].T]]


def limit_transmissivity(
    mesh: Mesh, coefficients: Coefficients, tensors: Floats, triangles: Triangles
) -> TransmissivityLimits:
    """Limits on the transmissivity over the triangles of a mesh's cells, whose mean `tensors` are known."""
    means = pack(tensors)[:, None]
    if not coefficients.uses("transmissivity", "xyz"):
        return TransmissivityLimits(means, inverse(means), np.empty(0, np.int64))

    upper, resistance = np.empty((2, len(triangles.cell), 3, 3))
    margin = coordinate_margin(mesh)
    batches = coefficients.formulas("transmissivity", triangles.cell, most=TRIANGLES_PER_BATCH)
    for rows, formulas, constants in batches:
        points = vertices_of(mesh, triangles, rows)
        enclosures = {formula: enclose_inside(formula, points, constants, margin) for formula in set(formulas)}
        lows, highs = _candidate_limits([enclosures[formula] for formula in formulas])
        upper[rows] = _smaller_candidate(highs)
        resistance[rows] = _smaller_candidate(inverse(lows))

    is_guessed = ~np.isfinite(upper + resistance).all(axis=(1, 2))
    cells = triangles.cell[is_guessed]
    upper[is_guessed] = _GUESSED_FACTOR * means[cells]
    resistance[is_guessed] = _GUESSED_FACTOR * inverse(means[cells])
    return TransmissivityLimits(upper, resistance, np.unique(cells))


def _candidate_limits(components: list[Enclosure]) -> tuple[Floats, Floats]:
    """Lower and upper limits on T from enclosures of uu, uv and vv. Each is (candidates, triangles, 3, 3)."""
    uu, _, vv = components
    middles = np.empty((2, len(uu.low), 3, 3))
    radii = np.empty((2, len(uu.low), 1, 3))
    for index, component in enumerate(components):
        middles[_LINEAR, ..., index] = component.values.T
        radii[_LINEAR, :, 0, index] = component.radius
        middles[_CONSTANT, ..., index] = (component.low + component.high)[:, None] / 2
        radii[_CONSTANT, :, 0, index] = (component.high - component.low) / 2
    uv_radii = radii[..., 1:2]
    margins = (radii + uv_radii) * IDENTITY
    lows = middles - margins
    # Across many decades, the middle less the radius has lost the lower limit's digits.
    lows[_CONSTANT, ..., _DIAGONAL] = np.column_stack([uu.low, vv.low])[:, None] - uv_radii[_CONSTANT]
    return lows, middles + margins


def _smaller_candidate(candidates: Floats) -> Floats:
    """On each triangle, the candidate whose traces at the vertices have the smaller sum. NaN counts as infinite."""
    traces = np.nan_to_num(candidates[..., _DIAGONAL].sum(axis=(2, 3)), nan=np.inf)
    is_linear = traces[_LINEAR] < traces[_CONSTANT]
    smaller: Floats = np.where(is_linear[:, None, None], candidates[_LINEAR], candidates[_CONSTANT])
    return smaller
