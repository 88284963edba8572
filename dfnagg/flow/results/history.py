"""What is kept of the steps of a transient solve."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.flow.model.step_control import TimeStep
from dfnagg.flow.model.transient import TakenStep, TransientSolver
from dfnagg.flow.results.flow_tables import Table
from dfnagg.flow.results.quantities import named_values

#: Times that differ by less than this share are the same, but for rounding.
_SAME_TIME = 1e-14


class StepHistory(NamedTuple):
    """The record of a transient solve."""

    last_state: State
    #: The time, the flows and the lumped heads at the end of each reported step.
    table: Table
    #: Each output time, with the dofs of the head then, interpolated linearly between steps.
    snapshots: list[tuple[float, Floats]]
    #: Every step that was taken.
    steps: list[TimeStep]

    @property
    def ages(self) -> Floats:
        """The time from the last sudden change, or else from the start, to each row of the table."""
        changes = np.array([0.0, *(max(step.start, 0.0) for step in self.steps if step.is_sudden)])
        times = np.asarray(self.table["time"])
        return np.asarray(times - changes[changes.searchsorted(times * (1 - _SAME_TIME)) - 1])


def record_steps(
    solver: TransientSolver, taken_steps: Iterator[TakenStep], observers: Sequence[Callable[[TakenStep], None]] = ()
) -> StepHistory:
    """Run through a solver's steps, show each to the `observers`, and keep what the results need of them."""
    output_times = deque(solver.time.output_times)
    snapshots = []
    rows = []
    steps = []
    previous_time = 0.0
    previous_head = solver.initial
    for taken in taken_steps:
        step, state, _ = taken
        while output_times and output_times[0] <= step.end:
            output_time = output_times.popleft()
            share = (output_time - previous_time) / (step.end - previous_time)
            snapshots.append((output_time, (1 - share) * previous_head + share * state.head))
        if step.is_reported:
            rows.append(_row_of_step(solver.model, state))
        for observe in observers:
            observe(taken)
        steps.append(step)
        previous_time = step.end
        previous_head = state.head
    table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return StepHistory(state, table, snapshots, steps)


def _row_of_step(model: Model, state: State) -> dict[str, float]:
    values = named_values(model, state)
    sources, released = model.ranks.sum(np.array([state.data.sources.sum(), -state.storage.sum()])).tolist()
    return {"time": state.data.time, **values, "sources": sources, "storage": released}
