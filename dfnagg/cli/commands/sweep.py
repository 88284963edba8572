"""`dfnagg sweep`."""

import os
from dataclasses import asdict
from typing import Any

import click

from dfnagg.cli.common import Report, Unfinished, output_option, reporting, scheduler_option, take
from dfnagg.cli.solve_options import INPUT_FILES, make_problem, method_options, problem_options
from dfnagg.errors import InputError
from dfnagg.options import Method


class _BadRows(Unfinished, InputError):
    """The other rows have results to report, but the table is at fault."""


@click.command("sweep", short_help="Solve a table of scenarios on one mesh.")
@click.argument("mesh")
@click.argument("table", metavar="TABLE.csv")
@output_option
@problem_options
@method_options
@scheduler_option
@reporting
def command(mesh: str, table: str, output: str, scheduler: str | None, jobs: int | None, **given: Any) -> Report:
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
    from dfnagg.io.files import check_writable, naming
    from dfnagg.io.meshes import read_mesh
    from dfnagg.io.problems.scenario_table import Journal, read_scenarios
    from dfnagg.io.tables.csv_tables import write_table
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers
    from dfnagg.studies.scenarios import Changes
    from dfnagg.studies.sweep import sweep

    watch, method = Stopwatch(), take(Method, given)
    check_writable(output, [mesh, table, *(given[key] for key in INPUT_FILES)])
    with watch.phase("read"):
        problem, scenarios, loaded = make_problem(**given), read_scenarios(table), read_mesh(mesh)
    with naming(table):
        Changes({heading: None for row in scenarios for heading in row.values}, problem, loaded.layout)
    to_file = output != "-" and (os.path.isfile(output) or not os.path.exists(output))
    journal = Journal(f"{output}.resume") if to_file else None
    result = sweep(loaded, problem, scenarios, **asdict(method), workers=Workers(jobs, scheduler), finished=journal)
    write_table(result.table, output)
    if failed := result.report["failed"]:
        written = "standard output" if output == "-" else output
        message = f"{failed:,} of {len(scenarios):,} scenarios failed; the flows of the others are in {written}"
        raise _BadRows(message, watch.stamp(result.report))
    if journal is not None:
        journal.discard()
    return watch.stamp(result.report)
