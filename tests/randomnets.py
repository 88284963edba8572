"""Seeded random networks, and the invariants that every one must keep through the stages.

`python tests/randomnets.py FIRST LAST` runs a range of seeds outside the test suite.
"""

import logging
import sys

import numpy as np
import shapely
from scipy.spatial.transform import Rotation

from dfnagg.agglomeration.stage import agglomerate
from dfnagg.conforming.stage import conform
from dfnagg.geometry.polygon import cell_areas
from dfnagg.mesh.validity import find_faults
from dfnagg.meshing.stage import mesh_network
from dfnagg.network.network import Network

SHAPES = [
    [(0, 0), (1, 0), (1, 1), (0, 1)],
    [(0, 0), (1, 0), (0, 1)],
    [(0, 0), (2, 0), (2, 2), (0, 2)],
    [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)],
    [(0, 0), (3, 0), (3, 2), (2, 2), (2, 1), (1, 1), (1, 2), (0, 2)],
    [(0, 0), (2, 0), (2, 2), (1, 1), (0, 2)],
]


def lattice_polygon(rng):
    """A polygon with integer vertices, so that it touches others in every degenerate way."""
    while True:
        if rng.random() < 0.6:
            u, v = np.eye(3)[rng.permutation(3)[:2]] * rng.choice([-2, -1, 1, 2], (2, 1))
        else:
            u, v = rng.integers(-1, 2, (2, 3)) * rng.integers(1, 3)
        if np.cross(u, v).any():
            shape = np.array(SHAPES[rng.integers(len(SHAPES))], float)
            shape -= shape.max(axis=0) // 2
            return rng.integers(0, 3, 3) + shape[:, :1] * u + shape[:, 1:] * v


def generic_polygon(rng):
    """An ellipse-like or star-like polygon in general position."""
    corners = rng.integers(3, 10)
    angles = 2 * np.pi * (np.arange(corners) + 0.4 * rng.random(corners)) / corners
    radii = rng.uniform(0.3, 2) * (rng.uniform(0.3, 1, corners) if rng.random() < 0.4 else np.ones(corners))
    flat = np.column_stack([radii * np.cos(angles), radii * np.sin(angles) * rng.uniform(0.2, 1), np.zeros(corners)])
    return rng.uniform(0, 2, 3) + Rotation.random(random_state=rng).apply(flat)


def random_polygons(seed):
    """Odd seeds are on the lattice."""
    rng = np.random.default_rng(seed)
    return [(lattice_polygon if seed % 2 else generic_polygon)(rng) for _ in range(rng.integers(2, 11))], rng


def shared_length(mesh):
    """The length of the edges that two or more fractures use, from the connectivity alone."""
    cell = np.repeat(np.arange(mesh.cells), np.diff(mesh.offsets))
    after = np.arange(1, len(cell) + 1)
    after[mesh.offsets[1:] - 1] = mesh.offsets[:-1]
    sides = np.sort(np.column_stack([mesh.connectivity, mesh.connectivity[after]]), axis=1)
    used = np.unique(np.column_stack([sides, mesh.fracture[cell]]), axis=0)
    edges, users = np.unique(used[:, :2], axis=0, return_counts=True)
    return np.linalg.norm(np.diff(mesh.points[edges[users > 1]], axis=1), axis=2).sum()


def polygon_area(polygon):
    relative = polygon - polygon[0]
    return np.linalg.norm(np.cross(relative, np.roll(relative, -1, axis=0)).sum(axis=0)) / 2


def patch_error(mesh, order, centre, size):
    """The relative H1 error for a polynomial head of the method's degree."""
    from dfnagg.flow.problem import Problem
    from dfnagg.flow.stage import solve

    x, y, z = (f"(({name} - ({float(at)!r})) / {float(size)!r})" for name, at in zip("xyz", centre, strict=True))
    report = solve(mesh, Problem(exact=f"(1 + 0.3*{x} - 0.4*{y} + 0.5*{z})^{order}"), order=order).report
    return report["errors"]["h1"] / report["norms"]["h1"]


def check_seed(seed, solving=True):
    """Move, round or clip the network as the seed says, run the stages, and assert what must hold."""
    polygons, rng = random_polygons(seed)
    reference = mesh_network(Network.from_polygons(polygons), triangles=2).report
    treatment = ["plain", "moved", "mapped", "rounded", "boxed", "shaken"][seed // 2 % 6]
    scale, shift, box, accuracy = 1.0, np.zeros(3), None, 1e-9
    if treatment in ("moved", "mapped", "rounded"):
        turn = Rotation.random(random_state=rng)
        if treatment == "moved":
            scale = 10 ** rng.uniform(-6, 4)
        elif treatment == "mapped":
            shift, accuracy = np.array([5e5, 6.7e6, -450.0]), 1e-6
        polygons = [scale * turn.apply(polygon) + shift for polygon in polygons]
    if treatment == "rounded":
        polygons, accuracy = [np.round(polygon, 6) for polygon in polygons], 1e-4
    if treatment == "shaken":  # every contact becomes a near miss or a sliver, on either side of the tolerances
        jolt, accuracy = 10 ** rng.uniform(-11, -3), 1e-4
        turns = Rotation.from_rotvec(jolt * rng.normal(size=(len(polygons), 3)))
        polygons = [turn.apply(p) + jolt * rng.normal(size=3) for turn, p in zip(turns, polygons, strict=True)]
    if treatment == "boxed":
        box = [0, 0, 0, 2, 2, 2]
        polygons.append(np.array([(0.0, 0, 1), (2, 0, 1), (2, 2, 1), (0, 2, 1)]))
    order = rng.permutation(len(polygons))
    network = Network.from_polygons([polygons[i][:: rng.choice([-1, 1])] for i in order], ids=order + 10, box=box)

    grade = [None, None, 2, None, 30][seed % 5]
    cut = mesh_network(network, size=scale * rng.choice([0.25, 0.5, 1.0, 5.0, rng.uniform(0.2, 2)]), grade=grade)
    method = [{"lambda_": 0}, {"lambda_": 0.25}, {"lambda_": 1}, {"keep": rng.uniform(0.05, 0.6)}][rng.integers(4)]
    merged = agglomerate(cut, **({} if grade and "lambda_" in method else method))
    joined = conform(merged)
    for mesh in (cut, merged, joined):
        assert find_faults(mesh) == [], (mesh.stage, treatment)
    assert merged.quality.min() > 0
    length = shared_length(joined)
    assert np.isclose(length, cut.report["trace_length"], rtol=1e-7, atol=0)
    if box is None:
        areas = np.bincount(joined.fracture - 10, cell_areas(joined.xy, joined.offsets))
        assert np.allclose(areas, [polygon_area(polygon) for polygon in polygons], rtol=10 * accuracy, atol=0)
        # Shaking changes which fractures touch, and so can rounding where planes meet at a shallow angle.
        if treatment != "shaken" and (seed % 2 or treatment != "rounded"):
            assert np.isclose(length / scale, reference["trace_length"], rtol=10 * accuracy, atol=10 * accuracy)
    else:
        assert (np.abs(joined.points - 1) <= 1 + 1e-8).all()
        for position, outline in enumerate(polygons):
            area = cell_areas(joined.xy, joined.offsets)[joined.fracture == position + 10].sum()
            assert np.isclose(area, _area_in_box(outline), rtol=1e-7, atol=1e-7)
    if solving:
        assert patch_error(joined, int(rng.integers(1, 4)), shift, scale) < max(1e-7, 100 * accuracy), treatment


def _area_in_box(outline):
    """By shapely, in the outline's plane: its intersection with a half-plane for each face of the box 0 to 2."""
    axes = np.linalg.svd(outline - outline.mean(axis=0))[2][:2]
    shape = shapely.Polygon((outline - outline[0]) @ axes.T)
    for axis in range(3):
        for level, inward in ((0, 1), (2, -1)):
            normal, depth = inward * axes[:, axis], inward * (outline[0, axis] - level)
            if np.linalg.norm(normal) < 1e-9:
                if depth < -1e-9:
                    return 0.0
                continue
            unit = normal / np.linalg.norm(normal)
            foot, along = -depth * unit / np.linalg.norm(normal), np.array([-unit[1], unit[0]])
            far = 100 + np.linalg.norm(foot)
            half = [
                foot - 100 * along,
                foot + 100 * along,
                foot + 100 * along + far * unit,
                foot - 100 * along + far * unit,
            ]
            shape = shapely.intersection(shape, shapely.Polygon(half), grid_size=1e-10)
            shape = shapely.union_all([part for part in shapely.get_parts(shape) if part.area > 0])
    return shape.area


if __name__ == "__main__":
    logging.disable()
    failed = []
    for number in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            check_seed(number, solving="--no-solve" not in sys.argv)
        except Exception as error:
            failed.append(number)
            trace = error.__traceback__.tb_next
            print(f"seed {number}, line {trace.tb_lineno}: {error!r:.200}", flush=True)
    print(f"{len(failed)} of {int(sys.argv[2]) - int(sys.argv[1])} seeds failed")
    sys.exit(bool(failed))
