"""The `[time]` table of a transient problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dfnagg.errors import InputError
from dfnagg.flow.problem.values import (
    PerFracture,
    Value,
    as_tuple,
    check_field,
    check_number,
    check_property,
    check_steady_value,
    check_whole,
    is_list,
    set_field,
)

MAX_STEPS = 1_000_000
MAX_OUTPUTS = 10_000


class Period(NamedTuple):
    """A stretch of time, at whose ends the data may jump."""

    start: float
    end: float
    #: The number of equal steps that are reported, or None if the solver chooses them.
    steps: int | None


@dataclass(frozen=True)
class Time:
    """Transient flow from t = 0 to `end` in equal `steps`; with lists, in several such periods one after another.

    Without `steps`, they are chosen by an estimate of their error. `outputs` is the times of the saved series, or the
    number of equal intervals between them. `initial` defaults to the exact solution, else to 0.
    """

    storativity: Value | PerFracture
    end: float | Sequence[float]
    steps: int | Sequence[int] | None = None
    initial: Value | None = None
    outputs: int | Sequence[float] | None = None

    def __post_init__(self) -> None:
        check_field(self, "storativity", check_property)
        check_field(self, "initial", check_steady_value)
        self._check_periods()
        self._check_outputs()

    def _check_periods(self) -> None:
        """Turn `end` and `steps` into tuples with an entry for each period. One count of steps serves for all."""
        ends = tuple(check_number(end, "end", positive=True) for end in as_tuple(self.end))
        if not ends or any(earlier >= later for earlier, later in pairwise(ends)):
            raise InputError("the times in end must increase")
        set_field(self, "end", ends)
        if self.steps is None:
            return
        steps = tuple(check_whole(count, "steps", 1, MAX_STEPS) for count in as_tuple(self.steps))
        if len(steps) == 1:
            steps *= len(ends)
        if len(steps) != len(ends):
            raise InputError(f"steps has {len(steps)} counts for the {len(ends)} times in end")
        check_whole(sum(steps), "steps", 1, MAX_STEPS)
        set_field(self, "steps", steps)

    def _check_outputs(self) -> None:
        if not is_list(self.outputs):
            check_field(self, "outputs", check_whole, least=1, most=MAX_OUTPUTS)
            return
        times = tuple(sorted({check_number(time, "outputs") for time in as_tuple(self.outputs)}))
        end = as_tuple(self.end)[-1]
        if not 0 < len(times) <= MAX_OUTPUTS or times[0] < 0 or times[-1] > end:
            raise InputError(f"outputs must be 1 to {MAX_OUTPUTS:,} times between 0 and the end, {end:g}")
        set_field(self, "outputs", times)

    @property
    def periods(self) -> list[Period]:
        """The periods, in order."""
        ends = as_tuple(self.end)
        starts = (0.0, *ends[:-1])
        steps = (None,) * len(ends) if self.steps is None else as_tuple(self.steps)
        return [Period(*period) for period in zip(starts, ends, steps, strict=True)]

    @property
    def output_times(self) -> tuple[float, ...]:
        """The times of the saved series, if there is one."""
        if isinstance(self.outputs, int):
            end = as_tuple(self.end)[-1]
            return tuple(np.linspace(0, end, self.outputs + 1).tolist())
        return tuple(self.outputs or ())
