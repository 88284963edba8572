"""Reports as strict JSON: arrays become lists, and numbers that are not finite become null.

Each key of a mapping, and each row of a table, has a line. Python's compiled encoder is many times faster than its
other one but cannot indent, so this module lays out the lines and leaves the values to the compiled encoder.
"""

import json
import math
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

from dfnagg.io.files import PathLike, atomic_output

#: The tab marks the gaps between items. It cannot be mistaken, since a tab inside a string is escaped.
_ENCODER = json.JSONEncoder(allow_nan=False, check_circular=False, separators=(",\t", ": "))
_ROWS_AT_ONCE = 5000
_INDENT = "  "


def to_json(value: Any) -> str:
    """The JSON text of a report."""
    return "".join([*_fragments(value, "\n"), "\n"])


def write_json(value: Any, path: PathLike) -> None:
    """Write a report, atomically, without holding all its text at once."""
    with atomic_output(path) as stream:
        stream.writelines(fragment.encode() for fragment in chain(_fragments(value, "\n"), "\n"))


def _fragments(value: Any, margin: str) -> Iterator[str]:
    """The text of a value, in parts. `margin` is a line break and the indentation of the line on which it starts."""
    if _is_mapping(value) and len(value):
        yield from _mapping_fragments(value, margin)
    elif isinstance(value, list | tuple) and value and _is_mapping(value[0]):
        yield from _table_fragments(value, margin)
    else:
        yield _encode(value).replace("\t", " ")


def _mapping_fragments(mapping: Any, margin: str) -> Iterator[str]:
    inner = margin + _INDENT
    opening = "{"
    for key, item in mapping.items():
        yield f"{opening}{inner}{json.dumps(str(key))}: "
        yield from _fragments(item, inner)
        opening = ","
    yield margin + "}"


def _table_fragments(rows: Sequence[Any], margin: str) -> Iterator[str]:
    inner = margin + _INDENT
    opening = "["
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        without_brackets = _encode(rows[first : first + _ROWS_AT_ONCE])[1:-1]
        lines = without_brackets.replace("},\t{", "}," + inner + "{")
        yield opening + inner + lines.replace("\t", " ")
        opening = ","
    yield margin + "]"


def _is_mapping(value: Any) -> bool:
    return hasattr(value, "items")


def _encode(value: Any) -> str:
    """One line of JSON. Most values need no conversion, so that is tried first."""
    try:
        return _ENCODER.encode(value)
    except (TypeError, ValueError):
        return _ENCODER.encode(_in_builtin_types(value))


def _in_builtin_types(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if _is_mapping(value):
        return {str(key): _in_builtin_types(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_in_builtin_types(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
