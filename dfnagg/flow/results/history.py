"""What is kept of the steps of a transient solve."""

from collections.abc import Iterator

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.steady import State
from dfnagg.flow.problem import Time
from dfnagg.flow.results.flow_tables import Table
from dfnagg.flow.results.quantities import named_values


def follow_steps(
    model: Model, time: Time, initial: Floats, states: Iterator[State]
) -> tuple[State, Table, list[tuple[float, Floats]]]:
    """The last state, the flows at every step, and the head at each output time, interpolated between steps."""
    waiting, snapshots, rows = list(time.output_times)[::-1], [], []
    before, previous = 0.0, initial
    for state in states:
        now = state.data.time
        while waiting and waiting[-1] <= now:
            share = (waiting[-1] - before) / (now - before)
            snapshots.append((waiting.pop(), (1 - share) * previous + share * state.head))
        row = {"time": now, **named_values(model, state)}
        sources, storage = model.ranks.sum(np.array([state.data.sources.sum(), -state.storage.sum()])).tolist()
        rows.append(row | {"sources": sources, "storage": storage})
        before, previous = now, state.head
    return state, {name: np.array([row[name] for row in rows]) for name in rows[0]}, snapshots
