"""Limits on the transmissivity that hold everywhere in each triangle."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.flow.model.model import Model
from dfnagg.formulas.enclosure import Enclosure, enclose_inside
from dfnagg.geometry.tensors import determinant, inverse, pack
from dfnagg.geometry.triangles import Triangles

#: A jump that is within this many times the coordinates' noise of a side counts as on it.
NOISE = 8
#: Where a formula cannot be enclosed, it is taken to be within this factor of the cell's mean.
_UNKNOWN = 10.0


def vertices_of(model: Model, triangles: Triangles, rows: Ints) -> Floats:
    """Some triangles' vertices in space, (3, rows, 3)."""
    return model.mesh.points[model.mesh.connectivity[triangles.corners[rows].T]]


class Conduction(NamedTuple):
    """Tensors (uu, uv, vv) that are no less than T and than its inverse: linear on each triangle, (triangles, 3, 3),
    or, if T is constant on every cell, T and its inverse there, (cells, 1, 3)."""

    upper: Floats
    resistance: Floats
    #: The cells where these are guesses.
    guessed: Ints

    @property
    def varies(self) -> bool:
        return bool(self.upper.shape[1] > 1)

    def on(self, tensors: Floats, triangles: Triangles, rows: Ints) -> Floats:
        """Either of the two at the vertices of some triangles."""
        return tensors[rows] if self.varies else np.repeat(tensors[triangles.cell[rows]], 3, axis=1)

    def spreads(self, triangles: Triangles, cell: int) -> float:
        """By what factor the two limits differ in a cell."""
        rows = np.flatnonzero(triangles.cell == cell)
        upper, resistance = (
            determinant(self.on(tensors, triangles, rows)) for tensors in (self.upper, self.resistance)
        )
        return float(np.sqrt(upper * resistance).max())


def limit_conduction(model: Model, triangles: Triangles) -> Conduction:
    """The inverse is convex, so that of a linear lower limit lies under the linear function with its vertex values."""
    means = pack(model.tensors)[:, None]
    if not model.coefficients.uses("transmissivity", "xyz"):
        return Conduction(means, inverse(means), np.empty(0, np.int64))
    upper, resistance = np.empty((2, len(triangles.cell), 3, 3))
    for rows, formulas, constants in model.coefficients.formulas("transmissivity", triangles.cell, most=50_000):
        points, margin = vertices_of(model, triangles, rows), NOISE * model.mesh.noise
        enclosed = {formula: enclose_inside(formula, points, constants, margin) for formula in set(formulas)}
        lows, highs = _limits([enclosed[formula] for formula in formulas])
        upper[rows], resistance[rows] = _least(highs), _least(inverse(lows))
    unknown = ~np.isfinite(upper + resistance).all(axis=(1, 2))
    cells = triangles.cell[unknown]
    upper[unknown], resistance[unknown] = _UNKNOWN * means[cells], _UNKNOWN * inverse(means[cells])
    return Conduction(upper, resistance, np.unique(cells[model.clusters.active_cells[cells]]))


def _limits(parts: list[Enclosure]) -> tuple[Floats, Floats]:
    """Lower and upper tensors, each as a linear and as a constant candidate: (2, triangles, 3, 3)."""
    middles, radii = np.empty((2, len(parts[0].low), 3, 3)), np.empty((2, len(parts[0].low), 1, 3))
    for index, part in enumerate(parts):
        middles[0, ..., index], radii[0, :, 0, index] = part.values.T, part.radius
        middles[1, ..., index], radii[1, :, 0, index] = (part.low + part.high)[:, None] / 2, (part.high - part.low) / 2
    spread = (radii + radii[..., 1:2]) * [1, 0, 1]
    lows = middles - spread
    # Across many decades, the middle less the radius has lost the lower limit's digits.
    lows[1, ..., ::2] = np.column_stack([parts[0].low, parts[2].low])[:, None] - radii[1, ..., 1:2]
    return lows, middles + spread


def _least(candidates: Floats) -> Floats:
    sizes = np.nan_to_num(candidates[..., ::2].sum(axis=(2, 3)), nan=np.inf)
    least: Floats = np.where((sizes[0] < sizes[1])[:, None, None], candidates[0], candidates[1])
    return least
