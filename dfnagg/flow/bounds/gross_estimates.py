"""An estimate, and no bound, of the error of a boundary's gross flows.

The gross inflow is the flow through the part of the boundary where water enters. Its dual problem would have head 1
on that part and 0 on the rest. Such a head has no finite energy, and the part is not known exactly, so nothing is
proven. Here the dual's head passes from 1 to 0 over the sides where the flow turns, and the gaps of the problem and of
the dual are multiplied cell by cell, as in the dual-weighted residual method (Becker and Rannacher, 2001).
On those sides the dual's gap gains the transmissivity, which is about the energy of the step that it smooths over.
"""

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, sum_by
from dfnagg.flow.bounds.dual_estimates import FROM_DATA, FROM_GAPS, DualEstimator
from dfnagg.flow.bounds.resistors import add_sources_beside
from dfnagg.flow.model.data import Data, set_boundary_heads
from dfnagg.flow.model.model import Model
from dfnagg.flow.results.gross_flows import SideInflows
from dfnagg.geometry.tensors import largest_eigenvalue, pack
from dfnagg.vem.rules import lobatto


def gross_flow_errors(estimator: DualEstimator, sides: SideInflows, name: str, sign: float) -> Floats:
    """Each cell's two parts in the error of a boundary's inflow or, with the sign -1, of its outflow: (2, cells)."""
    model, primal = estimator.model, estimator.primal
    has_name = np.array([condition.label == name for condition in model.boundaries.conditions])
    sides = SideInflows._make(array[has_name[sides.boundary]] for array in sides)
    shares = _shares_of_flow(model, sides, sign)
    dual_state = estimator.steady.solve(_dual_data(model, shares, has_name), may_be_still=True)
    dual = estimator.reconstructor.reconstruct(dual_state, source_factor=0.0)

    errors = estimator.no_radii()
    products = np.sqrt(primal.gaps * (dual.gaps + estimator.with_minor(_step_gaps(model, sides, shares, sign)))) / 2
    # The correction is the part of the error that is known. The cells share it as they do the rest.
    correction = abs(estimator.reconstructor.correction(primal, dual))
    errors[FROM_GAPS] = products * (1 + correction / (model.ranks.sum(float(products.sum())) or 1.0))
    from_data = estimator.oscillation.energy_factors * np.sqrt(dual.head_energies.clip(0))
    heads = np.abs(dual_state.head[model.mesh.connectivity[model.mesh.offsets[:-1]]])
    from_data += estimator.oscillation.missed_inflows * heads
    own = model.boundaries.sides
    from_data += sum_by(own.cells, estimator.oscillation.side_errors * has_name[own.boundary], len(heads))
    errors[FROM_DATA] = estimator.with_minor(from_data)
    return errors


def _shares_of_flow(model: Model, sides: SideInflows, sign: float) -> Floats:
    """For each dof, the share of the flow across the sides that end there which has the wanted sign."""
    flows = sign * sides.so_far[:, -1]
    vertices = _ends_of(model, sides).ravel()

    def at_vertices(values: Floats) -> Floats:
        return model.shared_entries.combine(sum_by(vertices, np.tile(values, 2), model.stiffness.size))

    shares: Floats = at_vertices(flows.clip(0)) / at_vertices(np.abs(flows)).clip(np.finfo(float).tiny)
    return shares


def _ends_of(model: Model, sides: SideInflows) -> Ints:
    """The vertices at which the sides start, and those at which they end: (2, sides)."""
    return model.mesh.connectivity[np.array([sides.corners, model.space.next_corners(sides.corners)])]


def _step_gaps(model: Model, sides: SideInflows, shares: Floats, sign: float) -> Floats:
    """Each cell's transmissivity, times the square of the most by which the dual's head misses 0 or 1 on its sides."""
    is_wanted = sign * np.diff(sides.so_far, axis=1) > 0
    misses = np.abs(is_wanted - shares[_ends_of(model, sides)][..., None]).max(axis=(0, 2))
    cells = model.space.corner_cell[sides.corners]
    return sum_by(cells, largest_eigenvalue(pack(model.tensors[cells])) * misses**2, model.mesh.cells)


def _dual_data(model: Model, shares: Floats, has_name: Bools) -> Data:
    """The data with the shares as heads on the named boundaries. Where the head is unknown, they are added to it."""
    sides, links = model.boundaries.sides, model.links
    along = lobatto(model.space.order)[0]
    side_heads = shares[sides.dofs[:, :1]] * (1 - along) + shares[sides.dofs[:, -1:]] * along
    side_heads *= has_name[sides.boundary, None]

    heads = np.zeros(model.stiffness.size)
    heads[sides.dofs[sides.is_tied]] = side_heads[sides.is_tied]
    model.shared_entries.combine(heads, np.maximum)
    set_boundary_heads(model, side_heads, heads)
    loads = np.zeros(len(model.stiffness.dofs))
    data = Data(0.0, heads, loads, sources=np.zeros(model.mesh.cells), fluxes=np.zeros(sides.dofs.shape))

    # Beyond a leaky layer, a rise of the head acts as a source beside the layer.
    rises = np.where(sides.has_head[:, None], 0.0, side_heads)[sides.is_robin].ravel()
    at_skins = np.zeros(len(links.skinned))
    add_sources_beside(model, data, np.append(at_skins, links.conductances[links.robin_links] * rises))
    return data
