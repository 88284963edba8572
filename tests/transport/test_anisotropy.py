import numpy as np
import pytest
from shapes import quad_grid

from dfnagg import Boundary, Problem, Release, solve, track


def test_paths_in_an_anisotropic_flow_keep_to_their_streamlines():
    """The head 100 x^3 - 3 x y^2 under T = diag(1, 100) keeps the stream function 300 x^2 y - y^3 on every path."""
    problem = Problem(np.diag([1, 100, 1]), boundaries=[Boundary("all", head="100*x^3 - 3*x*y^2")])
    solved = solve(quad_grid(6, jitter=0.2), problem, 3).mesh
    starts = np.column_stack([np.random.default_rng(0).uniform(0.3, 0.9, (50, 2)), np.zeros(50)])
    rows = track(solved, aperture=1, release=Release(points=starts)).particles
    (x, y, _), (end_x, end_y) = starts.T, (rows["x"], rows["y"])
    assert 300 * end_x**2 * end_y - end_y**3 == pytest.approx(300 * x**2 * y - y**3, rel=5e-3)
