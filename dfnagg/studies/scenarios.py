"""What one row of a sweep may change, and how that applies to a model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError, about, quoted, suggestion
from dfnagg.flow.model.data import Data, Forcing
from dfnagg.flow.model.model import Model
from dfnagg.flow.problem import Boundary, Problem
from dfnagg.flow.problem.places import check_place
from dfnagg.flow.problem.sets import Key, Sets, check_set, precedence
from dfnagg.flow.problem.values import PerFracture, check_number, check_value, is_list
from dfnagg.network.layout import Layout

PROPERTIES = ("transmissivity", "aperture", "factor")
VALUES = ("head", "flux", "rate")


@dataclass(frozen=True)
class Scenario:
    """Values by column: "transmissivity", "aperture" or "factor", alone or with ".ID"; "head.NAME", "flux.NAME" or
    "rate.NAME". What it leaves out is as in the problem."""

    name: str
    values: Mapping[str, Any]
    #: How messages call it, and why it could not be read.
    place: str = ""
    fault: str | None = None


class Column(NamedTuple):
    kind: str
    #: The name of a boundary or well; or a fracture or a set of them, and None for every fracture.
    target: Key | None


def parse_column(heading: str) -> Column:
    """A heading that is only a fracture's id stands for its transmissivity."""
    kind, _, target = ("transmissivity", "", heading) if heading.isdigit() else heading.partition(".")
    kind, target = kind.strip().lower(), target.strip()
    with about(f"column {quoted(heading)}"):
        if kind not in (*PROPERTIES, *VALUES):
            raise InputError(f"unknown quantity; {suggestion(kind, ('scenario', *PROPERTIES, *VALUES))}")
        if kind in VALUES:
            if not target:
                raise InputError(f"name a boundary or a well, as in {kind}.xmin")
            return Column(kind, target)
        return Column(kind, check_set(target) if target else None)


class Changes:
    """The columns of a sweep, checked against its problem. A column for a place that has no boundary adds one."""

    def __init__(self, headings: Iterable[str], problem: Problem, layout: Layout) -> None:
        if problem.time is not None or problem.has_exact:
            raise InputError("a sweep solves steady flow with given sources: remove [time] and exact from the problem")
        self.columns: dict[str, Column] = {}
        #: The heads and rates that the problem lacks, which every scenario must therefore fill. No flux is a flux of 0.
        self._needed: list[str] = []
        #: The positions of the fractures that each column of properties is for.
        self._fractures: dict[str, Ints | slice] = {}
        boundaries, seen, sets = list(problem.boundaries), set(), Sets.of(layout)
        for heading in headings:
            kind, target = parse_column(heading)
            with about(f"column {quoted(heading)}"):
                if kind in VALUES:
                    target = self._find_or_add(heading, kind, str(target), boundaries, problem)
                else:
                    self._fractures[heading] = slice(None) if target is None else sets.positions(target)
            if kind == "aperture" and problem.permeability is not None:
                raise InputError(f"column {quoted(heading)} means the cubic law, but a permeability is given")
            if (kind, target) in seen:
                raise InputError(f"column {quoted(heading)} sets what an earlier column sets")
            seen.add((kind, target))
            self.columns[heading] = Column(kind, target)
        self.problem = replace(problem, boundaries=boundaries)

    def _find_or_add(self, heading: str, kind: str, name: str, boundaries: list[Boundary], problem: Problem) -> str:
        named = [(boundary.label, boundary) for boundary in boundaries] + [(well.name, well) for well in problem.wells]
        if name not in dict(named):
            try:
                place = check_place(name)
            except InputError:
                raise InputError(
                    f"no such boundary or well; {suggestion(name, [*dict(named), 'xmin', 'xmax'])}"
                ) from None
            name = next((part.label for part in boundaries if part.where == place and not part.ids), str(place))
        parts = [part for label, part in named if label == name]
        if any(getattr(part, kind, None) is None for part in parts):
            raise InputError(f"{name} has no {kind} in the problem, and a sweep changes only values")
        if not parts:
            boundaries.append(Boundary(name, **{kind: 0.0}))  # type: ignore[arg-type]
            self._needed += [heading] * (kind != "flux")
        return name

    def factors(self, scenario: Scenario, model: Model) -> Floats:
        """By how much the scenario multiplies each fracture's transmissivity."""
        ids, problem = model.mesh.layout.fracture_ids, self.problem
        filled = {self.columns[heading] for heading in scenario.values}
        if any(kind == "aperture" and ("transmissivity", target) in filled for kind, target in filled):
            raise InputError("it gives both a transmissivity and an aperture for the same fractures")
        wanted, factors = np.full(len(ids), np.nan), np.ones(len(ids))
        for heading in sorted(filter(scenario.values.__contains__, self._fractures), key=self._precedence):
            (kind, target), value, chosen = self.columns[heading], scenario.values[heading], self._fractures[heading]
            numbers: Any
            if target is None and (is_list(value) or isinstance(value, PerFracture)):
                numbers = (value if isinstance(value, PerFracture) else PerFracture(value, name=heading)).on(ids)
            else:
                numbers = check_number(value, f"column {heading}", positive=True)
            if kind == "factor":
                factors[chosen] *= numbers
                continue
            wanted[chosen] = problem.water.cubic_factor * numbers**3 if kind == "aperture" else numbers
            if target is None:
                wanted[model.coefficients.stated] = np.nan
        given = ~np.isnan(wanted)
        factors[given] *= (wanted / model.coefficients.uniform)[given]
        if np.isnan(factors).any():
            number = ids[np.isnan(factors).argmax()]
            cause = "has a formula, a tensor or values by cell, which only a column `factor` can change"
            raise InputError(f"fracture {number} {cause}")
        return factors

    def _precedence(self, heading: str) -> int:
        target = self.columns[heading].target
        return -1 if target is None else precedence(target)

    def data(self, scenario: Scenario, forcing: Forcing) -> Data:
        """The scenario's heads, fluxes and rates."""
        for heading in self._needed:
            if heading not in scenario.values:
                raise InputError(f"column {heading} is empty, and the problem has no value for it")
        changed: dict[Any, dict[str, Any]] = {}
        for heading, value in scenario.values.items():
            kind, target = self.columns[heading]
            if kind in VALUES:
                changed[target] = {kind: check_value(value, f"column {heading}", timed=False)}
        boundaries = [replace(part, **changed.get(part.label, {})) for part in self.problem.boundaries]
        return forcing.at(0.0, boundaries, [replace(part, **changed.get(part.name, {})) for part in self.problem.wells])
