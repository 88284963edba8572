"""The values of a problem's coefficients on the cells of a mesh. `coefficient_laws` lists them and their variables."""

import math
from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from typing import NamedTuple, cast

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, offsets_of, stable_order
from dfnagg.errors import InputError, point_text
from dfnagg.flow.model.coefficient_laws import LawInputs, derive_laws
from dfnagg.flow.problem import Fracture, Problem
from dfnagg.flow.problem.carried import PerCell, properties_of, variable_values
from dfnagg.flow.problem.sets import FractureSets
from dfnagg.flow.problem.values import LARGEST, SMALLEST, PerFracture, Tensor, Value
from dfnagg.flow.problem.variation import FIELD_KEY
from dfnagg.formulas.formula import Formula
from dfnagg.formulas.parsing import PROPERTY
from dfnagg.formulas.random_field import field_keys
from dfnagg.geometry.tensors import determinant
from dfnagg.mesh.mesh import Mesh

#: A transmissivity counts as singular if its determinant is no more than this share of the square of its trace.
_SINGULAR = 1e-14
#: What messages call a law, where that is not its name.
_IN_MESSAGES = {"gradient": "the gradient of exact", "source": "source (given, or derived from exact)"}


class FormulaGroup(NamedTuple):
    """Some of the cells or sides that were asked for, on which a law has the same formulas."""

    #: Their positions among those asked for.
    rows: Ints
    #: One for each component of the law.
    formulas: tuple[Formula, ...]
    #: The variables that are constant on a cell, with a value for each row.
    constants: Mapping[str, Floats]


class Coefficients:
    """Evaluates the laws of a problem on a mesh.

    Sheets with equal `LawInputs` form a *group*, which has one set of formulas. What differs within a group is held in
    variables that are constant on each sheet or on each cell.
    """

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        layout = mesh.layout
        ids = layout.fracture_ids
        self._problem = problem
        self._layout = layout
        self._sheet_of_cell = mesh.sheet
        self._cubic_factor = problem.water.cubic_factor
        #: The properties that the mesh or its network carries.
        self.properties = properties_of(mesh)
        problem.check_fractures(ids, self.properties, layout.families)
        #: The transmissivity or the aperture of the fractures that have none of their own.
        self.default_conduction = problem.conduction(self.properties).without_permeability(ids, self._cubic_factor)

        #: The variables T and S on each fracture.
        self._by_fracture = {"T": np.ones(len(ids)), "S": np.zeros(len(ids))}
        #: The variables that differ from cell to cell. They hold where the value on the cell's sheet is NaN.
        self._by_cell: dict[str, Floats] = {}
        tables, table_of_fracture = problem.tables_on(FractureSets.of(layout))
        inputs, group_of_fracture = self._group_fractures(tables, table_of_fracture)
        #: What is stated for each group.
        self._inputs = inputs
        self._laws = [derive_laws(stated, self._cubic_factor) for stated in inputs]
        self._group_of_sheet = group_of_fracture[layout.sheet_fracture]

        #: Whether a [fracture] table gives the transmissivity or the aperture of each fracture.
        self.has_own_conduction: Bools = np.array([table.conducts for table in tables])[table_of_fracture]
        is_number = np.array([stated.conduction is None for stated in inputs])[group_of_fracture]
        #: The transmissivity of each fracture before any random variation, if that is one number; else NaN.
        self.uniform_transmissivity: Floats = np.where(is_number, self._by_fracture["T"], np.nan)
        lengths = [stated.variation.correlation_length if stated.variation else np.inf for stated in inputs]
        #: The correlation length of the random variation on each sheet; infinity where there is none.
        self.correlation_lengths: Floats = np.take(lengths, self._group_of_sheet)

        self._check_cell_values(mesh)
        #: Every variable that is constant on a cell, with its value on each sheet.
        self._by_sheet = self._sheet_variables()
        self._add_properties(mesh)

    def _group_fractures(self, tables: list[Fracture], table_of_fracture: Ints) -> tuple[list[LawInputs], Ints]:
        """The inputs of each group, and the group of each fracture. It also stores the variables T and S."""
        ends = offsets_of(np.bincount(table_of_fracture))[1:-1]
        fractures_by_table = np.split(stable_order(table_of_fracture), ends)
        groups: dict[LawInputs, int] = {}
        group_of_table = []
        for table, fractures in zip(tables, fractures_by_table, strict=True):
            inputs = self._read_table(table, fractures)
            group_of_table.append(groups.setdefault(inputs, len(groups)))
        return list(groups), np.array(group_of_table)[table_of_fracture]

    def _read_table(self, table: Fracture, fractures: Ints) -> LawInputs:
        """What holds on the fractures of one [fracture] table: its own values, and else the problem's."""
        problem = self._problem
        kind, conduction = self.default_conduction.kind, self.default_conduction.value
        if table.transmissivity is not None:
            kind, conduction = "transmissivity", table.transmissivity
        elif table.aperture is not None:
            kind, conduction = "aperture", table.aperture
        storativity = problem.storage(self.properties) if table.storativity is None else table.storativity
        initial = table.initial
        if initial is None and problem.time is not None:
            initial = problem.time.initial
        variation = table.variation or problem.variation
        return LawInputs(
            kind=kind,
            conduction=self._store_numbers("T", conduction, fractures, is_aperture=kind == "aperture"),
            storativity=cast(str | None, self._store_numbers("S", storativity, fractures, is_aperture=False)),
            source=problem.source if table.source is None else table.source,
            exact=problem.exact if table.exact is None else table.exact,
            initial=initial,
            variation=variation if variation and variation.variance else None,
        )

    def _store_numbers(
        self, name: str, value: Value | Tensor | PerFracture | PerCell, fractures: Ints, is_aperture: bool
    ) -> str | Tensor | None:
        """Store plain numbers as the variable `name`, and return None. Return a formula or a tensor as it is."""

        def converted(numbers: Floats | float) -> Floats | float:
            return self._cubic_factor * numbers**3 if is_aperture else numbers

        if isinstance(value, PerCell):
            if name not in self._by_cell:
                self._by_cell[name] = np.asarray(converted(value.values))
            self._by_fracture[name][fractures] = np.nan
        elif isinstance(value, PerFracture):
            self._by_fracture[name][fractures] = converted(value.on(self._layout.fracture_ids)[fractures])
        elif isinstance(value, float | int):
            self._by_fracture[name][fractures] = converted(value)
        else:
            return value
        return None

    def _check_cell_values(self, mesh: Mesh) -> None:
        """Refuse a T or an S that is given by cell and is not positive, on a cell where it is used."""
        for name, values in self._by_cell.items():
            is_used = np.isnan(self._by_fracture[name])[mesh.layout.sheet_fracture[mesh.sheet]]
            is_wrong = is_used & ~((values >= SMALLEST) & (values <= LARGEST))
            if is_wrong.any():
                cell = is_wrong.argmax()
                input_cell = int(mesh.cell_data.get("input_cell", np.arange(mesh.cells))[cell])
                quantity = self.default_conduction.kind if name == "T" else "storativity"
                raise InputError(
                    f"the mesh's {quantity} must be positive, and is not on cell {input_cell} of fracture "
                    f"{mesh.fracture[cell]}"
                )

    def _sheet_variables(self) -> dict[str, Floats]:
        """The values on each sheet of T, S, the components of its axes and the key of any random field."""
        layout = self._layout
        variables = {name: values[layout.sheet_fracture] for name, values in self._by_fracture.items()}
        for row, axis in enumerate("uv"):
            for column, component in enumerate("xyz"):
                variables[axis + component] = layout.axes[:, row, column]
        variations = [stated.variation for stated in self._inputs]
        if any(variations):
            seeds = np.array([variation.seed if variation else 0 for variation in variations])
            variables[str(FIELD_KEY.symbol)] = field_keys(seeds[self._group_of_sheet], layout.sheet_ids)
        return variables

    def _add_properties(self, mesh: Mesh) -> None:
        """Add a variable for each property of the network or the mesh that a formula names."""
        used_by_group = [_variables_of(part for law in laws.values() for part in law) for laws in self._laws]
        for variable in sorted(name for name in set().union(*used_by_group) if name.startswith(PROPERTY)):
            name = variable.removeprefix(PROPERTY)
            values = variable_values(name, mesh, self.properties)
            if isinstance(values, PerCell):
                self._by_cell[variable] = values.values
                self._by_sheet[variable] = np.full(mesh.layout.sheets, np.nan)
                continue
            is_needed = np.array([variable in used for used in used_by_group])[self._group_of_sheet]
            is_lacking = np.isnan(values) & is_needed
            lacking_sheets = mesh.sheet[is_lacking[mesh.sheet]]  # only those that have cells
            if len(lacking_sheets):
                fracture = mesh.layout.sheet_ids[lacking_sheets[0]]
                raise InputError(f"a formula uses the {name} of fracture {fracture}, for which the network has none")
            self._by_sheet[variable] = values

    def on(self, is_kept: Bools) -> "Coefficients":
        """The coefficients on a mesh of only the kept cells. The public attributes remain those of the whole mesh."""
        part = copy(self)
        if not is_kept.all():
            part._sheet_of_cell = self._sheet_of_cell[is_kept]
            part._by_cell = {name: values[is_kept] for name, values in self._by_cell.items()}
        return part

    def uses(self, law: str, variables: Iterable[str]) -> bool:
        """Whether a law depends on any of these variables, such as "xyz", on any fracture."""
        return any(not formula.variables.isdisjoint(variables) for laws in self._laws for formula in laws[law])

    def is_zero(self, law: str) -> bool:
        """Whether a law is the number 0 on every fracture."""
        return all(formula.symbol == 0 for laws in self._laws for formula in laws[law])

    def sheets_with(self, law: str) -> Bools:
        """Whether a law is anything but the number 0 on each sheet."""
        by_group = [any(formula.symbol != 0 for formula in laws[law]) for laws in self._laws]
        return np.array(by_group, bool)[self._group_of_sheet]

    def from_aperture(self) -> Bools:
        """Whether the transmissivity of each sheet comes from an aperture, by the cubic law."""
        return np.array([stated.kind == "aperture" for stated in self._inputs], bool)[self._group_of_sheet]

    def formulas(self, law: str, cells: Ints, most: int | None = None) -> Iterator[FormulaGroup]:
        """The formulas of a law on some cells, in groups of at `most` so many cells."""
        group_of_row = self._group_of_sheet[self._sheet_of_cell[cells]]
        for group in np.flatnonzero(np.bincount(group_of_row)):
            formulas = self._laws[group][law]
            names = _variables_of(formulas) & set(self._by_sheet)
            members = np.flatnonzero(group_of_row == group)
            batches = 1 if most is None else math.ceil(len(members) / most)
            for rows in np.array_split(members, batches):
                yield FormulaGroup(rows, formulas, {name: self._constant(name, cells[rows]) for name in names})

    def _constant(self, name: str, cells: Ints) -> Floats:
        """The value of a variable on each of these cells."""
        values = self._by_sheet[name][self._sheet_of_cell[cells]]
        if name in self._by_cell:
            return np.where(np.isnan(values), self._by_cell[name][cells], values)
        return values

    def evaluate(self, law: str, cells: Ints, points: Floats, time: float = 0.0) -> Floats:
        """The checked values of a law, of shape (components, rows, points).

        `points` has the shape (rows, points, 3), and `points[i]` lie in the cell `cells[i]`.
        """
        components = len(self._laws[0][law])
        values = np.empty((components, *points.shape[:2]))
        for group in self.formulas(law, cells):
            rows = slice(None) if len(group.rows) == len(cells) else group.rows  # a slice spares a copy
            variables = {name: numbers[:, None] for name, numbers in group.constants.items()}
            variables |= {**coordinates(points[rows]), "t": np.array(time)}
            # Equal components, such as uu and vv of an isotropic transmissivity, are evaluated once.
            evaluated = {formula: formula.evaluate(variables) for formula in set(group.formulas)}
            for component, formula in enumerate(group.formulas):
                values[component, rows] = evaluated[formula]
        self._check_values(law, values, cells, points)
        return values

    def _check_values(self, law: str, values: Floats, cells: Ints, points: Floats) -> None:
        is_finite = np.abs(values).max(axis=0) <= LARGEST
        self.require(is_finite, f"{_IN_MESSAGES.get(law, law)} is undefined or infinite", cells, points)
        if law == "storativity":
            self.require(values[0] >= SMALLEST, "storativity is not positive", cells, points)
        if law == "transmissivity":
            uu, _, vv = values
            is_regular = determinant(np.moveaxis(values, 0, -1)) > _SINGULAR * (uu + vv) ** 2
            is_positive = (uu >= SMALLEST) & (vv >= SMALLEST) & is_regular
            self.require(is_positive, "transmissivity is not positive in every direction", cells, points)

    def require(self, is_good: Bools, fault: str, cells: Ints, points: Floats) -> None:
        """Raise an `InputError` that names the first point that is not good. The shapes are those of `evaluate`."""
        if not is_good.all():
            row, column = np.unravel_index(is_good.argmin(), is_good.shape)
            fracture = self._layout.sheet_ids[self._sheet_of_cell[cells[row]]]
            raise InputError(f"{fault} on fracture {fracture} at {point_text(points[row, column])}")


def _variables_of(formulas: Iterable[Formula]) -> set[str]:
    return {name for formula in formulas for name in formula.variables}


def coordinates(points: Floats) -> dict[str, Floats]:
    """Points as the variables x, y and z of a formula."""
    return {name: np.ascontiguousarray(points[..., axis]) for axis, name in enumerate("xyz")}
