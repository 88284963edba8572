"""What a command prints when it is done: a line or two for each stage, and then the answer."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import click

from dfnagg.cli.answers import solve_rows, track_rows, upscale_rows
from dfnagg.cli.report_rows import Row, every_row
from dfnagg.errors import printable

#: The line of each stage that has a short summary. The reports of the other commands are short as they are.
#: A key of `_NOUNS` stands for its count with the noun, such as "3 cells".
_HEADLINES = {
    "mesh": "{fractures}, {traces}, {cells}",
    "agglomerate": "{cells} from {report[cells_before]:,}, of mean quality {report[quality][mean]:.2f}",
    "conform": "{report[vertices]:,} vertices, {report[trace_vertices]:,} of them on traces",
    "solve": "{dofs} at order {report[order]}, by {report[solver]}",
    "upscale": "{dofs} at order {report[order]}, by {report[solver]}",
    "track": "{particles}, {report[lost]:,} lost",
}
_NOUNS = {"fractures": "fracture", "traces": "trace", "cells": "cell", "dofs": "unknown", "particles": "particle"}
_ANSWER_ROWS = {"solve": solve_rows, "upscale": upscale_rows, "track": track_rows}


def summary(command: str, report: Mapping[str, Any], verbose: bool, is_in_si: bool) -> str:
    """The text that ends a command: a short summary, or every figure if `verbose` or if the command has none."""
    if verbose or command not in (*_HEADLINES, "run"):
        return "\n".join([click.style(command, bold=True), *_aligned(every_row(report))])

    is_run = command == "run"
    stages = {stage: report[stage] for stage in _HEADLINES if stage in report} if is_run else {command: report}
    width = max(map(len, stages))
    lines = []
    rows = []
    if "adaptive" in report:
        rows.append(("adaptive.estimate", f"{report['adaptive']['estimate']:.2g}"))
    for stage, figures in stages.items():
        lines.append(f"{click.style(stage.ljust(width), bold=True)}  {_headline(stage, figures)}")
        lines += [f"{'':{width}}  {note}" for note in _notes(stage, figures, is_in_si)]
        if stage in _ANSWER_ROWS:
            prefix = f"{stage}." if is_run else ""
            rows += [(prefix + key, text) for key, text in _ANSWER_ROWS[stage](figures, is_in_si)]
    return "\n".join([*lines, *_aligned(rows)])


def _headline(stage: str, report: Mapping[str, Any]) -> str:
    counts = {}
    for key, noun in _NOUNS.items():
        count = report.get(key)
        if isinstance(count, int):
            counts[key] = f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
    return _HEADLINES[stage].format(report=report, **counts)


def _notes(stage: str, report: Mapping[str, Any], is_in_si: bool) -> Iterator[str]:
    """The remarks that a reader needs in order to understand a stage's rows."""
    if stage == "solve" and "values_valid_from" in report:
        yield "the errors of transient flow are estimates, not bounds"
    if stage == "track" and "time" in report:
        yield "the quantiles are the times by which 5, 25, 50, 75 and 95% arrive"
        yield "their errors are one deviation of the sampling, and an estimate for the mesh"
    elif stage in ("solve", "upscale") and report["transmissivity_from"] == "default":
        yield "no units: the transmissivity is 1 where none is given"
    elif stage in ("solve", "upscale") and not is_in_si:
        result = "flows in m^3/s" if stage == "solve" else "K in m/s"
        yield f"in your units: {result} if T is in m^2/s and lengths in m"


def _aligned(rows: Iterable[Row]) -> list[str]:
    """The rows as indented lines, with their values in one column."""
    shown = [(printable(key), printable(text)) for key, text in rows]
    width = max((len(key) for key, _ in shown), default=0)
    return [f"  {key:<{width}}  {text}" for key, text in shown]
