"""What drives the flow at a place: boundaries and wells. Both are immutable, and checked when made."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from dfnagg.errors import InputError
from dfnagg.flow.problem.parsing import quoted
from dfnagg.flow.problem.places import ALL, SURFACE, Plane, check_place
from dfnagg.flow.problem.values import (
    LARGEST_ID,
    Value,
    as_formula,
    check_number,
    check_point,
    check_value,
    check_whole,
    is_list,
    listed,
    one_of,
    settle,
)

#: As a boundary's head: the problem's exact solution.
EXACT = "exact"


def _check_name(value: Any, name: str) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise InputError(f"{name} must be a line of text, not {quoted(value)}")
    return value.strip()


@dataclass(frozen=True)
class Boundary:
    """A fixed `head` [m], or a `flux` into the network per length of fracture edge [m^2/s], on some place.

    `where` is a face such as "xmin", "box", "all", "surface" or a plane; `fracture` narrows it to one id or several.
    """

    where: str | Plane = ALL
    head: Value | None = None
    flux: Value | None = None
    fracture: int | Sequence[int] | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "where", check_place(self.where))
        one_of(self, "head", "flux")
        if not (isinstance(self.head, str) and self.head == EXACT):
            settle(self, "head", check_value)
        settle(self, "flux", check_value)
        settle(self, "name", _check_name)
        settle(
            self,
            "fracture",
            lambda ids, name: tuple(check_whole(i, name, -LARGEST_ID, LARGEST_ID) for i in listed(ids)),
        )
        if self.fracture == ():
            raise InputError("fracture lists no id")
        if self.where == SURFACE and (self.fracture is None or self.head is None):
            raise InputError('where = "surface" needs a fracture and a head; for inflow over an area, use source')

    @property
    def ids(self) -> tuple[int, ...]:
        """The fractures that it is narrowed to, if any."""
        return () if self.fracture is None else listed(self.fracture)

    @property
    def value(self) -> Value:
        """The head or the flux, whichever is given."""
        return (self.flux if self.head is None else self.head) or 0.0

    @property
    def label(self) -> str:
        """Its key in reports: its name, else `where` or `where@id`."""
        return self.name or f"{self.where}{'@' * bool(self.ids)}{','.join(map(str, self.ids))}"


@dataclass(frozen=True)
class Well:
    """A borehole along `path` with one head, given either that `head` [m] or its `rate` into the network [m^3/s]."""

    path: Sequence[Sequence[float]]
    radius: float
    rate: Value | None = None
    head: Value | None = None
    name: str = "well"

    def __post_init__(self) -> None:
        if not is_list(self.path) or len(self.path) < 2:
            raise InputError("path must be two or more points [x, y, z]")
        settle(self, "path", lambda path, _: tuple(check_point(point, "a point of the path") for point in path))
        if any(a == b for a, b in pairwise(self.path)):
            raise InputError("the path has the same point twice in a row")
        object.__setattr__(self, "radius", check_number(self.radius, "radius", positive=True))
        one_of(self, "rate", "head")
        settle(self, "name", _check_name)
        for name in ("rate", "head"):
            settle(self, name, check_value)
        if as_formula(self.value).variables - {"t"}:
            raise InputError("a well has one rate or head, which may depend on t but not on x, y or z")

    @property
    def value(self) -> Value:
        """The head or the rate, whichever is given."""
        return (self.rate if self.head is None else self.head) or 0.0
