"""Networks from outlines as files give them: several to a fracture, or with their vertices in no order."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dfnagg.arrays import Floats, Ints, row_of, take_rows
from dfnagg.geometry.planes import best_planes
from dfnagg.network.measures import outline_areas
from dfnagg.network.network import Network


def network_of_pieces(vertices: Floats, offsets: Ints, ids: Ints, properties: Mapping[str, Floats]) -> Network:
    """The network of outlines that each have an id and properties. Those with one id make one fracture.

    Fractures are in the order of their first outlines.
    """
    # The first outline of each fracture, and the fracture of each outline.
    _, first, same = np.unique(ids, return_index=True, return_inverse=True)
    first, owner = np.unique(first[same], return_inverse=True)
    if len(first) == len(ids):
        return Network(vertices, offsets, ids, None, properties)
    order = np.argsort(owner, kind="stable")
    taken, rows = take_rows(offsets, order)
    network = Network(vertices[rows], taken, ids[first], pieces=owner[order])
    by_fracture = {name: values[first] for name, values in properties.items()}
    varying = {}
    for name, values in properties.items():
        if not np.array_equal(values, by_fracture[name][owner], equal_nan=True):
            areas = outline_areas(vertices, offsets)
            with np.errstate(all="ignore"):
                by_fracture[name] = np.bincount(owner, areas * values) / np.bincount(owner, areas)
            varying[name] = values[order]
    return replace(network, properties=by_fracture, piece_properties=varying)


def sorted_by_angle(network: Network) -> Network:
    """The network with the vertices of each outline in their order round its centre, which is right if it is convex."""
    outline = row_of(network.offsets)
    planes = best_planes(network.vertices, outline)
    x, y = np.einsum("vax,vx->av", planes.axes[outline], network.vertices - planes.origins[outline])
    return replace(network, vertices=network.vertices[np.lexsort((np.arctan2(y, x), outline))])
