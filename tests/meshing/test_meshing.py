import numpy as np
import pytest
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation
from shapes import STEP, network, network1, strip

from dfnagg import InputError, mesh_network
from dfnagg.geometry.polygon import cell_areas
from dfnagg.mesh.validity import find_faults
from dfnagg.meshing.small import small_triangulations


@pytest.mark.parametrize("scale", [1e-6, 1, 1e5])
def test_size_bounds_the_triangle_area_at_any_scale(scale):
    mesh = mesh_network(network(scale * strip(0, 0, 1, 1)), size=0.05 * scale)
    assert 0.9 < cell_areas(mesh.xy, mesh.offsets).max() / (np.sqrt(3) / 4 * (0.05 * scale) ** 2) <= 1 + 1e-12


@pytest.mark.parametrize("wanted", [100, 200, 3000])
def test_triangles_per_fracture(wanted):
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    disk = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(12)])
    mesh = mesh_network(network(disk, 30 * disk + [0, 0, 5], strip(0, 1, 3, 2)), triangles=wanted)
    assert np.bincount(mesh.fracture)[1:] == pytest.approx([wanted] * 3, rel=0.12)


def test_cell_with_a_tip_is_cut_right_across():
    triangle = [(0, 0, 0), (4, 0, 0), (2, 3, 0)]
    mesh = mesh_network(network(triangle, strip(1.8, -1, 1.8, 1, 1, 1.5)), max_area=100)
    first = np.flatnonzero(mesh.fracture == 1)
    assert sorted(cell_areas(mesh.xy, mesh.offsets)[first]) == pytest.approx([1.8 * 2.7 / 2, 6 - 1.8 * 2.7 / 2])
    for tip in ([1.8, 1, 0], [1.8, 1.5, 0]):
        assert np.count_nonzero(np.abs(mesh.points - tip).max(axis=1) < 1e-12) == 2
    assert mesh.report["trace_length"] == pytest.approx(0.5)
    assert find_faults(mesh) == []


def test_cut_cells_are_convex():
    mesh = mesh_network(network1(), max_area=0.01)
    for cell in range(mesh.cells):
        corners = mesh.xy[mesh.offsets[cell] : mesh.offsets[cell + 1]] @ [1, 1j]
        sides = np.roll(corners, -1) - corners
        assert np.angle(np.roll(sides, -1) / sides).min() > -1e-6


@pytest.mark.parametrize(
    "options, message",
    [
        ({"size": 1e-7}, "--size 1e-07 would make about .* --max-cells"),
        ({"size": 1e-200}, "--max-cells"),
        ({"triangles": 10**9}, "--max-cells"),
        ({"size": 0.01, "max_cells": 1000}, "limit is 1,000"),
        ({"size": 1, "triangles": 5}, "only one of"),
        ({"max_area": float("nan")}, "positive, finite"),
        ({"tolerance": -1}, "tolerance"),
        ({"box": [5, 5, 5, 6, 6, 6]}, "no fracture reaches into the box"),
        ({"box": [1, 0, 0, 0, 1, 1]}, "X0 < X1"),
        ({"shard": (1, 4)}, "only 3 fractures"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        mesh_network(network(*STEP), **options)


def test_network_whose_traces_alone_pass_the_limit_is_refused():
    square = np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)])
    centres = np.random.default_rng(0).uniform(-0.2, 0.2, (1500, 3))
    polygons = [
        turn.apply(square) + at for turn, at in zip(Rotation.random(1500, random_state=0), centres, strict=True)
    ]
    with pytest.raises(InputError, match=r"cross so densely .* 50,000,000 cells"):
        mesh_network(network(*polygons), size=10)
    assert 3000 < mesh_network(network(*polygons[:20]), size=10, max_cells=5000).cells < 20_000


def test_small_sheets_get_delaunay_triangles_or_a_fan_within_the_bounds():
    rng, kinds = np.random.default_rng(0), set()
    for corners in rng.integers(3, 11, 300):
        angles = 2 * np.pi * (np.arange(corners) + 0.4 * rng.random(corners)) / corners
        xy = np.column_stack([np.cos(angles), np.sin(angles)]) * rng.uniform(0.8, 1, (corners, 1))
        sides, largest = rng.permutation(np.column_stack([range(corners), np.roll(range(corners), -1)])), rng.random(1)
        done, centres, _, triangles = small_triangulations(xy, sides, np.array([0, corners]), largest)
        kinds.add((done[0], len(centres)))
        if done[0]:
            points = np.vstack([xy, centres])[triangles]
            areas, along = cell_areas(points.reshape(-1, 2), 3 * np.arange(len(points) + 1)), points @ [1, 1j]
            assert areas.sum() == pytest.approx(cell_areas(xy, np.array([0, corners]))[0]) and areas.max() <= largest
            assert np.angle((np.roll(along, 1, 1) - along) / (np.roll(along, -1, 1) - along), deg=True).min() >= 20
        if done[0] and not len(centres):
            assert set(map(frozenset, triangles)) <= set(map(frozenset, Delaunay(xy).simplices))
    assert kinds == {(False, 0), (True, 0), (True, 1)}
