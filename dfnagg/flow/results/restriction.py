"""Takes cell arrays from the mesh that was solved on back to the mesh that was given.

The two differ in the inactive cells, which the first lacks, and round wells, where a given cell is cut into *pieces*.
"""

from collections.abc import Mapping

import numpy as np

from dfnagg.arrays import Floats, sum_by
from dfnagg.flow.model.inactive import merge_rows
from dfnagg.flow.model.model import Model
from dfnagg.mesh.parts import submesh
from dfnagg.vem.polynomials import monomials
from dfnagg.vem.quadrature import Quadrature
from dfnagg.vem.space import Space


def on_given_cells(
    model: Model, arrays: Mapping[str, Floats], inactive: Mapping[str, Floats | float]
) -> dict[str, Floats]:
    """Arrays on the model's cells as arrays on the given cells. Inactive cells have the values in `inactive`, or NaN.

    An array's name decides how the pieces of a cell are combined. Errors add in squares, the projectors' errors take
    their worst, the head's polynomial is projected, and the rest is averaged by area.
    """
    if model.given is model.inactive.whole.mesh:  # nothing was cut
        is_kept = model.inactive.is_kept
        return {name: merge_rows(is_kept, array, inactive.get(name, np.nan)) for name, array in arrays.items()}

    parent = model.parent
    area_shares = model.space.areas / sum_by(parent, model.space.areas)[parent]
    restricted = {}
    for name, array in arrays.items():
        combined = np.zeros((model.given.cells, *array.shape[1:]))
        if name.startswith("projector_error"):
            np.maximum.at(combined, parent, array)
        elif name.startswith("error"):
            combined += np.sqrt(sum_by(parent, array**2, model.given.cells))
        else:
            np.add.at(combined, parent, (array.T * area_shares).T)
        combined[model.inactive.parent] = inactive.get(name, np.nan)
        restricted[name] = combined
    if "head_polynomial" in arrays:
        _project_heads(model, arrays["head_polynomial"], restricted["head_polynomial"], restricted["head_frame"])
    return restricted


def _project_heads(model: Model, of_pieces: Floats, polynomials: Floats, frames: Floats) -> None:
    """Write the frame and the polynomial of each given cell that was cut into `frames` and `polynomials`.

    The polynomial is the L2 projection of those of the pieces. With m the cell's monomials, its coefficients c solve
    the normal equations (integral of m m^T) c = integral of m h.
    """
    space = model.space
    is_piece = (np.bincount(model.parent)[model.parent] > 1) & model.clusters.is_active_cell
    cut_cells = np.unique(model.parent[is_piece])
    if not len(cut_cells):
        return
    frames[cut_cells] = Space(submesh(model.given, cut_cells), 1, space.basis).frames

    # The matrix of each cell's equations, with the right-hand side as a last column.
    count = of_pieces.shape[1]
    equations = np.zeros((len(cut_cells), count, count + 1))
    for pieces in space.blocks(np.flatnonzero(is_piece)):
        rule = Quadrature(space, space.elements(pieces), 2 * space.order)
        parents = model.parent[rule.cells]
        basis = monomials(frames[parents], rule.xy, space.order)
        heads = rule.monomials @ of_pieces[rule.cells, :, None]
        weighted_basis = basis * (rule.weights * space.areas[rule.cells, None])[..., None]
        integrals = weighted_basis.swapaxes(1, 2) @ np.concatenate([basis, heads], axis=2)
        np.add.at(equations, np.searchsorted(cut_cells, parents), integrals)
    polynomials[cut_cells] = (np.linalg.pinv(equations[..., :-1], hermitian=True) @ equations[..., -1:])[..., 0]
