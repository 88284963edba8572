"""What a command prints when it is done: a line or two for each stage, and then the answer."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import click

from dfnagg.cli.answers import solve_rows, track_rows, upscale_rows
from dfnagg.cli.report_rows import Row, every_row
from dfnagg.errors import printable

#: The commands that have a short summary. The reports of the others are short as they are.
_LINES = {
    "mesh": "{fractures}, {traces}, {cells}",
    "agglomerate": "{cells} from {r[cells_before]:,}, of mean quality {r[quality][mean]:.2f}",
    "conform": "{r[vertices]:,} vertices, {r[trace_vertices]:,} of them on traces",
    "solve": "{dofs} at order {r[order]}, by {r[solver]}",
    "upscale": "{dofs} at order {r[order]}, by {r[solver]}",
    "track": "{particles}, {r[lost]:,} lost",
}
_NOUNS = {"fractures": "fracture", "traces": "trace", "cells": "cell", "dofs": "unknown", "particles": "particle"}
_ROWS = {"solve": solve_rows, "upscale": upscale_rows, "track": track_rows}


def summary(command: str, report: Mapping[str, Any], verbose: bool, in_si: bool) -> str:
    if verbose or command not in (*_LINES, "run"):
        return "\n".join([click.style(command, bold=True), *_table(every_row(report))])
    stages = {stage: report[stage] for stage in _LINES if stage in report} if command == "run" else {command: report}
    width, lines, rows = max(map(len, stages)), [], []
    if "adaptive" in report:
        rows.append(("adaptive.estimate", f"{report['adaptive']['estimate']:.2g}"))
    for stage, figures in stages.items():
        lines.append(f"{click.style(stage.ljust(width), bold=True)}  {_line(stage, figures)}")
        lines += [f"{'':{width}}  {note}" for note in _notes(stage, figures, in_si)]
        prefix = f"{stage}." * (command == "run")
        rows += [(prefix + key, text) for key, text in _ROWS[stage](figures, in_si)] if stage in _ROWS else []
    return "\n".join([*lines, *_table(rows)])


def _line(stage: str, report: Mapping[str, Any]) -> str:
    counts = {key: report[key] for key in _NOUNS if isinstance(report.get(key), int)}
    nouns = {key: f"{count:,} {_NOUNS[key]}{'s' * (count != 1)}" for key, count in counts.items()}
    return _LINES[stage].format(r=report, **nouns)


def _notes(stage: str, report: Mapping[str, Any], in_si: bool) -> Iterator[str]:
    """What it takes to read the rows."""
    if stage == "track" and "time" in report:
        yield "the quantiles are the times by which 5, 25, 50, 75 and 95% arrive"
    elif stage in ("solve", "upscale") and report["transmissivity_from"] == "default":
        yield "no units: the transmissivity is 1 where none is given"
    elif stage in ("solve", "upscale") and not in_si:
        result = "flows in m^3/s" if stage == "solve" else "K in m/s"
        yield f"in your units: {result} if T is in m^2/s and lengths in m"


def _table(rows: Iterable[Row]) -> list[str]:
    shown = [(printable(key), printable(text)) for key, text in rows]
    width = max((len(key) for key, _ in shown), default=0)
    return [f"  {key:<{width}}  {text}" for key, text in shown]
