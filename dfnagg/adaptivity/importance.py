"""How much each part of a network matters to each reported value, from the flow in its `pipes`.

The radius of a value's interval is sqrt(G G') / 2, for the gaps of the problem and of the value's dual problem
(`flow.bounds`). A part's term in a gap is its term in the dissipation E, times a factor that depends on how it is
meshed. So its *weight* for the value is the mean of its shares of E and E', times sqrt(E E') / |value|.

A minor sheet's term in a gap is the energy of the backbone's head, extended to it. That may be many times its true
dissipation, as where it is the missing link of a path. So the backbone is found by trial: solve on it, extend, and add
the sheets that take the most energy.
"""

import numpy as np

from dfnagg.adaptivity.circuit import Circuit, Drive
from dfnagg.adaptivity.pipes import PipeNetwork
from dfnagg.arrays import Bools, Floats, Ints, distinct, sum_by

#: The most that sqrt(E E') / |value| counts for. A value that nearly cancels is left to later meshes.
_MOST_CANCELLING = 15.0
#: A sheet short-cuts the flow along a trace of length L on another. That takes about this many times T (L grad h)^2.
_SHORT_CUT = 0.15
#: A trial aims to leave this share of the allowed weight, or this share of that which there is, if more.
_AIM, _LEAST_LEFT = 0.6, 0.1
_MOST_TRIALS = 10


class Importance:
    """The weights of a network's *contacts*: its traces, and then each sheet that meets a boundary or a well."""

    def __init__(self, pipes: PipeNetwork, areas: Floats, jobs: int) -> None:
        self._pipes = pipes
        self._areas = areas
        self._circuit = circuit = Circuit(pipes, jobs)
        solver = circuit.solver(slice(None), circuit.is_fixed)
        heads = solver.solve(circuit.drive)
        dissipations = circuit.dissipations(heads)
        #: The problem and then the duals; with the E of each, and its sqrt(E E') / |value|.
        self._drives = [circuit.drive]
        self._totals = [float(dissipations.sum()) or 1.0]
        self._cancelling = [1.0]
        shares = [dissipations / self._totals[0]]
        for value, drive in circuit.duals(heads, solver.gains(heads)):
            dissipations = circuit.dissipations(solver.solve(drive))
            total = float(dissipations.sum()) or 1.0
            if np.allclose(dissipations / total, shares[0], rtol=0.01, atol=1e-9):  # as between two given heads
                continue
            size = np.sqrt(self._totals[0] * total)
            self._drives.append(drive)
            self._totals.append(total)
            self._cancelling.append(size / max(abs(value), size / _MOST_CANCELLING))
            shares.append(dissipations / total)

        traces = len(pipes.pairs)
        outlet_sheets, contact_of_pipe = np.unique(circuit.pairs[traces:, 0], return_inverse=True)
        #: The two sheets of each contact. At a boundary or a well they are one.
        self.contacts: Ints = np.vstack([pipes.pairs, np.column_stack([outlet_sheets, outlet_sheets])])
        outlet_lengths = np.full(len(outlet_sheets), np.inf)
        np.minimum.at(outlet_lengths, contact_of_pipe, np.concatenate([[], *(own.lengths for own in pipes.outlets)]))
        #: How many times wider than the length of each contact its larger sheet is.
        self.shortness: Floats = np.sqrt(areas[self.contacts].max(axis=1)) / np.append(pipes.lengths, outlet_lengths)
        by_contact = [np.append(own[:traces], sum_by(contact_of_pipe, own[traces:])) for own in shares]
        #: The weight of each contact for each value: shape (values, contacts).
        self.weights = self._weights_of(by_contact)
        #: Whether each sheet is connected to a given head.
        self.is_active: Bools = solver.is_active[: circuit.sheets]
        self._is_acted_on = pipes.inflows != 0
        self._is_acted_on[outlet_sheets] = True
        self._towards_head = circuit.ways_to_heads(np.sum(shares, axis=0))

    def _weights_of(self, shares: list[Floats]) -> Floats:
        """The weights for each value, from the shares of the dissipation in the problem and in each dual."""
        weights: Floats = np.array([shares[0] + own for own in shares]) * np.array(self._cancelling)[:, None] / 2
        return weights

    def connected(self, is_chosen: Bools) -> Bools:
        """The chosen active sheets and those that are acted on, with all that lie on their ways to a given head."""
        is_on_way = np.zeros(self._circuit.size, bool)
        ahead = np.flatnonzero((is_chosen | self._is_acted_on) & self.is_active)
        while len(ahead):
            is_on_way[ahead] = True
            ahead = self._towards_head[ahead]
            ahead = distinct(ahead[~is_on_way[ahead]])
        return is_on_way[: len(is_chosen)]

    def find_backbone(self, allowed: float) -> Bools:
        """The sheets to solve, so that the others have at most about this weight for any value."""
        backbone = np.zeros(len(self._areas), bool)
        backbone[self.contacts[heaviest(self.weights, allowed)]] = True
        backbone = self.connected(backbone)
        for _ in range(_MOST_TRIALS):
            weights = self._minor_weights(backbone)
            worst = weights.sum(axis=1).max()
            if not worst > allowed:
                break
            backbone[heaviest(weights, max(_AIM * allowed, _LEAST_LEFT * worst))] = True
            backbone = self.connected(backbone)
        return backbone

    def _minor_weights(self, backbone: Bools) -> Floats:
        """The weight that each sheet off a backbone has for each value, by the energy of the extended heads."""
        circuit = self._circuit
        is_node_solved = np.pad(backbone, (0, circuit.size - circuit.sheets), constant_values=True)
        on_backbone = circuit.solver(np.logical_and(*is_node_solved[circuit.pairs.T]), circuit.is_fixed)
        on_rest = circuit.solver(slice(None), on_backbone.is_active)
        shares = []
        for drive, total in zip(self._drives, self._totals, strict=True):
            heads = on_rest.solve(Drive(on_backbone.solve(drive), np.zeros(circuit.size)))
            shares.append(self._minor_energies(heads, backbone) / total)
        return self._weights_of(shares)

    def _minor_energies(self, heads: Floats, backbone: Bools) -> Floats:
        """The energy of some heads on each minor sheet: in its traces, and as it short-cuts the flow beside them."""
        pipes, sheets = self._pipes, len(backbone)
        dissipations = self._circuit.dissipations(heads)
        on_sheets = sum_by(self._circuit.pairs.ravel(), np.repeat(dissipations / 2, 2), len(heads))[:sheets]
        squared_gradients = on_sheets / (pipes.transmissivities * self._areas)
        # The sheet's own transmissivity counts, as the head that it is given does not yield to it.
        short_cuts = _SHORT_CUT * pipes.transmissivities[pipes.pairs] * pipes.lengths[:, None] ** 2
        short_cuts *= squared_gradients[pipes.pairs[:, ::-1]] * backbone[pipes.pairs[:, ::-1]]
        energies: Floats = 2 * on_sheets + sum_by(pipes.pairs.ravel(), short_cuts.ravel(), sheets)
        return energies * ~backbone


def heaviest(weights: Floats, left: float) -> Ints:
    """The fewest columns, by their greatest weight, without which no row of weights adds up to more than `left`."""
    order = np.argsort(weights.max(axis=0), kind="stable")
    sums = np.cumsum(weights[:, order], axis=1).max(axis=0, initial=0.0)
    return order.compress(sums > left)
