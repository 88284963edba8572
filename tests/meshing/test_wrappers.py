"""The two wrappers of Triangle give the same mesh."""

import numpy as np
import pytest
from support import ROOT

from dfnagg import mesh_network, read_network
from dfnagg.meshing import shewchuk, triangulation

pytest.importorskip("meshpy")

FRAME = {
    "vertices": np.array([[0, 0], [3, 0], [3, 3], [0, 3], [1, 1], [2, 1], [2, 2], [1, 2]], float),
    "segments": np.array([[0, 1], [1, 2], [2, 3], [3, 0], [4, 5], [5, 6], [6, 7], [7, 4]], np.int32),
    "holes": np.array([[1.5, 1.5]]),
}


def test_meshpy_keeps_holes_the_given_points_and_the_limits():
    made = shewchuk.by_meshpy(FRAME, "pqa0.05")
    a, b, c = (made["vertices"] @ [1, 1j])[made["triangles"].T]
    areas = ((b - a).conj() * (c - a)).imag / 2
    assert areas.sum() == pytest.approx(8) and 0 < areas.min() <= areas.max() <= 0.05
    assert np.array_equal(made["vertices"][:8], FRAME["vertices"])
    assert len(shewchuk.by_meshpy(FRAME, "pqa0.05S10")["vertices"]) <= 18


@pytest.mark.parametrize("options", [{"size": 0.4}, {"triangles": 60}, {"size": 1, "grade": 4}])
def test_the_same_mesh(monkeypatch, options):
    pytest.importorskip("triangle")
    meshes = []
    for wrapper in (shewchuk.by_triangle, shewchuk.by_meshpy):
        monkeypatch.setattr(triangulation, "run_triangle", wrapper)
        meshes.append(mesh_network(read_network(ROOT / "data/demo.dat"), **options))
    assert np.array_equal(meshes[0].points, meshes[1].points)
    assert np.array_equal(meshes[0].connectivity, meshes[1].connectivity)
