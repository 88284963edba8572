"""What is asked of a mesh: properties, boundaries, wells and time. All of it is immutable, and checked when made."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from dfnagg.arrays import Ints
from dfnagg.errors import InputError
from dfnagg.flow.problem.carried import (
    Conductance,
    PerCell,
    Properties,
    carried,
    choose_conductance,
    through_permeability,
)
from dfnagg.flow.problem.parsing import quoted
from dfnagg.flow.problem.places import ALL, SURFACE, Plane, check_place, fracture_position
from dfnagg.flow.problem.values import (
    NETWORK,
    PERMEABILITY,
    PerFracture,
    Tensor,
    Value,
    about,
    as_formula,
    check_number,
    check_point,
    check_property,
    check_value,
    check_whole,
    is_list,
)

#: As a boundary's head: the problem's exact solution.
EXACT = "exact"
MAX_STEPS = 1_000_000
MAX_OUTPUTS = 10_000
_LARGEST_ID = 2**53


def _settle(record: Any, name: str, check: Callable[..., Any], **rules: Any) -> None:
    """Replace a field of a frozen record by its checked form, unless it is None."""
    if getattr(record, name) is not None:
        object.__setattr__(record, name, check(getattr(record, name), name, **rules))


def _one_of(record: Any, first: str, second: str, needed: bool = True) -> None:
    given = (getattr(record, first) is not None) + (getattr(record, second) is not None)
    if given > 1 or (needed and not given):
        raise InputError(f"give either {first} or {second}{', not both' * (given > 1)}")


def _check_name(value: Any, name: str) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise InputError(f"{name} must be a line of text, not {quoted(value)}")
    return value.strip()


def _listed(value: Any) -> tuple[Any, ...]:
    return tuple(value) if is_list(value) else (value,)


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
        _one_of(self, "head", "flux")
        if not (isinstance(self.head, str) and self.head == EXACT):
            _settle(self, "head", check_value)
        _settle(self, "flux", check_value)
        _settle(self, "name", _check_name)
        _settle(
            self,
            "fracture",
            lambda ids, name: tuple(check_whole(i, name, -_LARGEST_ID, _LARGEST_ID) for i in _listed(ids)),
        )
        if self.fracture == ():
            raise InputError("fracture lists no id")
        if self.where == SURFACE and (self.fracture is None or self.head is None):
            raise InputError('where = "surface" needs a fracture and a head; for inflow over an area, use source')

    @property
    def ids(self) -> tuple[int, ...]:
        """The fractures that it is narrowed to, if any."""
        return () if self.fracture is None else _listed(self.fracture)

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
        _settle(self, "path", lambda path, _: tuple(check_point(point, "a point of the path") for point in path))
        if any(a == b for a, b in pairwise(self.path)):
            raise InputError("the path has the same point twice in a row")
        object.__setattr__(self, "radius", check_number(self.radius, "radius", positive=True))
        _one_of(self, "rate", "head")
        _settle(self, "name", _check_name)
        for name in ("rate", "head"):
            _settle(self, name, check_value)
        if as_formula(self.value).variables - {"t"}:
            raise InputError("a well has one rate or head, which may depend on t but not on x, y or z")

    @property
    def value(self) -> Value:
        """The head or the rate, whichever is given."""
        return (self.rate if self.head is None else self.head) or 0.0


@dataclass(frozen=True)
class Water:
    """The constants of the cubic law T = b^3 rho g / (12 mu): by default dfnWorks' values for water at 25 C, in SI."""

    density: float = 997.0
    gravity: float = 9.8
    viscosity: float = 8.9e-4

    def __post_init__(self) -> None:
        for name in ("density", "gravity", "viscosity"):
            _settle(self, name, check_number, positive=True)

    @property
    def cubic_factor(self) -> float:
        return self.density * self.gravity / (12 * self.viscosity)


@dataclass(frozen=True)
class Time:
    """Transient flow from t = 0 to `end` in equal `steps`; with lists, in several such periods one after another.

    `outputs` is the times of the saved series, or the number of equal intervals between them. `initial` defaults to
    the exact solution, else to 0.
    """

    storativity: Value | PerFracture
    end: float | Sequence[float]
    steps: int | Sequence[int]
    initial: Value | None = None
    outputs: int | Sequence[float] | None = None

    def __post_init__(self) -> None:
        _settle(self, "storativity", check_property)
        _settle(self, "initial", check_value, timed=False)
        ends = tuple(check_number(end, "end", positive=True) for end in _listed(self.end))
        steps = tuple(check_whole(count, "steps", 1, MAX_STEPS) for count in _listed(self.steps))
        if not ends or any(a >= b for a, b in pairwise(ends)):
            raise InputError("the times in end must increase")
        if len(steps) not in (1, len(ends)):
            raise InputError(f"steps has {len(steps)} counts for the {len(ends)} times in end")
        object.__setattr__(self, "end", ends)
        object.__setattr__(self, "steps", steps * (len(ends) // len(steps)))
        check_whole(sum(_listed(self.steps)), "steps", 1, MAX_STEPS)
        if not is_list(self.outputs):
            _settle(self, "outputs", check_whole, least=1, most=MAX_OUTPUTS)
            return
        times = tuple(sorted({check_number(time, "outputs") for time in _listed(self.outputs)}))
        if not 0 < len(times) <= MAX_OUTPUTS or times[0] < 0 or times[-1] > ends[-1]:
            raise InputError(f"outputs must be 1 to {MAX_OUTPUTS:,} times between 0 and the end, {ends[-1]:g}")
        object.__setattr__(self, "outputs", times)

    @property
    def periods(self) -> list[tuple[float, float, int]]:
        """The start, the end and the steps of each period."""
        spans = pairwise((0.0, *_listed(self.end)))
        return [(start, end, steps) for (start, end), steps in zip(spans, _listed(self.steps), strict=True)]

    @property
    def output_times(self) -> tuple[float, ...]:
        if isinstance(self.outputs, int):
            return tuple(np.linspace(0, self.periods[-1][1], self.outputs + 1).tolist())
        return tuple(self.outputs or ())


@dataclass(frozen=True)
class Fracture:
    """What holds on one fracture in place of the problem's own values."""

    transmissivity: Value | Tensor | None = None
    aperture: Value | None = None
    source: Value | None = None
    exact: Value | None = None
    storativity: Value | None = None
    initial: Value | None = None

    def __post_init__(self) -> None:
        _settle_laws(self)
        _settle(self, "storativity", check_property)
        _settle(self, "initial", check_value, timed=False)
        for name in ("transmissivity", "aperture", "storativity"):
            if isinstance(getattr(self, name), PerFracture) or getattr(self, name) in (NETWORK, PERMEABILITY):
                raise InputError(f"one fracture's {name} cannot be a value for each fracture")


def _settle_laws(record: "Fracture | Problem") -> None:
    if not (
        isinstance(record, Problem) and isinstance(record.transmissivity, str) and record.transmissivity == PERMEABILITY
    ):
        _one_of(record, "transmissivity", "aperture", needed=False)
    for name in ("transmissivity", "aperture"):
        _settle(record, name, check_property)
    for name in ("source", "exact"):
        _settle(record, name, check_value)


@dataclass(frozen=True)
class Problem:
    """S dh/dt - div(T grad h) = source on every fracture, with h continuous and water conserved across traces.

    With neither `transmissivity` [m^2/s] nor `aperture` [m], the network's own is used, else T = 1. `exact` turns on
    error norms, is the default `source`'s origin, and with no boundary is the head on every outline. A
    `permeability` [m^2] times the aperture takes the place of the cubic law.

    >>> problem = Problem(transmissivity="1 + x^2", boundaries=[Boundary("xmin", head=1), Boundary("xmax", head=0)])
    >>> [boundary.label for boundary in problem.boundaries]
    ['xmin', 'xmax']
    """

    transmissivity: Value | Tensor | PerFracture | None = None
    aperture: Value | PerFracture | None = None
    source: Value | None = None
    exact: Value | None = None
    boundaries: Sequence[Boundary] = ()
    wells: Sequence[Well] = ()
    fractures: Mapping[int, Fracture] = field(default_factory=dict)
    time: Time | None = None
    water: Water = Water()
    permeability: Value | PerFracture | None = None

    def __post_init__(self) -> None:
        _settle_laws(self)
        _settle(self, "permeability", check_property)
        if isinstance(self.permeability, str) and self.permeability != NETWORK:
            raise InputError("permeability must be a number, a file or a list, and not a formula")
        if self.transmissivity != PERMEABILITY:
            _one_of(self, "transmissivity", "permeability", needed=False)
        object.__setattr__(self, "boundaries", tuple(self.boundaries))
        object.__setattr__(self, "wells", tuple(self.wells))
        object.__setattr__(self, "fractures", dict(self.fractures))
        names = {boundary.label for boundary in self.conditions}
        for well in self.wells:
            if well.name in names:
                raise InputError(f"well {well.name!r} has the name of another well or of a boundary")
            names.add(well.name)
        if not self.has_exact and any(boundary.head == EXACT for boundary in self.boundaries):
            raise InputError('a boundary has head = "exact", but no exact solution is given')
        if self.time is None:
            for place in self.timed_values:
                raise InputError(f"{place} depends on the time t, but the problem has no [time] table")
            for number, own in self.fractures.items():
                if own.storativity is not None or own.initial is not None:
                    raise InputError(f"fracture {number}: storativity and initial need a [time] table")

    def _varying_values(self) -> Iterator[tuple[str, Value | None]]:
        yield from (("source", self.source), ("exact", self.exact))
        for number, own in self.fractures.items():
            yield from ((f"fracture {number}: source", own.source), (f"fracture {number}: exact", own.exact))
        for boundary in self.boundaries:
            yield from ((f"boundary {boundary.label}", value) for value in (boundary.head, boundary.flux))
        yield from ((f"well {well.name}", well.value) for well in self.wells)

    @property
    def timed_values(self) -> list[str]:
        """The names of the values that depend on the time."""
        formulas = ((name, value) for name, value in self._varying_values() if isinstance(value, str))
        return [name for name, text in formulas if text != EXACT and "t" in as_formula(text).variables]

    @property
    def has_exact(self) -> bool:
        return self.exact is not None or any(own.exact is not None for own in self.fractures.values())

    @property
    def conditions(self) -> Sequence[Boundary]:
        """The boundaries in force: those given or, with none, the exact solution on every outline."""
        return self.boundaries or ((Boundary(ALL, head=EXACT),) if self.has_exact else ())

    def check_solvable(self) -> None:
        """Refuse a steady problem in which nothing sets the level of the head."""
        if self.time is None and all(part.head is None for part in (*self.conditions, *self.wells)):  # type: ignore[attr-defined]
            raise InputError(
                "no head is fixed, so steady flow has no solution: give --head WHERE=VALUE (such as --head xmin=1 "
                "--head xmax=0) or a problem file with a [[boundary]]"
            )

    def check_fractures(self, ids: Ints, properties: Properties) -> None:
        """Refuse what does not fit a network with these fracture ids and properties. It needs no mesh."""
        for number in self.fractures:
            with about(f"[fracture.{number}]"):
                fracture_position(ids, number)
        for boundary in self.boundaries:
            with about(f"boundary {boundary.label}"):
                for number in boundary.ids:
                    fracture_position(ids, number)
        if self.has_exact and self.exact is None:
            lacking = set(ids.tolist()) - {number for number, own in self.fractures.items() if own.exact is not None}
            if lacking:
                raise InputError(f"fracture {min(lacking)} has no exact solution: give one for every fracture, or none")
        conduction = self.conduction(properties).without_permeability(ids, self.water.cubic_factor)
        for value in (conduction.value, self.storage(properties)):
            if isinstance(value, PerFracture):
                value.on(ids)

    def conduction(self, properties: Properties) -> Conductance:
        """What holds on a fracture that has no transmissivity or aperture of its own."""
        if self.permeability is not None or self.transmissivity == PERMEABILITY:
            return through_permeability(self.permeability or NETWORK, self.aperture, properties)
        return choose_conductance(self.transmissivity, self.aperture, properties)

    def storage(self, properties: Properties) -> Value | PerFracture | PerCell:
        """The storativity where a fracture has none of its own; 0 in steady flow."""
        if self.time is None:
            return 0.0
        return carried("storativity", properties) if self.time.storativity == NETWORK else self.time.storativity
