"""The discrete model is what the docstrings of `dfnagg.flow.model` say: its dofs, its links and its reactions."""

import numpy as np
import pytest
from flows import conformed
from shapes import quad_grid, strip

from dfnagg import Boundary, Problem, Well
from dfnagg.flow.model.boundary_sides import by_precedence
from dfnagg.flow.model.data import Forcing
from dfnagg.flow.model.model import assemble_model
from dfnagg.flow.model.steady import SteadySolver
from dfnagg.options import Method

SKIN = 3.0


@pytest.fixture(scope="module")
def model():
    """A unit square with sqrt(det T) = 2, each kind of boundary, and a well behind a skin."""
    boundaries = [
        Boundary("xmin", rate=0.25),
        Boundary("xmax", head=1),
        Boundary("ymin", head=2, conductance=0.5),
        Boundary("ymax", flux=0.125),
    ]
    well = Well([(0.4, 0.5, -1), (0.4, 0.5, 1)], 0.01, rate=-1, skin=SKIN)
    problem = Problem(np.diag([4, 1, 1]), boundaries=boundaries, wells=[well])
    return assemble_model(conformed([strip(0, 0, 1, 0)], size=0.4), problem, Method(2))


def test_each_side_has_the_kind_of_its_boundary(model):
    sides = model.boundaries.sides
    for number, is_of_kind in enumerate([sides.is_tied, sides.is_fixed, sides.is_robin]):
        assert np.array_equal(is_of_kind, sides.boundary == number)
    assert np.array_equal(sides.is_dirichlet, sides.boundary < 2)
    assert np.bincount(sides.boundary, sides.lengths) == pytest.approx([1, 1, 1, 1])


def test_lumped_heads_and_exterior_dofs_follow_those_of_the_space(model):
    links = model.links
    first = model.space.size
    named = [(head.key, head.dof) for head in links.named]
    assert named == [("well_head.well", first), ("boundary_head.xmin", first + 1)]
    assert links.dof_of_wall.tolist() == [first + 2]
    assert links.exterior_dofs.tolist() == list(range(first + 3, links.size))
    assert model.clusters.is_fixed[links.exterior_dofs].all()
    assert model.clusters.is_free[links.lumped_dofs].all()
    assert not model.clusters.is_free[model.boundaries.tied_dofs].any()


def test_links_have_the_conductances_of_their_kind(model):
    links = model.links
    assert links.conductances[links.skin_links] == pytest.approx([2 * np.pi * 2 / SKIN])
    assert links.conductances[links.robin_links].sum() == pytest.approx(0.5)
    assert set(links.conductances[links.robin_links.stop :]) == {0}


def test_reactions_balance_at_free_dofs_and_give_the_inflow_at_fixed_ones(model):
    state = SteadySolver(model).solve(Forcing(model).at())
    reactions = model.stiffness.tied(model.links.ties).total(state.reactions)
    assert reactions[model.clusters.is_free] == pytest.approx(0, abs=1e-9)
    through_robin_and_neumann = state.data.fluxes.sum()
    through_fixed = reactions[model.boundaries.fixed_dofs].sum()
    assert through_fixed + through_robin_and_neumann == pytest.approx(1 - 0.25)


def test_the_precedence_of_boundaries():
    ascending = [
        Boundary("all", head=0),
        Boundary("box", head=0),
        Boundary("xmin", head=0),
        Boundary("xmin and y > 0", head=0),
        Boundary("all", head=0, fracture=1),
    ]
    assert by_precedence(ascending[::-1]) == [4, 3, 2, 1, 0]
    assert by_precedence([Boundary("xmin", head=0), Boundary("x = 0", head=0)]) == [0, 1]


def test_the_later_boundary_fixes_a_corner():
    mesh = quad_grid(2)
    problem = Problem(boundaries=[Boundary("xmin", head=1), Boundary("ymin", head=2)])
    heads = Forcing(assemble_model(mesh, problem, Method(1))).at().heads
    assert heads[(mesh.points == 0).all(axis=1)].tolist() == [2]
