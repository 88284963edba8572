"""Writes a network as an ASCII VTU file for ParaView: a polygon for each outline, with ids and properties on it.

The box is the field array `box`, and the number of a named family is the field array `family NAME`. The file is read
back as any other file of polygons is, by `from_polygons`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.io.vtk.xml_writer import ascii_polygon_lines
from dfnagg.network.attributes import FAMILY
from dfnagg.network.network import Network


def format_lines(network: Network) -> Iterator[str]:
    """The lines of the network's file."""
    field_data: dict[str, NDArray[Any]] = {} if network.box is None else {"box": network.box.ravel()}
    field_data |= {f"{FAMILY} {name}": np.array([number]) for name, number in network.families.items()}
    return ascii_polygon_lines(network.vertices, network.offsets, _outline_arrays(network), field_data)


def _outline_arrays(network: Network) -> Iterator[tuple[str, NDArray[Any]]]:
    yield "fracture", network.outline_ids
    for title, values in network.properties.items():
        yield title, network.piece_properties.get(title, values[network.owners])
