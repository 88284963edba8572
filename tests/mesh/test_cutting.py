"""Cut meshes stay valid and conforming, and no cell straddles a straight jump."""

import numpy as np
import pytest
from flows import conformed
from randomnets import random_polygons, shared_length
from shapes import JUNCTIONS

from dfnagg import Problem, find_faults
from dfnagg.adaptivity.jumps import cut_along_jumps
from dfnagg.geometry.polygon import cell_areas


@pytest.mark.parametrize("seed", [*range(10), "doubled", "overlapping"])
def test_cuts_along_planes(seed):
    polygons = JUNCTIONS[seed][0] if seed in JUNCTIONS else random_polygons(seed)[0]
    mesh = conformed(polygons, size=3 if seed in JUNCTIONS else 0.7)
    cut = cut_along_jumps(mesh, Problem(source="sign(abs(x + 0.3*y + 0.2*z - 1.1) - 1e-4) + floor(2 * y)"))
    assert cut.cells > mesh.cells and find_faults(cut) == []
    assert np.array_equal(cut.points[: len(mesh.points)], mesh.points)
    assert cell_areas(cut.xy, cut.offsets).sum() == pytest.approx(cell_areas(mesh.xy, mesh.offsets).sum(), rel=1e-12)
    assert shared_length(cut) == pytest.approx(shared_length(mesh), rel=1e-12)
    corners = cut.points[cut.connectivity]
    across = corners @ [1, 0.3, 0.2] - 1.1
    for level in (across - 1e-4, across + 1e-4, *(corners[:, 1] - step / 2 for step in range(-6, 12))):
        low, high = (extreme.reduceat(level, cut.offsets[:-1]) for extreme in (np.minimum, np.maximum))
        assert not ((low < -1e-12) & (high > 1e-12)).any()
