"""An estimate of the error that the mesh leaves in the quantiles of travel times. Nothing here is proven.

The solve's bounds give each cell a squared error G of the flux, beside the flux's energy E there. Each unit of water
that passes through the cell takes a share of both. Summed along a path, E becomes the drop in head, and G the part of
that drop which is in doubt. So a path has

    a doubt in its resistance    r = (sum of G) / (sum of G + E),
    a doubt in its velocities    v = the mean over its time of G / (G + E).

The first makes the whole path too fast or too slow, and the second matters in slow water, which takes hardly any head.
A quantile's relative error is a sum of multiples of r and v, averaged over the paths that arrive at about that time.

The doubts also move water from fast paths to slow ones, which changes the quantile's rank. That is taken to shift the
log-odds of the rank by a multiple of the mean r. It counts for much where few particles arrive near the quantile.

The multiples are fitted to far finer solves; docs/transport.md has the result.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, sum_by
from dfnagg.transport.histogram import Histogram
from dfnagg.transport.release import TiledFlow

#: The doubts are found on the paths of this many particles.
SAMPLE = 4096
#: The multiples of r and of v in a path's relative error, and that of the mean r in the shift of the log-odds.
RESISTANCE_FACTOR = 0.5
VELOCITY_FACTOR = 0.35
_SHIFT_FACTOR = 1.25
#: The relative error that tiles and the histogram's bins leave on any mesh.
LEAST_ERROR = 1e-3
#: A path arrives at about a quantile's time if its rank is within this share of the quantile's.
_NEARBY = 0.03


class PathDoubts(NamedTuple):
    """The doubts r and v of the first particles. They are NaN for one that never arrives."""

    resistance: Floats
    velocity: Floats

    @property
    def relative_errors(self) -> Floats:
        """The estimated relative error of each path's advective time."""
        return RESISTANCE_FACTOR * self.resistance + VELOCITY_FACTOR * self.velocity


def error_shares(errors: Floats, energies: Floats) -> Floats:
    """The share G / (G + E) on each cell."""
    shares: Floats = errors / (errors + energies).clip(np.finfo(float).tiny)
    return shares


def find_doubts(flow: TiledFlow, advective_times: Callable[[], Floats]) -> PathDoubts | None:
    """The doubts of the particles whose `advective_times` a function finds; None if the solve stored no errors.

    A path does not depend on the apertures, and its time is the sum of aperture * area / flow over its tiles. So any
    sum along it is its time with other apertures, which are put in for a moment.
    """
    flux, triangles = flow.flux, flow.triangles
    if np.isnan(flux.errors).any():
        return None
    apertures = flow.field.tiles["aperture"].reshape(len(triangles.cell), -1)
    areas = sum_by(triangles.cell, triangles.areas).clip(np.finfo(float).tiny)
    true_apertures = apertures.copy()

    def times_with(by_cell: Floats, factors: Floats | float = 1.0) -> Floats:
        apertures[:] = by_cell[triangles.cell, None] * factors
        return advective_times()

    errors = times_with(flux.errors / areas)
    energies = times_with(flux.energies / areas)
    doubtful_times = times_with(error_shares(flux.errors, flux.energies), true_apertures)
    times = times_with(np.ones(len(areas)), true_apertures)  # this leaves the true apertures in place
    with np.errstate(invalid="ignore"):
        return PathDoubts(error_shares(errors, energies), doubtful_times / times.clip(np.finfo(float).tiny))


def quantile_mesh_errors(
    histogram: Histogram, shares: Floats, values: Floats, errors: Floats, mean_resistance: float
) -> Floats:
    """The estimated error of some quantiles of a histogram.

    `values` is a sample of what the histogram counts, and `errors` has the relative error of each.
    """
    order = np.argsort(values)
    firsts = np.floor((shares - _NEARBY) * len(order)).astype(np.int64)
    lasts = np.ceil((shares + _NEARBY) * len(order)).astype(np.int64)
    nearby = np.array([errors[order[first:last]].mean() for first, last in zip(firsts, lasts, strict=True)])

    odds = shares / (1 - shares) * np.exp(np.outer([-1, 0, 1], _SHIFT_FACTOR * mean_resistance))
    earlier, quantiles, later = (histogram.quantiles(row / (1 + row))[0] for row in odds)
    estimates: Floats = quantiles * (LEAST_ERROR + nearby) + (later - earlier) / 2
    return estimates
