"""The meshes of other tools: where their cells connect, their traces, and their arrays through the stages."""

from itertools import pairwise

import meshio
import numpy as np
import pytest
from flows import ALONG_X
from scipy.spatial.transform import Rotation
from shapes import from_cells, squares, write_cells
from support import reference

from dfnagg import (
    InputError,
    Problem,
    agglomerate,
    conform,
    find_faults,
    mesh_network,
    read_mesh,
    read_network,
    solve,
    write_mesh,
)
from dfnagg.geometry.polygon import cell_areas
from dfnagg.mesh.foreign import planar


def flow(mesh):
    """The flow along x under a head drop of 1."""
    return solve(mesh, Problem(boundaries=ALONG_X)).flow["xmin"]


def seam(digits, left=(0, 1), right=(0, 1 / 3, 2 / 3, 1), turn=0.0):
    """The unit square, with its own rows of cells on each side of a slanted line."""
    cells = [[(0, a), (0.4 + a / 7, a), (0.4 + b / 7, b), (0, b)] for a, b in pairwise(left)]
    cells += [[(1, a), (0.4 + a / 7, a), (0.4 + b / 7, b), (1, b)] for a, b in pairwise(right)]
    return (
        Rotation.from_rotvec([turn, 0, 0])
        .apply(np.pad(np.round(cells, digits).reshape(-1, 2), ((0, 0), (0, 1))))
        .reshape(-1, 4, 3)
    )


@pytest.mark.parametrize("digits, turn", [(2, 0), (3, 0), (4, 0), (6, 0), (4, 0.7)])
@pytest.mark.parametrize("left", [(0, 1), (0, 0.45, 1)])
def test_rounded_hanging_vertices_are_joined(digits, turn, left, caplog):
    mesh = from_cells(seam(digits, left, turn=turn))
    assert find_faults(mesh) == [] and flow(mesh) == pytest.approx(1, rel=1e-9)
    assert digits > 4 or "joined cells across gaps" in caplog.text


def test_vertices_that_were_rounded_apart_are_united():
    cells = seam(12, right=(0, 1))
    cells[1, 1:3, 0] += 1e-5
    mesh = from_cells(cells)
    assert len(mesh.points) == 6 and flow(mesh) == pytest.approx(1)


def test_a_gap_that_was_not_closed_is_a_fault(monkeypatch):
    cells = seam(12)
    cells[1:, 1:3, 0] += 4e-5
    with monkeypatch.context() as unrepaired:
        unrepaired.setattr(planar, "close_gaps", lambda mesh, step: mesh)
        unrepaired.setattr(planar, "tiling_faults", lambda mesh: [])
        mesh = from_cells(cells)
    assert "without sharing its vertices" in find_faults(mesh)[0].cause


def test_a_typed_slit_stays_a_wall_and_is_told(caplog):
    mesh = from_cells([[(0, 0), (0.5, 0), (0.5, 1), (0, 1)], [(0.501, 0), (1, 0), (1, 1), (0.501, 1)]])
    assert find_faults(mesh) == [] and flow(mesh) == 0
    assert "a gap of 0.001 between cells, at (0.5, 0.5, 0), is left open" in caplog.text


@pytest.mark.parametrize("other", [[(1, 1), (2, 1), (2, 2), (1, 2)], [(1, 0.5), (2, 0), (2, 1)]])
def test_a_point_contact_carries_no_water(other, tmp_path):
    mesh = from_cells([[(0, 0), (1, 0), (1, 1), (0, 1)], other])
    write_mesh(conform(agglomerate(mesh)), tmp_path / "mesh.vtu")
    for each in (mesh, read_mesh(tmp_path / "mesh.vtu")):
        assert find_faults(each) == [] and flow(each) == 0


def test_a_ring_that_touches_itself_is_open_at_that_point():
    cells = [cell for number, cell in enumerate(squares((0, 0, 0), (3, 0, 0), (0, 3, 0), 3)) if number not in (4, 8)]
    mesh = from_cells(cells)
    assert find_faults(mesh) == [] and (mesh.points == [2, 2, 0]).all(axis=1).sum() == 2


def step(rows=4):
    """Three strips in series, of lengths 1, 1 and 1.5. The upright one crosses the first, and the last ends on it."""
    floor, shelf = squares((0, 0, 0), (2, 0, 0), (0, 1, 0), 4), squares((1, 0, 1), (1.5, 0, 0), (0, 1, 0), 4)
    return [*floor, *squares((1, 0, -1), (0, 0, 4), (0, 1, 0), rows), *shelf], [7] * 16 + [3] * rows**2 + [5] * 16


@pytest.mark.parametrize(
    "name, array",
    [("a.vtu", "FractureID"), ("a.vtk", "MaterialIds"), ("a.avs", "avsucd:material"), ("a.msh", "gmsh:physical")],
)
def test_a_meshed_network_goes_straight_to_agglomerate_and_solve(tmp_path, name, array):
    cells, ids = step()
    path = write_cells(tmp_path / name, cells, **{array: ids})
    mesh = read_mesh(path)
    assert mesh.layout.fracture_ids.tolist() == [3, 5, 7] and mesh.conforming and mesh.stage == "input"
    assert np.sort(mesh.layout.trace_ends, axis=1).tolist() == [[[1, 0, 1], [1, 1, 1]], [[1, 0, 0], [1, 1, 0]]]
    write_mesh(agglomerate(mesh, keep=0.4), tmp_path / "merged.vtu")
    merged = read_mesh(tmp_path / "merged.vtu")
    assert merged.cells < 0.5 * mesh.cells
    for each in (mesh, merged, conform(merged), conform(mesh_network(read_network(path), size=0.5))):
        assert find_faults(each) == [] and each.layout.sheets == 3
        solution = solve(each, Problem(boundaries=ALONG_X), order=2)
        assert solution.flow["xmin"] == pytest.approx(1 / 3.5)
        assert np.abs(solution.tables["traces"]["flow"]) == pytest.approx([1 / 3.5] * 2)


def test_fractures_that_cross_without_sharing_edges_are_refused(tmp_path):
    cells, ids = step(rows=3)
    path = write_cells(tmp_path / "apart.vtu", cells, fracture=ids)
    with pytest.raises(InputError, match=r"fractures 3 and [57] touch along 1, but .* share no edge .*`dfnagg mesh`"):
        read_mesh(path)
    assert flow(conform(mesh_network(read_network(path), size=0.5))) == pytest.approx(1 / 3.5)


def test_a_mesh_in_space_needs_fracture_numbers(tmp_path):
    with pytest.raises(InputError, match="no fracture numbers"):
        read_mesh(write_cells(tmp_path / "bare.vtu", step()[0]))


def test_the_tags_of_a_planar_mesh_mark_zones_and_not_fractures(tmp_path):
    cells = squares((0, 0, 0), (1, 0, 0), (0, 1, 0), 4)
    mesh = agglomerate(read_mesh(write_cells(tmp_path / "zones.vtu", cells, material=[1] * 4 + [2] * 12)))
    assert set(mesh.fracture) == {1} and mesh.cells < 8
    assert np.bincount(mesh.cell_data["material"], cell_areas(mesh.xy, mesh.offsets)) == pytest.approx([0, 0.25, 0.75])


@pytest.mark.parametrize("options", [{"lambda_": 1}, {"lambda_": 0}, {"keep": 0.2}, {"keep": 0.2, "nested": True}])
def test_arrays_survive_and_no_cell_is_merged_across_a_jump(tmp_path, options):
    cells = squares((0, 0, 0), (1, 0, 0), (0, 1, 0), 12)
    x, y, _ = np.mean(cells, axis=1).T
    inside = np.hypot(x - 0.5, y - 0.4) < 0.3
    path = write_cells(tmp_path / "lens.vtu", cells, **{"Aperture [mm]": np.where(inside, 0.101, 0.1), "smooth": x * y})
    given = meshio.read(path)
    meshio.write(path, meshio.Mesh(given.points, given.cells, {"height": given.points[:, 1]}, given.cell_data))
    mesh = conform(agglomerate(read_mesh(path), **options))
    areas, apertures = cell_areas(mesh.xy, mesh.offsets), mesh.cell_data["aperture"]
    assert find_faults(mesh) == [] and (mesh.cells < 72 or options == {"lambda_": 0})
    assert np.unique(apertures) == pytest.approx([1e-4, 1.01e-4])
    assert areas[apertures > 1.005e-4].sum() == pytest.approx(inside.mean())
    assert areas @ mesh.cell_data["smooth"] == pytest.approx(0.25, rel=0.01)
    assert np.array_equal(mesh.point_data["height"], mesh.points[:, 1])


def test_the_published_mesh_of_dfnworks():
    mesh = read_mesh(reference("files/published/meshed/full_mesh.inp"))
    merged = agglomerate(mesh)
    assert merged.cells < 0.6 * mesh.cells and find_faults(merged) == []
    assert [flow(mesh), flow(merged)] == pytest.approx([0.689655] * 2, rel=1e-6)
