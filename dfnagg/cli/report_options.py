"""The options of every command that does work and reports on it: --jobs, --quiet, --verbose, --report, --scheduler."""

import functools
import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import click

from dfnagg.cli.current_ranks import current_ranks, on_first_rank
from dfnagg.cli.file_parameters import OutputFile, ValueOrFile
from dfnagg.cli.option_tools import Callback
from dfnagg.errors import DfnError

Report = Mapping[str, Any]


class ReportWithUnits(NamedTuple):
    """A report, and whether its values are known to be in metres and seconds."""

    report: Report
    is_in_si: bool


class Unfinished(DfnError):
    """A command fell short of what was asked, but has results to report."""

    def __init__(self, message: str, result: Report | ReportWithUnits) -> None:
        super().__init__(message)
        self.result = result


scheduler_option = click.option(
    "--scheduler", type=ValueOrFile(), metavar="ADDRESS|FILE",
    help="Run the parallel work on this dask.distributed scheduler.",
)  # fmt: skip


def reporting(callback: Callback) -> Callback:
    """Add --jobs, --quiet, --verbose and --report to a command that takes `jobs` and returns its report.

    The library's log messages and progress go to standard error while the command runs, and a summary follows them.
    """

    @click.option("-j", "--jobs", type=click.IntRange(1, 4096), metavar="N", help="Cores to use [default: all].")
    @click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
    @click.option("-v", "--verbose", is_flag=True, help="Print every figure, to seven digits.")
    @click.option("--report", type=OutputFile(), metavar="FILE.json", help="Also write the figures to this file.")
    @functools.wraps(callback)
    def run_and_report(quiet: bool, verbose: bool, report: str | None, **arguments: Any) -> None:
        from dfnagg.cli.console import console
        from dfnagg.cli.summaries import summary

        is_first_rank = current_ranks().number == 0
        shortfall = None
        with console(quiet, silent=not is_first_rank) as warnings:
            try:
                result = callback(**arguments)
            except Unfinished as error:
                result = error.result
                shortfall = error
            _log_warnings_of_all_ranks(warnings)
        if not isinstance(result, ReportWithUnits):
            result = ReportWithUnits(result, is_in_si=False)
        if report is not None:
            _write_report(result.report, warnings, report)
        if is_first_rank and not quiet:
            name = click.get_current_context().command.name or ""
            click.echo(summary(name, result.report, verbose, result.is_in_si), err=True)
        if shortfall is not None:
            raise shortfall

    return run_and_report


def _log_warnings_of_all_ranks(own_warnings: list[str]) -> None:
    """Log what any rank has warned of. The console drops the warnings that it has already."""
    for message in current_ranks().sum(own_warnings[:]):
        logging.getLogger("dfnagg").warning("%s", message)


def _write_report(report: Report, warnings: list[str], path: str) -> None:
    from dfnagg.io.exports.json_report import write_json
    from dfnagg.version import VERSION

    write_json({**report, "warnings": warnings, "version": VERSION}, on_first_rank(path))
