"""The same energy minimised by GCO (Veksler and Delong), as in the paper. It is the reference for our own swap."""

import threading
from itertools import pairwise

import numpy as np

from dfnagg.agglomeration.energy import SCALE, Energy
from dfnagg.arrays import Ints, row_of
from dfnagg.errors import InputError

#: GCO holds a table of cells by cells, and its time grows faster than their square.
MAX_GCO_CELLS = 10_000

_gco_lock = threading.Lock()  # pyGCO keeps its graphs in one global table


def require_gco() -> None:
    try:
        import gco  # noqa: F401
    except (ImportError, OSError):
        raise InputError("--optimizer gco needs pyGCO: install dfnagg's `gco` extra") from None


def gco_labels(energy: Energy, sheet: Ints) -> tuple[Ints, Ints]:
    """Like `swap_labels`, one sheet at a time."""
    import gco

    labels, cycles = np.arange(len(sheet)), np.zeros(len(sheet), np.int64)
    cell, bounds = row_of(energy.offsets), np.flatnonzero(np.diff(sheet, prepend=-1, append=-1))
    for first, last in pairwise(bounds.tolist()):
        entries, count = slice(energy.offsets[first], energy.offsets[last]), last - first
        own, other = cell[entries] - first, energy.neighbour[entries] - first
        if len(own) == 0:
            continue
        data = np.full((count, count), SCALE, np.intc)
        np.fill_diagonal(data, 0)
        data[own, other] = energy.cost[entries]
        with _gco_lock:
            graph = gco.GCO()
            graph.create_general_graph(count, count)
            graph.set_data_cost(data)
            once = own < other
            graph.set_all_neighbors(own[once], other[once], np.full(once.sum(), energy.smoothness))
            graph.set_smooth_cost(1 - np.eye(count, dtype=np.intc))
            for site in range(count):
                graph.init_label_at_site(site, site)
            lowest = graph.compute_energy()
            while (reached := graph.swap(1)) < lowest:
                lowest = reached
                cycles[first:last] += 1
            labels[first:last] = first + graph.get_labels()
            graph.destroy_graph()
    return labels, cycles
