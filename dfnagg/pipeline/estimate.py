"""Estimates the error of the boundary flows, cell by cell, from the solutions at two neighbouring orders.

The error of the flow through a boundary is a(e, z): the energy product of the head's error with the error of the dual
head, which is 1 on that boundary and 0 on the other fixed ones. The change from order p to p + 1 stands in for both.
It misses what is left at order p + 1. At a trace tip, the strongest singularity of a network with uniform
transmissivities, the energy error falls as 1 / p^2, which fixes that share.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.model.assembly import Model, assemble_model
from dfnagg.flow.model.data import Forcing, unit_data
from dfnagg.flow.model.steady import State, Steady
from dfnagg.flow.results.flows import named_flows
from dfnagg.flow.stage import Solved
from dfnagg.vem.element import Elements
from dfnagg.vem.polynomials import dimension

#: A flow under this share of the largest is measured against that share, as it may well be 0.
SMALL_FLOW = 0.1
#: The change of the flow itself is the sharper measure, but errors of both signs can cancel in it. The sum over cells
#: cannot cancel, but runs at two to three times the error. The estimate is the larger of the two, with these factors,
#: which come from generated networks solved far beyond the accuracy asked (benchmarks/estimator.py).
SAFETY, BOUND_SHARE = 1.8, 0.5


class Estimate(NamedTuple):
    #: The estimated relative error of the least accurate flow, and each cell's part of it.
    error: float
    indicator: Floats


def estimate_error(model: Model, solved: Solved, jobs: int) -> Estimate:
    order = model.method.order
    partner = order + 1 if order < 3 else order - 1
    # The gradients of two orders are comparable on the orthonormal basis only.
    low, high = (
        model
        if (degree, "orthonormal") == (order, model.method.basis)
        else assemble_model(model.mesh, model.problem, replace(model.method, order=degree, basis="orthonormal"), jobs)
        for degree in sorted((order, partner))
    )
    p = low.method.order
    factor = (p + 1) ** 2 * (p / order) ** 2 / (2 * p + 1)
    solvers = [Steady(each, solved.system if each is model else None) for each in (low, high)]
    states = [solved.state if each.model is model else each.solve(Forcing(each.model).at()) for each in solvers]
    primal = _change(low, high, *states)
    flows, others = named_flows(high, states[1]), named_flows(low, states[0])
    floor = SMALL_FLOW * max(map(abs, flows.values()), default=0.0)
    error, indicator = 0.0, np.zeros(model.mesh.cells)
    for name in _fixed_names(model) if floor > 0 else ():
        dual = _change(low, high, *(each.solve(unit_data(each.model, name)) for each in solvers))
        weight = factor / max(abs(flows[name]), floor)
        parts = weight * np.sqrt(primal * dual)
        error = max(error, BOUND_SHARE * float(parts.sum()), SAFETY * weight * abs(flows[name] - others[name]))
        indicator = np.maximum(indicator, parts)
    return Estimate(error, indicator * (error / indicator.sum() if indicator.any() else 0.0))


def _fixed_names(model: Model) -> list[str]:
    problem = model.problem
    names = [boundary.label for boundary in problem.conditions if boundary.head is not None]
    return list(dict.fromkeys(names + [well.name for well in problem.wells if well.head is not None]))


def _change(low: Model, high: Model, before: State, after: State) -> Floats:
    """The energy, on each cell, of the change in the projected gradient."""
    change, coarse = _gradients(high, after), _gradients(low, before)
    change[:, :, : coarse.shape[2]] -= coarse
    energy: Floats = high.space.areas * np.einsum("cai,cab,cbi->c", change, high.tensors, change)
    return np.where(high.clusters.active_cells, np.maximum(energy, 0), 0.0)


def _gradients(model: Model, state: State) -> Floats:
    def work(block: Elements) -> Floats:
        return (block.gradient @ model.space.local_values(state.head, block.cells)[0][:, None])[..., 0]

    return model.space.tabulate(work, (2, dimension(model.space.order - 1)), "gradients")
