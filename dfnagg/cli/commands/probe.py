"""`dfnagg probe`."""

from typing import Any

import click

from dfnagg.cli.common import POSITIVE, Report, output_option, reporting
from dfnagg.errors import InputError

_WHERE = ("point", "points", "line", "across", "samples", "crossings")


@click.command("probe", short_help="Sample the head at points or along a line, as CSV.")
@click.argument("file", default="-")
@output_option
@click.option("--point", type=float, nargs=3, multiple=True, metavar="X Y Z", help="A point to sample. Repeatable.")
@click.option("--points", metavar="FILE", help="A text file with x, y, z on each line.")
@click.option("--line", type=float, nargs=6, metavar="X0 Y0 Z0 X1 Y1 Z1", help="Sample from one point to another.")
@click.option("--across", is_flag=True, help="Take the line between the farthest corners of --fracture.")
@click.option("-n", "--samples", type=int, default=101, show_default=True, metavar="N", help="Points on the line.")
@click.option("--crossings", is_flag=True, help="Sample where --line passes through fractures, as a borehole would.")
@click.option("--fracture", type=int, metavar="ID", help="Sample this fracture only [default: the nearest].")
@click.option(
    "--tolerance", type=POSITIVE, metavar="D",
    help="How far from a fracture a point may be [default: 1e-4 of the box's diagonal].",
)  # fmt: skip
@reporting
def command(file: str, output: str, fracture: int | None, tolerance: float | None, **arguments: Any) -> Report:
    """Sample the head and its gradient in a solved FILE, at the full order of the solve.

    A point that lies on no fracture gives a row with the head nan.

    \b
      dfnagg probe head.vtu --point 0 0.5 0
      dfnagg probe head.vtu --line -1 0.5 0 0.5 0.5 0 --samples 50 -o profile.csv
      dfnagg probe head.vtu --line 0 0 -10 0 0 10 --crossings
    """
    point, points, line, across, samples, crossings = (arguments[name] for name in _WHERE)
    if bool(point or points) + bool(line) + across != 1:
        raise InputError("say where to sample, in one way: --point or --points, --line, or --fracture ID --across")
    if (across and fracture is None) or (crossings and not line):
        raise InputError("--across needs --fracture" if across and fracture is None else "--crossings needs --line")

    from dfnagg.flow.probe import line_across, probe, probe_crossings, probe_line
    from dfnagg.io.files import check_writable
    from dfnagg.io.meshes import read_mesh
    from dfnagg.io.tables.csv_tables import read_points, write_table
    from dfnagg.runtime.timing import Stopwatch

    watch = Stopwatch()
    check_writable(output, [file, points])
    listed = [*point, *([] if points is None else read_points(points).tolist())]
    mesh = read_mesh(file)
    if listed:
        table = probe(mesh, listed, fracture, tolerance)
    else:
        ends = [line[:3], line[3:]] if line else line_across(mesh, fracture or 0).tolist()
        table = (
            probe_crossings(mesh, ends, fracture) if crossings else probe_line(mesh, ends, samples, fracture, tolerance)
        )
    write_table(table, output)
    found = sum(number is not None for number in table["fracture"])
    return watch.stamp({"points": len(table["head"]), "found": found})
