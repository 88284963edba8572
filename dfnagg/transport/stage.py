"""Stage 5: follow particles in batches, and sum up what became of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfnagg.runtime.timing import Stopwatch
from dfnagg.runtime.workers import Workers
from dfnagg.transport.paths import Paths, join_paths
from dfnagg.transport.tally import Columns, Tally
from dfnagg.transport.tracer import BATCH, Tracer

#: For some columns of numbers, the names that those stand for.
Labels = Mapping[str, Sequence[str]]
#: Takes the rows of a batch.
RowWriter = Callable[[Columns, Labels], None]


@dataclass(frozen=True, eq=False)
class Tracks:
    """What became of the particles. Tables are equally long columns, as docs/transport.md lists them."""

    report: Mapping[str, Any]
    #: A row for each particle. It has no columns if they went to a file as they came.
    particles: Columns
    breakthrough: Columns
    #: Each fracture's share of the particles.
    fractures: Columns
    paths: Paths


def follow(tracer: Tracer, planes: Sequence[str], workers: Workers, write: RowWriter | None = None) -> Tracks:
    """Follow all the tracer's particles. `planes` names its planes. With `write`, rows go there and none is kept."""
    watch = Stopwatch()
    tally = Tally(tracer, planes)
    labels = {"exit": tracer.fates, "start": tracer.origins}
    rows: list[Columns] = []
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
    particles = _joined(rows, labels) if rows else {}
    tally.warn()
    return Tracks(watch.stamp(tally.report()), particles, tally.breakthrough(), tally.fractures(), join_paths(paths))


def _joined(batches: list[Columns], labels: Labels) -> Columns:
    """One table of all the batches, with names in place of numbers."""
    table = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    for column, names in labels.items():
        table[column] = np.array(names, object)[table[column]]
    return table
