"""The rows that answer a command's question, with their units and no more digits than they deserve."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from dfnagg.cli.report_rows import ANSWERS, Row, interval_of, within
from dfnagg.rounding import format_estimate, format_interval, format_value, format_within

#: A flow with no interval that is under this share of the greatest is rounding.
_NOISE = 1e-12


def solve_rows(report: Mapping[str, Any], in_si: bool) -> Iterator[Row]:
    """What was asked for besides, and then the flows and the heads."""
    if "condition" in report:
        yield "condition", f"{report['condition']:.3g}"
    for group, names in (("projector_error", ("nabla", "l2")), ("errors", ("l2", "h1"))):
        yield from ((f"{group}.{name}", format_value(report[group][name])) for name in names if group in report)
    if "valid_from" in report:
        yield "valid_from", f"{report['valid_from']:.3g}{' s' * in_si}"
    if "time" in report:
        yield "time", f"{report['time']:.7g}{' s' * in_si}"
    yield from _proof(report)
    noise = _NOISE * max(map(abs, report["flow"].values()), default=0.0)
    for kind, unit in ANSWERS.items():
        for name, value in report.get(kind, {}).items():
            if (ends := interval_of(report, kind, name)) is not None:
                text = format_within(value, *ends)
            elif kind == "flow":
                text = format_value(0.0 if abs(value) < noise else value)
            else:
                text = format_value(value, report["head"]["max"] - report["head"]["min"])
            yield f"{kind}.{name}", text + f" {unit}" * (in_si and math.isfinite(value)) + within(ends)


def upscale_rows(report: Mapping[str, Any], in_si: bool) -> Iterator[Row]:
    unit, bounds = " m/s" * in_si, report.get("conductivity_bounds", ())
    yield from _proof(report)
    if "principal_values" in report:
        yield "principal_values", f"[{', '.join(f'{value:.3g}' for value in report['principal_values'])}]{unit}"
    for at, axis in enumerate("xyz"):
        value = report["conductivity"][at][at]
        yield f"conductivity.{axis * 2}", (format_within(value, *bounds[at]) if bounds else format_value(value)) + unit
    for axis, ends in zip("xyz", bounds, strict=False):
        yield f"conductivity_bounds.{axis * 2}", format_interval(*ends) + unit


def track_rows(report: Mapping[str, Any], in_si: bool) -> Iterator[Row]:
    """Digits follow the errors of the sampling."""
    for kind in ("planes", "exits"):
        for name, place in report.get(kind, {}).items():
            yield f"{kind}.{name}.share", format_estimate(place["share"], place["share_error"])
            if "mass" in place:
                yield f"{kind}.{name}.mass", f"{place['mass']:.3g}"
    if "time" in report:
        times = map(format_estimate, report["time"]["quantiles"], report["time"]["quantile_errors"])
        yield "time.quantiles", f"[{', '.join(times)}]{' s' * in_si}"


def _proof(report: Mapping[str, Any]) -> Iterator[Row]:
    if "bounds_proven" in report:
        yield "bounds_proven", str(report["bounds_proven"])
