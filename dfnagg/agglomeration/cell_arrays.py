"""Cell arrays through agglomeration: where they jump, and what merged cells get."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Bools, Ints, row_of
from dfnagg.geometry.polygon import cell_areas
from dfnagg.mesh.grid import Arrays
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.network import HYDRAULIC


def jumps(mesh: Mesh, arrays: Arrays) -> dict[str, Bools]:
    """For each array that cells may not be merged across, the corners on whose side it jumps.

    Those are the hydraulic properties, and any array that marks zones: one that is level across most sides.
    """
    found = {}
    for name, array in arrays.items():
        own, twin = array.reshape(mesh.cells, -1)[row_of(mesh.offsets)], mesh.edges.twin
        differs = (twin >= 0) & ~np.isclose(own, own[twin], rtol=1e-12, atol=0, equal_nan=True).all(axis=1)
        if differs.any() and (name in HYDRAULIC or 2 * differs.sum() <= (twin >= 0).sum()):
            found[name] = differs
    return found


def merged_arrays(mesh: Mesh, arrays: Arrays, becomes: Ints) -> dict[str, NDArray[Any]]:
    """Each new cell's mean by area or, of whole numbers, the value of its largest part."""
    if not arrays:
        return {}
    areas, merged = cell_areas(mesh.xy, mesh.offsets), {}
    largest = np.lexsort((areas, becomes))[np.cumsum(np.bincount(becomes)) - 1]
    shares = areas / np.bincount(becomes, areas)[becomes]
    for name, array in arrays.items():
        merged[name] = array[largest]
        if array.dtype.kind == "f":
            with np.errstate(invalid="ignore"):
                np.add.at(merged[name], becomes, ((array - merged[name][becomes]).T * shares).T)
    return merged
