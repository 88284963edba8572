"""Sums over the batches of particles, and the report and tables that follow from them."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dfnagg.arrays import Bools, Floats
from dfnagg.transport.detours import Detours, quantile_delays
from dfnagg.transport.histogram import Histogram
from dfnagg.transport.mesh_errors import quantile_mesh_errors
from dfnagg.transport.tracer import TracedBatch, Tracer
from dfnagg.transport.walk import STAGNANT

log = logging.getLogger("dfnagg")

#: Equally long columns.
Columns = Mapping[str, Any]

PERCENTS = (5, 25, 50, 75, 95)
_SHARES = np.array(PERCENTS) / 100
#: A mesh's error of more than this share of a quantile is worth a warning.
_LARGE_ERROR = 0.05
CURVE_COLUMNS = ("kind", "name", "time", "cumulative", "cumulative_error", "rate")
#: The last two fates: where those particles are that never arrive.
_LOSSES = {
    "stagnant": "in water that stands still, as in a dead end or a cluster with no flow",
    "circling": "on closed streamlines, which are the mesh's error where water hardly moves; a finer mesh has fewer",
}


class Tally:
    """What became of the particles so far. Batches are added in the same order, whoever followed them."""

    def __init__(self, tracer: Tracer, planes: Sequence[str]) -> None:
        self._tracer = tracer
        self._steps = 0
        self._fate_counts = np.zeros(len(tracer.fates), np.int64)
        #: Per fracture: the particles that were in it, and their entries.
        self._visits = np.zeros((len(tracer.fracture_ids), 2), np.int64)
        #: Columns of all the particles that arrive.
        self._overall = {name: Histogram() for name in ("time", "advective_time", "beta", "length")}
        #: The arrival times at each exit and each plane.
        self._exits = {name: Histogram() for name in tracer.fates[:STAGNANT]}
        self._planes = {name: Histogram() for name in planes}
        self._sample = None if tracer.doubts is None else tracer.sample()

    def add(self, batch: TracedBatch) -> None:
        fate = batch.rows["exit"]
        time = batch.rows["time"]
        mass = batch.rows["mass"]
        counts = np.bincount(fate, minlength=len(self._fate_counts))
        self._fate_counts += counts
        self._steps += batch.steps
        self._visits[batch.visited] += batch.visits

        has_arrived = fate < len(self._exits)
        for name, histogram in self._overall.items():
            histogram.add(batch.rows[name][has_arrived], mass[has_arrived])
        for number in np.flatnonzero(counts[:STAGNANT]):
            is_here = fate == number
            self._exits[self._tracer.fates[number]].add(time[is_here], mass[is_here])
        for histogram, times in zip(self._planes.values(), batch.plane_times.T, strict=True):
            times = times[~np.isnan(times)]
            histogram.add(times, self._tracer.surviving(times))

    def _losses(self) -> dict[str, int]:
        return dict(zip(_LOSSES, self._fate_counts[STAGNANT:].tolist(), strict=True))

    def warn(self) -> None:
        """Explain any particles that are lost, name any plane that none reaches, and tell of a large mesh's error."""
        particles = self._tracer.particles
        for reason, count in self._losses().items():
            if count:
                log.warning(f"{count:,} of {particles:,} particles never arrive: they are {_LOSSES[reason]}")
        for name, times in self._planes.items():
            if not times.count:
                log.warning(f"no particle reaches the plane {name}")

        if self._tracer.doubts is None:
            log.warning("the mesh's error is not estimated, as an earlier dfnagg solved this: run `dfnagg solve` again")
        elif self._overall["time"].count:
            spread = self._overall_spread("time")
            shares = np.divide(spread["mesh_errors"], np.clip(spread["quantiles"], np.finfo(float).tiny, None))
            if shares.max() > _LARGE_ERROR:
                cause = "" if self._tracer.detours is None else ", with that from minor fractures having no flow"
                log.warning(
                    f"the mesh's error is estimated at {shares.max():.0%} of the time by which "
                    f"{PERCENTS[shares.argmax()]}% arrive{cause}: "
                    "to lessen it, use `dfnagg run --rtol R --travel-times`"
                )

    def report(self) -> dict[str, Any]:
        """The figures that docs/transport.md lists."""
        losses = self._losses()
        report: dict[str, Any] = {"particles": self._tracer.particles, "lost": sum(losses.values())}
        if report["lost"]:
            report["lost_because"] = losses
        report["steps"] = self._steps
        if self._tracer.inflow is not None:
            report["inflow"] = self._tracer.inflow
        report |= {name: self._overall_spread(name) for name, histogram in self._overall.items() if histogram.count}
        exits = enumerate(self._exits.items())
        report["exits"] = {name: self._arrivals(times, exit=number) for number, (name, times) in exits if times.count}
        if self._planes:
            planes = enumerate(self._planes.items())
            report["planes"] = {name: self._arrivals(times, plane=number) for number, (name, times) in planes}
        return report

    def _arrivals(self, times: Histogram, exit: int | None = None, plane: int | None = None) -> dict[str, Any]:
        """The figures of the exit or the plane with this number."""
        share = times.count / self._tracer.particles
        figures: dict[str, Any] = {"share": share, "share_error": float(self._standard_error(np.array(share)))}
        if self._tracer.retention.half_life is not None:
            figures["mass"] = times.mass / self._tracer.particles
        if times.count:
            figures["time"] = _spread(times) | self._mesh_errors(times, "time", exit, plane)
        return figures

    def _overall_spread(self, column: str) -> dict[str, Any]:
        """The figures of a column over all particles that arrive. The mesh's error of a length is not estimated."""
        histogram = self._overall[column]
        return _spread(histogram) | ({} if column == "length" else self._mesh_errors(histogram, column))

    def _mesh_errors(
        self, histogram: Histogram, column: str, exit: int | None = None, plane: int | None = None
    ) -> dict[str, list[float]]:
        """The report's `mesh_errors` for the histogram of a column: over all exits, at one, or at a plane."""
        doubts, sample = self._tracer.doubts, self._sample
        if doubts is None or sample is None:
            return {}
        values = sample.rows[column] if plane is None else sample.plane_times[:, plane]
        errors = doubts.relative_errors
        if column == "time":
            errors = errors * _sensitivities(self._tracer, sample)
        has_arrived: Bools = np.isfinite(errors)
        is_here = has_arrived & np.isfinite(values)
        if exit is not None:
            is_here &= sample.rows["exit"] == exit
        if not is_here.any():  # so rare a path counts as all doubt
            values, errors, is_here = np.zeros(1), np.ones(1), np.ones(1, bool)
        mean_resistance = float(doubts.resistance[has_arrived].mean()) if has_arrived.any() else 1.0
        if column == "time" and self._tracer.retention.matrix_porosity is not None:
            mean_resistance *= _share_of_paths_in_spread(sample)
        estimates = quantile_mesh_errors(histogram, _SHARES, values[is_here], errors[is_here], mean_resistance)
        detours = self._tracer.detours
        if detours is not None:
            factors = _detour_factors(self._tracer, detours, sample, column) if len(values) > 1 else np.ones(1)
            delays = quantile_delays(_SHARES, values[is_here], factors[is_here], detours.stuck_share)
            estimates += histogram.quantiles(_SHARES)[0] * delays
        return {"mesh_errors": estimates.tolist()}

    def _standard_error(self, shares: Floats) -> Floats:
        return np.sqrt(shares * (1 - shares) / self._tracer.particles)

    def fractures(self) -> Columns:
        """The share of the particles that were in each fracture, and the entries into it per particle."""
        shares, entries = self._visits.T / self._tracer.particles
        return {
            "fracture": self._tracer.fracture_ids,
            "share": shares,
            "share_error": self._standard_error(shares),
            "entries": entries,
        }

    def breakthrough(self) -> Columns:
        """The breakthrough curves of all exits together, of each, and of each plane, one below the other."""
        places = [("total", "all exits", self._overall["time"])]
        places += [("exit", name, times) for name, times in self._exits.items()]
        places += [("plane", name, times) for name, times in self._planes.items()]
        columns: dict[str, list[Any]] = {name: [] for name in CURVE_COLUMNS}
        for kind, name, times in places:
            if not times.count:
                continue
            curve = times.curve(self._tracer.particles)
            for column, values in curve.items():
                columns[column] += values.tolist()
            columns["kind"] += [kind] * len(curve["time"])
            columns["name"] += [name] * len(curve["time"])
        return columns


def _sensitivities(tracer: Tracer, sample: TracedBatch) -> Floats:
    """How many times a particle's time magnifies a relative error. The delay in the rock goes with beta squared."""
    retention, rows = tracer.retention, sample.rows
    with np.errstate(invalid="ignore"):
        undelayed = retention.retardation * rows["advective_time"] + retention.wall_sorption * rows["beta"]
        return np.asarray(2 - np.nan_to_num(undelayed / rows["time"], nan=1.0))


def _detour_factors(tracer: Tracer, detours: Detours, sample: TracedBatch, column: str) -> Floats:
    """The factor by which its detours would raise each path's value in a column."""
    if column != "time":
        return detours.beta_factors if column == "beta" else detours.time_factors
    in_rock = _sensitivities(tracer, sample) - 1  # the share of the time
    factors: Floats = (1 - in_rock) * detours.time_factors + in_rock * detours.beta_factors**2
    return factors


def _share_of_paths_in_spread(sample: TracedBatch) -> float:
    """How much of the spread of the times is that of the paths. No mesh changes the chance in the rock's delays."""
    rows = sample.rows
    is_counted = np.isfinite(rows["time"]) & (rows["beta"] > 0)
    if is_counted.sum() < 2:
        return 1.0
    of_paths = 2 * np.log(rows["beta"][is_counted]).std()
    return float(min(1.0, of_paths / (np.log(rows["time"][is_counted]).std() or 1.0)))


def _spread(histogram: Histogram) -> dict[str, Any]:
    """The mean and the quantiles, with their sampling errors."""
    values, errors = histogram.quantiles(_SHARES)
    return {"mean": histogram.mean, "quantiles": values.tolist(), "quantile_errors": errors.tolist()}
