"""Parameters: the named things in a problem that can be varied without meshing or assembling again.

| Name | Value |
|---|---|
| `transmissivity`, `aperture` | A number, or one for each fracture. It replaces the problem's top-level value. |
| `transmissivity.SET`, `aperture.SET` | A number for a fracture or a set, such as `7`, `10-250` or `family.NE`. |
| `factor`, `factor.SET` | A number that multiplies the transmissivity. |
| `head.NAME`, `flux.NAME`, `rate.NAME` | The value of a boundary or a well: a number or a formula. |

A name that is only a fracture's id stands for that fracture's transmissivity.

`parse_parameter` reads a name. `ParameterSet` checks some names against a problem and its network, and then applies
values. Those of properties become one factor on each fracture's transmissivity, which scales the assembled matrices.
Those of boundaries and wells become the model's data.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError, about, quoted, suggestion
from dfnagg.flow.model.data import Data, Forcing
from dfnagg.flow.model.model import Model
from dfnagg.flow.problem import Boundary, Problem, Well
from dfnagg.flow.problem.places import check_place
from dfnagg.flow.problem.sets import FractureSets, SetKey, check_set, precedence
from dfnagg.flow.problem.values import PerFracture, check_number, check_value, is_list
from dfnagg.network.layout import Layout

#: The kinds of parameter that change the transmissivity of fractures.
PROPERTY_KINDS = ("transmissivity", "aperture", "factor")
#: The kinds of parameter that are the value of a boundary or a well.
CONDITION_KINDS = ("head", "flux", "rate")


class Parameter(NamedTuple):
    """One thing that can be varied."""

    #: One of the `PROPERTY_KINDS` or the `CONDITION_KINDS`.
    kind: str
    #: For a property, the set of fractures, or None for all. Otherwise, the name of the boundary or the well.
    target: SetKey | None

    @property
    def is_property(self) -> bool:
        """Whether it changes the transmissivity, and so the matrix."""
        return self.kind in PROPERTY_KINDS


class ParameterWording(NamedTuple):
    """The words that messages use, which depend on where the user wrote the parameters."""

    #: What a parameter is called there, such as "column".
    noun: str
    #: What varies the parameters, such as "a sweep".
    user: str
    #: The names of other things that may stand there, to suggest for a misspelling.
    other_names: tuple[str, ...] = ()


def parse_parameter(name: str, other_names: Iterable[str] = ()) -> Parameter:
    """The parameter with this name. An unknown kind gets a suggestion, which may be one of the `other_names`.

    >>> parse_parameter("Factor.family.NE"), parse_parameter("7")
    (Parameter(kind='factor', target='family.NE'), Parameter(kind='transmissivity', target=7))
    """
    if name.isdigit():
        return Parameter("transmissivity", check_set(name))
    kind, _, target = name.partition(".")
    kind = kind.strip().lower()
    target = target.strip()
    if kind in PROPERTY_KINDS:
        return Parameter(kind, check_set(target) if target else None)
    if kind not in CONDITION_KINDS:
        raise InputError(f"unknown quantity; {suggestion(kind, (*other_names, *PROPERTY_KINDS, *CONDITION_KINDS))}")
    if not target:
        raise InputError(f"name a boundary or a well, as in {kind}.xmin")
    return Parameter(kind, target)


class ParameterSet:
    """Some parameters, checked against a problem and its network.

    A parameter on a place that has no boundary adds one. So the model must be assembled for this object's `problem`,
    and not for the one that it was given. Values come as a mapping by name. A parameter that is left out keeps the
    problem's value.
    """

    def __init__(self, names: Iterable[str], problem: Problem, layout: Layout, wording: ParameterWording) -> None:
        self.problem = problem
        self.by_name: dict[str, Parameter] = {}
        self._wording = wording
        #: The positions of the fractures that each parameter of a property applies to.
        self._fractures: dict[str, Ints | slice] = {}
        #: The heads and rates that the given problem lacks, which must therefore always have a value.
        self._required: list[str] = []

        sets = FractureSets.of(layout)
        seen = set()
        for name in names:
            subject = f"{wording.noun} {quoted(name)}"
            with about(subject):
                parameter = self._locate(name, sets)
            if parameter.kind == "aperture" and problem.permeability is not None:
                raise InputError(f"{subject} means the cubic law, but a permeability is given")
            if parameter in seen:
                raise InputError(f"{subject} sets what an earlier {wording.noun} sets")
            seen.add(parameter)
            self.by_name[name] = parameter

    def _locate(self, name: str, sets: FractureSets) -> Parameter:
        """Parse a name, and find the fractures, the boundary or the well that it refers to."""
        parameter = parse_parameter(name, self._wording.other_names)
        kind, target = parameter
        if parameter.is_property:
            self._fractures[name] = slice(None) if target is None else sets.positions(target)
            return parameter

        label = self._label_for(str(target))
        conditions = [condition for other, condition in self._labelled_conditions() if other == label]
        if any(getattr(condition, kind, None) is None for condition in conditions):
            raise InputError(f"{label} has no {kind} in the problem, and {self._wording.user} changes only values")
        if not conditions:
            added = Boundary(label, **{kind: 0.0})  # type: ignore[arg-type]
            self.problem = replace(self.problem, boundaries=[*self.problem.boundaries, added])
            if kind != "flux":  # a flux of 0 is the same as no boundary, but a head or a rate has no such default
                self._required.append(name)
        return Parameter(kind, label)

    def _labelled_conditions(self) -> list[tuple[str, Boundary | Well]]:
        """Each boundary and well after its key in reports. Several boundaries may share a key."""
        boundaries = [(boundary.label, boundary) for boundary in self.problem.boundaries]
        wells = [(well.name, well) for well in self.problem.wells]
        return [*boundaries, *wells]

    def _label_for(self, target: str) -> str:
        """The key in reports that a target refers to. A target is such a key, or else any spelling of a place."""
        labels = [label for label, _ in self._labelled_conditions()]
        if target in labels:
            return target
        try:
            place = check_place(target)
        except InputError:
            raise InputError(f"no such boundary or well; {suggestion(target, [*labels, 'xmin', 'xmax'])}") from None
        for boundary in self.problem.boundaries:
            if boundary.where == place and not boundary.ids:
                return boundary.label
        return str(place)

    def transmissivity_factors(self, values: Mapping[str, Any], model: Model) -> Floats:
        """The factor by which these values multiply each fracture's transmissivity in the model.

        Where sets overlap, a transmissivity or an aperture is that of the set with precedence, and all factors apply.
        """
        given = {self.by_name[name] for name in values}
        if any(kind == "aperture" and Parameter("transmissivity", target) in given for kind, target in given):
            raise InputError("it gives both a transmissivity and an aperture for the same fractures")

        ids = model.mesh.layout.fracture_ids
        factors = np.ones(len(ids))
        wanted = np.full(len(ids), np.nan)  # the new transmissivities, with NaN for no change
        for name in sorted((name for name in self._fractures if name in values), key=self._precedence):
            kind, target = self.by_name[name]
            fractures = self._fractures[name]
            numbers = self._check_numbers(name, values[name], ids)
            if kind == "factor":
                factors[fractures] *= numbers
                continue
            wanted[fractures] = self.problem.water.cubic_factor * numbers**3 if kind == "aperture" else numbers
            if target is None:  # a [fracture] table overrides the top-level value
                wanted[model.coefficients.has_own_conduction] = np.nan

        # The model's own transmissivity is NaN on a fracture where it is not one number.
        is_replaced = ~np.isnan(wanted)
        factors[is_replaced] *= (wanted / model.coefficients.uniform_transmissivity)[is_replaced]
        if np.isnan(factors).any():
            raise InputError(
                f"fracture {ids[np.isnan(factors).argmax()]} has a formula, a tensor or values by cell, "
                f"which only a {self._wording.noun} `factor` can change"
            )
        return factors

    def _precedence(self, name: str) -> int:
        """The rank by which a property's parameter overrides others. One for all fractures is the lowest."""
        target = self.by_name[name].target
        return -1 if target is None else precedence(target)

    def _check_numbers(self, name: str, value: Any, ids: Ints) -> float | Floats:
        """A property's value: one positive number or, if it applies to all fractures, perhaps one for each."""
        if self.by_name[name].target is None:
            if isinstance(value, PerFracture):
                return value.on(ids)
            if is_list(value):
                return PerFracture(value, name=name).on(ids)
        return check_number(value, f"{self._wording.noun} {name}", positive=True)

    def data(self, values: Mapping[str, Any], forcing: Forcing) -> Data:
        """The model's data, with these values for the heads, fluxes and rates."""
        noun = self._wording.noun
        for name in self._required:
            if name not in values:
                raise InputError(f"{noun} {name} is empty, and the problem has no value for it")
        changes: dict[str, dict[str, Any]] = {}  # the field to replace, by label
        for name, value in values.items():
            parameter = self.by_name[name]
            if not parameter.is_property:
                checked = check_value(value, f"{noun} {name}", allow_time=False)
                changes[str(parameter.target)] = {parameter.kind: checked}
        boundaries = [replace(boundary, **changes.get(boundary.label, {})) for boundary in self.problem.boundaries]
        wells = [replace(well, **changes.get(well.name, {})) for well in self.problem.wells]
        return forcing.at(0.0, boundaries, wells)
