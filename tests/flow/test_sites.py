"""Proofs hold where sites are: in map coordinates, in large networks, and across tight barriers."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
import randomsites
from flows import conformed
from randomproblems import MAP_ORIGIN
from shapes import from_cells, network, strip, write_csv
from support import cli, seeds

from dfnagg import Boundary, Problem, Well, find_faults, solve, solve_adaptively
from dfnagg.adaptivity.jumps import cut_along_jumps
from dfnagg.arrays import following
from dfnagg.geometry.polygon import cell_areas
from dfnagg.geometry.quality import cell_qualities
from dfnagg.geometry.triangles import triangulate_cells
from dfnagg.mesh.cutting.cutter import Cutter, uncut
from dfnagg.mesh.thin_cells import mend_thin_cells
from dfnagg.meshing.overlay import _bent_edges, _Nearby

HEADS = [Boundary("xmin", head=1.0), Boundary("xmax", head=0.0)]


def level(z):
    """Points in the plane z = 0, from complex numbers."""
    return np.column_stack([np.real(z), np.imag(z), np.zeros(len(z))])


def least_height(mesh):
    """The least height of the triangles that the bounds divide the cells into."""
    vertices = mesh.xy[triangulate_cells(mesh.xy, mesh.offsets)]
    areas = cell_areas(vertices.reshape(-1, 2), 3 * np.arange(len(vertices) + 1))
    return (2 * areas / np.linalg.norm(vertices - np.roll(vertices, 1, axis=1), axis=2).max(axis=1)).min()


@pytest.mark.parametrize("seed", seeds([1, 28], 0))
def test_a_realistic_site_is_proven(seed):
    pairs, reasons = randomsites.check_seed(seed)
    assert pairs == 8 and reasons == []


@pytest.mark.parametrize("degrees", range(5, 90, 10))
def test_a_cut_along_a_side_of_a_bent_cell_leaves_no_spike(degrees):
    turn = np.exp(1j * np.radians(degrees))
    bent = turn * np.array([0, 2, 2 + 1j, 1 + 1j, 1 + 2j, 2j])
    mesh = from_cells([MAP_ORIGIN + level(bent)])
    normal = mesh.layout.axes[0] @ level([1j * turn])[0]
    middle = mesh.layout.axes[0] @ (MAP_ORIGIN + level([turn * (1 + 1j)])[0] - mesh.layout.origins[0])
    for sign in (1, -1):
        cutter = Cutter(uncut(mesh), np.ones(1, bool))
        cutter.halve(middle[None], sign * normal[None], 0.01)
        cut = cutter.finish().mesh
        assert cut.cells > 1 and least_height(cut) > 0.1


@pytest.mark.parametrize(("reaches", "pieces"), [((6e-4, 3e-4), [1, 1]), ((6e-4, 4e-4), [1, 2])])
def test_an_edge_does_not_bend_across_another(reaches, pieces):
    """Two edges leave the origin. A trace ends 4.6e-4 from the first, and beyond the second, which is 3.5e-4 away."""
    xy = np.array([(-5e-4, 0), (-0.5, 1.8), (0, 0), (-0.9, 2.2), (-1.5, 1.5)])
    nearby = _Nearby(edges=np.array([(2, 3), (2, 4)]), constraints=np.array([(0, 1)]), pairs=np.array([(0, 0), (1, 0)]))
    _, offsets = _bent_edges(xy, 2, nearby, np.array(reaches))
    assert np.diff(offsets).tolist() == pieces


def test_a_polygon_that_winds_twice_has_no_quality():
    pentagram = level(np.exp(4j * np.pi * np.arange(5) / 5))[:, :2].copy()
    assert cell_qualities(pentagram, np.array([0, 5]), 0.0) == [0]


def folded_square():
    """A square of three cells. One is a wedge, with a vertex by its tip that is a last digit across the other side."""
    tip, near_tip = 2 + 1j, 2 - 2e-7 + 1j
    cells = [[0, 2, tip, near_tip, 1j], [1j, near_tip, tip, 1.001j], [1.001j, tip, 2 + 2j, 2j]]
    mesh = conformed([MAP_ORIGIN + level([0, 2, 2 + 2j, 2j])], size=10)
    corners = np.concatenate(cells)
    places, connectivity = np.unique(corners, return_inverse=True)
    points = MAP_ORIGIN + level(places)
    points[places == near_tip, 1] += np.spacing(MAP_ORIGIN[1])
    nowhere = np.full(len(points), -1)
    offsets = np.cumsum([0, *map(len, cells)])
    arrays = {"points": points, "offsets": offsets, "connectivity": connectivity, "node": nowhere, "segment": nowhere}
    return replace(mesh, **arrays, sheet=np.zeros(3, np.int64), cell_data={}, point_data={}, field_data={})


@pytest.mark.parametrize("order", [1, 3])
def test_a_cell_that_rounding_has_folded_is_mended(order):
    mesh = folded_square()
    mended = mend_thin_cells(mesh)
    assert least_height(mesh) <= 0 < least_height(mended)
    assert np.abs(mended.points - mesh.points).max() < mesh.noise
    assert mend_thin_cells(mended) is mended

    report = solve(mesh, Problem(boundaries=HEADS), order).report
    low, high = report["flow_bounds"]["xmin"]
    assert report["bounds_proven"] and 0.999 < low <= 1 <= high < 1.001


@pytest.mark.parametrize("path", [[(0.4, -1, 0.02), (0.6, 2, 0.02)], [(0.4, -1, 0), (0.5, 0.3, 0), (0.4, 0.8, 0)]])
def test_a_tunnels_skin_is_the_same_on_any_mesh(path):
    tunnel = Well(path, 0.1, head=0.0, skin=5.0)
    problem = Problem(transmissivity="exp(3 * y)", boundaries=HEADS[:1], wells=[tunnel])
    solutions = [solve(conformed([strip(0, 0, 1, 0)], size=size), problem, 2) for size in (2, 0.3, 0.1)]
    assert np.ptp([solution.model.crossings[0].wall.point for solution in solutions], axis=0).max() < 1e-12
    lows, highs = np.array([solution.report["flow_bounds"]["well"] for solution in solutions]).T
    assert lows.max() <= highs.min()


#: The argument of `max` jumps too, and does so on the sides that the cut along `sign` has made.
NESTED_BARRIER = "max(1e-13, 1e-3 * sign(abs(x + 0.3*y - 60) - 0.001))"


def test_a_jump_within_a_kink_adds_no_second_vertex():
    mesh = conformed([strip(0, 0, 100, 0, 0, 100)], size=6)
    cut = cut_along_jumps(mesh, Problem(transmissivity=NESTED_BARRIER))
    assert np.linalg.norm(cut.xy[following(cut.offsets)] - cut.xy, axis=1).min() > 1e-6
    assert find_faults(cut) == []


@pytest.mark.parametrize("barrier", ["10^(-6.5 + 6.5*sign(abs(x - 50) - 1))", "max(1e-13, sign(abs(x - 50) - 1))"])
def test_a_tight_barrier_is_two_resistances_in_series(barrier):
    with warnings.catch_warnings(action="error"):
        square = network(strip(0, 0, 100, 0, 0, 100))
        report = solve_adaptively(square, Problem(transmissivity=barrier, boundaries=HEADS), 1e-3).solution.report
    low, high = report["flow_bounds"]["xmin"]
    assert report["bounds_proven"] and low <= 100 / (98 + 2e13) <= high


def test_the_command_line_proves_a_nested_barrier_with_no_raw_warning(tmp_path):
    square = write_csv(tmp_path / "square.csv", strip(0, 0, 100, 0, 0, 100))
    options = "--head", "xmin=1", "--head", "xmax=0", "--transmissivity", NESTED_BARRIER, "--rtol", 0.01
    result = cli("run", square, *options, "-o", tmp_path / "out", "--report", tmp_path / "report.json")
    assert "Warning" not in result.stderr
    assert json.loads((tmp_path / "report.json").read_text())["solve"]["bounds_proven"]
