"""The flow problem as the user states it. Every record is immutable, and is checked when it is made.

| Module | Holds |
|---|---|
| `statement` | `Problem`, and `Fracture` for what differs on some fractures. |
| `conditions` | `Boundary` and `Well`. |
| `time_periods`, `water`, `variation` | `Time`, `Water` and `Variation`. |
| `places` | Where a boundary applies. |
| `sets` | Which fractures a table or a boundary applies to. |
| `values` | The kinds of value, and their checks. |
| `carried` | The properties that come with a network or a mesh. |
| `description` | A problem as JSON data. |
"""

from dfnagg.flow.problem.conditions import EXACT, Boundary, Well
from dfnagg.flow.problem.description import describe
from dfnagg.flow.problem.statement import Fracture, Problem
from dfnagg.flow.problem.time_periods import Time
from dfnagg.flow.problem.variation import Variation
from dfnagg.flow.problem.water import Water

__all__ = ["EXACT", "Boundary", "Fracture", "Problem", "Time", "Variation", "Water", "Well", "describe"]
