"""`dfnagg plot`: draws a network, a stage file or breakthrough curves."""

from typing import TYPE_CHECKING, Any

import click

from dfnagg.cli.file_parameters import (
    InputFile,
    OutputFile,
    output_option,
)
from dfnagg.cli.network_options import geometry_options, network_options
from dfnagg.cli.option_tools import pop_fields
from dfnagg.cli.subcommand import Subcommand
from dfnagg.errors import InputError
from dfnagg.options import DEFAULT_VIEW, DEFAULT_WIDTH, Reading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The parameters that apply to breakthrough curves.
_FOR_CURVES = ("file", "output", "title", "width", "quiet")


@click.command("plot", cls=Subcommand, short_help="Draw a network, a stage file or breakthrough curves.")
@click.argument("file", type=InputFile(), default="-")
@output_option(OutputFile(terminal_refusal="a picture is not written to a terminal: give -o FILE.png, .svg or .pdf"))
@click.option("--fracture", type=int, metavar="ID", help="Draw this fracture flat, and not the network in 3D.")
@click.option(
    "--color",
    "--colour",
    "color",
    metavar="ARRAY",
    help="Colour by any array or property that `dfnagg info` lists; or by cluster, area, vertices or none "
    "[default: head if there is one; else fracture in 3D, and quality when flat].",
)
@click.option("--log", is_flag=True, help="Use a logarithmic colour scale.")
@click.option("--range", "limits", type=(float, float), metavar="LOW HIGH", help="The ends of the colour scale.")
@click.option("--colormap", metavar="NAME", help="One of matplotlib's colormaps.")
@click.option("--contours", type=int, metavar="N", help="About N contours on a flat picture of the head; 0 for none.")
@click.option(
    "--before", type=InputFile(), metavar="MESH", help="Draw this earlier mesh's edges in blue, beneath FILE's in red."
)
@click.option("--paths", type=InputFile(), metavar="FILE.vtp", help="Draw these paths from `dfnagg track` over FILE.")
@click.option(
    "--view",
    type=(float, float),
    metavar="ELEV AZIM",
    help="The 3D view, in degrees above the xy plane and round z from x [default: {:g} {:g}].".format(*DEFAULT_VIEW),
)
@click.option(
    "--window", type=float, nargs=4, metavar="X0 Y0 X1 Y1", help="The part of a flat picture to show, in its axes."
)
@click.option("--edges/--no-edges", default=None, help="Draw the cells' edges [default: unless they are too dense].")
@click.option("--traces/--no-traces", default=True, help="Draw the traces [default: yes].")
@click.option("--title", metavar="TEXT", help="The title [default: the counts].")
@click.option("--width", type=click.IntRange(200, 8000), default=DEFAULT_WIDTH, show_default=True, metavar="PIXELS")
@geometry_options
@network_options
@click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
def command(file: str, output: str, before: str | None, paths: str | None, quiet: bool, **arguments: Any) -> None:
    """Draw a network, a stage file or breakthrough curves to PNG, SVG or PDF.

    The output's extension chooses the format; standard output gets PNG. No display is needed.

    \b
      dfnagg plot net.dat -o net.png
      dfnagg plot head.vtu --fracture 3 --color darcy_flux --log -o flux.pdf
      dfnagg plot coarse.vtu --before fine.vtu --fracture 3 -o edges.svg
      dfnagg plot head.vtu --paths paths.vtp -o paths.png
      dfnagg plot breakthrough.csv -o curve.png
    """
    from dfnagg.cli.console import console
    from dfnagg.io.exports.particle_files import parse_breakthrough
    from dfnagg.io.exports.pictures import figure_format, write_figure
    from dfnagg.io.files import is_folder, naming, read_bytes

    figure_format(output)  # refuses an unknown extension before any work
    with console(quiet):
        # The file is read only once, since it may be a pipe.
        content = None if is_folder(file) else read_bytes(file)
        with naming(file):
            curves = None if content is None else parse_breakthrough(content)
        if curves is None:
            figure = _plot_fractures(file, content, before, paths, arguments)
        else:
            with naming(file):
                figure = _plot_curves(curves, arguments["title"], arguments["width"])
        write_figure(figure, output)


def _plot_fractures(
    file: str, content: bytes | None, before: str | None, paths: str | None, arguments: dict[str, Any]
) -> "Figure":
    from dfnagg.io.exports.particle_files import read_paths
    from dfnagg.io.files import naming
    from dfnagg.io.meshes import read_any, read_mesh

    subject = read_any(file, verify=False, content=content, **pop_fields(Reading, arguments))
    particle_paths = None if paths is None else read_paths(paths)
    earlier_mesh = None if before is None else read_mesh(before)
    from dfnagg.viewing.figure import plot  # matplotlib is slow to import, so bad files are refused first

    with naming(file):
        return plot(subject, before=earlier_mesh, paths=particle_paths, **arguments)


def _plot_curves(curves: dict[str, Any], title: str | None, width: int) -> "Figure":
    from dfnagg.viewing.breakthrough import plot_breakthrough

    context = click.get_current_context()
    for option in context.command.params:
        is_given = context.get_parameter_source(option.name or "") == click.core.ParameterSource.COMMANDLINE
        if is_given and option.name not in _FOR_CURVES:
            raise InputError(f"these are breakthrough curves, and {option.opts[0]} is for a network or a mesh")
    return plot_breakthrough(curves, title=title, width=width)
