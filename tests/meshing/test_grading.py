from dataclasses import replace

import numpy as np
import pytest
from shapes import arch, network, slit, strip, write_csv
from support import cli, reference

from dfnagg import (
    Boundary,
    InputError,
    Problem,
    agglomerate,
    conform,
    find_faults,
    mesh_network,
    read_mesh,
    read_network,
    solve,
)
from dfnagg.geometry.polygon import cell_areas

ALONG_X = Problem(boundaries=[Boundary("xmin", head=1), Boundary("xmax", head=0)])
#: A plate with a fin through it, along a trace from (1, 1, 0) to (1, 3, 0).
FIN = strip(0, 0, 4, 0, 0, 4), strip(1, -2, 1, 2, 1, 3)


def size_at(mesh, point):
    """The root of the mean area of the cells that have this point for a vertex."""
    at = np.abs(mesh.points[mesh.connectivity] - point).max(axis=1) < 1e-9
    return np.sqrt(cell_areas(mesh.xy, mesh.offsets)[np.logical_or.reduceat(at, mesh.offsets[:-1])].mean())


@pytest.mark.parametrize("grade", [4, 50, 1e4])
def test_cells_at_trace_ends_are_that_much_smaller_and_stay_so(grade):
    plain, graded = (mesh_network(network(*FIN), size=0.3, grade=each) for each in (None, grade))
    merged = agglomerate(graded)
    assert plain.cells < graded.cells < 2 * plain.cells and merged.cells < graded.cells / 2.5
    for tip in ([1, 1, 0], [1, 3, 0]):
        assert 0.5 < size_at(plain, tip) / size_at(graded, tip) / grade < 2
        assert all(size_at(mesh, tip) < 2 * 0.3 / grade for mesh in (merged, agglomerate(graded, keep=0.3)))
    assert all(find_faults(mesh) == [] for mesh in (graded, merged, conform(merged)))


def test_only_singular_corners_are_graded():
    """The corner at (1, 1) is reflex, and at (0, 1) a head on xmin would end at 135 degrees."""
    corners = [(0, 0, 0), (2, 0, 0), (2, 1, 0), (1, 1, 0), (1, 2, 0), (0, 1, 0)]
    mesh = mesh_network(network(corners), size=0.2, grade=100)
    assert [corner[:2] for corner in corners if size_at(mesh, corner) < 0.01] == [(1, 1), (0, 1)]


def test_a_trace_does_not_end_at_the_seams_of_a_curved_fracture():
    pieces = [*arch()[0], [(-2, 0.4, -1), (2, 0.4, -1), (2, 0.4, 2), (-2, 0.4, 2)]]
    fractures = replace(network(*pieces), ids=np.array([1, 2]), pieces=np.arange(len(pieces)) // (len(pieces) - 1))
    mesh = mesh_network(fractures, size=0.3, grade=1e3)
    tiny = mesh.points[mesh.connectivity[mesh.offsets[:-1]]][cell_areas(mesh.xy, mesh.offsets) < 1e-7]
    assert len(tiny) and np.abs(np.abs(tiny) - [1, 0.4, 0]).max() < 0.01


def test_the_error_at_a_slit_falls_with_the_grade_for_few_more_unknowns():
    fractures, exact = slit()
    meshes = [conform(agglomerate(mesh_network(fractures, size=0.2, grade=grade))) for grade in (1, 30)]
    rough, fine = (solve(mesh, ALONG_X, 3) for mesh in meshes)
    assert np.diff(fine.flow_bounds["xmin"]) < np.diff(rough.flow_bounds["xmin"]) / 5
    assert fine.flow["xmin"] == pytest.approx(exact, rel=3e-4) and fine.report["dofs"] < 3 * rough.report["dofs"]


def test_the_field_travels_in_the_files_of_shards(tmp_path):
    path = write_csv(tmp_path / "fin.csv", *FIN)
    cli("mesh", path, "--size", 0.5, "--grade", 8, "--shard", "1/2", "-o", tmp_path / "cut.vtu")
    cli("agglomerate", tmp_path / "cut.vtu", "-o", tmp_path / "merged.vtu")
    other, whole = (
        agglomerate(mesh_network(network(*FIN), size=0.5, grade=8, shard=shard)) for shard in ((2, 2), None)
    )
    joined, whole = conform(other, read_mesh(tmp_path / "merged.vtu")), conform(whole)
    assert np.array_equal(joined.points, whole.points) and np.array_equal(joined.connectivity, whole.connectivity)
    assert joined.history[0]["grade"] == 8 and "wanted_area" not in joined.cell_data


def test_bad_grades_and_fields():
    for grade in (0.5, np.inf, np.nan):
        with pytest.raises(InputError, match="--grade is how many times smaller"):
            mesh_network(network(*FIN), grade=grade)
    with pytest.raises(InputError, match=r"--grade 1e\+06 would add about .* cells at the ends of the traces"):
        mesh_network(network(*FIN), size=1, grade=1e6, max_cells=300)
    mesh = mesh_network(network(*FIN), size=1)
    with pytest.raises(InputError, match="'wanted_area' must have one positive, finite area for each cell"):
        agglomerate(mesh.with_cell_data(wanted_area=np.zeros(mesh.cells)))


def test_rings_that_coincide_with_a_crossing_are_turned():
    """On fracture 1314, an edge between two rings on one trace passes right through a crossing of traces."""
    mesh = mesh_network(read_network(reference("networks/dfnworks_1590.dat")), size=100, grade=4)
    assert find_faults(mesh) == []
