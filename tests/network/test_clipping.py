"""Clipping by any planes: areas against shapely and closed forms, and the domain that is left."""

import logging

import numpy as np
import pytest
import shapely
from flows import conformed
from randomnets import patch_error, random_polygons
from scipy.spatial.transform import Rotation
from shapes import STEP, arch, network, strip

from dfnagg import Boundary, InputError, Problem, conform, find_faults, mesh_network, solve
from dfnagg.arrays import offsets_of
from dfnagg.network.clipping import clip_outlines
from dfnagg.network.domain import Domain
from dfnagg.network.loose_outlines import network_of_pieces
from dfnagg.network.measures import outline_areas

UTM = np.array([5e5, 6.7e6, -450.0])
CUBE = np.array([(0.0, 0, 0), (10, 10, 10)])


def area_inside(outline, clip):
    """By shapely, in the outline's plane."""
    axes = np.linalg.svd(outline - outline.mean(axis=0))[2][:2]
    shape = shapely.Polygon((outline - outline[0]) @ axes.T)
    for *normal, level in clip:
        slope, depth = axes @ normal, level - outline[0] @ normal
        if (steepness := np.linalg.norm(slope)) < 1e-9:
            shape = shape if depth > -1e-9 else shapely.Polygon()
            continue
        out = slope / steepness
        foot, along, far = out * depth / steepness, 100 * out[::-1] * (1, -1), out * (100 + abs(depth) / steepness)
        half = shapely.Polygon([foot - along, foot + along, foot + along - far, foot - along - far])
        parts = shapely.get_parts(shapely.intersection(shape, half, grid_size=1e-11))
        shape = shapely.union_all([part for part in parts if part.area > 0])
    return shape.area


def check_random_clip(seed):
    """Odd seeds are on a lattice, where planes pass through vertices and sides, and contain fractures."""
    polygons, rng = random_polygons(seed)
    polygons.append(np.array([(0.0, 0, 1), (2, 0, 1), (2, 2, 1), (0, 2, 1)]))
    normals = rng.integers(-1, 2, (4, 3)) if seed % 2 else rng.normal(size=(4, 3))
    normals = normals[normals.any(axis=1)][: rng.integers(1, 5)]
    clip = np.column_stack([normals, normals.sum(axis=1) + rng.integers(1, 3, len(normals))])
    expected = [area_inside(polygon, clip) for polygon in polygons]
    turn = Rotation.random(random_state=rng) if seed % 3 else Rotation.identity()
    shift = UTM * (seed % 3 == 2)
    normals = turn.apply(normals)
    moved = network(*(turn.apply(polygon) + shift for polygon in polygons))
    mesh = conformed(moved, size=0.8, clip=np.column_stack([normals, clip[:, 3] + normals @ shift]))
    areas = np.bincount(mesh.layout.sheet_fracture, mesh.layout.areas, len(polygons))
    assert areas == pytest.approx(expected, abs=1e-6 if shift.any() else 1e-8)
    assert find_faults(mesh) == [] and patch_error(mesh, 2, shift, 1) < 1e-5


@pytest.mark.parametrize("seed", range(24))
def test_random_networks_keep_the_right_areas(seed):
    check_random_clip(seed)


@pytest.mark.parametrize("start", range(12))
def test_a_comb_falls_into_its_teeth_or_keeps_its_back(start):
    comb = [(0, 0), (5, 0), (5, 3), (4, 3), (4, 1), (3, 1), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]
    comb = np.roll(np.column_stack([comb, np.zeros(12)]), start, axis=0)

    def areas(*plane):
        pieces = clip_outlines(comb, np.array([0, 12]), np.array([plane]) / np.linalg.norm(plane[:3]), 1e-9)
        return sorted(outline_areas(pieces.vertices, pieces.offsets))

    assert areas(0.2, -1, 0, -1.5) == pytest.approx([0.6, 1, 1.4])
    assert areas(-0.2, 1, 0, 1.5) == pytest.approx([8])
    assert areas(0, -1, 1, -1) == pytest.approx([2, 2, 2]) and areas(0, 1, 1, 1) == pytest.approx([5])


def test_the_domain_has_the_smallest_box_and_its_own_volume():
    corner = Domain.of(CUBE, [(1, 1, 0, 15), (1, 1, 1, 99)])
    assert (corner.box == CUBE).all() and len(corner.oblique) == 1 and corner.axes == [0, 1, 2]
    assert corner.volume == pytest.approx(875)
    tetrahedron = Domain.of(CUBE, [(-1, 0, 0, -1), (0, -1, 0, -2), (0, 0, -2, -6), (1, 1, 1, 9), (2, 2, 2, 18)])
    assert tetrahedron.box == pytest.approx(np.array([(1, 2, 3), (4, 5, 6)])) and tetrahedron.axes == []
    assert tetrahedron.volume == pytest.approx(4.5)
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    normals = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    prism = Domain.of(CUBE + UTM, np.column_stack([normals, normals @ (UTM + 5) + 3]))
    assert prism.volume == pytest.approx(10 * 40 * 9 * np.tan(np.pi / 40))
    assert Domain.of(CUBE, [(1, 1, 0, 9), (-1, -1, 0, -9)]).is_flat(1e-6) and not prism.is_flat(1e-6)


def test_a_clip_along_a_face_is_a_smaller_box():
    clipped = mesh_network(network(*STEP), size=0.3, box=(0, 0, -1, 5, 1, 2), clip=[(2, 0, 0, 3)])
    boxed = mesh_network(network(*STEP), size=0.3, box=(0, 0, -1, 1.5, 1, 2))
    assert np.array_equal(clipped.points, boxed.points) and np.array_equal(clipped.layout.box, boxed.layout.box)
    unboxed = conformed(STEP, size=0.3, clip=[(1, 0, 0, 1.5)])
    problem = Problem(boundaries=[Boundary("xmin", head=1), Boundary("xmax", head=0)])
    assert solve(unboxed, problem).flow["xmin"] == pytest.approx(1 / 2.5)


def test_a_curved_fracture_stays_joined():
    """The plane z = x is normal to the arch, and takes off a quarter of it."""
    cells, length = arch()
    fracture = network_of_pieces(np.vstack(cells), offsets_of(np.full(len(cells), 3)), np.ones(len(cells), int), {})
    mesh = conformed(fracture, size=0.3, clip=[(1, 0, -1, 0)])
    problem = Problem(boundaries=[Boundary("x = z", head=1), Boundary("xmin", head=0)])
    assert solve(mesh, problem).flow["x = z"] == pytest.approx(1 / (0.75 * length))


@pytest.mark.parametrize("side", [1, -1])
def test_a_fracture_in_the_plane_is_kept_although_it_is_rounded(side):
    x, y = np.array([(0.1, 3.3, 1.7), (0.2, 0.9, 4.1)])
    triangle = np.column_stack([x, y, np.round((x + y) / 7, 6)])
    cut = mesh_network(network(triangle, strip(0, -3, 4, 3)), size=2, clip=[side * np.array([1, 1, -7, 0])])
    assert cut.layout.areas[0] == pytest.approx(outline_areas(triangle, np.array([0, 3]))[0])


def test_a_warped_side_on_the_plane_is_still_a_boundary():
    """Flattening takes the side's ends off the plane x + z = 1, one to either side."""
    warped = strip(0, 0, 1, 0) + np.outer([1e-4, 0, 0, 0], [0, 0, 1])
    mesh = conformed([warped, strip(0, 5, 3, 5)], size=0.3, clip=[(1, 0, 1, 1)])
    problem = Problem(boundaries=[Boundary("xmin", head=1), Boundary("x+z=1", head=0)])
    assert solve(mesh, problem).flow["xmin"] == pytest.approx(1, rel=1e-3)


def test_grading_finds_the_blunt_corners_of_a_cut():
    """Where a head ends at 120 degrees the gradient is singular, though it is not where two closed sides meet so."""
    hexagon = np.array([(np.cos(angle), np.sin(angle), 0) for angle in np.arange(6) * np.pi / 3])
    mesh = conform(mesh_network(network(hexagon), size=0.5, grade=30, clip=[(0, 1, 1, 0.5)], box=(-2,) * 3 + (2,) * 3))
    corner = (1 - 0.5 / np.sqrt(3), 0.5, 0)
    assert np.sort(np.linalg.norm(mesh.points - corner, axis=1))[1] < 0.04


def test_a_side_that_merely_counts_as_on_the_plane_is_named(caplog):
    turn = Rotation.from_euler("z", 30, degrees=True)
    warped = strip(0, 0, 1, 0) + np.outer([0, 2e-3, 0, 0], [0, 0, 1])
    polygons = [turn.apply(each) for each in (warped, strip(0, 1, 0.9995, 1), strip(0, 2, 3, 2))]
    with caplog.at_level(logging.WARNING):
        mesh_network(network(*polygons), size=1, box=(-5, -5, 0, 5, 5, 5), clip=[(*turn.apply((1, 0, 0)), 1)])
    assert "from a face of the box or a plane of --clip counts as lying on it" in caplog.text


@pytest.mark.parametrize(
    "clip, message",
    [
        ("x+y<=15", r"clip takes rows \(a, b, c, d\)"),
        ([(1, 1, 15)], "clip takes rows"),
        ([(0, 0, 0, 1)], "the clip 0<=1 is no plane"),
        ([(1, 1, 0, np.nan)], r"the clip x\+y<=nan is no plane"),
        ([(1, 1, 0, -1)], "--clip leaves nothing of the box"),
        ([(1, 0, 0, 0.5), (-1, 0, 0, -0.6)], "--clip leaves nothing of the box"),
        ([(1, 0, -1, -0.8)], "no fracture reaches into what --clip leaves of the box"),
    ],
)
def test_bad_clips(clip, message):
    with pytest.raises(InputError, match=message):
        mesh_network(network(*STEP), clip=clip)
