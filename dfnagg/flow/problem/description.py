"""A problem as it is recorded in a solved mesh."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from dfnagg.flow.problem.places import Patch, Plane
from dfnagg.flow.problem.values import NETWORK, PerFracture

#: What follows the count that stands for a value for each fracture.
_COUNTED = " values"


def describe(value: Any) -> Any:
    """A problem, or a part of one, as JSON data for a mesh's history. Values per fracture are only counted."""
    if isinstance(value, PerFracture):
        return f"{np.size(value.values)}{_COUNTED}"
    if isinstance(value, Plane | Patch):
        return str(value)
    if is_dataclass(value):
        parts = {field.name: describe(getattr(value, field.name)) for field in fields(value)}
        return {name: part for name, part in parts.items() if part not in (None, [], {})}
    if isinstance(value, dict):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [describe(item) for item in value]
    return value


def describes_formula(aperture: Any) -> bool:
    """Whether the description of an aperture is the text of a formula."""
    return isinstance(aperture, str) and aperture != NETWORK and not aperture.endswith(_COUNTED)
