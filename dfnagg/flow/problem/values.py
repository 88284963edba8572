"""The kinds of value that a problem holds, and their checks.

A check takes a value and the `name` that messages call it by. It returns the value in its plain form, or raises an
InputError.
"""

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

#: A keyword in place of a property: the value that the network's file gives each fracture.
NETWORK = "network"
#: A keyword in place of a transmissivity: the one that the network's permeability [m^2] gives, across the aperture.
PERMEABILITY = "permeability"

# The limits on the size of a value, so that squares and products of a few values stay inside the range of a float.
SMALLEST = 1e-60
LARGEST = 1e60
#: The largest id of a fracture, up to which a float holds every whole number.
LARGEST_ID = 2**53

#: How far a tensor may be from symmetric, relative to its largest entry.
_ASYMMETRY = 1e-9


@dataclass(frozen=True, eq=False)
class PerFracture:
    """One positive value for each fracture."""

    values: ArrayLike
    #: The fracture of each value. With None, the values are in the order of the network's file.
    ids: ArrayLike | None = None
    #: What messages call the values.
    name: str = "the list of values"
    #: If the values are apertures: the permeabilities that their file lists beside them.
    permeability: "PerFracture | None" = None

    def on(self, fracture_ids: Ints) -> Floats:
        """The values, checked, in the order of a network's fractures."""
        values = np.array(self.values, np.float64)
        if values.shape != fracture_ids.shape:
            raise InputError(f"{self.name} has {values.size} values, but the network has {len(fracture_ids)} fractures")
        if self.ids is not None:
            ids = np.asarray(self.ids)
            missing = np.setdiff1d(fracture_ids, ids)
            if len(missing):
                raise InputError(f"{self.name} has no value for fracture {missing[0]}")
            rank_of_fracture = np.argsort(np.argsort(fracture_ids))
            values = values[np.argsort(ids)[rank_of_fracture]]
        is_in_range = (values >= SMALLEST) & (values <= LARGEST)
        if not is_in_range.all():
            wrong = is_in_range.argmin()
            with about(f"{self.name}, fracture {fracture_ids[wrong]}"):
                check_number(float(values[wrong]), "its value", positive=True)  # raises, and says why
        return values


def as_formula(value: Value) -> Formula:
    """The formula for a number or a text, which may use any property of a fracture."""
    return parse_formula(value, None) if isinstance(value, str) else Formula(value)


def is_list(value: Any) -> bool:
    """Whether a value is a list, a tuple or an array, and not a text or a single number."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def as_tuple(value: Any) -> tuple[Any, ...]:
    """The items of a list, or else the value as the only item."""
    return tuple(value) if is_list(value) else (value,)


def is_keyword(value: Any, keyword: str) -> bool:
    """Whether a value is this word. Unlike `==`, it is safe on a value that may be an array."""
    return isinstance(value, str) and value == keyword


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_nan(value: Any) -> bool:
    """Unlike `math.isnan`, this takes an integer that is too large for a float."""
    return bool(value != value)


def check_number(value: Any, name: str, positive: bool = False) -> float:
    """A number, which may be spelled as a formula with no variable."""
    if isinstance(value, str):
        with about(name):
            formula = parse_formula(value, None)
        if not formula.variables:
            value = formula.symbol
    if not _is_real(value):
        raise InputError(f"{name} must be a number, not {quoted(value)}")
    if _is_nan(value) or value in (math.inf, -math.inf):
        raise InputError(f"{name} must be a finite number, not {value}")
    if positive and value <= 0:
        raise InputError(f"{name} must be positive, not {quoted(value)}")
    least = SMALLEST if positive else -LARGEST
    if not least <= value <= LARGEST:
        raise InputError(f"{name} is out of range: {quoted(value)} is not between {SMALLEST:g} and {LARGEST:g} in size")
    return float(value)


def check_whole(value: Any, name: str, least: int, most: int) -> int:
    """A whole number from `least` to `most`."""
    if not _is_real(value) or _is_nan(value) or value % 1 != 0:
        raise InputError(f"{name} must be a whole number, not {quoted(value)}")
    if not least <= value <= most:
        raise InputError(f"{name} must be from {least:,} to {most:,}, not {quoted(value)}")
    return int(value)


def check_value(
    value: Any, name: str, positive: bool = False, allow_time: bool = True, allow_properties: bool = False
) -> Value:
    """A number, or a formula in x, y, z and, if allowed, the time t and a fracture's properties.

    Any name passes as a property here, since only the network can tell which it has. `positive` applies to a number.
    """
    if isinstance(value, str):
        with about(name):
            variables = parse_formula(value, None if allow_properties else ()).variables
        if "t" in variables and not allow_time:
            raise InputError(f"{name} cannot depend on the time t")
        if variables:
            return value
    elif not _is_real(value):
        raise InputError(f"{name} must be a number or a formula, not {quoted(value)}")
    return check_number(value, name, positive)


def check_steady_value(value: Any, name: str, positive: bool = False) -> Value:
    """A number, or a formula in x, y, z and a fracture's properties, but not in the time."""
    return check_value(value, name, positive, allow_time=False, allow_properties=True)


def check_point(value: Any, name: str) -> tuple[float, ...]:
    """Three numbers."""
    if not is_list(value) or len(value) != 3:
        raise InputError(f"{name} must be three numbers [x, y, z], not {quoted(value)}")
    return tuple(check_number(item, name) for item in value)


def check_property(value: Any, name: str) -> Value | Tensor | PerFracture:
    """A positive number, a formula, a keyword or a value for each fracture. A transmissivity may also be a tensor."""
    if isinstance(value, PerFracture):
        return value
    if is_keyword(value, NETWORK) or (name == "transmissivity" and is_keyword(value, PERMEABILITY)):
        return str(value)
    if not is_list(value):
        return check_steady_value(value, name, positive=True)
    if not any(is_list(row) for row in value):
        return PerFracture([check_number(item, name, positive=True) for item in value], name=f"the {name} list")
    if name != "transmissivity":
        raise InputError(f"{name} cannot be a tensor")
    return _check_tensor(value, name)


def _check_tensor(value: Any, name: str) -> Tensor:
    if len(value) != 3 or not all(is_list(row) and len(row) == 3 for row in value):
        raise InputError("a transmissivity tensor must be three rows of three values")
    rows = tuple(tuple(check_steady_value(entry, name) for entry in row) for row in value)
    scale = max((abs(entry) for row in rows for entry in row if isinstance(entry, float)), default=0.0)
    for i, j in ((0, 1), (0, 2), (1, 2)):
        upper, lower = rows[i][j], rows[j][i]
        if isinstance(upper, float) and isinstance(lower, float):
            is_symmetric = abs(upper - lower) <= _ASYMMETRY * scale
        else:
            is_symmetric = str(upper).replace(" ", "") == str(lower).replace(" ", "")
        if not is_symmetric:
            raise InputError(
                f"the transmissivity tensor must be symmetric, but row {i + 1}, column {j + 1} is {quoted(upper)} and "
                f"row {j + 1}, column {i + 1} is {quoted(lower)}"
            )
    return rows


def set_field(record: Any, name: str, value: Any) -> None:
    """Set a field of a frozen dataclass, while it is being made."""
    object.__setattr__(record, name, value)


def check_field(record: Any, name: str, check: Callable[..., Any], **rules: Any) -> None:
    """Replace a field of a frozen dataclass by `check(value, name, **rules)`, unless the field is None."""
    value = getattr(record, name)
    if value is not None:
        set_field(record, name, check(value, name, **rules))


def refuse_both(record: Any, first: str, second: str) -> None:
    """Refuse a record that gives both of two fields."""
    if getattr(record, first) is not None and getattr(record, second) is not None:
        raise InputError(f"give either {first} or {second}, not both")
