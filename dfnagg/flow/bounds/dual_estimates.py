"""The middle and the radius of each quantity's interval, from its dual problem: step 3 of the package's argument.

With G and G' for the gaps of the problem and of the dual, and z for the dual's reconstructed head, the radius is

    the sum over clusters of sqrt(G G') / 2                          the hypercircle
    + (missed inflows + rounding) * (the maximum of the dual head)   see `oscillation`
    + the sum over cells of (energy factor) * (the energy norm of z)
    + the sum over clusters of sqrt(sum of energy factors^2 * G').

The last term is there because the oscillation needs the energy norm of the true dual head, which is within sqrt(G') of
z in that norm. Every term is shared out among the cells, so that the radius also says where to refine.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.bounds.allowances import ROUNDING
from dfnagg.flow.bounds.caveats import find_caveats
from dfnagg.flow.bounds.oscillation import find_oscillation
from dfnagg.flow.bounds.outlets import find_meetings
from dfnagg.flow.bounds.reconstruction import Reconstruction, Reconstructor
from dfnagg.flow.bounds.source_limits import TargetAccuracy
from dfnagg.flow.model.data import Data
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.flow.model.steady import SteadySolver
from dfnagg.flow.results.quantities import Quantity

#: The rows of `Estimate.radii`: for the gaps and for rounding, and for the data oscillation.
FROM_GAPS, FROM_DATA = 0, 1
#: Stranded water is a caveat if it is more than this share of the typical flow.
_NEGLIGIBLE_STRANDED = 1e-8


class Estimate(NamedTuple):
    """An interval that holds the true value of a quantity."""

    middle: float
    #: Each cell's two parts in the radius, (2, cells), with any minor cells last. The radius is their sum on all ranks.
    radii: Floats


class _DualTerms(NamedTuple):
    """All that an estimate needs of the reconstruction of a dual problem."""

    #: From `Reconstructor.correction`, with the primal problem.
    correction: float
    gaps: Floats
    head_energies: Floats

    def times(self, factor: float) -> "_DualTerms":
        """The terms for a multiple of the dual's data."""
        return _DualTerms(factor * self.correction, factor**2 * self.gaps, factor**2 * self.head_energies)


class _KnownDual(NamedTuple):
    """A solved problem whose only data are given heads, and which may therefore serve as the dual of a flow."""

    #: As in `Data`.
    heads: Floats
    terms: _DualTerms


def multiple_of_dual(model: Model, heads: Floats, dual_heads: Floats) -> float:
    """The m for which some given heads are a constant plus m times those of a flow's dual; 0 if there is none."""
    heads = heads[model.clusters.is_fixed]
    dual_heads = dual_heads[model.clusters.is_fixed]
    least_at_0, most_at_0 = model.ranks.range(heads[dual_heads == 0])
    least_at_1, most_at_1 = model.ranks.range(heads[dual_heads == 1])
    if least_at_0 == most_at_0 and least_at_1 == most_at_1:
        return least_at_1 - least_at_0
    return 0.0


def has_only_given_heads(model: Model, data: Data) -> bool:
    """Whether nothing else drives the flow: no source, flux or rate."""
    return model.coefficients.is_zero("source") and not model.ranks.any(data.loads.any())


class DualEstimator:
    """The reconstruction of one steady state, from which each quantity is estimated with its own dual problem."""

    def __init__(self, steady: SteadySolver, state: State, target: TargetAccuracy, needs_duals: bool) -> None:
        model, data = steady.model, state.data
        self.model = model
        self.steady = steady
        self.state = state
        self.reconstructor = Reconstructor(model, data.sources, target)
        source_factor = float(self.reconstructor.sources is not None)
        self.primal = self.reconstructor.reconstruct(state, source_factor, is_last=not needs_duals)
        outlets = self.reconstructor.outlets
        self.oscillation = find_oscillation(self.reconstructor, state)
        self._meetings = find_meetings(model, outlets)
        self._outlet_inflows = outlets.net_inflows(model, data, self.primal.outflows[:, -1])

        #: The water that passes each side, in either direction.
        self._gross_flows = np.abs(np.diff(self.primal.unscaled_outflows, prepend=0.0)).sum(axis=1)
        #: The water that rounding may have lost in each cell.
        self.rounding = self.reconstructor.area_uncertainties * np.abs(data.sources)
        self.rounding += ROUNDING * np.add.reduceat(self._gross_flows, model.mesh.offsets[:-1])

        #: The water that passes through the network: half of all that enters or leaves.
        self.typical_flow = model.ranks.sum(self._gross_exchange()) / 2
        is_head = model.clusters.is_active & (model.constant == 1)
        #: The greatest magnitude of the head.
        self.typical_head = model.ranks.range(np.abs(state.head[is_head]))[1]

        has_stranded_water = self.primal.stranded > _NEGLIGIBLE_STRANDED * self.typical_flow
        self.caveats = find_caveats(self.reconstructor, self.oscillation, self._meetings, has_stranded_water)

        #: The problem itself if it qualifies, and the latest dual. Keeping more of them would take memory.
        self._known_duals: dict[str, _KnownDual] = {}
        if has_only_given_heads(model, data):
            self._known_duals["primal"] = _KnownDual(data.heads, self._terms_of(self.primal))

    def no_radii(self) -> Floats:
        """Zeros in the shape of `Estimate.radii`."""
        return np.zeros((2, len(self.primal.gaps)))

    def with_minor(self, values: Floats) -> Floats:
        """Values on the model's cells, followed by 0 on its minor cells."""
        return values if self.model.minor is None else np.append(values, np.zeros(self.model.minor.mesh.cells))

    def _gross_exchange(self) -> float:
        """All the water that enters or leaves this rank's cells by outlets, sources and fluxes."""
        data = self.state.data
        is_on_outlet = self.reconstructor.outlets.of_edge[self.model.mesh.edges.of_corner] >= 0
        given = np.abs(data.sources).sum() + np.abs(data.fluxes).sum()
        return float(self._gross_flows[is_on_outlet].sum() + given)

    def estimate(self, quantity: Quantity) -> Estimate:
        """The interval of a quantity. It takes one solve at most."""
        return self._estimate_flow(quantity) if quantity.is_flow else self._estimate_head(quantity)

    def _estimate_flow(self, quantity: Quantity) -> Estimate:
        model, boundaries = self.model, self.model.boundaries
        has_name = np.array(self.reconstructor.outlets.names) == quantity.name
        carried = model.ranks.sum(float(self._outlet_inflows[has_name].sum()))
        radii = self.no_radii()
        is_own_side = has_name[boundaries.sides.boundary]
        np.add.at(radii[FROM_DATA], boundaries.sides.cells[is_own_side], self.oscillation.side_errors[is_own_side])
        if not quantity.has_dual(model):
            return Estimate(carried, radii)

        dual_data = quantity.dual_data(model)
        dual = self._dual_of_flow(dual_data)
        radii += self._radii(dual, dual_data.heads)
        if quantity.name in self._meetings:
            radii[FROM_GAPS] += self.with_minor(self._contested_flows(quantity.name))
        return Estimate(carried + dual.correction, radii)

    def _estimate_head(self, quantity: Quantity) -> Estimate:
        model = self.model
        dof = quantity.dof(model)
        head = float(self.state.head[dof])
        if not quantity.has_dual(model):
            return Estimate(head, self.no_radii())

        dual_state = self.steady.solve(quantity.dual_data(model))
        reconstruction = self.reconstructor.reconstruct(dual_state, source_factor=0.0)
        dual = self._terms_of(reconstruction)
        # The true dual head is greatest where the water enters. That head is its own dual, so it has an interval too.
        peak_middle = dual_state.head[dof] - self.reconstructor.correction(reconstruction, reconstruction)
        peaks = np.zeros(len(dual_state.head))
        peaks[dof] = peak_middle + model.ranks.sum(dual.gaps.sum()) / 2
        return Estimate(head - dual.correction, self._radii(dual, peaks))

    def _terms_of(self, dual: Reconstruction) -> _DualTerms:
        return _DualTerms(self.reconstructor.correction(self.primal, dual), dual.gaps, dual.head_energies)

    def _dual_of_flow(self, dual_data: Data) -> _DualTerms:
        """The terms of a flow's dual problem.

        They need no solve if the dual's heads are a constant plus a multiple of known ones, as between two boundaries.
        """
        model = self.model
        lowest, highest = model.ranks.range(dual_data.heads[model.clusters.is_fixed])
        if lowest == highest:  # the dual head is a constant
            return _DualTerms(0.0, np.zeros(len(self.primal.gaps)), np.zeros(model.mesh.cells))

        for known in self._known_duals.values():
            multiple = multiple_of_dual(model, known.heads, dual_data.heads)
            if multiple:
                return known.terms.times(1 / multiple)

        terms = self._terms_of(self.reconstructor.reconstruct(self.steady.solve(dual_data), source_factor=0.0))
        self._known_duals["latest"] = _KnownDual(dual_data.heads, terms)
        return terms

    def _radii(self, dual: _DualTerms, peaks: Floats) -> Floats:
        """Each cell's parts in the radius at the top of this module, (2, cells).

        `peaks` has a value for each dof. By the maximum principle, the true dual head is between 0 and the greatest of
        them in its cluster.
        """
        ranks, clusters, oscillation = self.model.ranks, self.reconstructor.clusters, self.oscillation
        cluster_peaks = clusters.maxima(peaks)
        lost_water = [self.with_minor(self.rounding), self.with_minor(oscillation.missed_inflows)]
        radii: Floats = np.array(lost_water) * cluster_peaks[clusters.of_cell]

        # Where all outlets are skins and leaky layers, the solver's residual has no way out. One cell stands for it.
        highest_peak = ranks.range(cluster_peaks)[1]
        if ranks.number == 0:
            radii[FROM_GAPS, 0] += self.primal.stranded * highest_peak

        radii[FROM_GAPS] += self.product_of_norms(self.primal.gaps / 4, dual.gaps)
        radii[FROM_DATA] += self.with_minor(oscillation.energy_factors * np.sqrt(dual.head_energies.clip(0)))
        radii[FROM_DATA] += self.product_of_norms(self.with_minor(oscillation.energy_factors**2), dual.gaps)
        return radii

    def product_of_norms(self, squares: Floats, other_squares: Floats) -> Floats:
        """Each cell's part in sqrt(sum of `squares`) * sqrt(sum of `other_squares`), with the sums over its cluster.

        A cell's share of the product is the mean of its shares of the two sums.
        """
        clusters = self.reconstructor.clusters
        norms = np.sqrt(clusters.sums(squares))[clusters.of_cell]
        other_norms = np.sqrt(clusters.sums(other_squares))[clusters.of_cell]
        is_positive = norms * other_norms > 0
        ratios = np.divide(other_norms, norms, out=np.ones(len(norms)), where=is_positive)
        # Unlike `np.where`, the mask as a factor keeps a NaN, by which `find_bounds` learns of an overflow.
        parts: Floats = (squares * ratios + other_squares / ratios) / 2 * is_positive
        return parts

    def _contested_flows(self, name: str) -> Floats:
        """Each cell's flow through the edges at which an outlet meets another, since that may belong to either."""
        mesh = self.model.mesh
        is_at_meeting = np.isin(mesh.edges.points, self._meetings[name]).any(axis=1)
        is_contested = is_at_meeting & (self.reconstructor.outlets.of_edge >= 0)
        flows = np.where(is_contested[mesh.edges.of_corner], self._gross_flows, 0.0)
        return np.add.reduceat(flows, mesh.offsets[:-1])
