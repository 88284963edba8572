"""Stage 5: follow particles in batches, and sum up what became of them."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.runtime.timing import Stopwatch
from dfnagg.runtime.workers import Workers
from dfnagg.transport.histogram import Histogram
from dfnagg.transport.paths import Paths, join_paths
from dfnagg.transport.tracer import BATCH, Batch, Tracer
from dfnagg.transport.walk import STAGNANT

log = logging.getLogger("dfnagg")

#: Equally long columns.
Table = Mapping[str, Any]
#: Takes a batch's columns, and the names that the numbers in some of them stand for.
RowWriter = Callable[[Table, Mapping[str, Sequence[str]]], None]

PERCENTS = (5, 25, 50, 75, 95)
CURVE_COLUMNS = ("kind", "name", "time", "cumulative", "cumulative_error", "rate")
_REASONS = {
    "stagnant": "in water that stands still, as in a dead end or a cluster with no flow",
    "circling": "on closed streamlines, which are the mesh's error where water hardly moves; a finer mesh has fewer",
}


@dataclass(frozen=True, eq=False)
class Tracks:
    """What became of the particles. Tables are equally long columns, as docs/transport.md lists them."""

    report: Mapping[str, Any]
    #: A row for each particle. It has no columns if they went to a file as they came.
    particles: Table
    breakthrough: Table
    #: Each fracture's share of the particles.
    fractures: Table
    paths: Paths


def follow(tracer: Tracer, planes: Sequence[str], workers: Workers, write: RowWriter | None = None) -> Tracks:
    """`planes` names the tracer's. With `write`, no row is kept."""
    watch, tally, labels = Stopwatch(), _Tally(tracer, planes), {"exit": tracer.fates, "start": tracer.origins}
    rows: list[Table] = []
    paths: list[Paths] = []
    with watch.phase("trace"):
        for batch in workers.stream(tracer.batch, range(0, tracer.particles, BATCH), "tracing"):
            tally.add(batch)
            if len(batch.paths.times) or not paths:
                paths.append(batch.paths)
            if write is None:
                rows.append(batch.rows)
            else:
                write(batch.rows, labels)
    table = {name: np.concatenate([each[name] for each in rows]) for name in (rows[0] if rows else ())}
    table |= {name: np.array(labels[name], object)[table[name]] for name in labels if rows}
    return Tracks(watch.stamp(tally.report()), table, tally.breakthrough(), tally.fractures(), join_paths(paths))


class _Tally:
    """Sums over the batches, which come in the same order whoever followed them."""

    def __init__(self, tracer: Tracer, planes: Sequence[str]) -> None:
        self.tracer, self.steps = tracer, 0
        self.fates, self.visits = np.zeros(len(tracer.fates), np.int64), np.zeros((len(tracer.ids), 2), np.int64)
        self.overall = {name: Histogram() for name in ("time", "advective_time", "beta", "length")}
        self.exits = {name: Histogram() for name in tracer.fates[:STAGNANT]}
        self.planes = {name: Histogram() for name in planes}

    def add(self, batch: Batch) -> None:
        fate, time, mass = (batch.rows[name] for name in ("exit", "time", "mass"))
        counts, arrived = np.bincount(fate, minlength=len(self.fates)), fate < len(self.exits)
        self.fates += counts
        self.steps += batch.steps
        self.visits[batch.visits[:, 0]] += batch.visits[:, 1:]
        for name, histogram in self.overall.items():
            histogram.add(batch.rows[name][arrived], mass[arrived])
        for number in np.flatnonzero(counts[:STAGNANT]):
            self.exits[self.tracer.fates[number]].add(time[fate == number], mass[fate == number])
        for histogram, times in zip(self.planes.values(), batch.arrivals.T, strict=True):
            times = times[~np.isnan(times)]
            histogram.add(times, self.tracer.surviving(times))

    def report(self) -> dict[str, Any]:
        """Also explains any particle that is lost."""
        count, lost = self.tracer.particles, dict(zip(_REASONS, self.fates[STAGNANT:].tolist(), strict=True))
        for reason, number in lost.items():
            if number:
                log.warning(f"{number:,} of {count:,} particles never arrive: they are {_REASONS[reason]}")
        for name in (name for name, histogram in self.planes.items() if not histogram.count):
            log.warning(f"no particle reaches the plane {name}")
        report: dict[str, Any] = {"particles": count, "lost": sum(lost.values())}
        report |= {"lost_because": lost} if report["lost"] else {}
        report |= {"steps": self.steps} | ({} if self.tracer.inflow is None else {"inflow": self.tracer.inflow})
        report |= {name: _spread(histogram) for name, histogram in self.overall.items() if histogram.count}
        report["exits"] = {name: self._place(histogram) for name, histogram in self.exits.items() if histogram.count}
        if self.planes:
            report["planes"] = {name: self._place(histogram) for name, histogram in self.planes.items()}
        return report

    def _place(self, times: Histogram) -> dict[str, Any]:
        share = times.count / self.tracer.particles
        figures: dict[str, Any] = {"share": share, "share_error": float(self._error(np.array(share)))}
        if self.tracer.retention.half_life is not None:
            figures["mass"] = times.mass / self.tracer.particles
        return figures | ({"time": _spread(times)} if times.count else {})

    def _error(self, shares: Floats) -> Floats:
        return np.sqrt(shares * (1 - shares) / self.tracer.particles)

    def fractures(self) -> Table:
        shares, entries = self.visits.T / self.tracer.particles
        return {"fracture": self.tracer.ids, "share": shares, "share_error": self._error(shares), "entries": entries}

    def breakthrough(self) -> Table:
        places = [("total", "all exits", self.overall["time"])]
        places += [("exit", *each) for each in self.exits.items()] + [("plane", *each) for each in self.planes.items()]
        columns: dict[str, list[Any]] = {name: [] for name in CURVE_COLUMNS}
        for kind, name, histogram in (place for place in places if place[2].count):
            curve = histogram.curve(self.tracer.particles)
            for column, values in curve.items():
                columns[column] += values.tolist()
            columns["kind"] += [kind] * len(curve["time"])
            columns["name"] += [name] * len(curve["time"])
        return columns


def _spread(histogram: Histogram) -> dict[str, Any]:
    values, errors = histogram.quantiles(np.array(PERCENTS) / 100)
    return {"mean": histogram.mean, "quantiles": values.tolist(), "quantile_errors": errors.tolist()}
