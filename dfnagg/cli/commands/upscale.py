"""`dfnagg upscale`: finds the equivalent conductivity tensor."""

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from dfnagg.cli.file_parameters import (
    InputFile,
    output_option,
)
from dfnagg.cli.option_tools import pop_record
from dfnagg.cli.report_options import ReportWithUnits, reporting
from dfnagg.cli.si_units import is_problem_in_si
from dfnagg.cli.solve_options import (
    bounds_option,
    make_problem,
    method_options,
    property_options,
)
from dfnagg.cli.subcommand import Subcommand
from dfnagg.options import SIDES, Method

if TYPE_CHECKING:
    from dfnagg.arrays import Floats


@click.command("upscale", cls=Subcommand, short_help="Find the equivalent conductivity tensor of the box.")
@click.argument("mesh", type=InputFile(), default="-")
@output_option()
@click.option(
    "--sides",
    type=click.Choice(SIDES),
    default=SIDES[0],
    show_default=True,
    help="Hold a linear head on all faces, or close the four along the flow, as a permeameter does.",
)
@property_options
@method_options
@bounds_option
@reporting
def command(mesh: str, output: str, sides: str, bounds: bool, jobs: int | None, **arguments: Any) -> ReportWithUnits:
    """Find the hydraulic conductivity tensor [m/s] that is equivalent to the fractures of a conforming MESH.

    The head is held at a linear function on all six faces of the box, for a gradient along x, y and z in turn. The
    output is CSV: the tensor's three rows, then each principal direction with its value. Closed sides give only the
    diagonal, and leave the other fields empty.

    \b
      dfnagg upscale conformed.vtu --order 2 --aperture aperture.dat
      dfnagg upscale conformed.vtu --order 2 --sides closed
    """
    from dfnagg.flow.problem.carried import properties_of
    from dfnagg.io.meshes import read_mesh
    from dfnagg.io.tables.csv_tables import write_table
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers
    from dfnagg.studies.upscale import upscale

    watch = Stopwatch()
    method = pop_record(Method, arguments)
    problem = make_problem(**arguments)
    with watch.phase("read"):
        conformed = read_mesh(mesh)
    result = upscale(conformed, problem, **asdict(method), sides=sides, bounds=bounds, workers=Workers(jobs))
    write_table(_tensor_table(result.conductivity, result.principal_directions, result.principal_values), output)
    return ReportWithUnits(watch.stamp(result.report), is_problem_in_si(problem, properties_of(conformed)))


def _tensor_table(tensor: "Floats", directions: "Floats", values: "Floats") -> dict[str, list[Any]]:
    """The columns of the output: the tensor's three rows, and then each principal direction with its value."""
    rows = [*tensor.tolist(), *directions.tolist()]
    table: dict[str, list[Any]] = {"row": ["K_x", "K_y", "K_z", "principal_1", "principal_2", "principal_3"]}
    for column, axis in enumerate("xyz"):
        table[axis] = [_empty_if_nan(row[column]) for row in rows]
    table["value"] = [None, None, None, *map(_empty_if_nan, values.tolist())]
    return table


def _empty_if_nan(value: float) -> float | None:
    return None if math.isnan(value) else value
