"""The first look at a large problem: what each fracture needs, before anything is solved.

The flow in a network of `pipes` gives each contact a weight w (`importance`). Meshed at a *level*, a contact leaves the
relative error e w in a value, and takes n unknowns. Each gets the level that makes e w + p n least, where the price p
of an unknown is the highest at which the predicted error is small enough. The tables of e and n were measured on
networks of some thousand fractures. If they mislead, the bounds show it, and refinement goes on as from any mesh.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfnagg.adaptivity.importance import Importance, heaviest
from dfnagg.adaptivity.pipes import lay_pipes
from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.flow.problem import Problem
from dfnagg.mesh.mesh import Mesh
from dfnagg.meshing.triangulation import EQUILATERAL
from dfnagg.network.layout import Layout
from dfnagg.network.needs import Needs

#: The grade of each level. At level 0 a sheet is bare.
_GRADES = np.array([0.0, 2 / 3, 2, 4, 8, 16, 32])
#: The relative error of a flow at order 2, for each unit of weight in contacts of each level.
_ERRORS = np.array([0.2, 0.11, 0.07, 0.05, 0.034, 0.022, 0.013])
#: On bare sheets the error grows with a contact's shortness, by this much.
_BARE_ERROR_PER_SHORTNESS = 0.03
#: The unknowns at order 2 that a contact adds to those of bare sheets.
_UNKNOWNS = np.array([0.0, 5, 9, 15, 29, 54, 81])
#: Errors fall with this power of the order.
_ORDER_POWER = 2.8
#: The unknowns at order 2 for each corner of a bare mesh, and their shares at vertices, on edges and in cells.
_UNKNOWNS_PER_CORNER = 1.2
_SHARES = (0.34, 0.5, 0.16)
#: The orders to choose from. Order 1 is the last resort where the unknowns are few.
_ORDERS = (2, 3)
#: To mesh and merge the cells that add an unknown at order 2 takes as long as to solve for this many.
_MESHING_WORK = 1.5

#: The predicted error is to be this share of the accuracy. The true one is mostly under it, as the tables are cautious.
_AIM = 1.1
#: A second solve costs far more than a finer first, so grading adds at least this share to a bare backbone's unknowns.
_LEAST_GRADING = 0.1
#: The weight of the minor sheets in the pipes, as a share of the accuracy. That in a mesh is about twice as large.
_MINOR_SHARE = 0.22
#: No first mesh aims under this many times the error of the finest level. Refinement does better from there.
_FINEST = 1.6
#: An accuracy that takes too many unknowns is relaxed by this factor at a time, up to the greatest.
_RELAXING, _COARSEST = 1.3, 10.0
_BISECTIONS = 14


class Proposal(NamedTuple):
    """A way to solve a problem, and what is predicted of it."""

    needs: Needs
    #: The accuracy that it was made for.
    rtol: float
    #: Whether every active fracture is on its backbone.
    has_all_fractures: bool
    unknowns: int
    #: The share of those that are vertices off the backbone.
    minor_share: float

    @property
    def is_coarsest(self) -> bool:
        """Whether relaxing its accuracy would save nothing more."""
        return self.rtol >= _COARSEST

    def __str__(self) -> str:
        solved = f"{self.needs.backbone.sum():,} of {len(self.needs.ids):,} fractures to solve"
        return f"{solved} at order {self.needs.order}, with about {int(float(f'{self.unknowns:.2g}')):,} unknowns"


class FirstLook:
    """A look at a steady problem on a bare mesh of its network, from which `propose` plans for any accuracy.

    Its plans have the given `order`, or else the cheapest.
    """

    def __init__(self, bare: Mesh, problem: Problem, order: int | None, jobs: int) -> None:
        self._layout = bare.layout
        self._order = order
        self._corners = np.bincount(bare.sheet, np.diff(bare.offsets), bare.layout.sheets)
        self._points = len(bare.points) - len(bare.layout.segments)  # about as many are left by conforming
        self._importance = Importance(lay_pipes(bare, problem), bare.layout.areas, jobs)

    def propose(self, rtol: float, all_fractures: bool) -> Proposal:
        """The quickest plan for an accuracy. It may have to solve `all_fractures` that are active."""
        return self._cheapest(rtol, _ORDERS, all_fractures)

    def relax(self, proposal: Proposal) -> Proposal:
        """A plan that is a little less accurate than another, and so has fewer unknowns."""
        return self._cheapest(_RELAXING * proposal.rtol, (1, *_ORDERS), proposal.has_all_fractures)

    def widen(self, backbone: Bools, errors: Floats, allowed: float) -> Bools:
        """The backbone, by fracture, with enough minor sheets that the others' `errors` add up to what is `allowed`.

        Their neighbours join too, since a link that conducts well has little error, but is needed to carry the water.
        """
        layout = self._layout
        is_chosen = np.zeros(layout.sheets, bool)
        is_chosen[heaviest(errors[None], allowed)] = True
        is_chosen[layout.trace_sheets[is_chosen[layout.trace_sheets].any(axis=1)]] = True
        widened = backbone.copy()
        widened[layout.sheet_fracture[is_chosen | self._importance.connected(is_chosen)]] = True
        return widened

    def _cheapest(self, rtol: float, orders: Sequence[int], all_fractures: bool) -> Proposal:
        importance = self._importance
        orders = orders if self._order is None else [self._order]
        backbone = importance.is_active if all_fractures else importance.find_backbone(_MINOR_SHARE * rtol)
        backbone = _whole_fractures(self._layout, backbone)
        is_solved = np.logical_and(*backbone[importance.contacts.T])
        allotment = _Allotment(importance, is_solved, len(backbone))

        bare_unknowns = _UNKNOWNS_PER_CORNER * self._corners[backbone].sum()
        minor_points = self._points * self._corners[~backbone].sum() / self._corners.sum()
        finest = _FINEST * allotment.least_error

        candidates = []
        for order in orders:
            allowed = _AIM * rtol / (1 + rtol) * (order / 2) ** _ORDER_POWER  # as an error at order 2
            levels = allotment.levels_for(max(allowed, finest), _LEAST_GRADING * bare_unknowns)
            added = allotment.added_unknowns(levels)
            at_vertices, on_edges, in_cells = np.multiply(_SHARES, bare_unknowns + added)
            unknowns = minor_points + at_vertices + (order - 1) * (on_edges + in_cells * order / 2)
            # An order that cannot reach the accuracy is taken only if no higher one is on offer.
            work = unknowns + _MESHING_WORK * added if allowed >= finest or order == max(orders) else np.inf
            needs = _needs_of(self._layout, levels, backbone * order)
            candidates.append((work, Proposal(needs, rtol, all_fractures, int(unknowns), minor_points / unknowns)))
        return min(candidates, key=lambda candidate: candidate[0])[1]


class _Allotment:
    """Gives levels to sheets, by the weights of the contacts between them. A contact has the lower level of its two."""

    def __init__(self, importance: Importance, is_solved: Bools, sheets: int) -> None:
        self._contacts = importance.contacts[is_solved]
        self._weights = weights = importance.weights[:, is_solved]
        self._bare_errors = _ERRORS[0] + _BARE_ERROR_PER_SHORTNESS * importance.shortness[is_solved]

        def greatest_on_sheets(values: Floats) -> Floats:
            greatest = np.zeros(sheets)
            np.maximum.at(greatest, self._contacts.ravel(), np.repeat(values, 2))
            return greatest

        #: For each sheet, the greatest weight of any contact; and the most that one gains from level 0 to level 1.
        self._sheet_weights = greatest_on_sheets(weights.max(axis=0))
        self._first_gains = greatest_on_sheets(weights.max(axis=0) * (self._bare_errors - _ERRORS[1]))
        #: The error at order 2 if every sheet has the finest level.
        self.least_error = float(_ERRORS[-1] * weights.sum(axis=1).max())

    def levels_for(self, allowed: float, least_added: float) -> Ints:
        """The level of each sheet that leaves this error at order 2, and adds at least so many unknowns."""
        high = self._sheet_weights.max() or 1.0
        low = 1e-12 * high
        for _ in range(_BISECTIONS):
            price = np.sqrt(low * high)
            levels = self._contact_levels(self._levels_at(price))
            errors = np.where(levels == 0, self._bare_errors, _ERRORS[levels])
            if (self._weights @ errors).max() <= allowed and _UNKNOWNS[levels].sum() >= least_added:
                low = price
            else:
                high = price
        return self._levels_at(low)

    def added_unknowns(self, levels: Ints) -> float:
        """The unknowns at order 2 that these levels add to the bare sheets."""
        return float(_UNKNOWNS[self._contact_levels(levels)].sum())

    def _levels_at(self, price: float) -> Ints:
        # Each step to the next level gains less for an unknown than the step before.
        least_weights = price * np.diff(_UNKNOWNS) / -np.diff(_ERRORS)
        levels = np.searchsorted(least_weights, self._sheet_weights)
        levels[(levels == 0) & (self._first_gains > price * _UNKNOWNS[1])] = 1
        return levels

    def _contact_levels(self, levels: Ints) -> Ints:
        return np.minimum(levels[self._contacts[:, 0]], levels[self._contacts[:, 1]])


def _whole_fractures(layout: Layout, is_chosen: Bools) -> Bools:
    """Whether each sheet's fracture has a chosen sheet."""
    fracture = layout.sheet_fracture
    return (np.bincount(fracture, is_chosen) > 0)[fracture]


def _needs_of(layout: Layout, levels: Ints, orders: Ints) -> Needs:
    """The needs of each fracture, from the level and the order of each of its sheets."""
    fractures = len(layout.fracture_ids)
    grades = np.zeros(fractures)
    np.maximum.at(grades, layout.sheet_fracture, _GRADES[levels])
    fracture_orders = np.zeros(fractures, np.int64)
    fracture_orders[layout.sheet_fracture] = orders
    areas = np.bincount(layout.sheet_fracture, layout.areas, fractures)
    # A fracture has at least two triangles, and more as the grade rises, since errors then lie away from traces too.
    sizes = np.sqrt(areas / np.maximum(2, grades / 2) / EQUILATERAL)
    return Needs(layout.fracture_ids, np.where(grades > 0, sizes, 0.0), grades, fracture_orders)
