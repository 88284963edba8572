"""The source as one number on each triangle, and limits on what that leaves out.

The equilibrated flux carries a source that is constant on each triangle, and that adds up on each cell to what the
model's quadrature found. The true source differs from it by an error in the mean, and by a variation about the mean.
Both are limited here, by enclosing the formula on pieces of the triangles. `oscillation` turns them into widths.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, sum_by
from dfnagg.flow.bounds.allowances import coordinate_margin
from dfnagg.flow.bounds.transmissivity_limits import TRIANGLES_PER_BATCH, vertices_of
from dfnagg.flow.model.coefficients import coordinates
from dfnagg.flow.model.model import Model
from dfnagg.formulas.enclosure import enclose_inside
from dfnagg.formulas.formula import Formula
from dfnagg.geometry.triangles import Triangles

#: Pieces are quartered until the doubt in the source's integral is this share of the error that is accepted anyway.
_DOUBT_SHARE = 0.25
#: This many extra pieces cost little. Until there are more, the accepted error is as small as `_NEGLIGIBLE` of the
#: integral, and not the wanted share. Pieces count as extra beyond two for each triangle.
_CHEAP_PIECES = 10_000
_NEGLIGIBLE = 1e-12
#: The most extra pieces in a batch of triangles, however small an error is wanted.
_MOST_PIECES = 2_000_000
_MAX_ROUNDS = 40
#: A piece on which the formula cannot be enclosed is quartered until it is at most this share of its triangle.
_SMALLEST_GUESSED = 1e-3
#: A flow that is a smaller share than this of all the sources makes the wanted error no smaller.
_LEAST_FLOW_SHARE = 0.02
#: The barycentric coordinates of the vertices of a triangle's quarters, (quarters, vertices, 3).
_QUARTERS = np.array([[(2, 0, 0), (1, 1, 0), (1, 0, 1)], [(1, 1, 0), (0, 2, 0), (0, 1, 1)],
                      [(1, 0, 1), (0, 1, 1), (0, 0, 2)], [(0, 1, 1), (1, 0, 1), (1, 1, 0)]]) / 2  # fmt: skip


class TargetAccuracy(NamedTuple):
    """The accuracy that is worth working for. It sets the effort, and the limits hold whatever it is."""

    #: The relative error that is wanted of each reported value.
    rtol: float = 1.0
    #: The magnitude of the smallest reported flow.
    least_flow: float = 0.0


class SourceLimits(NamedTuple):
    """The source on each triangle, as an inflow per area."""

    #: The constant that the flux carries. These add up to the model's inflow on each cell.
    means: Floats
    #: A limit on the distance of the true mean from that constant.
    errors: Floats
    #: A limit on the true source's standard deviation.
    deviations: Floats
    #: The cells where the limits are guesses.
    guessed_cells: Ints


def limit_sources(model: Model, triangles: Triangles, cell_inflows: Floats, target: TargetAccuracy) -> SourceLimits:
    """Limits on a model's source, given the inflow that the model's quadrature found for each cell."""
    flow_share = target.least_flow / (np.abs(cell_inflows).sum() or 1.0)
    wanted_error = target.rtol * float(np.clip(flow_share, _LEAST_FLOW_SHARE, 1))
    most_pieces = min(_MOST_PIECES, _CHEAP_PIECES * (1 + 0.1 / target.rtol))
    model_means = cell_inflows / model.space.areas

    means, errors, deviations = np.zeros((3, len(triangles.cell)))
    is_guessed = np.zeros(len(triangles.cell), bool)
    active = np.flatnonzero(model.clusters.is_active_cell[triangles.cell])
    batches = model.coefficients.formulas("source", triangles.cell[active], most=TRIANGLES_PER_BATCH)
    for members, (formula,), constants in batches:
        rows = active[members]
        cells = triangles.cell[rows]
        vertices = vertices_of(model.mesh, triangles, rows)
        pieces = _SourceSubdivision(formula, constants, vertices, coordinate_margin(model.mesh))
        pieces.refine(triangles.areas[rows], cells, model_means[cells], wanted_error, most_pieces)
        means[rows], errors[rows], deviations[rows] = pieces.statistics()
        is_guessed[rows] = pieces.is_guessed()

    # Shift the means so that each cell has the model's inflow, and count the shift as a further error.
    cell_means = sum_by(triangles.cell, means * triangles.areas) / model.space.areas
    shifts = (model_means - cell_means)[triangles.cell]
    return SourceLimits(means + shifts, errors + np.abs(shifts), deviations, np.unique(triangles.cell[is_guessed]))


class _PieceLimits(NamedTuple):
    """What is known of the source on each piece."""

    mean: Floats
    #: A limit on the error of `mean`.
    error: Floats
    low: Floats
    high: Floats
    #: Whether the formula could not be enclosed. The source is then taken to be between 0 and twice a sample of it.
    is_guessed: Bools


class _SourceSubdivision:
    """Some triangles, divided into pieces on which a source's formula is enclosed. At first each is one piece.

    `points` are the triangles' vertices in space, (3, triangles, 3). `constants` and `margin` are as `enclose_inside`
    takes them.
    """

    def __init__(self, formula: Formula, constants: Mapping[str, Floats], points: Floats, margin: float) -> None:
        self._formula = formula
        self._constants = constants
        self._margin = margin
        #: The vertices of the pieces, (3, pieces, 3).
        self._points = points
        #: The triangle of each piece.
        self._triangle = np.arange(points.shape[1])
        #: Each piece's share of its triangle's area.
        self._shares = np.ones(points.shape[1])
        self._limits = self._enclose(points, self._triangle)

    def _enclose(self, points: Floats, triangle: Ints) -> _PieceLimits:
        constants = {name: values[triangle] for name, values in self._constants.items()}
        enclosure = enclose_inside(self._formula, points, constants, self._margin)
        is_known = enclosure.known
        sample = self._formula.evaluate({**coordinates(points.mean(axis=0)), **constants})
        sample = np.nan_to_num(np.broadcast_to(sample, triangle.shape), posinf=0.0, neginf=0.0)
        return _PieceLimits(
            mean=np.where(is_known, enclosure.values.mean(axis=0), sample),
            error=np.where(is_known, enclosure.radius, np.abs(sample)),
            low=np.where(is_known, enclosure.low, sample - np.abs(sample)),
            high=np.where(is_known, enclosure.high, sample + np.abs(sample)),
            is_guessed=~is_known,
        )

    def refine(self, areas: Floats, cells: Ints, model_means: Floats, wanted_error: float, most_pieces: float) -> None:
        """Quarter the least certain pieces, until the source's integral is known well enough or there are too many.

        The arrays give each triangle's area, its cell (ascending), and the model's mean source on that cell. An error
        is accepted if it is within `wanted_error` of the integral, or if the model's own quadrature misses as much.
        """
        for _ in range(_MAX_ROUNDS):
            piece_areas = self._shares * areas[self._triangle]
            inflows = self._limits.mean * piece_areas
            doubts = self._limits.error * piece_areas
            model_inflows = model_means[self._triangle] * piece_areas
            missed_by_model = np.abs(sum_by(cells[self._triangle] - cells[0], inflows - model_inflows)).sum()

            extra_pieces = len(self._triangle) - 2 * len(areas)
            tolerance = wanted_error if extra_pieces > _CHEAP_PIECES else _NEGLIGIBLE
            accepted_error = max(missed_by_model, tolerance * np.abs(inflows).sum())
            is_chosen = self._limits.is_guessed & (self._shares > _SMALLEST_GUESSED)
            if doubts.sum() > _DOUBT_SHARE * accepted_error:
                is_chosen |= doubts >= doubts.mean()
            if not is_chosen.any() or extra_pieces + 3 * is_chosen.sum() > most_pieces:
                break
            self._quarter(is_chosen)

    def _quarter(self, is_chosen: Bools) -> None:
        """Replace each chosen piece by its four quarters."""
        points = np.einsum("qvw,wpx->vqpx", _QUARTERS, self._points[:, is_chosen]).reshape(3, -1, 3)
        triangle = np.tile(self._triangle[is_chosen], 4)
        shares = np.tile(self._shares[is_chosen] / 4, 4)
        limits = self._enclose(points, triangle)

        is_kept = ~is_chosen
        self._points = np.hstack([self._points[:, is_kept], points])
        self._triangle = np.append(self._triangle[is_kept], triangle)
        self._shares = np.append(self._shares[is_kept], shares)
        old_and_new = zip(self._limits, limits, strict=True)
        self._limits = _PieceLimits._make(np.append(old[is_kept], new) for old, new in old_and_new)

    def statistics(self) -> tuple[Floats, Floats, Floats]:
        """The source's mean on each triangle, a limit on the error of that, and a limit on its standard deviation."""
        triangle, limits = self._triangle, self._limits
        means = sum_by(triangle, self._shares * limits.mean)
        errors = sum_by(triangle, self._shares * limits.error)
        distances = np.maximum(limits.high - means[triangle], means[triangle] - limits.low)
        deviations = np.sqrt(sum_by(triangle, self._shares * distances**2))
        return means, errors, deviations

    def is_guessed(self) -> Bools:
        """Whether each triangle has a piece on which the formula could not be enclosed."""
        return np.bincount(self._triangle, self._limits.is_guessed) > 0
