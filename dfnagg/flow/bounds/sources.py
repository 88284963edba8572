"""The source as one number on each triangle, and limits on what that leaves out."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, sum_by
from dfnagg.flow.bounds.transmissivity_limits import NOISE, vertices_of
from dfnagg.flow.model.coefficients import coordinates
from dfnagg.flow.model.model import Model
from dfnagg.formulas.enclosure import enclose_inside
from dfnagg.formulas.formula import Formula
from dfnagg.geometry.triangles import Triangles

#: The least certain pieces of triangles are quartered until what is in doubt is this share of what the model's own
#: quadrature misses or, once there are some further pieces, of the wanted error; or there are too many.
_DOUBT, _SOME_PIECES, _MOST_PIECES = 0.25, 10_000, 2_000_000
_MAX_ROUNDS = 40
#: The vertices of a triangle's quarters.
_QUARTERS = np.array([[(2, 0, 0), (1, 1, 0), (1, 0, 1)], [(1, 1, 0), (0, 2, 0), (0, 1, 1)],
                      [(1, 0, 1), (0, 1, 1), (0, 0, 2)], [(0, 1, 1), (1, 0, 1), (1, 1, 0)]]) / 2  # fmt: skip


class Aim(NamedTuple):
    """The accuracy that is worth working for, and the least flow, which has to have it too."""

    rtol: float = 1.0
    least_flow: float = 0.0


class Sources(NamedTuple):
    #: For each triangle: the inflow per area, which adds up to the model's on each cell; how far the true mean can be
    #: from that; and a limit on the true source's standard deviation.
    means: Floats
    errors: Floats
    deviations: Floats
    #: The cells where these are guesses.
    guessed: Ints


def limit_sources(model: Model, triangles: Triangles, totals: Floats, aim: Aim) -> Sources:
    """`totals` is the model's inflow to each cell."""
    wanted = aim.rtol * float(np.clip(aim.least_flow / (np.abs(totals).sum() or 1.0), 0.02, 1))
    most = min(_MOST_PIECES, _SOME_PIECES * (1 + 0.1 / aim.rtol))
    active, densities = np.flatnonzero(model.clusters.active_cells[triangles.cell]), totals / model.space.areas
    found, unknown = np.zeros((3, len(triangles.cell))), np.zeros(len(triangles.cell), bool)
    for members, (formula,), constants in model.coefficients.formulas("source", triangles.cell[active], most=50_000):
        rows = active[members]
        pieces = _Pieces(formula, constants, vertices_of(model, triangles, rows), NOISE * model.mesh.noise)
        pieces.refine(triangles.areas[rows], triangles.cell[rows], densities[triangles.cell[rows]], wanted, most)
        found[:, rows], unknown[rows] = pieces.by_triangle()
    means, errors, deviations = found
    shifts = (densities - sum_by(triangles.cell, means * triangles.areas) / model.space.areas)[triangles.cell]
    return Sources(means + shifts, errors + np.abs(shifts), deviations, np.unique(triangles.cell[unknown]))


class _Pieces:
    """Pieces of some triangles. `figures` has the rows of `_measure`."""

    def __init__(self, formula: Formula, constants: Mapping[str, Floats], points: Floats, margin: float) -> None:
        self._formula, self._constants, self._margin = formula, constants, margin
        self.points, self.owner, self.shares = points, np.arange(points.shape[1]), np.ones(points.shape[1])
        self.figures = self._measure(points, self.owner)

    def _measure(self, points: Floats, owner: Ints) -> Floats:
        """On each piece: the source's mean, its error, the source's limits, and whether those are only guessed."""
        own = {name: values[owner] for name, values in self._constants.items()}
        part = enclose_inside(self._formula, points, own, self._margin)
        sample = self._formula.evaluate({**coordinates(points.mean(axis=0)), **own})
        sample = np.nan_to_num(np.broadcast_to(sample, owner.shape), posinf=0.0, neginf=0.0)
        guess = sample, np.abs(sample), sample - np.abs(sample), sample + np.abs(sample)
        figures = np.where(part.known, (part.values.mean(axis=0), part.radius, part.low, part.high), guess)
        return np.vstack([figures, ~part.known])

    def refine(self, areas: Floats, cells: Ints, densities: Floats, wanted: float, most: float) -> None:
        """Given each triangle's area and cell, the model's source there, the relative error and the most pieces."""
        for _ in range(_MAX_ROUNDS):
            sizes, further = self.shares * areas[self.owner], len(self.owner) - 2 * len(areas)
            amounts, doubts = self.figures[:2] * sizes
            missed = np.abs(sum_by(cells[self.owner] - cells[0], amounts - densities[self.owner] * sizes)).sum()
            enough = _DOUBT * max(missed, (wanted if further > _SOME_PIECES else 1e-12) * np.abs(amounts).sum())
            worst = (self.figures[4] > 0) & (self.shares > 1e-3) | (doubts >= doubts.mean()) & (doubts.sum() > enough)
            if not worst.any() or further + 3 * worst.sum() > most:
                break
            quarters = np.einsum("qvw,wpx->vqpx", _QUARTERS, self.points[:, worst]).reshape(3, -1, 3)
            owner, rest = np.tile(self.owner[worst], 4), ~worst
            self.points = np.hstack([self.points[:, rest], quarters])
            self.figures = np.hstack([self.figures[:, rest], self._measure(quarters, owner)])
            self.owner = np.append(self.owner[rest], owner)
            self.shares = np.append(self.shares[rest], np.tile(self.shares[worst] / 4, 4))

    def by_triangle(self) -> tuple[Floats, Bools]:
        """The mean, its error and the deviation; and whether some piece could not be enclosed."""
        owner, shares, (means, errors, low, high, unknown) = self.owner, self.shares, self.figures
        mean = sum_by(owner, shares * means)
        squares = np.maximum(high - mean[owner], mean[owner] - low) ** 2
        figures = mean, sum_by(owner, shares * errors), np.sqrt(sum_by(owner, shares * squares))
        return np.array(figures), sum_by(owner, unknown) > 0
