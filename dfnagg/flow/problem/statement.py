"""The statement of a flow problem: `Problem`, and `Fracture` for the values that differ on some fractures.

A problem is checked twice: by itself when it is made, and against a network by `Problem.check_fractures`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dfnagg.arrays import Ints
from dfnagg.errors import InputError, about, quoted
from dfnagg.flow.problem.carried import (
    PerCell,
    Properties,
    TransmissivityLaw,
    carried,
    check_names,
    law_with_permeability,
    law_without_permeability,
)
from dfnagg.flow.problem.conditions import EXACT, Boundary, Well
from dfnagg.flow.problem.places import ALL
from dfnagg.flow.problem.sets import FractureSets, SetKey, check_set, precedence
from dfnagg.flow.problem.time_periods import Time
from dfnagg.flow.problem.values import (
    NETWORK,
    PERMEABILITY,
    PerFracture,
    Tensor,
    Value,
    as_formula,
    check_field,
    check_property,
    check_steady_value,
    check_value,
    is_keyword,
    refuse_both,
    set_field,
)
from dfnagg.flow.problem.variation import Variation
from dfnagg.flow.problem.water import Water

#: The fields whose formulas may use a fracture's properties, each with the words that are keywords there instead.
_FORMULA_FIELDS = {
    "transmissivity": (NETWORK, PERMEABILITY),
    "aperture": (NETWORK,),
    "storativity": (NETWORK,),
    "source": (),
    "exact": (),
    "initial": (),
}


@dataclass(frozen=True)
class Fracture:
    """The values that hold on one fracture, or on a set of them, in place of the problem's own."""

    transmissivity: Value | Tensor | None = None
    aperture: Value | None = None
    source: Value | None = None
    exact: Value | None = None
    storativity: Value | None = None
    initial: Value | None = None
    variation: Variation | None = None

    def __post_init__(self) -> None:
        refuse_both(self, "transmissivity", "aperture")
        _check_shared_fields(self)
        check_field(self, "storativity", check_property)
        check_field(self, "initial", check_steady_value)
        for name in ("transmissivity", "aperture", "storativity"):
            value = getattr(self, name)
            if isinstance(value, PerFracture) or value in (NETWORK, PERMEABILITY):
                advice = f'give a number or a formula; the formula "{name}" is the network\'s own'
                raise InputError(f"here the {name} cannot be a value for each fracture: {advice}")

    @property
    def conducts(self) -> bool:
        """Whether a transmissivity or an aperture is given."""
        return self.transmissivity is not None or self.aperture is not None

    def over(self, other: "Fracture") -> "Fracture":
        """These values, with the other's where there are none. The transmissivity and the aperture count as one."""
        overrides = {name: value for name, value in vars(self).items() if value is not None}
        if self.conducts:
            overrides.update(transmissivity=self.transmissivity, aperture=self.aperture)
        return replace(other, **overrides)


def heading_of(key: SetKey) -> str:
    """The heading of a set's table in a problem file."""
    return f'[fracture."{key}"]' if "," in str(key) else f"[fracture.{key}]"


def _check_shared_fields(record: "Fracture | Problem") -> None:
    """Check the fields that a `Fracture` and a `Problem` both have."""
    check_field(record, "transmissivity", check_property)
    check_field(record, "aperture", check_property)
    check_field(record, "source", check_value, allow_properties=True)
    check_field(record, "exact", check_value, allow_properties=True)
    if not isinstance(record.variation, Variation | None):
        raise InputError(f"variation must be a Variation, not {quoted(record.variation)}")


@dataclass(frozen=True)
class Problem:
    """S dh/dt - div(T grad h) = source on every fracture, with h continuous and water conserved across traces.

    With neither `transmissivity` [m^2/s] nor `aperture` [m], the network's own is used, else T = 1. A `permeability`
    [m^2] times the aperture takes the place of the cubic law.

    `exact` is a known head. It turns on error norms, gives the default `source`, and with no boundary is the head on
    every outline. The keys of `fractures` are ids, ranges such as "10-250", and families such as "family.2" or
    "family.joints".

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
    fractures: Mapping[SetKey, Fracture] = field(default_factory=dict)
    time: Time | None = None
    water: Water = Water()  # noqa: RUF009 (it is immutable)
    permeability: Value | PerFracture | None = None
    variation: Variation | None = None

    def __post_init__(self) -> None:
        self._check_properties()
        set_field(self, "boundaries", tuple(self.boundaries))
        set_field(self, "wells", tuple(self.wells))
        tables = {check_set(key): table for key, table in self.fractures.items()}
        if len(tables) < len(self.fractures):
            raise InputError("fractures names one fracture or set twice")
        set_field(self, "fractures", tables)
        self._check_well_names()
        if not self.has_exact and any(boundary.head == EXACT for boundary in self.boundaries):
            raise InputError('a boundary has head = "exact", but no exact solution is given')
        if self.time is None:
            self._check_steady()

    def _check_properties(self) -> None:
        # As a transmissivity, the keyword only picks the law, so an aperture and a permeability may go with it.
        is_keyword_only = is_keyword(self.transmissivity, PERMEABILITY)
        if not is_keyword_only:
            refuse_both(self, "transmissivity", "aperture")
        _check_shared_fields(self)
        check_field(self, "permeability", check_property)
        if isinstance(self.permeability, str) and self.permeability != NETWORK:
            raise InputError("permeability must be a number, a file or a list, and not a formula")
        if not is_keyword_only:
            refuse_both(self, "transmissivity", "permeability")

    def _check_well_names(self) -> None:
        taken = {boundary.label for boundary in self.conditions}
        for well in self.wells:
            if well.name in taken:
                raise InputError(f"well {well.name!r} has the name of another well or of a boundary")
            taken.add(well.name)

    def _check_steady(self) -> None:
        """Refuse what has a meaning only in transient flow."""
        if timed := self.timed_values:
            raise InputError(f"{timed[0]} depends on the time t, but the problem has no [time] table")
        for key, table in self.fractures.items():
            if table.storativity is not None or table.initial is not None:
                raise InputError(f"fracture {key}: storativity and initial need a [time] table")

    def _values_that_may_be_timed(self) -> Iterator[tuple[str, Value | None]]:
        """Each value in which the time is allowed, after its name for messages."""
        yield "source", self.source
        yield "exact", self.exact
        for key, table in self.fractures.items():
            yield f"fracture {key}: source", table.source
            yield f"fracture {key}: exact", table.exact
        for boundary in self.boundaries:
            yield f"boundary {boundary.label}", boundary.value
        for well in self.wells:
            yield f"well {well.name}", well.value

    @property
    def timed_values(self) -> list[str]:
        """The names of the values that depend on the time."""
        return [
            name
            for name, value in self._values_that_may_be_timed()
            if isinstance(value, str) and value != EXACT and "t" in as_formula(value).variables
        ]

    @property
    def has_exact(self) -> bool:
        """Whether an exact solution is given, on any fracture."""
        return self.exact is not None or any(table.exact is not None for table in self.fractures.values())

    @property
    def conditions(self) -> Sequence[Boundary]:
        """The boundaries in force: those given or, with none, any exact solution on every outline."""
        if not self.boundaries and self.has_exact:
            return (Boundary(ALL, head=EXACT),)
        return self.boundaries

    def check_solvable(self) -> None:
        """Refuse a steady problem in which nothing sets the level of the head."""
        drivers: list[Boundary | Well] = [*self.conditions, *self.wells]
        if self.time is None and all(driver.head is None for driver in drivers):
            raise InputError(
                "no head is fixed, so steady flow has no solution: give --head WHERE=VALUE (such as --head xmin=1 "
                "--head xmax=0) or a problem file with a [[boundary]]"
            )

    def tables_on(self, sets: FractureSets) -> tuple[list[Fracture], Ints]:
        """The tables of `fractures` resolved on a network: a list of tables, and each fracture's index into it.

        The first table is empty, and serves the fractures that are in no set. Where sets overlap, their tables are
        merged: each value is that of the set with precedence or, of equals, the later one.
        """
        tables = [Fracture()]
        table_of = np.zeros(len(sets.ids), np.int64)
        for key in sorted(self.fractures, key=precedence):
            with about(heading_of(key)):
                members = sets.positions(key)
            # Each table that some members have so far gets a copy, with this set's values laid over it.
            earlier, which_earlier = np.unique(table_of[members], return_inverse=True)
            table_of[members] = len(tables) + which_earlier
            tables += [self.fractures[key].over(tables[index]) for index in earlier]

        is_kept = np.bincount(np.append(table_of, 0)) > 0  # those still in use, and the empty one
        new_index = np.cumsum(is_kept) - 1
        return [tables[index] for index in np.flatnonzero(is_kept)], new_index[table_of]

    def check_fractures(self, ids: Ints, properties: Properties, families: Mapping[str, int] | None = None) -> None:
        """Refuse what does not fit a network with these fracture ids, properties and families. No mesh is needed."""
        sets = FractureSets(ids, properties, families or {})
        tables, table_of = self.tables_on(sets)
        for boundary in self.boundaries:
            with about(f"boundary {boundary.label}"):
                for key in boundary.ids:
                    sets.positions(key)  # raises if the set is empty
        self._check_names_in_formulas(properties)

        if self.has_exact and self.exact is None:
            lacks_exact = np.array([table.exact is None for table in tables])[table_of]
            if lacks_exact.any():
                first = ids[lacks_exact].min()
                raise InputError(f"fracture {first} has no exact solution: give one for every fracture, or none")

        law = self.conduction(properties).without_permeability(ids, self.water.cubic_factor)
        for value in (law.value, self.storage(properties)):
            if isinstance(value, PerFracture):
                value.on(ids)  # raises unless each fracture has a positive value

    def _check_names_in_formulas(self, properties: Properties) -> None:
        records = {"": self, "[time] ": self.time}
        tables = {f"{heading_of(key)} ": table for key, table in self.fractures.items()}
        for heading, record in (records | tables).items():
            for name, keywords in _FORMULA_FIELDS.items():
                value = getattr(record, name, None)
                if value is not None and value not in keywords:
                    with about(heading + name):
                        check_names(value, properties)

    def conduction(self, properties: Properties) -> TransmissivityLaw:
        """The law for the fractures that have no transmissivity or aperture of their own."""
        if self.permeability is not None or self.transmissivity == PERMEABILITY:
            return law_with_permeability(self.permeability or NETWORK, self.aperture, properties)
        return law_without_permeability(self.transmissivity, self.aperture, properties)

    def storage(self, properties: Properties) -> Value | PerFracture | PerCell:
        """The storativity of the fractures that have none of their own. It is 0 in steady flow."""
        if self.time is None:
            return 0.0
        if self.time.storativity == NETWORK:
            return carried("storativity", properties)
        return self.time.storativity
