"""What is kept of the steps of a transient solve."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.flow.problem import Time
from dfnagg.flow.results.flow_tables import Table
from dfnagg.flow.results.quantities import named_values


class StepHistory(NamedTuple):
    """The record of a transient solve."""

    last_state: State
    #: The time, the flows and the lumped heads at the end of each step.
    table: Table
    #: Each output time, with the dofs of the head then, interpolated linearly between steps.
    snapshots: list[tuple[float, Floats]]


def record_steps(model: Model, time: Time, initial: Floats, states: Iterator[State]) -> StepHistory:
    """Run through the `states` that follow the `initial` head, and keep what the results need of them."""
    output_times = deque(time.output_times)
    snapshots = []
    rows = []
    previous_time = 0.0
    previous_head = initial
    for state in states:
        now = state.data.time
        while output_times and output_times[0] <= now:
            output_time = output_times.popleft()
            share = (output_time - previous_time) / (now - previous_time)
            snapshots.append((output_time, (1 - share) * previous_head + share * state.head))
        rows.append(_row_of_step(model, state))
        previous_time = now
        previous_head = state.head
    table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return StepHistory(state, table, snapshots)


def _row_of_step(model: Model, state: State) -> dict[str, float]:
    values = named_values(model, state)
    sources, released = model.ranks.sum(np.array([state.data.sources.sum(), -state.storage.sum()])).tolist()
    return {"time": state.data.time, **values, "sources": sources, "storage": released}
