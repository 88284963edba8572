"""Every figure of a report, as rows of dotted keys. Long lists, tables and what is yet to be found are left out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from dfnagg.lazy import found
from dfnagg.rounding import format_interval

Row = tuple[str, str]

#: The values by name that may have intervals, and their units in SI.
ANSWERS = {"flow": "m^3/s", "boundary_head": "m", "well_head": "m"}
_LONGEST_LIST = 12


def every_row(report: Mapping[str, Any], prefix: str = "") -> Iterator[Row]:
    for key, value in found(report).items():
        value = value.tolist() if hasattr(value, "tolist") else value
        if key == "seconds" and isinstance(value, Mapping):
            yield f"{prefix}seconds", f"{value['total']:.2f}"
        elif key.endswith("_bounds") and key.removesuffix("_bounds") in ANSWERS:
            continue
        elif key in ANSWERS and isinstance(value, Mapping):
            for name, number in value.items():
                yield f"{prefix}{key}.{name}", _text(number) + within(interval_of(report, key, name))
        elif key == "conductivity_bounds":
            yield from (
                (f"{prefix}{key}.{axis * 2}", format_interval(*ends)) for axis, ends in zip("xyz", value, strict=True)
            )
        elif isinstance(value, Mapping):
            if (len(value) <= _LONGEST_LIST or not prefix) and key != "fractures":
                yield from every_row(value, f"{prefix}{key}.")
        elif key != "bounds_caveats" and (not isinstance(value, list | tuple) or _is_short(value)):
            yield f"{prefix}{key}", _text(value)


def interval_of(report: Mapping[str, Any], kind: str, name: str) -> Sequence[float] | None:
    ends: Sequence[float] | None = report.get(f"{kind}_bounds", {}).get(name)
    return ends


def within(ends: Sequence[float] | None) -> str:
    return "" if ends is None else f"  in {format_interval(*ends)}"


def _is_short(items: Sequence[Any]) -> bool:
    return len(items) <= _LONGEST_LIST and not any(isinstance(item, Mapping) for item in items)


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_text, value)) + "]"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
