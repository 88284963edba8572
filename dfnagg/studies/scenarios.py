"""The scenarios of a sweep: the rows of a table whose columns are parameters (`flow.parameters`)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from dfnagg.errors import InputError
from dfnagg.flow.parameters import ParameterSet, ParameterWording
from dfnagg.flow.problem import Problem
from dfnagg.network.layout import Layout

_WORDING = ParameterWording(noun="column", user="a sweep", other_names=("scenario",))


@dataclass(frozen=True)
class Scenario:
    """One row of a sweep."""

    name: str
    #: Values by the name of their parameter, such as "transmissivity.2" or "head.xmin". The rest are the problem's.
    values: Mapping[str, Any]
    #: What messages call the row, such as its file and line.
    place: str = ""
    #: Why the row could not be read, if it could not.
    fault: str | None = None


def check_columns(headings: Iterable[str], problem: Problem, layout: Layout) -> ParameterSet:
    """The parameters that a sweep's columns name, checked against its problem and its network."""
    if problem.time is not None or problem.has_exact:
        raise InputError("a sweep solves steady flow with given sources: remove [time] and exact from the problem")
    return ParameterSet(headings, problem, layout, _WORDING)
