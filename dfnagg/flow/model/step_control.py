"""The choice of time steps from an estimate of their error.

A period is divided into equal *intervals*: the problem's `steps`, or else `LEAST_STEPS`. A step is an interval over a
power of 2, and starts at a multiple of its own length. So few lengths need a factorization, and steps close in on a
jump of the data by bisection.

A step's *error* is its local error over its own change of head. It goes with the square of the length. A step is tried
again at a shorter length if that is over the tolerance.

Just after a jump the head has no time scale, and no length would do. A step is then *forced*: it is taken as it is,
once it is so short that its error will have died away by the next time that is reported.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dfnagg.flow.problem.time_periods import Period

#: The tolerance for the parts of steps that the problem gives. It keeps the sign of a flow that decays.
LOOSE_TOLERANCE = 1 / 32
#: The tolerance if the problem gives no steps.
DEFAULT_TOLERANCE = 2e-3
#: The intervals of a period that has no given steps.
LEAST_STEPS = 32
#: In such a period, nothing is reported for this share of it after a sudden change.
SETTLING = 0.01

#: A step that starts afresh may be forced if it is this share of the time to the next report.
_FORCED_SHARE = 1 / 48
#: An interval is halved at most this often ...
_MAX_LEVEL = 20
#: ... so places in it are whole numbers of this many ticks.
_TICKS = 1 << _MAX_LEVEL
#: Steps are lengthened only if their error should then be under this share of the tolerance.
_SAFETY = 0.8
#: A first step with this error has met a change that is much quicker than itself.
_UNRESOLVED = 0.06
#: So has one with this share of the tolerance, if the rate of change has jumped, as at the start of a ramp.
_SLIGHT = 1 / 32


class TimeStep(NamedTuple):
    """One step through time."""

    end: float
    length: float
    #: Whether it makes no use of the rate of change at its start, where the data may have jumped.
    starts_afresh: bool
    #: Whether its end is a row of the history.
    is_reported: bool = False
    #: Whether the data jump at its start or within it. So does the first step of all.
    is_sudden: bool = False

    @property
    def start(self) -> float:
        """The time at which it starts."""
        return self.end - self.length


def halved(steps: Sequence[TimeStep]) -> list[TimeStep]:
    """Two steps for each of these, with the same times reported."""

    def halves(step: TimeStep) -> Iterator[TimeStep]:
        length = step.length / 2
        yield step._replace(end=step.end - length, length=length, is_reported=False)
        yield step._replace(length=length, is_sudden=False)

    return [half for step in steps for half in halves(step)]


class StepController:
    """Chooses the steps of one period. Try the step that it `proposes`, and let it `judge` the error."""

    def __init__(self, period: Period, tolerance: float | None) -> None:
        self._period = period
        self._has_given_steps = period.steps is not None
        self._tolerance = tolerance or (LOOSE_TOLERANCE if self._has_given_steps else DEFAULT_TOLERANCE)
        self.intervals = period.steps or LEAST_STEPS
        self._tick = (period.end - period.start) / self.intervals / _TICKS
        self._settling_time = SETTLING * (period.end - period.start)
        #: The ticks that are done.
        self._position = 0
        #: How often an interval is halved for the next step.
        self._level = 0
        self._starts_afresh = True
        self._follows_forced_step = False
        #: The time until which the last sudden change is settling.
        self._settled_at = -math.inf

    @property
    def intervals_done(self) -> int:
        """The number of intervals that the steps so far have completed."""
        return self._position // _TICKS

    def proposes(self) -> TimeStep:
        """The step to try next."""
        ticks = _TICKS >> self._level
        is_last = self._position + ticks == self.intervals * _TICKS
        end = self._period.end if is_last else self._period.start + (self._position + ticks) * self._tick
        return TimeStep(end, ticks * self._tick, self._starts_afresh)

    def judge(self, error: float, has_jumped: bool) -> TimeStep | None:
        """The proposed step if it is taken, or None if another must be tried.

        `has_jumped` says that the head's rate of change in the step is known to be unlike that before it.
        """
        step = self.proposes()
        is_first = self._position == 0
        if is_first and has_jumped and error > _SLIGHT * self._tolerance:
            error = math.inf
        is_forced = error > self._tolerance
        if is_forced and self._level < self._forced_level():
            self._shorten(error)
            return None
        if is_forced and not step.starts_afresh:
            self._starts_afresh = True
            return None

        starts_suddenly = is_first and (has_jumped or self._period.start == 0)
        is_sudden = (is_forced or starts_suddenly) and not self._follows_forced_step
        if is_sudden and step.start >= self._settled_at:
            self._settled_at = step.start + self._settling_time
        self._position += _TICKS >> self._level
        self._starts_afresh = self._follows_forced_step = is_forced
        self._lengthen(error)
        return step._replace(is_reported=self._is_reported(step), is_sudden=is_sudden)

    def _is_reported(self, step: TimeStep) -> bool:
        if self._has_given_steps:
            return self._position % _TICKS == 0
        return step.end == self._period.end or step.end >= self._settled_at

    def _forced_level(self) -> int:
        """The level from which a step may be forced. The time of a jump within it is known only to its length."""
        if self._has_given_steps:
            ticks_to_report: float = _TICKS - self._position % _TICKS
        else:
            ticks_to_report = min(self._settling_time / self._tick, self.intervals * _TICKS - self._position)
        share = _FORCED_SHARE if self._starts_afresh else min(_FORCED_SHARE, self._tolerance / 2)
        return min(math.ceil(math.log2(_TICKS / (share * ticks_to_report))), _MAX_LEVEL)

    def _shorten(self, error: float) -> None:
        if self._position == 0 and error > _UNRESOLVED:
            self._level = self._forced_level()
        else:
            halvings = math.ceil(math.log(error / self._tolerance, 4))
            self._level = min(self._level + max(halvings, 1), self._forced_level())

    def _lengthen(self, error: float) -> None:
        while self._level and self._position % (_TICKS >> (self._level - 1)) == 0:
            error *= 4
            if error > _SAFETY * self._tolerance:
                return
            self._level -= 1
