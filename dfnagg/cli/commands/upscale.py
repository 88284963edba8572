"""`dfnagg upscale`."""

import math
from dataclasses import asdict
from typing import Any

import click

from dfnagg.cli.common import Measured, output_option, reporting, take
from dfnagg.cli.si_units import problem_in_si
from dfnagg.cli.solve_options import bounds_option, make_problem, method_options, property_options
from dfnagg.options import SIDES, Method


@click.command("upscale", short_help="Find the equivalent conductivity tensor of the box.")
@click.argument("mesh", default="-")
@output_option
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
def command(mesh: str, output: str, sides: str, bounds: bool, jobs: int | None, **given: Any) -> Measured:
    """Find the hydraulic conductivity tensor [m/s] that is equivalent to the fractures of a conforming MESH.

    The head is held at a linear function on all six faces of the box, for a gradient along x, y and z in turn. The
    output is CSV: the tensor's three rows, then each principal direction with its value. Closed sides give only the
    diagonal, and leave the other fields empty.

    \b
      dfnagg upscale conformed.vtu --order 2 --aperture aperture.dat
      dfnagg upscale conformed.vtu --order 2 --sides closed
    """
    from dfnagg.flow.problem.carried import properties_of
    from dfnagg.io.files import check_writable
    from dfnagg.io.meshes import read_mesh
    from dfnagg.io.tables.csv_tables import write_table
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers
    from dfnagg.studies.upscale import upscale

    watch, method = Stopwatch(), take(Method, given)
    check_writable(output, [mesh, *given.values()])
    problem = make_problem(**given)
    with watch.phase("read"):
        loaded = read_mesh(mesh)
    result = upscale(loaded, problem, **asdict(method), sides=sides, bounds=bounds, workers=Workers(jobs))
    rows = [*result.conductivity.tolist(), *result.principal_directions.tolist()]
    table = {
        "row": ["K_x", "K_y", "K_z", "principal_1", "principal_2", "principal_3"],
        **{axis: [_known(row[column]) for row in rows] for column, axis in enumerate("xyz")},
        "value": [None] * 3 + [_known(value) for value in result.principal_values.tolist()],
    }
    write_table(table, output)
    return Measured(watch.stamp(result.report), problem_in_si(problem, properties_of(loaded)))


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
