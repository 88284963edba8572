"""Each kind of damage is found, and blamed on the right fracture."""

from dataclasses import replace

import numpy as np
import pytest
from shapes import from_cells, network1
from support import cli

from dfnagg import InputError, conform, mesh_network, read_mesh, write_mesh
from dfnagg.mesh.parts import take_cells, to_mesh, whole
from dfnagg.mesh.validity import find_faults


@pytest.fixture(scope="module")
def cut():
    """A sound mesh that has not been conformed."""
    return mesh_network(network1(), max_area=0.03)


def interior_cell(mesh, fracture):
    """A cell with no vertex on an outline or a trace."""
    touching = np.zeros(len(mesh.points), bool)
    touching[mesh.connectivity[(mesh.edges.twin < 0) | (mesh.corner_segment >= 0)]] = True
    free = ~np.logical_or.reduceat(touching[mesh.connectivity], mesh.offsets[:-1])
    return np.flatnonzero(free & (mesh.fracture == fracture))[0]


def with_cells(mesh, cells):
    """The mesh with only these cells, which may repeat."""
    return replace(to_mesh(take_cells(whole(mesh), cells), mesh.layout), history=mesh.history)


def moved(mesh, point, by):
    """The mesh with one point moved."""
    points = mesh.points.copy()
    points[point] += by
    return replace(mesh, points=points)


def first_fault(mesh):
    return find_faults(mesh)[0]


def test_gap_overlap_and_missing_fracture(cut):
    cell = interior_cell(cut, 3)
    gap = first_fault(with_cells(cut, np.delete(np.arange(cut.cells), cell)))
    assert gap.fracture == 3 and gap.cell is not None and "gap" in gap.cause
    doubled = first_fault(with_cells(cut, np.append(np.arange(cut.cells), cell)))
    assert doubled.fracture == 3 and "overlaps" in doubled.cause
    missing = first_fault(with_cells(cut, np.flatnonzero(cut.fracture != 2)))
    assert missing.fracture == 2 and "area of 0," in missing.cause


def test_cell_turned_inside_out(cut):
    cell, connectivity = interior_cell(cut, 1), cut.connectivity.copy()
    span = slice(cut.offsets[cell], cut.offsets[cell + 1])
    connectivity[span] = connectivity[span][::-1]
    assert first_fault(replace(cut, connectivity=connectivity))[:2] == (1, cell)


def test_vertex_off_its_plane_or_its_trace(cut):
    fault = first_fault(moved(cut, cut.connectivity[cut.offsets[interior_cell(cut, 3)]], [0.01, 0, 0]))
    assert fault.fracture == 3 and "plane" in fault.cause
    on_trace = np.flatnonzero(
        (cut.segment >= 0) & (cut.points[:, 0] > -0.4) & (np.abs(cut.points[:, 1:]).max(axis=1) < 1e-9)
    )
    fault = first_fault(moved(cut, on_trace[0], [0, 1e-3, 0]))
    assert fault.fracture == 1 and "trace with fracture 2" in fault.cause


def test_mesh_that_only_claims_to_conform(cut):
    assert "not shared" in first_fault(cut.after("conform")).cause


@pytest.mark.parametrize(
    "cells, cause",
    [
        ([[(0, 0), (3, 1), (3, -1), (0, 0.5)]], "crosses itself"),
        ([[(0, 0), (2, 0), (0, 2)], [(1, -1), (1, 3), (3, 1)]], "overlaps"),
        ([[(0, 0), (4, 0), (0, 4)], [(1, 1), (2, 1), (1, 2)]], "overlaps"),
    ],
)
def test_invalid_planar_mesh_is_refused(cells, cause):
    with pytest.raises(InputError, match=rf"cell \d.*{cause}"):
        from_cells(cells)


def test_hanging_vertex_of_a_planar_mesh_joins_the_cell_beside_it():
    mesh = from_cells(
        [[(0, 0), (1, 0), (1, 2), (0, 2)], [(1, 0), (2, 0), (2, 1), (1, 1)], [(1, 1), (2, 1), (2, 2), (1, 2)]]
    )
    assert np.diff(mesh.offsets).tolist() == [4, 4, 5] and find_faults(mesh) == []


def test_check_command(cut, tmp_path):
    write_mesh(conform(cut), tmp_path / "good.vtu")
    cli("check", tmp_path / "good.vtu")
    cell = interior_cell(cut, 3)
    write_mesh(moved(cut, cut.connectivity[cut.offsets[cell]], [0, 0.6, 0.6]), tmp_path / "bad.vtu")
    assert "bad.vtu: fracture 3, cell " in cli("check", tmp_path / "bad.vtu", status=2).stderr


def test_edited_stage_file_is_verified_before_use(cut, tmp_path):
    good, bad = tmp_path / "good.vtu", tmp_path / "bad.vtu"
    write_mesh(cut, good)
    write_mesh(moved(cut, 7, [0.3, 0.3, 0.3]), bad)
    # The moved points under the header of the sound file, as an editor would leave them.
    content = good.read_bytes()
    bad.write_bytes(content[: content.index(b"<Points>")] + bad.read_bytes()[bad.read_bytes().index(b"<Points>") :])
    with pytest.raises(InputError, match="has been edited, and is no longer a valid mesh: fracture 1"):
        read_mesh(bad)
