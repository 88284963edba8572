"""From outlines to traces: what touches, what is refused, and what is said about it."""

import json
import re

import numpy as np
import pytest
from randomnets import shared_length
from scipy.spatial.transform import Rotation
from shapes import JUNCTIONS, STEP, network, strip
from support import reference

from dfnagg import Boundary, InputError, Problem, agglomerate, conform, mesh_network, read_network, solve
from dfnagg.geometry.polygon import cell_areas
from dfnagg.mesh.validity import find_faults

TURN = Rotation.from_rotvec([0.3, -1.1, 0.7])


def joined(*polygons, **options):
    mesh = conform(mesh_network(network(*polygons), triangles=30, **options))
    assert find_faults(mesh) == []
    return mesh


@pytest.mark.parametrize("name", JUNCTIONS)
@pytest.mark.parametrize("scale, shift", [(1, 0), (1e-6, 0), (1e4, 0), (1, np.array([512345.678, 6712345.678, -450]))])
def test_shared_length_of_junctions(name, scale, shift):
    polygons, length, _ = JUNCTIONS[name]
    mesh = joined(*(scale * TURN.apply(polygon) + shift for polygon in polygons[::-1]))
    assert shared_length(mesh) == pytest.approx(scale * length, rel=1e-7, abs=0)


def test_point_contact_shares_no_vertex():
    mesh = joined(*JUNCTIONS["point contact"][0])
    owners = np.unique(np.column_stack([mesh.connectivity, np.repeat(mesh.fracture, np.diff(mesh.offsets))]), axis=0)
    assert len(owners) == len(mesh.points)


def test_triple_point_is_one_vertex_of_three_fractures():
    square = np.array([(-1, -1, 0), (1.2, -1, 0), (1.2, 1.1, 0), (-1, 1.1, 0)])
    mesh = joined(*(TURN.apply(np.roll(square, axis, axis=1)) for axis in range(3)))
    (centre,) = np.flatnonzero(np.abs(mesh.points).max(axis=1) < 1e-9)
    assert set(np.repeat(mesh.fracture, np.diff(mesh.offsets))[mesh.connectivity == centre]) == {1, 2, 3}


COMB = np.array([(0, 0), (3, 0), (3, 1), (1, 1), (1, 2), (3, 2), (3, 3), (0, 3)], float) @ np.eye(2, 3)


def test_non_convex_outline_has_several_traces_with_one_fracture():
    report = mesh_network(network(COMB, strip(2, -1, 2, 1, -1, 4))).report
    assert (report["traces"], report["trace_length"]) == (2, pytest.approx(2))


def test_box_cuts_a_fracture_apart_and_both_pieces_keep_its_id():
    mesh = mesh_network(network(strip(0, 5, 1, 5), COMB, ids=[4, 70]), box=[1.5, -1, -1, 4, 4, 1])
    assert set(mesh.fracture) == {70}
    assert (mesh.report["fractures"], mesh.layout.sheets, mesh.report["area"]) == (1, 2, pytest.approx(3))


def test_overlap_is_warned_of_and_abutting_is_not(caplog):
    joined(*JUNCTIONS["abutting"][0])
    joined(*JUNCTIONS["close traces"][0])
    assert caplog.messages == []
    joined(*JUNCTIONS["overlapping"][0])
    assert "overlap" in caplog.text and "fractures 1 and 2" in caplog.text


@pytest.mark.parametrize("digits", ["%.6f", "%.6g", "float32"])
@pytest.mark.parametrize("name", ["tee", "ell", "abutting", "three on a line"])
def test_rounded_coordinates_still_join(name, digits):
    polygons, length, _ = JUNCTIONS[name]
    rounded = np.float32 if digits == "float32" else np.vectorize(lambda value: float(digits % value))
    for turn in Rotation.random(5, random_state=1):
        mesh = joined(*(rounded(turn.apply(polygon) + 20) for polygon in polygons))
        assert shared_length(mesh) == pytest.approx(length, rel=1e-3)


def test_hairline_gap_is_closed_and_a_near_miss_names_the_tolerance_that_closes_it(caplog):
    assert shared_length(joined(STEP[0], strip(1, 3e-7, 1, 1))) == pytest.approx(1)
    assert shared_length(joined(STEP[0], strip(1, 3e-7, 1, 1), tolerance=1e-7)) == 0
    caplog.clear()
    apart = STEP[0], strip(1, 4e-5, 1, 1)
    assert shared_length(joined(*apart)) == 0
    closing = float(re.search(r"fractures 1 and 2 .* --tolerance (\S+) would close", caplog.text)[1])
    assert 4e-5 <= closing < 5e-5
    assert shared_length(joined(*apart, tolerance=closing)) == pytest.approx(1)


def test_slightly_warped_outline_is_projected_and_stays_on_its_face(caplog):
    warped = strip(0, 0, 2, 1)
    warped[2, 2] += 4e-4
    mesh = joined(warped)
    assert "projected" in caplog.text
    ends = Problem(boundaries=[Boundary("xmin", head=1), Boundary("xmax", head=0)])
    assert solve(mesh, ends).flow["xmin"] == pytest.approx(5**-0.5, rel=1e-3)
    assert np.linalg.svd(mesh.points - mesh.points.mean(axis=0), compute_uv=False)[2] < 1e-12


@pytest.mark.parametrize(
    "outline, cause",
    [
        ([(0, 0, 0), (1, 0, 0), (1, 1, 0.2), (0, 1, 0)], "not planar"),
        ([(0, 0, 0), (1, 1, 0), (1, 0, 0), (0, 1, 0)], "crosses itself"),
        ([(0, 0, 0), (3, 1, 0), (3, -1, 0), (0, 0.5, 0)], "crosses or touches itself"),
        ([(0, 0, 0), (1, 1, 1), (2, 2, 2)], "no area"),
        ([(1, 1, 1), (1, 1, 1), (1, 1, 1)], "no area"),
    ],
)
def test_bad_outline_is_refused_by_its_id(outline, cause):
    with pytest.raises(InputError, match=f"fracture 17.*{cause}"):
        mesh_network(network(STEP[0], outline, ids=[3, 17]))


def test_tiny_and_needle_like_fractures_are_kept():
    tiny, needle = strip(0.5, -1e-6, 0.5, 1e-6, 0.5, 0.5 + 2e-6), strip(0.2, -1, 0.2, 1, 0.3, 0.3 + 1e-6)
    mesh = joined(STEP[0], tiny, needle)
    areas = np.bincount(mesh.fracture, cell_areas(mesh.xy, mesh.offsets))
    assert areas[2:] == pytest.approx([4e-12, 2e-6], rel=1e-9, abs=0)
    assert shared_length(mesh) == pytest.approx(3e-6, rel=1e-9, abs=0)
    assert mesh.cells < 1000


@pytest.mark.parametrize(
    "name",
    [
        "dfnworks_9.dat",
        "dfnworks_46.dat",
        "dfnworks_166.dat",
        "dfnworks_1590.dat",
        "benchmark_regular.csv",
        "benchmark_small_features.csv",
        "polito_10.txt",
        "polito_50.txt",
        "polito_82.txt",
    ],
)
def test_reference_areas_and_shared_lengths(name):
    answer = json.loads(reference("networks/answers.json").read_text())[name]
    mesh = conform(agglomerate(mesh_network(read_network(reference(f"networks/{name}")), triangles=20)))
    assert find_faults(mesh) == []
    assert len(set(mesh.fracture)) == answer["fractures"]
    assert cell_areas(mesh.xy, mesh.offsets).sum() == pytest.approx(answer["area"], rel=1e-6)
    assert shared_length(mesh) == pytest.approx(answer["shared_length"], rel=1e-6)
