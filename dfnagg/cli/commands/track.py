"""`dfnagg track`: the fifth stage."""

from typing import TYPE_CHECKING, Any

import click

from dfnagg.cli.file_parameters import InputFile, OutputFile, ValueOrFile, output_option
from dfnagg.cli.option_tools import POSITIVE, FiniteRange, pop_record
from dfnagg.cli.report_options import Report, ReportWithUnits, reporting, scheduler_option
from dfnagg.cli.si_units import is_water_in_si
from dfnagg.cli.subcommand import Subcommand
from dfnagg.errors import InputError
from dfnagg.options import DEFAULT_PARTICLES, DEFAULT_PATHS, MIXINGS, Release, Retention, Tracking

if TYPE_CHECKING:
    from dfnagg.mesh.mesh import Mesh

_TERMINAL_REFUSAL = "a row for each particle is not written to a terminal: give -o FILE.csv, or -o /dev/null"


@click.command("track", cls=Subcommand, short_help="Follow particles: travel times, paths and breakthrough.")
@click.argument("file", type=InputFile(), default="-")
@output_option(OutputFile(terminal_refusal=_TERMINAL_REFUSAL))
@click.option(
    "-n", "--particles", type=click.IntRange(1, 10**12), metavar="N",
    help=f"How many to follow [default: {DEFAULT_PARTICLES}, or one from each of --points].",
)  # fmt: skip
@click.option("--seed", type=click.IntRange(0), default=Tracking.seed, show_default=True, metavar="S")
@click.option(
    "--from", "at", multiple=True, metavar="NAME",
    help="Release at this boundary or well, or with the `sources`. Repeatable [default: with all the inflow].",
)  # fmt: skip
@click.option("--uniform", is_flag=True, help="Spread them evenly where water enters, not in proportion to it.")
@click.option("--box", type=float, nargs=6, metavar="X0 Y0 Z0 X1 Y1 Z1", help="Release in the water in this box.")
@click.option(
    "--points", type=InputFile(), metavar="FILE", help="Release at these points in turn: x, y, z on each line."
)
@click.option("--backward", is_flag=True, help="Go against the flow, for capture zones and ages.")
@click.option(
    "--mixing", type=click.Choice(MIXINGS), default=MIXINGS[0], show_default=True,
    help="At a trace: take any way out in proportion to its flow, or keep streamlines from crossing.",
)  # fmt: skip
@click.option(
    "--aperture", type=ValueOrFile(), metavar="VALUE|FILE",
    help="In m, as for solve. It sets the velocity, and not the flow [default: the solve's].",
)  # fmt: skip
@click.option("--retardation", type=POSITIVE, metavar="R", help="Multiply advective times by this.")
@click.option(
    "--wall-sorption", type=FiniteRange(min=0), metavar="KA", help="In m: retard by a further 2 KA / aperture."
)
@click.option("--half-life", type=POSITIVE, metavar="T", help="In s: each particle's mass decays.")
@click.option("--matrix-porosity", type=POSITIVE, metavar="P", help="The rock's porosity, for diffusion into it.")
@click.option("--matrix-diffusivity", type=POSITIVE, metavar="D", help="The diffusivity in its pores, in m^2/s.")
@click.option("--matrix-retardation", type=POSITIVE, metavar="R", help="The retardation in the rock [default: 1].")
@click.option("--matrix-depth", type=POSITIVE, metavar="L", help="How far from each wall, in m [default: no limit].")
@click.option("--breakthrough", type=OutputFile(), metavar="FILE.csv", help="Write the breakthrough curves.")
@click.option(
    "--plane", "planes", multiple=True, metavar="EQUATION",
    help="Also note the first arrivals at a plane such as 'x=5'. Repeatable.",
)  # fmt: skip
@click.option(
    "--fractures", type=OutputFile(), metavar="FILE.csv", help="Write each fracture's share of the particles."
)
@click.option(
    "--paths", type=OutputFile(), metavar="FILE.vtp", help="Write paths for ParaView and `dfnagg plot --paths`."
)
@click.option(
    "--max-paths", type=click.IntRange(1), default=DEFAULT_PATHS, show_default=True, metavar="N",
    help="With --paths: keep those of the first N particles.",
)  # fmt: skip
@scheduler_option
@reporting
def command(
    file: str,
    output: str,
    aperture: str | None,
    planes: tuple[str, ...],
    breakthrough: str | None,
    fractures: str | None,
    paths: str | None,
    **arguments: Any,
) -> ReportWithUnits:
    """Follow particles through the steady flow in a solved FILE, and write a CSV row for each.

    \b
      dfnagg track head.vtu -o particles.csv --breakthrough curve.csv --paths paths.vtp
      dfnagg track head.vtu --from pump --backward --aperture 1e-4 -o capture.csv
    """
    from dfnagg.io.exports.particle_files import write_paths
    from dfnagg.io.files import atomic_output, naming
    from dfnagg.io.meshes import read_mesh
    from dfnagg.io.problems.problem_file import value_or_file
    from dfnagg.io.tables.csv_tables import write_table
    from dfnagg.io.tables.row_writer import RowWriter
    from dfnagg.pipeline.tracking import track_with
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers

    watch = Stopwatch()
    if paths is not None and not paths.lower().endswith(".vtp"):
        raise InputError(f"--paths {paths}: the name must end in .vtp")
    workers = pop_record(Workers, arguments)
    tracking = _tracking_options(arguments, keeps_paths=paths is not None)
    apertures = None if aperture is None else value_or_file(aperture, "aperture")
    with watch.phase("read"):
        mesh = read_mesh(file)

    # The particles' rows are written as they are found. Their file takes its place once the others are complete.
    with atomic_output(output) as stream:
        with naming(file):
            tracks = track_with(mesh, tracking, apertures, planes, workers, RowWriter(stream))
        with watch.phase("write"):
            if breakthrough is not None:
                write_table(tracks.breakthrough, breakthrough)
            if fractures is not None:
                write_table(tracks.fractures, fractures)
            if paths is not None:
                write_paths(tracks.paths, paths)
    return ReportWithUnits(watch.stamp(tracks.report), _is_in_si(mesh, tracks.report))


def _tracking_options(arguments: dict[str, Any], keeps_paths: bool) -> Tracking:
    """The remaining arguments as a record. This reads the file of --points."""
    from dfnagg.io.tables.point_table import read_points

    if arguments["points"] is not None:
        arguments["points"] = read_points(arguments["points"])
    arguments["release"] = pop_record(Release, arguments)
    arguments["retention"] = pop_record(Retention, arguments)
    arguments["paths"] = arguments["max_paths"] if keeps_paths else 0
    return pop_record(Tracking, arguments)


def _is_in_si(mesh: "Mesh", report: Report) -> bool:
    """Whether the times are known to be in seconds: constants of water in SI tie the apertures to the flow."""
    from dfnagg.flow.problem import Water
    from dfnagg.mesh.stored_flux import has_flux_apertures

    follows_cubic_law = has_flux_apertures(mesh) or report["aperture_from"] == "transmissivity"
    return follows_cubic_law and is_water_in_si(Water(**mesh.history[-1]["problem"]["water"]))
