"""The options of every subcommand that reads a network."""

import click

from dfnagg.cli.clip_option import clip_option
from dfnagg.cli.option_tools import POSITIVE, FiniteRange, options
from dfnagg.options import MAX_CELLS, MAX_FRACTURES

max_fractures_option = click.option(
    "--max-fractures",
    type=click.IntRange(min=1),
    default=MAX_FRACTURES,
    show_default=True,
    metavar="N",
    help="Refuse a network with more fractures.",
)

max_cells_option = click.option(
    "--max-cells",
    type=click.IntRange(1, 10**12),
    default=MAX_CELLS,
    show_default=True,
    metavar="N",
    help="Refuse a mesh that is predicted to have more cells.",
)

#: How the file is read: the fields of `Reading`, which are the keywords of `read_network`.
network_options = options(
    click.option("--ellipses", is_flag=True, help="Read CSV rows of 9 numbers as PorePy's ellipses, not as triangles."),
    click.option("--degrees", is_flag=True, help="The ellipses' angles are in degrees, not radians."),
    click.option(
        "--extrude", type=POSITIVE, metavar="HEIGHT", help="Read a 2D trace map, as walls from z = 0 to HEIGHT."
    ),
    click.option(
        "--sort-vertices", is_flag=True, help="Order each outline's vertices round its centre, as PorePy does."
    ),
    max_fractures_option,
)

#: How the fractures are clipped and their traces found.
geometry_options = options(
    click.option("--box", type=float, nargs=6, metavar="X0 Y0 Z0 X1 Y1 Z1", help="Clip the fractures to this box."),
    clip_option,
    click.option(
        "--tolerance",
        type=FiniteRange(min=0),
        metavar="D",
        help="Close gaps between fractures up to this wide [default: from the network's size and digits].",
    ),
)
