"""The options of every subcommand that reads a network."""

from dataclasses import fields
from typing import Any

import click

from dfnagg.cli.common import POSITIVE, options
from dfnagg.options import MAX_FRACTURES, Reading

max_fractures_option = click.option(
    "--max-fractures",
    type=click.IntRange(min=1),
    default=MAX_FRACTURES,
    show_default=True,
    metavar="N",
    help="Refuse a network with more fractures.",
)

#: Gives a command the keywords of `read_network` as arguments.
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


def reading_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """Take the values of `network_options` out of a command's arguments."""
    return {field.name: arguments.pop(field.name) for field in fields(Reading)}
