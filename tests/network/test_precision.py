"""A guess at how coordinates were rounded may close gaps, but never costs a contact, and is never silent."""

import logging
import re

import numpy as np
import pytest
from flows import ALONG_X
from randomnets import shared_length
from scipy.spatial.transform import Rotation
from shapes import STEP, network, strip

from dfnagg import Problem, conform, find_faults, mesh_network, solve


def joined(*polygons, **options):
    mesh = conform(mesh_network(network(*polygons), triangles=30, **options))
    assert find_faults(mesh) == []
    return mesh


def nicked(overlap):
    """Two squares of about 50 by 100 that cut into each other by `overlap`, and a third that stands apart."""
    near, far = 50 + overlap / 2, 50 - overlap / 2
    return [
        np.array([(0, 0, 50), (near, 0, 50), (near, 100, 50), (0, 100, 50)]),
        np.array([(far, 50, 0), (100, 50, 0), (100, 50, 100), (far, 50, 100)]),
        np.array([(0, 101, 0), (100, 101, 0), (100, 101, 100), (0, 101, 100.0)]),
    ]


def keeping_option(caplog):
    return float(re.search(r"--tolerance (\S+) takes the coordinates as exact", caplog.text)[1])


@pytest.mark.parametrize("overlap", [0.1, 0.02, 0.002])
@pytest.mark.parametrize("shear", [0, 0.3])
def test_a_short_trace_in_typed_decimals_survives(overlap, shear, caplog):
    polygons = [np.round(polygon + shear * polygon[:, [2]] * [0, 1, 0], 3) for polygon in nicked(overlap)]
    assert shared_length(joined(*polygons)) == pytest.approx(overlap)
    assert caplog.messages == []


def test_a_short_trace_survives_on_a_fracture_whose_rounded_junction_is_closed(caplog):
    wall = np.array([(10, 10, 50), (30, 30, 50), (30, 30, 70), (10, 10, 70)])
    for turn in Rotation.random(6, random_state=2):
        mesh = joined(*(np.round(turn.apply(polygon), 2) for polygon in [*nicked(0.1), wall]))
        assert sorted(mesh.layout.sheet_ids[mesh.layout.trace_sheets].tolist()) == [[1, 2], [1, 4]]
        assert shared_length(mesh) == pytest.approx(0.1 + 20 * 2**0.5, abs=0.04)
    assert "kept a contact as short as" in caplog.text


@pytest.mark.parametrize("gap", [-0.05, 0, 0.02])
def test_a_typed_gap_is_as_typed_whatever_a_far_vertex_does(gap):
    spanning, floor = strip(0, -20, 100, -20, 0, 100), strip(0, 0, 60.25, 0, 0, 100)
    polygons = [spanning, floor, strip(50, gap, 50, 0.25, 0, 100), strip(40.75, 0.25, 100, 0.25, 0, 100)]
    polygons.append(strip(20.01, 30.07, 40.03, 50.09, 10.01, 20.03))
    flows = []
    for nudge in (0, 1e-9, 1e-4):
        polygons[-1][0, 1] += nudge
        flows.append(solve(joined(*polygons), Problem(boundaries=ALONG_X)).flow["xmin"])
    assert flows == pytest.approx([1 + (gap <= 0) * 100 / 100.25] * 3, rel=1e-6)


@pytest.mark.parametrize("nudge", [0, 1e-9])
def test_a_rounded_tee_of_flat_walls_is_closed_with_a_warning_that_says_how_to_leave_it_open(nudge, caplog):
    walls = [strip(0, 0, 100, 33.33, 0, 50), strip(50, 16.67, 40.01, 60, 0, 50)]
    walls[1][1, 1] += nudge
    assert shared_length(joined(*walls)) == pytest.approx(50)
    assert "closed gaps" in caplog.text and "fractures 1 and 2" in caplog.text
    assert shared_length(joined(*walls, tolerance=keeping_option(caplog))) == 0


def test_a_contact_within_the_warp_is_dropped_with_a_warning(caplog):
    polygons = nicked(0.002)
    polygons[0][0, 2] += 0.01
    assert shared_length(joined(*polygons)) == 0
    assert "dropped a contact" in caplog.text and "fractures 1 and 2" in caplog.text
    assert shared_length(joined(*polygons, tolerance=keeping_option(caplog))) == pytest.approx(0.002, rel=1e-3)


def test_merged_traces_are_reported(caplog):
    caplog.set_level(logging.INFO)
    polygons = STEP[0], strip(0.5001, -1, 1.5001, 1), strip(1.5, -1, 0.5, 1.0002)
    assert shared_length(joined(*polygons)) == pytest.approx(1)
    assert "merged corners or traces" in caplog.text
    assert shared_length(joined(*polygons, tolerance=keeping_option(caplog))) == pytest.approx(3)


def test_a_side_that_counts_as_on_a_face_is_reported(caplog):
    rounded = np.round(Rotation.from_rotvec([0.3, -1.1, 0.7]).apply(strip(0, 0, 20, 0, 0, 20)) + 50, 2)
    joined(strip(0, 0, 100, 0, 0, 100), strip(0.05, 100, 100, 100, 0, 100), rounded)
    assert "a side up to 0.05 from a face of the box counts as lying on it, on fracture 2" in caplog.text
