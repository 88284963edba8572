"""Every figure of a report as a row with a dotted key, for --verbose.

Long lists, tables, and lazy values that have not been computed are left out.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from dfnagg.lazy import known_entries
from dfnagg.rounding import format_interval

#: A dotted key, and its value as text.
Row = tuple[str, str]

#: The keys of a report that hold a value for each boundary or well, with their SI units. The intervals of those values
#: are under the same key with "_bounds" appended.
ANSWER_UNITS = {"flow": "m^3/s", "boundary_head": "m", "well_head": "m"}
#: The diagonal entries of the conductivity tensor.
DIAGONAL = ("xx", "yy", "zz")

#: Intervals are shown beside their values, and caveats as warnings.
_SHOWN_ELSEWHERE = ("bounds_caveats", *(f"{key}_bounds" for key in ANSWER_UNITS))
_LONGEST_LIST = 12


def every_row(report: Mapping[str, Any], prefix: str = "") -> Iterator[Row]:
    """The rows of a report and of the mappings inside it. Each key starts with `prefix`."""
    for key, value in known_entries(report).items():
        if key in _SHOWN_ELSEWHERE:
            continue
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, Mapping):
            yield from _mapping_rows(report, key, prefix)
        elif key == "conductivity_bounds":
            for entry, ends in zip(DIAGONAL, value, strict=True):
                yield f"{prefix}{key}.{entry}", format_interval(*ends)
        elif key == "dissipation_bounds":
            yield f"{prefix}{key}", format_interval(*value)
        elif not isinstance(value, list | tuple) or _is_short(value):
            yield f"{prefix}{key}", _as_text(value)


def _mapping_rows(report: Mapping[str, Any], key: str, prefix: str) -> Iterator[Row]:
    """The rows of `report[key]`. A long mapping is shown only if it is at the top, as a stage's report is in `run`."""
    mapping = report[key]
    if key == "seconds":
        yield f"{prefix}seconds", f"{mapping['total']:.2f}"
    elif key in ANSWER_UNITS:
        for name, number in mapping.items():
            yield f"{prefix}{key}.{name}", _as_text(number) + interval_suffix(interval_of(report, key, name))
    elif key != "fractures" and (len(mapping) <= _LONGEST_LIST or not prefix):
        yield from every_row(mapping, f"{prefix}{key}.")


def interval_of(report: Mapping[str, Any], key: str, name: str) -> Sequence[float] | None:
    """The lower and upper bound of `report[key][name]`, if it has them."""
    ends: Sequence[float] | None = report.get(f"{key}_bounds", {}).get(name)
    return ends


def interval_suffix(ends: Sequence[float] | None) -> str:
    """The text that follows a value to show its interval, if it has one."""
    return "" if ends is None else f"  in {format_interval(*ends)}"


def _is_short(items: Sequence[Any]) -> bool:
    return len(items) <= _LONGEST_LIST and not any(isinstance(item, Mapping) for item in items)


def _as_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_as_text, value)) + "]"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
