"""What drives the flow at a place: boundaries and wells. Both are immutable, and checked when made."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from dfnagg.errors import InputError, quoted
from dfnagg.flow.problem.places import ALL, SURFACE, Place, check_place
from dfnagg.flow.problem.sets import Key, check_set
from dfnagg.flow.problem.values import (
    Value,
    as_formula,
    check_number,
    check_point,
    check_value,
    is_list,
    listed,
    one_of,
    settle,
)

#: As a boundary's head: the problem's exact solution.
EXACT = "exact"
_SKINS = -10.0, 1e9


def _check_name(value: Any, name: str) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise InputError(f"{name} must be a line of text, not {quoted(value)}")
    return value.strip()


@dataclass(frozen=True)
class Boundary:
    """On some place: a fixed `head` [m], a `flux` into the network per length of fracture edge [m^2/s], or a `rate`
    into it in total [m^3/s], at one unknown head. With a `conductance` [m/s] that head lies beyond a leaky layer.

    `where` is a face such as "xmin", "box", "all", "surface" or a plane, perhaps with a condition, as in
    "xmin and z > 6". `fracture` narrows it to one id or several, or to sets such as "10-250" and "family.2".
    """

    where: Place = ALL
    head: Value | None = None
    flux: Value | None = None
    fracture: Key | Sequence[Key] | None = None
    name: str | None = None
    rate: Value | None = None
    conductance: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "where", check_place(self.where))
        if self.rate is None:
            if self.head is None and self.flux is None:
                raise InputError("give either head or flux, or a total rate")
            one_of(self, "head", "flux")
        for other in ("head", "flux"):
            one_of(self, other, "rate", needed=False)
        if not (isinstance(self.head, str) and self.head == EXACT):
            settle(self, "head", check_value)
        settle(self, "flux", check_value)
        settle(self, "rate", check_value)
        settle(self, "conductance", check_number, positive=True)
        if as_formula(self.rate or 0.0).variables - {"t"}:
            raise InputError("a rate is the boundary's total, so it may depend on t but not on x, y or z; use flux")
        if self.conductance is not None and (self.flux is not None or self.where == SURFACE):
            raise InputError('conductance goes with a head or a rate on edges, and not with a flux or "surface"')
        settle(self, "name", _check_name)
        settle(self, "fracture", lambda keys, name: tuple(check_set(key, name) for key in listed(keys)))
        if self.fracture == ():
            raise InputError("fracture lists no id")
        if self.where == SURFACE and (self.fracture is None or self.flux is not None):
            raise InputError('where = "surface" needs a fracture and a head; for inflow over an area, use source')

    @property
    def ids(self) -> tuple[Key, ...]:
        """The fractures, or sets of them, that it is narrowed to, if any."""
        return () if self.fracture is None else listed(self.fracture)

    @property
    def value(self) -> Value:
        """The head, the flux or the rate, whichever is given."""
        return self.head or self.flux or self.rate or 0.0

    @property
    def label(self) -> str:
        """Its key in reports: its name, else `where` or `where@id`."""
        return self.name or f"{self.where}{'@' * bool(self.ids)}{','.join(map(str, self.ids))}"


@dataclass(frozen=True)
class Well:
    """A borehole along `path` with one head, given either that `head` [m] or its `rate` into the network [m^3/s].

    A `skin` s takes a head of s Q / (2 pi T) to pass a flow Q to each fracture. With a `casing_radius` [m], the well
    stores the water that its level moves in a pipe that wide.
    """

    path: Sequence[Sequence[float]]
    radius: float
    rate: Value | None = None
    head: Value | None = None
    name: str = "well"
    skin: float | None = None
    casing_radius: float | None = None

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
        settle(self, "skin", check_number)
        if not _SKINS[0] <= (self.skin or 0.0) <= _SKINS[1]:
            raise InputError(f"skin must be from {_SKINS[0]:g} to {_SKINS[1]:g}, not {self.skin:g}")
        settle(self, "casing_radius", check_number, positive=True)
        if self.casing_radius is not None and self.rate is None:
            raise InputError("casing_radius needs a rate: where the head is given, the casing changes nothing")

    @property
    def widened(self) -> "Well":
        """With a negative skin as what it stands for: a wall that is e^-skin times as wide."""
        if self.skin is None or self.skin >= 0:
            return self
        return replace(self, radius=self.radius * math.exp(-self.skin), skin=None)

    @property
    def value(self) -> Value:
        """The head or the rate, whichever is given."""
        return (self.rate if self.head is None else self.head) or 0.0
