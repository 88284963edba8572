"""The rows that answer a command's question, with no more digits than are known to be right.

Units are shown only if the values are known to be in SI: see `si_units.py`.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from dfnagg.cli.report_rows import ANSWER_UNITS, DIAGONAL, Row, interval_of, interval_suffix
from dfnagg.rounding import format_estimate, format_interval, format_value, format_within

#: A flow is shown as 0 if it and any interval are under this share of the greatest, since it is rounding error.
_FLOW_NOISE = 1e-12
#: A boundary's gross flows are shown if the lesser is over this share of the greater.
_NOTABLE_COUNTERFLOW = 1e-3
#: The dissipation is shown if its interval is this many times as wide as any other, for its size, and as `_NO_WIDTH`.
_NOTABLE_WIDTH = 1.5
_NO_WIDTH = 1e-5
#: The errors that a report may have, and the norms or projectors by which each is given.
_ERRORS = {"projector_error": ("nabla", "l2"), "errors": ("l2", "h1")}


def solve_rows(report: Mapping[str, Any], is_in_si: bool) -> Iterator[Row]:
    """The rows of a solve: any diagnostics and times, and then the flows and the heads."""
    if "condition" in report:
        yield "condition", f"{report['condition']:.3g}"
    for key, names in _ERRORS.items():
        if key in report:
            for name in names:
                yield f"{key}.{name}", format_value(report[key][name])
    if "valid_from" in report:
        yield from _validity_rows(report, is_in_si)
    if "time" in report:
        yield "time", f"{report['time']:.7g}" + _unit("s", is_in_si)
    yield from _proof_rows(report)
    if "dissipation_bounds" in report and _dissipation_says_more(report):
        ends = report["dissipation_bounds"]
        text = format_within(report["dissipation"], *ends) + _unit("m^4/s", is_in_si)
        yield "dissipation", text + interval_suffix(ends)
    yield from _gross_flow_rows(report, is_in_si)
    yield from _flow_and_head_rows(report, is_in_si)


def _dissipation_says_more(report: Mapping[str, Any]) -> bool:
    """Whether the dissipation shows an error of the mesh that the flows and the heads do not."""
    intervals = [ends for key in ANSWER_UNITS for ends in report.get(f"{key}_bounds", {}).values()]
    widths = [(high - low) / max(abs(low), abs(high)) for low, high in intervals if low * high > 0]
    low, high = report["dissipation_bounds"]
    return bool(low < high * (1 - _NOTABLE_WIDTH * max([_NO_WIDTH, *widths])))


def _validity_rows(report: Mapping[str, Any], is_in_si: bool) -> Iterator[Row]:
    """The time from which a transient result is valid, and that of each value if they differ."""
    times = {"valid_from": report["valid_from"]}
    by_value = report.get("values_valid_from", {})
    if len(set(by_value.values())) > 1:
        times |= {f"values_valid_from.{key}": time for key, time in by_value.items()}
    for key, time in times.items():
        yield key, "never" if time is None else f"{time:.3g}" + _unit("s", is_in_si)


def _flow_and_head_rows(report: Mapping[str, Any], is_in_si: bool) -> Iterator[Row]:
    flow_noise = _FLOW_NOISE * max(map(abs, report["flow"].values()), default=0.0)
    for key, unit in ANSWER_UNITS.items():
        for name, value in report.get(key, {}).items():
            ends = interval_of(report, key, name)
            if key == "flow" and ends is not None and max(map(abs, ends)) < flow_noise:
                text, ends = "0", None
            elif ends is not None:
                text = format_within(value, *ends)
            elif key == "flow":
                text = format_value(0.0 if abs(value) < flow_noise else value)
            else:
                head_range = report["head"]["max"] - report["head"]["min"]
                text = format_value(value, head_range)
            yield f"{key}.{name}", text + _unit(unit, is_in_si and math.isfinite(value)) + interval_suffix(ends)


def _gross_flow_rows(report: Mapping[str, Any], is_in_si: bool) -> Iterator[Row]:
    """The inflow and the outflow of each boundary through which a notable share of the water goes both ways."""
    for name in report.get("inflow", {}):
        gross = {kind: report[kind][name] for kind in ("inflow", "outflow")}
        noise = _FLOW_NOISE * report["balance"]["inflow"]
        if min(gross.values()) <= max(_NOTABLE_COUNTERFLOW * max(gross.values()), noise):
            continue
        for kind, value in gross.items():
            error = report.get(f"{kind}_errors", {}).get(name)
            text = format_value(value) if error is None else format_estimate(value, error)
            suffix = "" if error is None else f"  +- {error:.2g}, estimated"
            yield f"{kind}.{name}", text + _unit(ANSWER_UNITS["flow"], is_in_si) + suffix


def upscale_rows(report: Mapping[str, Any], is_in_si: bool) -> Iterator[Row]:
    """The rows of an upscaling: the principal values of the conductivity tensor, its diagonal, and their bounds."""
    unit = _unit("m/s", is_in_si)
    bounds = report.get("conductivity_bounds", ())
    yield from _proof_rows(report)
    if "principal_values" in report:
        values = ", ".join(f"{value:.3g}" for value in report["principal_values"])
        yield "principal_values", f"[{values}]{unit}"
    for axis, entry in enumerate(DIAGONAL):
        value = report["conductivity"][axis][axis]
        text = format_within(value, *bounds[axis]) if bounds else format_value(value)
        yield f"conductivity.{entry}", text + unit
    for entry, ends in zip(DIAGONAL, bounds, strict=False):
        yield f"conductivity_bounds.{entry}", format_interval(*ends) + unit


def track_rows(report: Mapping[str, Any], is_in_si: bool) -> Iterator[Row]:
    """The rows of particle tracking: where particles arrive, and when. The sampling error decides the digits."""
    for key in ("planes", "exits"):
        for name, arrivals in report.get(key, {}).items():
            yield f"{key}.{name}.share", format_estimate(arrivals["share"], arrivals["share_error"])
            if "mass" in arrivals:
                yield f"{key}.{name}.mass", f"{arrivals['mass']:.3g}"
    if "time" in report:
        times = ", ".join(map(format_estimate, report["time"]["quantiles"], report["time"]["quantile_errors"]))
        yield "time.quantiles", f"[{times}]" + _unit("s", is_in_si)
        for key in ("quantile_errors", "mesh_errors"):
            if key in report["time"]:
                errors = ", ".join(f"{error:.2g}" for error in report["time"][key])
                yield f"time.{key}", f"[{errors}]" + _unit("s", is_in_si)


def _proof_rows(report: Mapping[str, Any]) -> Iterator[Row]:
    if "bounds_proven" in report:
        yield "bounds_proven", str(report["bounds_proven"])


def _unit(symbol: str, is_shown: bool) -> str:
    return f" {symbol}" if is_shown else ""
