"""The options of every subcommand that reads a network."""

from typing import TYPE_CHECKING, Any

import click

from dfnagg.cli.common import options
from dfnagg.options import MAX_FRACTURES

if TYPE_CHECKING:
    from dfnagg.network.network import Network

max_fractures_option = click.option(
    "--max-fractures",
    type=click.IntRange(min=1),
    default=MAX_FRACTURES,
    show_default=True,
    metavar="N",
    help="Refuse a network with more fractures.",
)

#: Gives a command the arguments `ellipses`, `degrees` and `max_fractures`, which are the keywords of `read_network`.
network_options = options(
    click.option("--ellipses", is_flag=True, help="Read CSV rows of 9 numbers as PorePy's ellipses, not as triangles."),
    click.option("--degrees", is_flag=True, help="The ellipses' angles are in degrees, not radians."),
    max_fractures_option,
)


def reading_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """Take the values of `network_options` out of a command's arguments."""
    return {key: arguments.pop(key) for key in ("ellipses", "degrees", "max_fractures")}


def load_network(path: str, arguments: dict[str, Any]) -> "Network":
    """Read a network as `network_options` ask, taking their values out of the command's arguments."""
    from dfnagg.io.networks import read_network

    return read_network(path, **reading_options(arguments))
