"""The interval of the dissipation D = (u, u), the integral of grad h . T grad h over the fractures.

The symbols are those of the package's docstring. Flows can be right on any mesh, as where all the recharge leaves by
one outlet. The dissipation is right only if the flux is, everywhere.

The dual problem
----------------
D is quadratic, so its dual problem depends on the state. It has the same given heads, and every source, flux and rate
with the opposite sign. Then, as for a flow,

    D = W + c + e,    W = the integral of -q . grad v,    |e| <= sqrt(G G') / 2.

Where only given heads drive the flow, the problem is its own dual. Where those are all equal, the dual is its negative.

Resistors
---------
What leaky layers and skins dissipate is no part of D. To leave it out, the dual has a source of -2 times the state's
flow beside each resistor. With R for the resistors' part in G, that adds to D a term within G / 8 + sqrt(G R) / 2 of
-G / 8 - R / 4.

Data that are not polynomials
-----------------------------
What the reconstruction misses of the data drives a flux of its own, with a norm of at most d. So the root of the true
D is within d of the root of the D above. The terms of d are the energy factors of `oscillation`, and the norm of a flux
that carries all the missed water out of the network. That flux takes one more solve.
"""

import numpy as np

from dfnagg.arrays import Floats, sum_by
from dfnagg.flow.bounds.dual_estimates import FROM_DATA, FROM_GAPS, DualEstimator, Estimate, has_only_given_heads
from dfnagg.flow.bounds.reconstruction import Reconstruction
from dfnagg.flow.bounds.resistors import add_sources_beside, resistor_flows
from dfnagg.flow.model.data import Data
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.geometry.tensors import largest_eigenvalue

#: Missed water that is under this share of the flow is rounding, and needs no solve.
_NEGLIGIBLE = 1e-10
#: The norm of a flux that takes a unit of water to its cell's last side, over the root of the cell's resistance. Of
#: this, 0.65 is for spreading it from a side over a triangle, 1 for passing it on, and the rest for a well's wall.
_WITHIN_CELL = 3.0


def has_resistors(model: Model) -> bool:
    """Whether any boundary is leaky, or any well has a skin."""
    return model.ranks.any(model.links.robin_links.stop > model.links.skin_links.start)


def estimate_dissipation(estimator: DualEstimator) -> Estimate:
    """The interval of the dissipation. It takes two solves at most."""
    model, primal = estimator.model, estimator.primal
    ranks = model.ranks
    correction, dual_gaps, load_heads = _dual_terms(estimator)
    middle = correction - estimator.reconstructor.coupling(primal)

    radii = estimator.no_radii()
    radii[FROM_GAPS] = estimator.product_of_norms(primal.gaps / 4, dual_gaps)
    if has_resistors(model):
        resistor_gaps = primal.resistors.gaps(len(primal.gaps))
        middle -= ranks.sum(float(primal.gaps.sum() / 8 + resistor_gaps.sum() / 4))
        radii[FROM_GAPS] += primal.gaps / 8 + estimator.product_of_norms(primal.gaps / 4, resistor_gaps)

    # A unit of water that rounding loses changes D by twice the head that the loads raise there.
    lost_water = estimator.rounding + estimator.oscillation.rounding_inflows
    radii[FROM_GAPS] += estimator.with_minor(2 * load_heads * lost_water)
    if ranks.number == 0:
        radii[FROM_GAPS, 0] += 2 * primal.stranded * load_heads.max()

    missed = estimator.with_minor(_missed_norm(estimator))
    greatest = max(middle + ranks.sum(float(radii.sum())), 0.0)
    radii[FROM_DATA] = missed * (2 * np.sqrt(greatest) + ranks.sum(float(missed.sum())))
    return Estimate(middle, radii)


def _dual_terms(estimator: DualEstimator) -> tuple[float, Floats, Floats]:
    """The correction, the dual's gap on each cell, and the size on each cell of the head that the loads raise.

    The head's energy has the source's term. So `Reconstructor.correction` gives c plus the integral of f v, which is
    just what the coupling lacks of W.
    """
    model, state, primal = estimator.model, estimator.state, estimator.primal
    reconstructor = estimator.reconstructor
    if not has_resistors(model):
        if has_only_given_heads(model, state.data):
            return reconstructor.correction(primal, primal), primal.gaps, np.zeros(model.mesh.cells)
        lowest, highest = model.ranks.range(state.data.heads[model.clusters.is_fixed])
        if lowest == highest:
            return -reconstructor.correction(primal, primal), primal.gaps, _cell_maxima(model, state.head - lowest)

    dual_state = estimator.steady.solve(_dual_data(model, state), may_be_still=True)
    dual: Reconstruction = reconstructor.reconstruct(dual_state, source_factor=-primal.source_factor)
    return reconstructor.correction(primal, dual), dual.gaps, _cell_maxima(model, (state.head - dual_state.head) / 2)


def _dual_data(model: Model, state: State) -> Data:
    data = state.data
    given_fluxes = np.where(model.boundaries.sides.is_robin[:, None], 0.0, data.fluxes)
    dual = data._replace(loads=-data.loads, sources=-data.sources, fluxes=-given_fluxes)
    add_sources_beside(model, dual, -2 * resistor_flows(model, state))
    return dual


def _cell_maxima(model: Model, head: Floats) -> Floats:
    """The greatest magnitude of a head at the corners of each active cell."""
    maxima = np.maximum.reduceat(np.abs(head[model.mesh.connectivity]), model.mesh.offsets[:-1])
    return np.where(model.clusters.is_active_cell, maxima, 0.0)


def _missed_norm(estimator: DualEstimator) -> Floats:
    """Each cell's part in the limit d at the top of this module."""
    model, oscillation = estimator.model, estimator.oscillation
    factors = oscillation.energy_factors
    water = oscillation.spread_inflows
    total_water = model.ranks.sum(float(water.sum()))
    carried = np.zeros(model.mesh.cells)
    if total_water > _NEGLIGIBLE * estimator.typical_flow:
        factors = factors + _WITHIN_CELL * water * np.sqrt(_cell_resistances(estimator))
        # Carrying water of one sign takes more energy than carrying the same amounts with any other signs.
        state = estimator.steady.solve(_sources_alone(model, water))
        carried = np.sqrt(estimator.reconstructor.carrying_energy(state)) * water / total_water
    norm = np.sqrt(model.ranks.sum(float((factors**2).sum())))
    parts: Floats = carried + factors**2 / (norm or 1.0)
    return parts


def _cell_resistances(estimator: DualEstimator) -> Floats:
    """A limit on the energy of a unit flow between any two triangles of each cell, by Raviart-Thomas fields."""
    reconstructor = estimator.reconstructor
    mesh, triangles = estimator.model.mesh, reconstructor.triangles
    rows = np.flatnonzero((triangles.areas > 0) & reconstructor.outlets.is_conducting[triangles.cell])
    resistivities = largest_eigenvalue(reconstructor.transmissivity.resistance_at(triangles, rows)).max(axis=1)
    resistances = resistivities * triangles.diameters(mesh.xy, rows) ** 2 / triangles.areas[rows]
    return sum_by(triangles.cell[rows], resistances, mesh.cells)


def _sources_alone(model: Model, inflows: Floats) -> Data:
    """The data with only these inflows into the cells, each shared equally among the cell's corners."""
    space = model.space
    corners = np.arange(len(model.mesh.connectivity))
    loads = np.zeros(len(model.stiffness.dofs))
    loads[space.side_local_dofs(corners)[:, 0]] = (inflows / np.diff(model.mesh.offsets))[space.corner_cell]
    return Data(0.0, np.zeros(model.stiffness.size), loads, inflows, np.zeros(model.boundaries.sides.dofs.shape))
