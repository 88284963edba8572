"""The problem's coefficients as functions of place and time, fracture by fracture."""

from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from typing import NamedTuple, cast

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, offsets_of, stable_order
from dfnagg.errors import InputError
from dfnagg.flow.problem import Fracture, Problem, Variation
from dfnagg.flow.problem.carried import PerCell, properties_of, variable_values
from dfnagg.flow.problem.sets import Sets
from dfnagg.flow.problem.values import LARGEST, SMALLEST, PerFracture, Tensor, Value, as_formula
from dfnagg.flow.problem.variation import KEY
from dfnagg.formulas.formula import ONE, ZERO, Formula
from dfnagg.formulas.parsing import PROPERTY
from dfnagg.formulas.random_field import field_keys
from dfnagg.mesh.mesh import Mesh

Laws = Mapping[str, tuple[Formula, ...]]

# Besides x, y, z and t, laws use what is one number on a cell: the components of its sheet's axes, its T and S,
# the key of its random field, and its properties.
_AXES = [{name: Formula(f"{axis}{name}") for name in "xyz"} for axis in "uv"]
_T, _S = Formula("T"), Formula("S")


class Group(NamedTuple):
    """Those of some cells, by position, that share a law's formulas, and its variables that are one number on each."""

    rows: Ints
    formulas: tuple[Formula, ...]
    constants: Mapping[str, Floats]


class _Statement(NamedTuple):
    """What holds on some fractures. The conduction and the storage are None where they are one number on each cell."""

    #: Whether the conduction is a "transmissivity" or an "aperture".
    kind: str
    conduction: str | Tensor | None
    storage: str | None
    source: Value | None
    exact: Value | None
    initial: Value | None
    variation: Variation | None


class Coefficients:
    """Evaluates the laws "transmissivity" (uu, uv, vv in the sheet's axes), "source", "storativity", "initial",
    "exact", its in-plane "gradient", and "aperture" (any formula for it, times any variation). Fractures that differ
    only in a number share their formulas."""

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        layout, self._sheet = mesh.layout, mesh.sheet
        self.properties = properties_of(mesh)
        problem.check_fractures(layout.fracture_ids, self.properties, layout.families)
        self._problem, self._layout, ids = problem, layout, layout.fracture_ids
        self.default = problem.conduction(self.properties).without_permeability(ids, problem.water.cubic_factor)
        #: The variables of each cell, which hold where its sheet's number is NaN.
        self._of_cell: dict[str, Floats] = {}
        self._numbers = {"T": np.ones(len(ids)), "S": np.zeros(len(ids))}
        self._known: dict[_Statement, int] = {}
        tables, index = problem.tables_on(Sets.of(layout))
        members = np.split(stable_order(index), offsets_of(np.bincount(index))[1:-1])
        group = np.array([self._add_group(own, rows) for own, rows in zip(tables, members, strict=True)])[index]
        self._laws, self._group = [self._derive(*each) for each in self._known], group[layout.sheet_fracture]
        #: For each fracture: whether a [fracture] table gives its transmissivity or its aperture; and its
        #: transmissivity before any variation, if that is one number, else NaN.
        self.stated: Bools = np.array([own.conducts for own in tables])[index]
        self.uniform: Floats = np.where(
            np.array([each.conduction is None for each in self._known])[group], self._numbers["T"], np.nan
        )
        for name, values in self._of_cell.items():
            used = np.isnan(self._numbers[name])[layout.sheet_fracture[mesh.sheet]]
            _check_cells(mesh, values, used, "the mesh's " + (self.default.kind if name == "T" else "storativity"))
        self._of_sheet = {name: values[layout.sheet_fracture] for name, values in self._numbers.items()}
        for axis, components in enumerate(_AXES):
            self._of_sheet |= {str(part.what): layout.axes[:, axis, i] for i, part in enumerate(components.values())}
        variations = [each.variation for each in self._known]
        lengths = [own.correlation_length if own else np.inf for own in variations]
        #: For each sheet: that of its variation, or infinity.
        self.correlation_lengths: Floats = np.take(lengths, self._group)
        if any(variations):
            seeds = np.array([own.seed if own else 0 for own in variations])[self._group]
            self._of_sheet[str(KEY.what)] = field_keys(seeds, layout.sheet_ids)
        self._add_properties(mesh)

    def on(self, cells: Bools) -> "Coefficients":
        """For a mesh of only these cells. The `properties` and the `default` remain those of the whole mesh."""
        part = copy(self)
        if not cells.all():
            part._sheet, part._of_cell = self._sheet[cells], {name: own[cells] for name, own in self._of_cell.items()}
        return part

    def _add_group(self, own: Fracture, fractures: Ints) -> int:
        problem, properties, time = self._problem, self.properties, self._problem.time
        kind, conduction = self.default[:2]
        if own.transmissivity is not None:
            kind, conduction = "transmissivity", own.transmissivity
        elif own.aperture is not None:
            kind, conduction = "aperture", own.aperture
        storage = problem.storage(properties) if own.storativity is None else own.storativity
        variation = own.variation or problem.variation
        statement = _Statement(
            kind,
            self._take_numbers("T", conduction, fractures, cubic=kind == "aperture"),
            cast(str | None, self._take_numbers("S", storage, fractures, cubic=False)),
            problem.source if own.source is None else own.source,
            problem.exact if own.exact is None else own.exact,
            time.initial if own.initial is None and time is not None else own.initial,
            variation if variation and variation.variance else None,
        )
        return self._known.setdefault(statement, len(self._known))

    def _add_properties(self, mesh: Mesh) -> None:
        """Those that the formulas name."""
        uses = [{name for law in laws.values() for part in law for name in part.variables} for laws in self._laws]
        for variable in sorted(name for name in set().union(*uses) if name.startswith(PROPERTY)):
            name, needed = variable.removeprefix(PROPERTY), np.array([variable in own for own in uses])[self._group]
            values = variable_values(name, mesh, self.properties)
            if isinstance(values, PerCell):
                self._of_cell[variable], values = values.values, np.full(mesh.layout.sheets, np.nan)
            elif len(lacking := mesh.sheet[(np.isnan(values) & needed)[mesh.sheet]]):
                number = mesh.layout.sheet_ids[lacking[0]]
                raise InputError(f"a formula uses the {name} of fracture {number}, for which the network has none")
            self._of_sheet[variable] = values

    def _take_numbers(
        self, name: str, value: Value | Tensor | PerFracture | PerCell, fractures: Ints, cubic: bool
    ) -> str | Tensor | None:
        """Store a value that is one number on each fracture or cell, and return None; return any other as it is."""
        if isinstance(value, PerCell):
            if name not in self._of_cell:
                self._of_cell[name] = self._problem.water.cubic_factor * value.values**3 if cubic else value.values
            self._numbers[name][fractures] = np.nan
            return None
        if not isinstance(value, float | int | PerFracture):
            return value
        numbers = value.on(self._layout.fracture_ids)[fractures] if isinstance(value, PerFracture) else value
        self._numbers[name][fractures] = self._problem.water.cubic_factor * numbers**3 if cubic else numbers
        return None

    def _derive(
        self,
        kind: str,
        conduction: str | Tensor | None,
        storage: str | None,
        source: Value | None,
        exact: Value | None,
        initial: Value | None,
        variation: Variation | None,
    ) -> Laws:
        factor, width = (ONE if variation is None else variation.factor(of) for of in ("transmissivity", "aperture"))
        if conduction is None or isinstance(conduction, str):
            scalar = _T if conduction is None else as_formula(conduction)
            if conduction is not None and kind == "aperture":
                scalar, width = scalar**3 * self._problem.water.cubic_factor, scalar * width
            uu, uv = scalar * factor, ZERO
            vv = uu
        else:
            uu, uv, vv = (_between(_AXES[a], conduction, _AXES[b]) * factor for a, b in ((0, 0), (0, 1), (1, 1)))
        storativity = _S if storage is None else as_formula(storage)
        head = ZERO if exact is None else as_formula(exact)
        along, across = (head.derivative(axis) for axis in _AXES)
        if source is None:
            spreading = (uu * along + uv * across).derivative(_AXES[0]) + (uv * along + vv * across).derivative(
                _AXES[1]
            )
            inflow = storativity * head.derivative({"t": ONE}) - spreading
        else:
            inflow = as_formula(source)
        return {
            "transmissivity": (uu, uv, vv),
            "aperture": (width,),
            "storativity": (storativity,),
            "source": (inflow,),
            "exact": (head,),
            "gradient": (along, across),
            "initial": (head if initial is None else as_formula(initial),),
        }

    def uses(self, law: str, variables: Iterable[str]) -> bool:
        """Whether a law depends on any of these variables, on any fracture."""
        return any(not part.variables.isdisjoint(variables) for laws in self._laws for part in laws[law])

    def is_zero(self, law: str) -> bool:
        return all(part.what == 0 for laws in self._laws for part in laws[law])

    def from_aperture(self) -> Bools:
        """The sheets whose transmissivity is the cubic law's."""
        return np.isin(self._group, [group for key, group in self._known.items() if key.kind == "aperture"])

    def formulas(self, law: str, cells: Ints, most: int | None = None) -> Iterator[Group]:
        """A law on some cells, in groups of at `most` so many."""
        groups = self._group[self._sheet[cells]]
        for group in np.flatnonzero(np.bincount(groups)):
            formulas, members = self._laws[group][law], np.flatnonzero(groups == group)
            names = frozenset().union(*(formula.variables for formula in formulas)) & set(self._of_sheet)
            for rows in np.array_split(members, 1 if most is None else -(-len(members) // most)):
                yield Group(rows, formulas, {name: self._constant(name, cells[rows]) for name in names})

    def _constant(self, name: str, cells: Ints) -> Floats:
        values = self._of_sheet[name][self._sheet[cells]]
        return np.where(np.isnan(values), self._of_cell[name][cells], values) if name in self._of_cell else values

    def evaluate(self, law: str, cells: Ints, points: Floats, time: float = 0.0) -> Floats:
        """A law's components, along a first axis, at the points `points[i, :]` of the cell `cells[i]`."""
        values = np.empty((len(self._laws[0][law]), *points.shape[:2]))
        for members, formulas, constants in self.formulas(law, cells):
            rows = slice(None) if len(members) == len(cells) else members
            variables = {name: numbers[:, None] for name, numbers in constants.items()}
            variables |= {**coordinates(points[rows]), "t": np.array(time)}
            found = {formula: formula.evaluate(variables) for formula in set(formulas)}
            for component, formula in enumerate(formulas):
                values[component, rows] = found[formula]
        name = {"gradient": "the gradient of exact", "source": "source (given, or derived from exact)"}.get(law, law)
        self.require(np.abs(values).max(axis=0) <= LARGEST, f"{name} is undefined or infinite", cells, points)
        if law == "storativity":
            self.require(values[0] >= SMALLEST, "storativity is not positive", cells, points)
        if law == "transmissivity":
            uu, uv, vv = values
            positive = (uu >= SMALLEST) & (vv >= SMALLEST) & (uu * vv - uv * uv > 1e-14 * (uu + vv) ** 2)
            self.require(positive, "transmissivity is not positive in every direction", cells, points)
        return values

    def require(self, good: Bools, fault: str, cells: Ints, points: Floats) -> None:
        """Raise a fault at the first point that is not good."""
        if not good.all():
            row, column = np.unravel_index(good.argmin(), good.shape)
            place = ", ".join(f"{value:.7g}" for value in points[row, column])
            raise InputError(f"{fault} on fracture {self._layout.sheet_ids[self._sheet[cells[row]]]} at ({place})")


def _check_cells(mesh: Mesh, values: Floats, used: Bools, name: str) -> None:
    if (wrong := used & ~((values >= SMALLEST) & (values <= LARGEST))).any():
        cell = int(mesh.cell_data.get("input_cell", np.arange(mesh.cells))[wrong.argmax()])
        raise InputError(
            f"{name} must be positive, and is not on cell {cell} of fracture {mesh.fracture[wrong.argmax()]}"
        )


def coordinates(points: Floats) -> dict[str, Floats]:
    """Points as the variables of a formula."""
    return {name: np.ascontiguousarray(points[..., axis]) for axis, name in enumerate("xyz")}


def _between(left: Mapping[str, Formula], tensor: Tensor, right: Mapping[str, Formula]) -> Formula:
    """left . tensor . right"""
    terms = (
        a * as_formula(entry) * b
        for a, row in zip(left.values(), tensor, strict=True)
        for entry, b in zip(row, right.values(), strict=True)
    )
    return sum(terms, ZERO)
