"""The same energy minimised by GCO (Veksler and Delong), as in the paper. It is the reference for our own swap."""

import threading
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dfnagg.agglomeration.energy import SCALE, Energy
from dfnagg.arrays import Ints, row_of
from dfnagg.errors import InputError

#: GCO holds a table of cells by cells, and its time grows faster than their square.
MAX_GCO_CELLS = 10_000

_gco_lock = threading.Lock()  # pyGCO keeps its graphs in one global table


def require_gco() -> None:
    """Raise InputError unless pyGCO is installed."""
    try:
        import gco  # noqa: F401
    except (ImportError, OSError):
        raise InputError("--optimizer gco needs pyGCO: install dfnagg's `gco` extra") from None


def gco_labels(energy: Energy, sheet: Ints) -> tuple[Ints, Ints]:
    """The label of each cell, and the cycles until its sheet settled, by GCO's swap on one sheet at a time."""
    labels = np.arange(len(sheet))
    cycles = np.zeros(len(sheet), np.int64)
    cell_of_entry = row_of(energy.offsets)
    sheet_offsets = np.flatnonzero(np.diff(sheet, prepend=-1, append=-1))
    for start, end in pairwise(sheet_offsets.tolist()):
        entries = slice(energy.offsets[start], energy.offsets[end])
        cells = cell_of_entry[entries] - start
        neighbours = energy.neighbour[entries] - start
        if len(cells) == 0:
            continue
        data_costs = np.full((end - start, end - start), SCALE, np.intc)
        np.fill_diagonal(data_costs, 0)
        data_costs[cells, neighbours] = energy.cost[entries]
        sheet_labels, sheet_cycles = _swap_with_gco(data_costs, cells, neighbours, energy.smoothness)
        labels[start:end] = start + sheet_labels
        cycles[start:end] = sheet_cycles
    return labels, cycles


def _swap_with_gco(data_costs: NDArray[np.intc], cells: Ints, neighbours: Ints, smoothness: int) -> tuple[Ints, int]:
    """The labels that GCO reaches from the trivial labelling, and the number of cycles that lowered the energy."""
    import gco

    count = len(data_costs)
    once = cells < neighbours
    with _gco_lock:
        graph = gco.GCO()
        graph.create_general_graph(count, count)
        graph.set_data_cost(data_costs)
        graph.set_all_neighbors(cells[once], neighbours[once], np.full(once.sum(), smoothness))
        graph.set_smooth_cost(1 - np.eye(count, dtype=np.intc))
        for site in range(count):
            graph.init_label_at_site(site, site)
        cycles = 0
        lowest = graph.compute_energy()
        while (reached := graph.swap(1)) < lowest:
            lowest = reached
            cycles += 1
        labels = graph.get_labels()
        graph.destroy_graph()
    return labels, cycles
