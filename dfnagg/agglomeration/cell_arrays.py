"""Cell arrays through agglomeration: where they jump, and the values that merged cells get."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Bools, Ints, row_of
from dfnagg.geometry.polygon import cell_areas
from dfnagg.mesh.grid import Arrays
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.network import HYDRAULIC


def jumps(mesh: Mesh, arrays: Arrays) -> dict[str, Bools]:
    """The sides on which each array jumps, for the arrays whose jumps cells may not be merged across.

    Those are the hydraulic properties, and any array that marks zones: one that is level across most sides.
    """
    found = {}
    for name, array in arrays.items():
        twin = mesh.edges.twin
        is_inner = twin >= 0
        values = array.reshape(mesh.cells, -1)[row_of(mesh.offsets)]
        is_level = np.isclose(values, values[twin], rtol=1e-12, atol=0, equal_nan=True).all(axis=1)
        is_jump = is_inner & ~is_level
        marks_zones = 2 * is_jump.sum() <= is_inner.sum()
        if is_jump.any() and (name in HYDRAULIC or marks_zones):
            found[name] = is_jump
    return found


def merged_arrays(mesh: Mesh, arrays: Arrays, new_cell: Ints) -> dict[str, NDArray[Any]]:
    """The arrays on the new cells, given the new cell of each old one.

    A new cell gets the mean of its parts by area or, of whole numbers, the value of its largest part.
    """
    if not arrays:
        return {}
    areas = cell_areas(mesh.xy, mesh.offsets)
    largest_part = np.lexsort((areas, new_cell))[np.cumsum(np.bincount(new_cell)) - 1]
    shares = areas / np.bincount(new_cell, areas)[new_cell]
    merged = {}
    for name, array in arrays.items():
        merged[name] = array[largest_part]
        if array.dtype.kind == "f":
            # Adding up differences leaves a value that all the parts share exactly as it is.
            with np.errstate(invalid="ignore"):
                differences = array - merged[name][new_cell]
                np.add.at(merged[name], new_cell, (differences.T * shares).T)
    return merged
