"""The errors of a steady solve on one mesh, from its a posteriori bounds."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from dfnagg.adaptivity.stalling import PATIENCE, describe_obstacle, has_stalled
from dfnagg.flow.bounds.intervals import Bounds, Interval
from dfnagg.flow.bounds.reporting import interval_figures
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.flow.results.report import answer_figures, gross_figures
from dfnagg.flow.stage import Solved, find_state
from dfnagg.rounding import format_interval

#: Adds the intervals of further values, and their parts in the indicator, given the state and the accuracy.
MoreValues = Callable[[Bounds, State, float], Bounds]


class SteadyErrors:
    """Solves and bounds a steady model. Its members are those of `loop.MeshErrors`."""

    def __init__(self, model: Model, rtol: float, more_values: MoreValues | None = None) -> None:
        self.model = model
        self._rtol = rtol
        self._solved = find_state(model, rtol)
        assert self._solved.bounds is not None
        self._bounds = self._solved.bounds
        if more_values is not None:
            self._bounds = more_values(self._bounds, self._solved.state, rtol)
        self.indicator = self._bounds.indicator
        self.minor_indicator = self._bounds.minor_indicator
        self.progress = self._bounds.limited
        self._worst = max(self.progress, key=lambda key: self.progress[key].distance(rtol))
        self.estimate = self.progress[self._worst].distance(rtol)

    def summary(self) -> str:
        """The widest interval, in words."""
        interval = self.progress[self._worst]
        ends = format_interval(interval.low, interval.high)
        if interval.is_estimate:
            return f"{self._worst} estimated in {ends}, error about {self.estimate:.2g}"
        return f"{self._worst} in {ends}, error <= {self.estimate:.2g}"

    def figures(self) -> dict[str, Any]:
        """The values and their intervals."""
        return {
            **answer_figures(self.model, self._solved.state, self._bounds.dissipation),
            **gross_figures(self._bounds.gross_flows),
            **interval_figures(self._bounds),
        }

    def reason_to_stop(self, progress: Sequence[Mapping[str, Interval]]) -> str | None:
        """Why not to refine, given the intervals of each mesh so far."""
        if all(interval.is_within(self._rtol) for interval in self.progress.values()):
            return "the bounds are narrow enough"
        if self._bounds.caveats.unbounded:
            return "a value has no bounds"
        if has_stalled(progress, self._bounds, self._rtol):
            return f"{PATIENCE} refinements did not narrow the bounds"
        return None

    def outcome(self) -> Solved:
        """The state and its bounds."""
        return self._solved

    def shortfall(self, why_stopped: str) -> str | None:
        """How far the accuracy was missed and why, if it was."""
        if causes := list(self._bounds.caveats.unbounded.values()):
            return f"and cannot be: {causes[0]}"
        if not self.estimate <= self._rtol:  # so written that NaN fails too
            return f"only {self.estimate:.2g}: {why_stopped}; {describe_obstacle(self._bounds)}"
        return None
