"""`dfnagg probe`: samples the head of a solved mesh."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import click

from dfnagg.cli.file_parameters import (
    InputFile,
    output_option,
)
from dfnagg.cli.option_tools import POSITIVE, pop_record
from dfnagg.cli.report_options import Report, reporting
from dfnagg.cli.subcommand import Subcommand
from dfnagg.errors import InputError


@dataclass(frozen=True)
class _ProbeOptions:
    """The options that say where to sample, under their own names."""

    point: Sequence[tuple[float, ...]] = ()
    points: str | None = None  # a file
    line: tuple[float, ...] | None = None  # both ends
    across: bool = False
    samples: int = 101
    crossings: bool = False
    fracture: int | None = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        ways = [bool(self.point or self.points), self.line is not None, self.across]
        if ways.count(True) != 1:
            raise InputError("say where to sample, in one way: --point or --points, --line, or --fracture ID --across")
        if self.across and self.fracture is None:
            raise InputError("--across needs --fracture")
        if self.crossings and self.line is None:
            raise InputError("--crossings needs --line")


@click.command("probe", cls=Subcommand, short_help="Sample the head at points or along a line, as CSV.")
@click.argument("file", type=InputFile(), default="-")
@output_option()
@click.option("--point", type=float, nargs=3, multiple=True, metavar="X Y Z", help="A point to sample. Repeatable.")
@click.option("--points", type=InputFile(), metavar="FILE", help="A text file with x, y, z on each line.")
@click.option("--line", type=float, nargs=6, metavar="X0 Y0 Z0 X1 Y1 Z1", help="Sample from one point to another.")
@click.option("--across", is_flag=True, help="Take the line between the farthest corners of --fracture.")
@click.option(
    "-n",
    "--samples",
    type=int,
    default=_ProbeOptions.samples,
    show_default=True,
    metavar="N",
    help="Points on the line.",
)
@click.option("--crossings", is_flag=True, help="Sample where --line passes through fractures, as a borehole would.")
@click.option("--fracture", type=int, metavar="ID", help="Sample this fracture only [default: the nearest].")
@click.option(
    "--tolerance", type=POSITIVE, metavar="D",
    help="How far from a fracture a point may be [default: 1e-4 of the box's diagonal].",
)  # fmt: skip
@reporting
def command(file: str, output: str, **arguments: Any) -> Report:
    """Sample the head and its gradient in a solved FILE, at the full order of the solve.

    A point that lies on no fracture gives a row with the head nan.

    \b
      dfnagg probe head.vtu --point 0 0.5 0
      dfnagg probe head.vtu --line -1 0.5 0 0.5 0.5 0 --samples 50 -o profile.csv
      dfnagg probe head.vtu --line 0 0 -10 0 0 10 --crossings
    """
    where = pop_record(_ProbeOptions, arguments)

    from dfnagg.flow.probe import line_across, probe, probe_crossings, probe_line
    from dfnagg.io.meshes import read_mesh
    from dfnagg.io.tables.csv_tables import write_table
    from dfnagg.io.tables.point_table import read_points
    from dfnagg.runtime.timing import Stopwatch

    watch = Stopwatch()
    points: list[Sequence[float]] = list(where.point)
    if where.points is not None:
        points += read_points(where.points).tolist()
    mesh = read_mesh(file)
    if points:
        table = probe(mesh, points, where.fracture, where.tolerance)
    else:
        ends = [where.line[:3], where.line[3:]] if where.line else line_across(mesh, where.fracture or 0).tolist()
        if where.crossings:
            table = probe_crossings(mesh, ends, where.fracture)
        else:
            table = probe_line(mesh, ends, where.samples, where.fracture, where.tolerance)
    write_table(table, output)
    found = len(table["fracture"]) - list(table["fracture"]).count(None)
    return watch.stamp({"points": len(table["head"]), "found": found})
