"""`dfnagg track`."""

import os
import sys
from typing import Any

import click

from dfnagg.cli.common import POSITIVE, Measured, Number, output_option, reporting, scheduler_option, take
from dfnagg.cli.si_units import water_in_si
from dfnagg.errors import InputError
from dfnagg.options import DEFAULT_PARTICLES, DEFAULT_PATHS, MIXINGS, Release, Retention, Tracking

_OUTPUTS = ("output", "breakthrough", "fractures", "paths")


@click.command("track", short_help="Follow particles: travel times, paths and breakthrough.")
@click.argument("file", default="-")
@output_option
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
@click.option("--points", metavar="FILE", help="Release at these points in turn: x, y, z on each line.")
@click.option("--backward", is_flag=True, help="Go against the flow, for capture zones and ages.")
@click.option(
    "--mixing", type=click.Choice(MIXINGS), default=MIXINGS[0], show_default=True,
    help="At a trace: take any way out in proportion to its flow, or keep streamlines from crossing.",
)  # fmt: skip
@click.option(
    "--aperture", metavar="VALUE|FILE",
    help="In m, as for solve. It sets the velocity, and not the flow [default: the solve's].",
)  # fmt: skip
@click.option("--retardation", type=POSITIVE, metavar="R", help="Multiply advective times by this.")
@click.option("--wall-sorption", type=Number(min=0), metavar="KA", help="In m: retard by a further 2 KA / aperture.")
@click.option("--half-life", type=POSITIVE, metavar="T", help="In s: each particle's mass decays.")
@click.option("--matrix-porosity", type=POSITIVE, metavar="P", help="The rock's porosity, for diffusion into it.")
@click.option("--matrix-diffusivity", type=POSITIVE, metavar="D", help="The diffusivity in its pores, in m^2/s.")
@click.option("--matrix-retardation", type=POSITIVE, metavar="R", help="The retardation in the rock [default: 1].")
@click.option("--matrix-depth", type=POSITIVE, metavar="L", help="How far from each wall, in m [default: no limit].")
@click.option("--breakthrough", metavar="FILE.csv", help="Write the breakthrough curves.")
@click.option(
    "--plane", "planes", multiple=True, metavar="EQUATION",
    help="Also note the first arrivals at a plane such as 'x=5'. Repeatable.",
)  # fmt: skip
@click.option("--fractures", metavar="FILE.csv", help="Write each fracture's share of the particles.")
@click.option("--paths", metavar="FILE.vtp", help="Write paths for ParaView and `dfnagg plot --paths`.")
@click.option(
    "--max-paths", type=click.IntRange(1), default=DEFAULT_PATHS, show_default=True, metavar="N",
    help="With --paths: keep those of the first N particles.",
)  # fmt: skip
@scheduler_option
@reporting
def command(file: str, aperture: str | None, points: str | None, planes: tuple[str, ...], **arguments: Any) -> Measured:
    """Follow particles through the steady flow in a solved FILE, and write a CSV row for each.

    \b
      dfnagg track head.vtu -o particles.csv --breakthrough curve.csv --paths paths.vtp
      dfnagg track head.vtu --from pump --backward --aperture 1e-4 -o capture.csv
    """
    from dfnagg.flow.problem import Water
    from dfnagg.io.exports.particle_files import write_paths
    from dfnagg.io.files import atomic_output, naming
    from dfnagg.io.meshes import read_mesh
    from dfnagg.io.problems.problem_file import value_or_file
    from dfnagg.io.tables.csv_tables import read_points, write_table
    from dfnagg.io.tables.row_writer import RowWriter
    from dfnagg.mesh.stored_flux import has_flux_apertures
    from dfnagg.pipeline.tracking import track_with
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers

    watch, workers, outputs = Stopwatch(), take(Workers, arguments), {name: arguments.pop(name) for name in _OUTPUTS}
    _check_outputs(outputs, [file, aperture, points])
    arguments["points"] = None if points is None else read_points(points)
    arguments |= {"release": take(Release, arguments), "retention": take(Retention, arguments)}
    options = take(Tracking, {**arguments, "paths": arguments["max_paths"] if outputs["paths"] else 0})
    widths = None if aperture is None else value_or_file(aperture, "aperture")
    with watch.phase("read"):
        mesh = read_mesh(file)
    with atomic_output(outputs["output"]) as stream:
        with naming(file):
            tracks = track_with(mesh, options, widths, planes, workers, RowWriter(stream))
        with watch.phase("write"):
            for name in ("breakthrough", "fractures"):
                if outputs[name] is not None:
                    write_table(getattr(tracks, name), outputs[name])
            if outputs["paths"] is not None:
                write_paths(tracks.paths, outputs["paths"])
    by_cubic_law = has_flux_apertures(mesh) or tracks.report["aperture_from"] == "transmissivity"
    in_si = by_cubic_law and water_in_si(Water(**mesh.history[-1]["problem"]["water"]))
    return Measured(watch.stamp(tracks.report), in_si)


def _check_outputs(outputs: dict[str, str | None], inputs: list[str | None]) -> None:
    from dfnagg.io.files import check_writable

    if outputs["output"] == "-" and sys.stdout.isatty():
        raise InputError("a row for each particle is not written to a terminal: give -o FILE.csv, or -o /dev/null")
    if outputs["paths"] is not None and not outputs["paths"].lower().endswith(".vtp"):
        raise InputError(f"--paths {outputs['paths']}: the name must end in .vtp")
    paths = [path for path in (*outputs.values(), click.get_current_context().params["report"]) if path is not None]
    places = [os.path.realpath(path) for path in paths]
    for path, place in zip(paths, places, strict=True):
        check_writable(path, inputs)
        if places.count(place) > 1 and place != os.devnull:
            raise InputError(f"two outputs go to {'standard output' if path == '-' else path}")
