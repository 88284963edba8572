"""The kinds of value that a problem holds, and their checks. Each check returns the value in its plain form."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError, about, quoted
from dfnagg.formulas.formula import Formula
from dfnagg.formulas.parsing import parse_formula

#: A number, or the text of a formula.
Value = float | str
#: A symmetric 3x3 tensor in x, y, z.
Tensor = Sequence[Sequence[Value]]
#: As a transmissivity or an aperture: what the network's file says of each fracture.
NETWORK = "network"
#: As a transmissivity: the permeability [m^2] that the network's file gives, across the aperture.
PERMEABILITY = "permeability"
#: Squares and products of a few values must stay inside the range of a float.
SMALLEST, LARGEST = 1e-60, 1e60
LARGEST_ID = 2**53


@dataclass(frozen=True, eq=False)
class PerFracture:
    """One positive value for each fracture: for these `ids`, or else in the order of the network's file."""

    values: ArrayLike
    ids: ArrayLike | None = None
    #: How messages call it.
    name: str = "the list of values"
    #: Of apertures: the permeabilities that their file lists beside them.
    permeability: "PerFracture | None" = None

    def on(self, fracture_ids: Ints) -> Floats:
        """The values in the order of the network's fractures."""
        values = np.array(self.values, np.float64)
        if values.shape != fracture_ids.shape:
            raise InputError(f"{self.name} has {values.size} values, but the network has {len(fracture_ids)} fractures")
        if self.ids is not None:
            ids = np.asarray(self.ids)
            missing = np.setdiff1d(fracture_ids, ids)
            if len(missing):
                raise InputError(f"{self.name} has no value for fracture {missing[0]}")
            values = values[np.argsort(ids)[np.argsort(np.argsort(fracture_ids))]]
        good = (values >= SMALLEST) & (values <= LARGEST)
        if not good.all():
            with about(f"{self.name}, fracture {fracture_ids[good.argmin()]}"):
                check_number(float(values[good.argmin()]), "its value", positive=True)
        return values


def as_formula(value: Value) -> Formula:
    return parse_formula(value, None) if isinstance(value, str) else Formula(value)


def check_number(value: Any, name: str, positive: bool = False) -> float:
    """A number, which may be spelled as a formula with no variable."""
    if isinstance(value, str):
        with about(name):
            formula = parse_formula(value, None)
        value = value if formula.variables else formula.what
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {quoted(value)}")
    if value != value or value in (math.inf, -math.inf):
        raise InputError(f"{name} must be a finite number, not {value}")
    if positive and value <= 0:
        raise InputError(f"{name} must be positive, not {quoted(value)}")
    if not (SMALLEST if positive else -LARGEST) <= value <= LARGEST:  # type: ignore[operator]
        raise InputError(f"{name} is out of range: {quoted(value)} is not between {SMALLEST:g} and {LARGEST:g} in size")
    return float(value)


def check_whole(value: Any, name: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value != value or value % 1:
        raise InputError(f"{name} must be a whole number, not {quoted(value)}")
    if not least <= value <= most:  # type: ignore[operator]
        raise InputError(f"{name} must be from {least:,} to {most:,}, not {quoted(value)}")
    return int(value)  # type: ignore[call-overload,no-any-return]


def check_value(value: Any, name: str, positive: bool = False, timed: bool = True, carried: bool = False) -> Value:
    """A number, or a formula in x, y, z; if it may be `timed`, t; and perhaps the properties that a network `carried`,
    whose names can be checked only against that."""
    if isinstance(value, str):
        with about(name):
            variables = parse_formula(value, None if carried else ()).variables
        if "t" in variables and not timed:
            raise InputError(f"{name} cannot depend on the time t")
        if variables:
            return value
    elif isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number or a formula, not {quoted(value)}")
    return check_number(value, name, positive)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def check_point(value: Any, name: str) -> tuple[float, ...]:
    if not is_list(value) or len(value) != 3:
        raise InputError(f"{name} must be three numbers [x, y, z], not {quoted(value)}")
    return tuple(check_number(item, name) for item in value)


def check_property(value: Any, name: str) -> Value | Tensor | PerFracture:
    """A positive number or formula, a value for each fracture, or as a transmissivity a tensor."""
    if isinstance(value, PerFracture) or (isinstance(value, str) and value == NETWORK):
        return value
    if name == "transmissivity" and isinstance(value, str) and value == PERMEABILITY:
        return value
    if not is_list(value):
        return check_value(value, name, positive=True, timed=False, carried=True)
    if not any(is_list(row) for row in value):
        return PerFracture([check_number(item, name, positive=True) for item in value], name=f"the {name} list")
    if name != "transmissivity":
        raise InputError(f"{name} cannot be a tensor")
    if len(value) != 3 or not all(is_list(row) and len(row) == 3 for row in value):
        raise InputError("a transmissivity tensor must be three rows of three values")
    rows = [tuple(check_value(entry, name, timed=False, carried=True) for entry in row) for row in value]
    scale = max((abs(entry) for row in rows for entry in row if isinstance(entry, float)), default=0.0)
    for i, j in ((0, 1), (0, 2), (1, 2)):
        a, b = rows[i][j], rows[j][i]
        close = isinstance(a, float) and isinstance(b, float) and abs(a - b) <= 1e-9 * scale
        if not close and str(a).replace(" ", "") != str(b).replace(" ", ""):
            raise InputError(
                f"the transmissivity tensor must be symmetric, but row {i + 1}, column {j + 1} is {quoted(a)} and "
                f"row {j + 1}, column {i + 1} is {quoted(b)}"
            )
    return tuple(rows)


def settle(record: Any, name: str, check: Callable[..., Any], **rules: Any) -> None:
    """Replace a field of a frozen record by its checked form, unless it is None."""
    if getattr(record, name) is not None:
        object.__setattr__(record, name, check(getattr(record, name), name, **rules))


def one_of(record: Any, first: str, second: str, needed: bool = True) -> None:
    given = (getattr(record, first) is not None) + (getattr(record, second) is not None)
    if given > 1 or (needed and not given):
        raise InputError(f"give either {first} or {second}{', not both' * (given > 1)}")


def listed(value: Any) -> tuple[Any, ...]:
    return tuple(value) if is_list(value) else (value,)
