"""Each quantity's value, and its dual problem."""

from functools import cache

import numpy as np
import pytest
from flows import conformed
from shapes import STEP, strip

from dfnagg import Boundary, Problem, Well
from dfnagg.flow.model.data import Forcing
from dfnagg.flow.model.model import assemble_model
from dfnagg.flow.model.steady import SteadySolver
from dfnagg.flow.results.quantities import Quantity, named_values, quantities_of
from dfnagg.options import Method


def upright(x, y, z):
    """A short path through the height z."""
    return [(x, y, z - 0.05), (x, y, z + 0.05)]


#: STEP, and a fracture that touches nothing.
FRACTURES = (*STEP, strip(0.2, 0.5, 0.6, 0.5, 0.2, 0.8))
#: Every kind of boundary and well, with sources. No two given heads meet.
PROBLEM = Problem(
    "1 + x * y",
    source="sin(3 * x) + z",
    boundaries=[
        Boundary("xmin", head="2 + y^2"),
        Boundary("xmax", rate=-0.7),
        Boundary("ymin", head="x - z", conductance=3),
        Boundary("ymax", flux="0.2 * x"),
    ],
    wells=[
        Well(upright(0.5, 0.5, 0), 0.02, head=1.5, name="held"),
        Well(upright(1.5, 0.5, 1), 0.02, rate=0.4, skin=2, name="pumped"),
        Well(upright(0.4, 0.5, 0.5), 0.02, rate=1, name="inactive"),
    ],
)
WITH_DUALS = ["flow.xmin", "flow.ymin", "flow.held", "well_head.pumped", "boundary_head.xmax"]
WITHOUT_DUALS = ["flow.xmax", "flow.ymax", "flow.pumped", "flow.inactive", "well_head.held", "well_head.inactive"]


@cache
def solved(order):
    """The solver of PROBLEM, and its state."""
    model = assemble_model(conformed(FRACTURES, size=0.4), PROBLEM, Method(order))
    steady = SteadySolver(model)
    return steady, steady.solve(Forcing(model).at())


def test_a_key_names_one_quantity_even_if_the_name_has_a_dot():
    quantity = Quantity("well_head", "KB.1")
    assert quantity.key == "well_head.KB.1" and Quantity.of(quantity.key) == quantity


def test_the_quantities_are_the_reported_values():
    steady, state = solved(1)
    values = {quantity.key: quantity.value(steady.model, state) for quantity in quantities_of(steady.model)}
    reported = named_values(steady.model, state)
    assert list(values) == list(reported) and set(values) == {*WITH_DUALS, *WITHOUT_DUALS}
    assert np.array_equal(list(values.values()), list(reported.values()), equal_nan=True)
    assert values["flow.pumped"] == pytest.approx(0.4) and values["well_head.held"] == 1.5
    assert np.isnan(values["well_head.inactive"])


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("key", WITH_DUALS)
def test_a_value_follows_from_its_dual_solution_and_the_data(key, order):
    """Reciprocity, as the module's docstring states it. Of the primal state, only the data are used."""
    steady, state = solved(order)
    model, quantity = steady.model, Quantity.of(key)
    assert quantity.has_dual(model)
    dual = steady.solve(quantity.dual_data(model))

    from_heads = model.stiffness.total(dual.reactions) @ state.data.heads
    from_loads = model.stiffness.total(state.data.loads) @ dual.head
    value = from_heads - from_loads if quantity.is_flow else from_loads - from_heads
    assert value == pytest.approx(quantity.value(model, state), rel=1e-9)


@pytest.mark.parametrize("key", WITHOUT_DUALS)
def test_a_given_or_inactive_value_has_no_dual(key):
    model, quantity = solved(1)[0].model, Quantity.of(key)
    data = quantity.dual_data(model)
    assert not quantity.has_dual(model) and not data.heads.any() and not data.loads.any()
