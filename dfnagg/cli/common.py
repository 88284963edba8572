"""The options and the run-time behaviour that subcommands share."""

import functools
import logging
import math
import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple, TypeVar

import click

from dfnagg.errors import DfnError, InputError
from dfnagg.runtime.ranks import ALONE, Ranks

Command = Callable[..., Any]
Report = Mapping[str, Any]
Record = TypeVar("Record")

#: The arguments that name a command's input, and the endings that promise a format other than VTU.
_INPUTS = ("network", "mesh", "file", "config", "problem")
_OTHER_FORMATS = (
    ".csv",
    ".dat",
    ".fab",
    ".json",
    ".msh",
    ".obj",
    ".off",
    ".ply",
    ".png",
    ".stl",
    ".toml",
    ".vtk",
    ".xdmf",
)


class Measured(NamedTuple):
    """A report, and whether its values are known to be in metres and seconds."""

    report: Report
    in_si: bool


class Unfinished(DfnError):
    """A command fell short of what was asked, but has results to report."""

    def __init__(self, message: str, report: Report | Measured) -> None:
        super().__init__(message)
        self.report = report


class Number(click.FloatRange):
    """A float in a range that, unlike click's own, refuses NaN and infinity."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


POSITIVE = Number(min=0, min_open=True)


def options(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Several click options as one decorator."""
    return lambda command: functools.reduce(lambda inner, outer: outer(inner), reversed(decorators), command)


def section(title: str, *decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """`options` that the help of a `Sectioned` command lists under a title."""

    def decorate(command: Command) -> Command:
        before = len(getattr(command, "__click_params__", ()))
        command = options(*decorators)(command)
        for option in vars(command)["__click_params__"][before:]:
            option.section = title
        return command

    return decorate


class Sectioned(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                sections.setdefault(getattr(option, "section", "Options"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def take(kind: type[Record], arguments: dict[str, Any]) -> Record:
    """Make a dataclass from the arguments that its fields name, and take those out. None leaves a field's default."""
    given = {field.name: arguments.pop(field.name) for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: value for name, value in given.items() if value is not None})


output_option = click.option(
    "-o", "--output", default="-", metavar="FILE", help="Output file [default: standard output]."
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS|FILE", help="Run the parallel work on this dask.distributed scheduler."
)


def current_ranks() -> Ranks:
    return click.get_current_context().obj or ALONE


def on_first_rank(path: str) -> str:
    """The other ranks take part in finding what is written, and discard their copy."""
    return os.devnull if current_ranks().number else path


def reporting(command: Command) -> Command:
    """Add --jobs, --quiet, --verbose and --report to a command that takes `jobs` and returns its report.

    The library's log messages and progress go to standard error while it runs, and then the report does.
    """

    @click.option("-j", "--jobs", type=click.IntRange(1, 4096), metavar="N", help="Cores to use [default: all].")
    @click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
    @click.option("-v", "--verbose", is_flag=True, help="Print every figure, to seven digits.")
    @click.option("--report", metavar="FILE.json", help="Also write the figures to this file.")
    @functools.wraps(command)
    def wrapped(quiet: bool, verbose: bool, report: str | None, **arguments: Any) -> None:
        from dfnagg.cli.console import console
        from dfnagg.cli.summaries import summary
        from dfnagg.io.files import check_writable, write_json
        from dfnagg.version import VERSION

        if report is not None:
            check_writable(
                report,
                [value for name, value in arguments.items() if name in _INPUTS] + list(arguments.get("meshes", ())),
            )
            if report == arguments.get("output"):
                raise InputError(f"--report and --output both go to {'standard output' if report == '-' else report}")
        shortfall, ranks = None, current_ranks()
        with console(quiet, silent=ranks.number > 0) as warnings:
            try:
                figures = command(**arguments)
            except Unfinished as error:
                figures, shortfall = error.report, error
            for message in ranks.sum(warnings[:]):
                logging.getLogger("dfnagg").warning("%s", message)
        figures, in_si = figures if isinstance(figures, Measured) else (figures, False)
        if report is not None:
            write_json({**figures, "warnings": warnings, "version": VERSION}, on_first_rank(report))
        if not quiet and ranks.number == 0:
            click.echo(summary(command.__module__.rpartition(".")[2], figures, verbose, in_si), err=True)
        if shortfall is not None:
            raise shortfall

    return wrapped


def check_mesh_output(output: str, *inputs: str) -> None:
    """Refuse, before any work, an output that mesh data cannot go to."""
    from dfnagg.io.files import check_writable

    if output == "-" and sys.stdout.isatty():
        raise InputError("mesh data is not written to a terminal: give -o FILE, or pipe it to the next stage")
    if output.lower().endswith(_OTHER_FORMATS):
        raise InputError(f"{output}: meshes are written as VTU, so end the name in .vtu; `meshio convert` makes others")
    check_writable(output, inputs)
