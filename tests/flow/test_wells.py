"""Wells against Thiem's and Theis' solutions."""

import numpy as np
import pytest
from flows import SOLVERS, conformed
from scipy.special import exp1
from shapes import STEP, strip

from dfnagg.errors import InputError
from dfnagg.flow.probe import probe
from dfnagg.flow.problem import Boundary, Problem, Time, Well
from dfnagg.flow.stage import solve

VERTICAL = [(0.3, -0.2, 5), (0.3, -0.2, -5)]


def square(z=0.0, half=10.0):
    return np.array([(-half, -half, z), (half, -half, z), (half, half, z), (-half, half, z)])


def far_field(transmissivity=1.0, stretch=1.0):
    """Thiem's head for a unit rate, 0 at unit distance, on every outline. `stretch`^2 is T_xx / T_yy."""
    distance = f"sqrt((x - 0.3)^2 / {stretch} + (y + 0.2)^2 * {stretch})"
    return [Boundary("all", head=f"-log({distance}) / (2 * pi * {transmissivity})")]


@pytest.mark.parametrize("lambda_", [0, 1])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_head_in_a_well_converges_to_thiem(order, lambda_):
    problem = Problem(4.0, boundaries=far_field(4.0), wells=[Well(VERTICAL, 0.05, rate=1)])
    for size in (4, 1, 0.3) if order == 1 else (4, 1):
        solution = solve(conformed([square()], lambda_, size=size), problem, order)
        assert solution.report["well_head"]["well"] == pytest.approx(-np.log(0.05) / (8 * np.pi), rel=1e-3)
        assert solution.flow == pytest.approx({"all": -1, "well": 1})
    assert probe(solution.mesh, [(4.3, 2.8, 0)])["head"] == pytest.approx(-np.log(5) / (8 * np.pi), rel=2e-3)


def test_a_well_in_a_closed_strip_converges_to_its_image_solution():
    """The outline is closed, so nothing here resembles the boundary values from which the conductance is found."""
    shifts = np.arange(1, 20)
    # A row of wells across the strip, mirrored with alternating signs in the two ends that are held at 0.
    images = -2 * ((-1.0) ** shifts * np.log(1 - np.exp(-2 * np.pi * shifts))).sum()
    expected = (np.log(20 / (2 * np.pi * 0.02)) + np.pi / 2 + images) / (2 * np.pi)
    ends = [Boundary(face, head=0) for face in ("xmin", "xmax")]
    well = Well([(0, 0, 1), (0, 0, -1)], 0.02, rate=1)
    meshes = (conformed([square()], size=size) for size in (5, 1.5, 0.4))
    heads = [solve(mesh, Problem(boundaries=ends, wells=[well])).report["well_head"]["well"] for mesh in meshes]
    errors = np.abs(np.array(heads) / expected - 1)
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 2e-4


def test_a_well_may_be_wider_than_the_cells():
    problem = Problem(boundaries=far_field(), wells=[Well(VERTICAL, 2.0, head=-np.log(2) / (2 * np.pi))])
    assert solve(conformed([square()], size=0.5), problem, 2).flow["well"] == pytest.approx(1, rel=2e-3)


def test_a_slanted_well_and_an_anisotropic_fracture_make_an_ellipse():
    mesh = conformed([square()], size=1)
    slanted = Problem(boundaries=far_field(), wells=[Well([(-2.7, -4.2, 2), (3.3, 3.8, -2)], 0.05, rate=1)])
    radius = 0.05 * (1 + np.sqrt(29) / 2) / 2
    assert solve(mesh, slanted, 2).report["well_head"]["well"] == pytest.approx(-np.log(radius) / (2 * np.pi), rel=1e-3)
    anisotropic = Problem(np.diag([9, 1, 1]), boundaries=far_field(3, 3), wells=[Well(VERTICAL, 0.05, rate=1)])
    radius = 0.05 * (np.sqrt(3) + 1 / np.sqrt(3)) / 2
    head = solve(mesh, anisotropic, 2).report["well_head"]["well"]
    assert head == pytest.approx(-np.log(radius) / (6 * np.pi), rel=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_one_head_shares_the_rate_by_transmissivity_and_joins_clusters(solver):
    mesh = conformed([square(0), square(1), square(2, half=5)], size=2)
    rims = [Boundary("all", head=far_field(4)[0].head, fracture=[1, 2], name="rims")]
    solution = solve(mesh, Problem([1, 3, 9], boundaries=rims, wells=[Well(VERTICAL, 0.1, rate=1)]), 2, solver=solver)
    head = -np.log(0.1) / (8 * np.pi)
    assert solution.tables["wells"]["fracture"].tolist() == [3, 2, 1]
    assert solution.tables["wells"]["flow"] == pytest.approx([0, 0.75, 0.25], abs=1e-4)
    assert solution.head[mesh.points[:, 2] > 1.5] == pytest.approx(head, rel=1e-3)
    assert solution.report["balance"]["fracture_error"] < 1e-8


def dipole(gap, radius):
    """The field of a unit rate from a circle at x = -gap to one at x = gap, which is 0 between them; and its head."""
    focus = (gap**2 - radius**2) ** 0.5
    return f"log(hypot(x - {focus}, y) / hypot(x + {focus}, y)) / (2 * pi)", np.arccosh(gap / radius) / (2 * np.pi)


@pytest.mark.parametrize("order, accuracy", [(1, 0.02), (2, 0.003)])
@pytest.mark.parametrize("gap", [0.08, 0.5])
@pytest.mark.parametrize("near", ["well", "outline", "trace"])
def test_a_well_far_closer_to_something_than_the_cells_are_wide(near, gap, order, accuracy):
    """A second well, a fixed head, and a fracture that is held all make the same field."""
    far, head = dipole(gap, 0.05)
    polygons = [square()]
    wells = [Well([(-gap, 0, -1), (-gap, 0, 1)], 0.05, rate=1)]
    boundaries = [Boundary("all", head=far)]
    if near == "well":
        wells.append(Well([(gap, 0, -1), (gap, 0, 1)], 0.05, head=-head, name="other"))
    elif near == "outline":
        polygons = [strip(-10, 0, 0, 0, -10, 10)]
    else:
        polygons = [strip(-10, 0, 0, 0, -10, 10), strip(0, -1, 0, 1, -10, 10)]
        boundaries = [Boundary(face, head=far, name="rim", fracture=1) for face in ("xmin", "ymin", "ymax")]
        boundaries.append(Boundary("surface", head=0, name="rim", fracture=2))
    mesh = conformed(polygons, size=3)
    solution = solve(mesh, Problem(boundaries=boundaries, wells=wells), order)
    low, high = solution.report["well_head_bounds"]["well"]
    assert solution.report["well_head"]["well"] == pytest.approx(head, rel=accuracy)
    assert low < head < high < 1.15 * low and solution.report["bounds_proven"]
    assert len(solution.head) == len(mesh.points) and solution.mesh.cells == solution.report["cells"] == mesh.cells


def test_a_closed_outline_acts_as_a_mirror():
    def head(polygon, places):
        wells = [Well([(0, y, -1), (0, y, 1)], 0.05, rate=1, name=str(y)) for y in places]
        problem = Problem(boundaries=[Boundary("xmin", head=0)], wells=wells)
        return solve(conformed([polygon], size=3), problem, 2).report["well_head"]

    alone = head(square(), [0.0])["0.0"]
    beside_outline = head(strip(-10, 0, 10, 0, 0, 10), [0.4])["0.4"]
    assert beside_outline == pytest.approx(2 * alone - np.log(0.8 / 0.05) / (2 * np.pi), rel=2e-3)


def test_a_bend_on_a_fracture_crosses_it_once():
    well = Well([(0.3, -0.2, 5), (0.3, -0.2, 0), (0.3, -0.2, -5)], 0.05, rate=1)
    solution = solve(conformed([square()], size=3), Problem(boundaries=far_field(), wells=[well]))
    assert solution.tables["wells"]["flow"] == pytest.approx([1])


def test_drawdown_follows_theis():
    time = Time(storativity=0.5, end=[0.2, 2], steps=10)
    problem = Problem(2.0, wells=[Well(VERTICAL, 0.01, rate=-3)], time=time)
    solution = solve(conformed([square()], size=0.8), problem, 2)

    def theis(radius):
        return -3 / (8 * np.pi) * exp1(radius**2 * 0.5 / (8 * 2))

    assert solution.report["well_head"]["well"] == pytest.approx(theis(0.01), rel=2e-3)
    assert probe(solution.mesh, [(3.3, -0.2, 0)])["head"] == pytest.approx(theis(3), rel=5e-3)
    assert solution.report["balance"]["storage"] == pytest.approx(3)


def test_wells_that_cannot_work_are_named():
    mesh = conformed(STEP, size=0.5)
    for path, radius, message in [
        ([(5, 5, 0), (5, 5, 1)], 0.01, "well w crosses no fracture"),
        ([(0.3, 0.5, -1), (0.3, 0.5, -0.001)], 0.2, "well w crosses no fracture"),
        ([(0.3, 0.5, -1), (0.3, 0.5, 1)], 1e-20, "which coordinates of this size cannot resolve"),
    ]:
        with pytest.raises(InputError, match=message):
            solve(mesh, Problem(wells=[Well(path, radius, head=1, name="w")]))
