"""What is asked of a mesh: properties, boundaries, wells and time. All of it is immutable, and checked when made."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from dfnagg.arrays import Ints
from dfnagg.errors import InputError, about, quoted
from dfnagg.flow.problem.carried import (
    Conductance,
    PerCell,
    Properties,
    carried,
    check_names,
    choose_conductance,
    through_permeability,
)
from dfnagg.flow.problem.conditions import EXACT, Boundary, Well
from dfnagg.flow.problem.places import ALL
from dfnagg.flow.problem.sets import Key, Sets, check_set, precedence
from dfnagg.flow.problem.values import (
    NETWORK,
    PERMEABILITY,
    PerFracture,
    Tensor,
    Value,
    as_formula,
    check_number,
    check_property,
    check_value,
    check_whole,
    is_list,
    listed,
    one_of,
    settle,
)
from dfnagg.flow.problem.variation import Variation

MAX_STEPS = 1_000_000
MAX_OUTPUTS = 10_000
#: What may be a formula in a fracture's properties, and the words there that are none.
_LAWS = ("transmissivity", "aperture", "storativity", "source", "exact", "initial")
_KEYWORDS = (*((name, NETWORK) for name in _LAWS[:3]), ("transmissivity", PERMEABILITY))


@dataclass(frozen=True)
class Water:
    """The constants of the cubic law T = b^3 rho g / (12 mu): by default dfnWorks' values for water at 25 C, in SI."""

    density: float = 997.0
    gravity: float = 9.8
    viscosity: float = 8.9e-4

    def __post_init__(self) -> None:
        for name in ("density", "gravity", "viscosity"):
            settle(self, name, check_number, positive=True)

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
        settle(self, "storativity", check_property)
        settle(self, "initial", check_value, timed=False, carried=True)
        ends = tuple(check_number(end, "end", positive=True) for end in listed(self.end))
        steps = tuple(check_whole(count, "steps", 1, MAX_STEPS) for count in listed(self.steps))
        if not ends or any(a >= b for a, b in pairwise(ends)):
            raise InputError("the times in end must increase")
        if len(steps) not in (1, len(ends)):
            raise InputError(f"steps has {len(steps)} counts for the {len(ends)} times in end")
        object.__setattr__(self, "end", ends)
        object.__setattr__(self, "steps", steps * (len(ends) // len(steps)))
        check_whole(sum(listed(self.steps)), "steps", 1, MAX_STEPS)
        if not is_list(self.outputs):
            settle(self, "outputs", check_whole, least=1, most=MAX_OUTPUTS)
            return
        times = tuple(sorted({check_number(time, "outputs") for time in listed(self.outputs)}))
        if not 0 < len(times) <= MAX_OUTPUTS or times[0] < 0 or times[-1] > ends[-1]:
            raise InputError(f"outputs must be 1 to {MAX_OUTPUTS:,} times between 0 and the end, {ends[-1]:g}")
        object.__setattr__(self, "outputs", times)

    @property
    def periods(self) -> list[tuple[float, float, int]]:
        """The start, the end and the steps of each period."""
        spans = pairwise((0.0, *listed(self.end)))
        return [(start, end, steps) for (start, end), steps in zip(spans, listed(self.steps), strict=True)]

    @property
    def output_times(self) -> tuple[float, ...]:
        if isinstance(self.outputs, int):
            return tuple(np.linspace(0, self.periods[-1][1], self.outputs + 1).tolist())
        return tuple(self.outputs or ())


@dataclass(frozen=True)
class Fracture:
    """What holds on one fracture, or on a set of them, in place of the problem's own values."""

    transmissivity: Value | Tensor | None = None
    aperture: Value | None = None
    source: Value | None = None
    exact: Value | None = None
    storativity: Value | None = None
    initial: Value | None = None
    variation: Variation | None = None

    def __post_init__(self) -> None:
        _settle_laws(self)
        settle(self, "storativity", check_property)
        settle(self, "initial", check_value, timed=False, carried=True)
        for name in ("transmissivity", "aperture", "storativity"):
            if isinstance(getattr(self, name), PerFracture) or getattr(self, name) in (NETWORK, PERMEABILITY):
                advice = f'give a number or a formula; the formula "{name}" is the network\'s own'
                raise InputError(f"here the {name} cannot be a value for each fracture: {advice}")

    @property
    def conducts(self) -> bool:
        """Whether it gives a transmissivity or an aperture."""
        return self.transmissivity is not None or self.aperture is not None

    def over(self, other: "Fracture") -> "Fracture":
        """With the other's values where it has none. The transmissivity and the aperture count as one."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return replace(other, **(dict.fromkeys(("transmissivity", "aperture")) if self.conducts else {}) | given)


def heading_of(key: Key) -> str:
    """That of a set's table in a problem file."""
    return f'[fracture."{key}"]' if "," in str(key) else f"[fracture.{key}]"


def _settle_laws(record: "Fracture | Problem") -> None:
    if not (
        isinstance(record, Problem) and isinstance(record.transmissivity, str) and record.transmissivity == PERMEABILITY
    ):
        one_of(record, "transmissivity", "aperture", needed=False)
    for name in ("transmissivity", "aperture"):
        settle(record, name, check_property)
    for name in ("source", "exact"):
        settle(record, name, check_value, carried=True)
    if not isinstance(record.variation, Variation | None):
        raise InputError(f"variation must be a Variation, not {quoted(record.variation)}")


@dataclass(frozen=True)
class Problem:
    """S dh/dt - div(T grad h) = source on every fracture, with h continuous and water conserved across traces.

    With neither `transmissivity` [m^2/s] nor `aperture` [m], the network's own is used, else T = 1. `exact` turns on
    error norms, is the default `source`'s origin, and with no boundary is the head on every outline. A
    `permeability` [m^2] times the aperture takes the place of the cubic law. The keys of `fractures` are ids, ranges
    such as "10-250", and families such as "family.2" or "family.joints".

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
    fractures: Mapping[Key, Fracture] = field(default_factory=dict)
    time: Time | None = None
    water: Water = Water()
    permeability: Value | PerFracture | None = None
    variation: Variation | None = None

    def __post_init__(self) -> None:
        _settle_laws(self)
        settle(self, "permeability", check_property)
        if isinstance(self.permeability, str) and self.permeability != NETWORK:
            raise InputError("permeability must be a number, a file or a list, and not a formula")
        if self.transmissivity != PERMEABILITY:
            one_of(self, "transmissivity", "permeability", needed=False)
        object.__setattr__(self, "boundaries", tuple(self.boundaries))
        object.__setattr__(self, "wells", tuple(self.wells))
        tables = {check_set(key): own for key, own in self.fractures.items()}
        if len(tables) < len(self.fractures):
            raise InputError("fractures names one fracture or set twice")
        object.__setattr__(self, "fractures", tables)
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
        yield from ((f"boundary {boundary.label}", boundary.value) for boundary in self.boundaries)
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

    def tables_on(self, sets: Sets) -> tuple[list[Fracture], Ints]:
        """What `fractures` says of a network: some tables, the first of them empty, and the one for each fracture.

        Where sets overlap, each value is that of the one with precedence or, of equals, the later one.
        """
        tables, index = [Fracture()], np.zeros(len(sets.ids), np.int64)
        for key in sorted(self.fractures, key=precedence):
            with about(heading_of(key)):
                members = sets.positions(key)
            earlier, which = np.unique(index[members], return_inverse=True)
            index[members] = len(tables) + which
            tables += [self.fractures[key].over(tables[each]) for each in earlier]
        used = np.bincount(np.append(index, 0)) > 0
        return [tables[each] for each in np.flatnonzero(used)], (np.cumsum(used) - 1)[index]

    def check_fractures(self, ids: Ints, properties: Properties, families: Mapping[str, int] | None = None) -> None:
        """Refuse what does not fit a network with these fracture ids, properties and families. It needs no mesh."""
        sets = Sets(ids, properties, families or {})
        tables, index = self.tables_on(sets)
        for boundary in self.boundaries:
            with about(f"boundary {boundary.label}"):
                for key in boundary.ids:
                    sets.positions(key)
        places = {"": self, "[time] ": self.time} | {f"{heading_of(key)} ": own for key, own in self.fractures.items()}
        for place, record in places.items():
            for name in _LAWS:
                if (value := getattr(record, name, None)) is not None and (name, value) not in _KEYWORDS:
                    with about(place + name):
                        check_names(value, properties)
        if self.has_exact and self.exact is None:
            lacking = ids[np.array([own.exact is None for own in tables])[index]]
            if len(lacking):
                raise InputError(
                    f"fracture {lacking.min()} has no exact solution: give one for every fracture, or none"
                )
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
