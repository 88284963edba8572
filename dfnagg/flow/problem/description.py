"""A problem as it is recorded in a solved mesh."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from dfnagg.flow.problem.places import Patch, Plane
from dfnagg.flow.problem.values import PerFracture


def describe(value: Any) -> Any:
    """A problem, or a part of one, as JSON data for a mesh's history. Values per fracture are only counted."""
    if isinstance(value, PerFracture):
        return f"{np.size(value.values)} values"
    if isinstance(value, Plane | Patch):
        return str(value)
    if is_dataclass(value):
        parts = {part.name: describe(getattr(value, part.name)) for part in fields(value)}
        return {name: part for name, part in parts.items() if part not in (None, [], {})}
    if isinstance(value, dict):
        return {str(key): describe(item) for key, item in value.items()}
    return [describe(item) for item in value] if isinstance(value, tuple) else value
