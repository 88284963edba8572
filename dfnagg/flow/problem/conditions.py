"""What drives the flow at a place: boundaries and wells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from dfnagg.errors import InputError, quoted
from dfnagg.flow.problem.places import ALL, SURFACE, Place, check_place
from dfnagg.flow.problem.sets import SetKey, check_set
from dfnagg.flow.problem.values import (
    Value,
    as_formula,
    as_tuple,
    check_field,
    check_number,
    check_point,
    check_value,
    is_keyword,
    is_list,
    refuse_both,
    set_field,
)

#: A keyword in place of a boundary's head: the problem's exact solution.
EXACT = "exact"
_LEAST_SKIN = -10.0
_GREATEST_SKIN = 1e9


def _check_name(value: Any, name: str) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise InputError(f"{name} must be a line of text, not {quoted(value)}")
    return value.strip()


def _check_sets(keys: Any, name: str) -> tuple[SetKey, ...]:
    return tuple(check_set(key, name) for key in as_tuple(keys))


def _varies_in_space(value: Value) -> bool:
    return bool(as_formula(value).variables - {"t"})


@dataclass(frozen=True)
class Boundary:
    """A boundary condition. It gives one of:

    - a fixed `head` [m], which is a Dirichlet condition;
    - a `flux` into the network per length of fracture edge [m^2/s], which is a Neumann condition;
    - a `rate` into the network in total [m^3/s], at one unknown head.

    With a `conductance` [m/s], the fixed or the unknown head lies beyond a leaky layer, which is a Robin condition.

    `where` is a face such as "xmin", "box", "all", "surface" or a plane, perhaps with a condition, as in
    "xmin and z > 6". `fracture` narrows it to one id or several, or to sets such as "10-250" and "family.2".
    """

    where: Place = ALL
    head: Value | None = None
    flux: Value | None = None
    fracture: SetKey | Sequence[SetKey] | None = None
    name: str | None = None
    rate: Value | None = None
    conductance: float | None = None

    def __post_init__(self) -> None:
        set_field(self, "where", check_place(self.where))
        self._check_one_value_is_given()
        self._check_values()
        check_field(self, "name", _check_name)
        check_field(self, "fracture", _check_sets)
        if self.fracture == ():
            raise InputError("fracture lists no id")
        if self.where == SURFACE and (self.fracture is None or self.flux is not None):
            raise InputError('where = "surface" needs a fracture and a head; for inflow over an area, use source')

    def _check_one_value_is_given(self) -> None:
        if self.head is None and self.flux is None and self.rate is None:
            raise InputError("give either head or flux, or a total rate")
        refuse_both(self, "head", "rate")
        refuse_both(self, "flux", "rate")
        refuse_both(self, "head", "flux")

    def _check_values(self) -> None:
        if not is_keyword(self.head, EXACT):
            check_field(self, "head", check_value)
        check_field(self, "flux", check_value)
        check_field(self, "rate", check_value)
        check_field(self, "conductance", check_number, positive=True)
        if self.rate is not None and _varies_in_space(self.rate):
            raise InputError("a rate is the boundary's total, so it may depend on t but not on x, y or z; use flux")
        if self.conductance is not None and (self.flux is not None or self.where == SURFACE):
            raise InputError('conductance goes with a head or a rate on edges, and not with a flux or "surface"')

    @property
    def ids(self) -> tuple[SetKey, ...]:
        """The fractures, or sets of them, that the boundary is narrowed to, if any."""
        return () if self.fracture is None else as_tuple(self.fracture)

    @property
    def value(self) -> Value:
        """The head, the flux or the rate, whichever is given."""
        return self.head or self.flux or self.rate or 0.0

    @property
    def label(self) -> str:
        """The boundary's key in reports: its name, else `where` or `where@id`."""
        if self.name:
            return self.name
        if self.ids:
            return f"{self.where}@{','.join(map(str, self.ids))}"
        return str(self.where)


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
        self._check_shape()
        if self.rate is None and self.head is None:
            raise InputError("give either rate or head")
        refuse_both(self, "rate", "head")
        check_field(self, "name", _check_name)
        check_field(self, "rate", check_value)
        check_field(self, "head", check_value)
        if _varies_in_space(self.value):
            raise InputError("a well has one rate or head, which may depend on t but not on x, y or z")
        self._check_skin_and_casing()

    def _check_shape(self) -> None:
        if not is_list(self.path) or len(self.path) < 2:
            raise InputError("path must be two or more points [x, y, z]")
        set_field(self, "path", tuple(check_point(point, "a point of the path") for point in self.path))
        if any(start == end for start, end in pairwise(self.path)):
            raise InputError("the path has the same point twice in a row")
        set_field(self, "radius", check_number(self.radius, "radius", positive=True))

    def _check_skin_and_casing(self) -> None:
        check_field(self, "skin", check_number)
        if self.skin is not None and not _LEAST_SKIN <= self.skin <= _GREATEST_SKIN:
            raise InputError(f"skin must be from {_LEAST_SKIN:g} to {_GREATEST_SKIN:g}, not {self.skin:g}")
        check_field(self, "casing_radius", check_number, positive=True)
        if self.casing_radius is not None and self.rate is None:
            raise InputError("casing_radius needs a rate: where the head is given, the casing changes nothing")

    @property
    def widened(self) -> "Well":
        """The equivalent well with no negative skin: such a skin stands for a wall that is e^-skin times as wide."""
        if self.skin is None or self.skin >= 0:
            return self
        return replace(self, radius=self.radius * math.exp(-self.skin), skin=None)

    @property
    def value(self) -> Value:
        """The head or the rate, whichever is given."""
        return self.head or self.rate or 0.0
