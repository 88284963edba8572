"""`dfnagg upscale`."""

from dataclasses import asdict
from typing import Any

import click

from dfnagg.cli.common import Report, output_option, reporting, take
from dfnagg.cli.solve_options import bounds_option, make_problem, method_options, property_options
from dfnagg.options import Method


@click.command("upscale", short_help="Find the equivalent conductivity tensor of the box.")
@click.argument("mesh", default="-")
@output_option
@property_options
@method_options
@bounds_option
@reporting
def command(mesh: str, output: str, bounds: bool, jobs: int | None, **given: Any) -> Report:
    """Find the hydraulic conductivity tensor [m/s] that is equivalent to the fractures of a conforming MESH.

    The head is held at a linear function on all six faces of the box, for a gradient along x, y and z in turn. The
    output is CSV: the tensor's three rows, then each principal direction with its value.

    \b
      dfnagg upscale conformed.vtu --order 2 --aperture aperture.dat
    """
    from dfnagg.flow.upscale import upscale
    from dfnagg.io.files import check_writable
    from dfnagg.io.meshes import read_mesh
    from dfnagg.io.tables import write_table
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers

    watch, method = Stopwatch(), take(Method, given)
    check_writable(output, [mesh, *given.values()])
    problem = make_problem(**given)
    with watch.phase("read"):
        loaded = read_mesh(mesh)
    result = upscale(loaded, problem, **asdict(method), bounds=bounds, workers=Workers(jobs))
    rows = [*result.conductivity.tolist(), *result.principal_directions.tolist()]
    table = {
        "row": ["K_x", "K_y", "K_z", "principal_1", "principal_2", "principal_3"],
        **{axis: [row[column] for row in rows] for column, axis in enumerate("xyz")},
        "value": [None] * 3 + result.principal_values.tolist(),
    }
    write_table(table, output)
    return watch.stamp(result.report)
