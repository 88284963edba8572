"""Takes results from the mesh that was solved on back to the mesh that was given."""

from collections.abc import Mapping

import numpy as np

from dfnagg.arrays import Floats, sum_by
from dfnagg.flow.model.inactive import spread
from dfnagg.flow.model.model import Model
from dfnagg.mesh.parts import submesh
from dfnagg.vem.polynomials import monomials
from dfnagg.vem.quadrature import Quadrature
from dfnagg.vem.space import Space


def on_given_cells(
    model: Model, arrays: Mapping[str, Floats], inactive: Mapping[str, Floats | float]
) -> dict[str, Floats]:
    """Errors add in squares, projectors' errors take their worst, the head is projected, and the rest is averaged.

    The cells that were set aside have the values in `inactive`, or else NaN.
    """
    given, parent, areas = model.given, model.parent, model.space.areas
    if given is model.inactive.whole.mesh:
        return {name: spread(model.inactive.kept, array, inactive.get(name, np.nan)) for name, array in arrays.items()}
    coarse, shares = {}, areas / sum_by(parent, areas)[parent]
    for name, array in arrays.items():
        coarse[name] = total = np.zeros((given.cells, *array.shape[1:]))
        if name.startswith("projector_error"):
            np.maximum.at(total, parent, array)
        elif name.startswith("error"):
            total += np.sqrt(sum_by(parent, array**2, given.cells))
        else:
            np.add.at(total, parent, (array.T * shares).T)
        total[model.inactive.parent] = inactive.get(name, np.nan)
    if "head_polynomial" in arrays:
        _project_heads(model, arrays["head_polynomial"], coarse["head_polynomial"], coarse["head_frame"])
    return coarse


def _project_heads(model: Model, fine: Floats, polynomials: Floats, frames: Floats) -> None:
    """Set the frame and the polynomial of each cell that was cut: the L2 projection of those of its pieces."""
    space, pieces = model.space, (np.bincount(model.parent)[model.parent] > 1) & model.clusters.active_cells
    cells, count = np.unique(model.parent[pieces]), fine.shape[1]
    if not len(cells):
        return
    frames[cells] = Space(submesh(model.given, cells), 1, space.basis).frames
    sums = np.zeros((len(cells), count, count + 1))
    for block in map(space.elements, space.blocks(np.flatnonzero(pieces))):
        rule = Quadrature(space, block, 2 * space.order)
        basis = monomials(frames[model.parent[rule.cells]], rule.xy, space.order)
        both = np.concatenate([basis, rule.monomials @ fine[rule.cells, :, None]], axis=2)
        weighted = basis * (rule.weights * space.areas[rule.cells, None])[..., None]
        np.add.at(sums, np.searchsorted(cells, model.parent[rule.cells]), weighted.swapaxes(1, 2) @ both)
    polynomials[cells] = (np.linalg.pinv(sums[..., :-1], hermitian=True) @ sums[..., -1:])[..., 0]
