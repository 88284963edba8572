"""`dfnagg sweep`: solves a table of scenarios on one mesh."""

import os
from dataclasses import asdict
from typing import Any

import click

from dfnagg.cli.file_parameters import (
    InputFile,
    OutputFile,
    output_option,
)
from dfnagg.cli.option_tools import pop_record
from dfnagg.cli.report_options import Report, Unfinished, reporting, scheduler_option
from dfnagg.cli.solve_options import (
    make_problem,
    method_options,
    problem_options,
)
from dfnagg.cli.subcommand import Subcommand
from dfnagg.errors import InputError
from dfnagg.io.file_ledger import output_name
from dfnagg.options import Method


class _BadRows(Unfinished, InputError):
    """Some rows of the table are at fault. The others have results to report."""


def _journal_paths(output: str) -> list[str]:
    """The file from which an interrupted sweep resumes, in a list. An output that is a stream has none."""
    is_file = output != "-" and (os.path.isfile(output) or not os.path.exists(output))
    return [f"{output}.resume"] if is_file else []


@click.command("sweep", cls=Subcommand, short_help="Solve a table of scenarios on one mesh.")
@click.argument("mesh", type=InputFile())
@click.argument("table", type=InputFile(), metavar="TABLE.csv")
@output_option(OutputFile(companions=_journal_paths))
@problem_options
@method_options
@scheduler_option
@reporting
def command(mesh: str, table: str, output: str, scheduler: str | None, jobs: int | None, **arguments: Any) -> Report:
    """Solve steady flow on a conforming MESH for each row of TABLE.csv, and write the flows as CSV.

    \b
    The table's columns are any of:
      scenario                         a name for the row
      transmissivity, aperture         a number, or a file with a value for each fracture
      transmissivity.ID, aperture.ID   a number for one fracture, or for a set such as 10-250 or family.2
      factor, factor.ID                multiplies the transmissivity
      head.NAME, flux.NAME, rate.NAME  the value of a boundary or a well

    An empty field keeps the problem's value. With -o, an interrupted sweep resumes when it is run again. A bad row is
    named, the others are written, and the exit status is 2.

    \b
      dfnagg sweep conformed.vtu scenarios.csv --head xmin=1 --head xmax=0 -o flows.csv
    """
    from dfnagg.io.files import naming
    from dfnagg.io.meshes import read_mesh
    from dfnagg.io.problems.scenario_table import read_scenarios
    from dfnagg.io.stored.journal import Journal
    from dfnagg.io.tables.csv_tables import write_table
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers
    from dfnagg.studies.scenarios import check_columns
    from dfnagg.studies.sweep import sweep

    watch = Stopwatch()
    method = pop_record(Method, arguments)
    with watch.phase("read"):
        problem = make_problem(**arguments)
        scenarios = read_scenarios(table)
        conformed = read_mesh(mesh)
    with naming(table):
        headings = {heading: None for scenario in scenarios for heading in scenario.values}
        check_columns(headings, problem, conformed.layout)  # refuses a bad heading once, and not in every row

    journal = next(map(Journal, _journal_paths(output)), None)
    result = sweep(conformed, problem, scenarios, **asdict(method), workers=Workers(jobs, scheduler), finished=journal)
    write_table(result.table, output)
    failed = result.report["failed"]
    if failed:
        message = (
            f"{failed:,} of {len(scenarios):,} scenarios failed; the flows of the others are in {output_name(output)}"
        )
        raise _BadRows(message, watch.stamp(result.report))
    if journal is not None:
        journal.discard()
    return watch.stamp(result.report)
