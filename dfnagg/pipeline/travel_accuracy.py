"""The quantiles of the travel time as further values that `run --rtol` refines for.

On each mesh, particles are released with the inflow, as `track` does by default. Each quantile gets an estimated
interval from its mesh's error. The indicator gains the cells' parts in that error: the doubt in a path's resistance
lies where the flux's error is, and that in its velocities where the particles spend their time.
"""

from dataclasses import replace

import numpy as np

from dfnagg.arrays import Floats, row_of, sum_by
from dfnagg.flow.bounds.intervals import Bounds, Interval, indicator_weight
from dfnagg.flow.bounds.reporting import attach_flux
from dfnagg.flow.model.state import State
from dfnagg.flow.problem import describe
from dfnagg.flow.results.fields import attach_results
from dfnagg.mesh.locate import locate, reach_of
from dfnagg.mesh.mesh import Mesh
from dfnagg.options import Tracking
from dfnagg.pipeline.apertures import find_apertures
from dfnagg.transport.mesh_errors import RESISTANCE_FACTOR, VELOCITY_FACTOR, error_shares
from dfnagg.transport.paths import Paths
from dfnagg.transport.stored import stored_flux
from dfnagg.transport.tally import PERCENTS, Tally
from dfnagg.transport.tracer import BATCH, make_tracer

#: The indicator follows the paths of this many particles.
_PATHS = 1000


def with_travel_times(bounds: Bounds, state: State, rtol: float) -> Bounds:
    """The bounds with an estimated interval for each quantile, as "time.50%", and with their parts in the indicator."""
    model = bounds.model
    solved, _ = attach_results(model, state.head, state.data.time)
    solved = solved.after("solve", order=model.method.order, problem=describe(model.problem))
    solved = attach_flux(solved, bounds, state.data)
    flux = stored_flux(solved)
    # With no transmissivity there is no aperture either. Relative errors are the same for any uniform one.
    is_unitless = model.coefficients.default_conduction.origin == "default"
    apertures, _ = find_apertures(solved, flux, 1.0 if is_unitless else None)
    tracer = make_tracer(flux, apertures, np.empty((0, 5)), Tracking(paths=_PATHS), model.space.jobs)

    tally = Tally(tracer, planes=())
    batches = [tracer.batch(first) for first in range(0, tracer.particles, BATCH)]
    for batch in batches:
        tally.add(batch)
    times = tally.report()["time"]
    intervals = {
        f"time.{percent}%": Interval(value, value - error, value + error, typical=0.0, is_estimate=True)
        for percent, value, error in zip(PERCENTS, times["quantiles"], times["mesh_errors"], strict=True)
    }

    errors = bounds.flux_errors
    energies = bounds.reconstruction.flux_energies.clip(0)
    parts = RESISTANCE_FACTOR * errors / (errors + energies).sum()
    parts += VELOCITY_FACTOR * error_shares(errors, energies) * _shares_of_time(model.mesh, batches[0].paths)
    weight = sum(indicator_weight(interval, rtol) for interval in intervals.values())
    indicator = bounds.indicator + weight * parts / (parts.sum() or 1.0)
    return replace(bounds, intervals=bounds.intervals | intervals, indicator=indicator)


def _shares_of_time(mesh: Mesh, paths: Paths) -> Floats:
    """The share of its time that the average path spends in each cell."""
    path = row_of(paths.offsets)
    steps = np.flatnonzero(path[1:] == path[:-1])
    totals = paths.times[paths.offsets[1:] - 1].clip(np.finfo(float).tiny)
    shares = np.diff(paths.times)[steps] / totals[path[steps]] / len(totals)
    cells = locate(mesh, (paths.points[steps] + paths.points[steps + 1]) / 2, reach_of(mesh))
    return sum_by(cells[cells >= 0], shares[cells >= 0], mesh.cells)
