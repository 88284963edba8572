"""The indicator rho on polygons where its four terms are known."""

import numpy as np
import pytest
import shapely

from dfnagg.geometry.quality import cell_qualities


def rho(polygon):
    """The indicator of one polygon."""
    return cell_qualities(np.array(polygon, float), np.array([0, len(polygon)]), 1e-15)[0]


def combined(rho1, rho2, rho3, rho4):
    """The indicator from its four terms."""
    return np.sqrt(rho1 * (rho2 + rho3 + rho4) / 3)


def test_square_and_equilateral_triangle():
    assert rho([(0, 0), (1, 0), (1, 1), (0, 1)]) == pytest.approx(0.9050, abs=5e-5)
    assert rho([(0, 0), (1, 0), (0.5, np.sqrt(0.75))]) == pytest.approx(0.9413, abs=5e-5)


@pytest.mark.parametrize("start", range(6))
def test_aligned_edges_count_wherever_the_outline_starts(start):
    polygon = np.roll([(0, 0), (0.1, 0), (0.5, 0), (1, 0), (1, 1), (0, 1)], start, axis=0)
    assert rho(polygon) == pytest.approx(combined(1, 0.1 / np.sqrt(2), 3 / 6, 0.1 / 0.5))


def test_l_shape_is_seen_from_a_third_of_its_area():
    assert rho([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]) == pytest.approx(combined(1 / 3, 8**-0.5, 0.5, 1))


def test_u_shape_and_clockwise_cells_score_zero():
    assert rho([(0, 0), (3, 0), (3, 2), (2, 2), (2, 1), (1, 1), (1, 2), (0, 2)]) == 0
    assert rho([(0, 0), (0, 1), (1, 0)]) == 0


@pytest.mark.parametrize("seed", range(20))
def test_random_stars_against_shapely(seed):
    rng = np.random.default_rng(seed)
    corners = rng.integers(4, 12)
    points = rng.uniform(0.4, 1, corners) * np.exp(
        2j * np.pi * (np.arange(corners) + 0.5 * rng.random(corners)) / corners
    )
    sides = np.roll(points, -1) - points
    kernel = shape = shapely.Polygon(np.column_stack([points.real, points.imag]))
    for point, side in zip(points, sides / abs(sides), strict=True):
        half = point + 10 * side * np.array([-1, 1, 1 + 1j, -1 + 1j])
        kernel = shapely.intersection(kernel, shapely.Polygon(np.column_stack([half.real, half.imag])), grid_size=1e-12)
        kernel = kernel.buffer(0)
    rho2 = min(np.sqrt(shape.area), abs(sides).min()) / abs(points[:, None] - points).max()
    moved = 1e-4 * points * np.exp(1j * seed) + 0.3
    expected = combined(kernel.area / shape.area, rho2, 3 / corners, 1)
    assert rho(np.column_stack([moved.real, moved.imag])) == pytest.approx(expected, rel=1e-7)
