"""Arrays that wait in temporary files."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from flows import ALONG_X, demo_mesh

from dfnagg import Problem, solve
from dfnagg.runtime import parking
from dfnagg.vem import assembly


def resident_bytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_parked_array_is_equal_and_leaves_memory_again():
    array = np.arange(8e6).reshape(-1, 2)
    waiting = parking.parked(array)
    np.testing.assert_array_equal(waiting, array, strict=True)
    waiting[0] = -1
    before = resident_bytes()
    parking.park_again(waiting)
    assert before - resident_bytes() > 0.9 * array.nbytes
    assert waiting[0, 0] == -1 and np.array_equal(waiting[1:], array[1:])


def test_with_no_room_for_a_file_the_array_stays(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    array = np.ones(2**21)
    assert parking.parked(array) is array


def test_parking_changes_no_result(monkeypatch):
    problem = Problem(boundaries=ALONG_X)
    plain = solve(demo_mesh(), problem, 2)
    monkeypatch.setattr(parking, "LEAST_BYTES", 1)
    monkeypatch.setattr(assembly, "_LARGE_BYTES", 0)
    parked = solve(demo_mesh().parked(), problem, 2)
    assert not parked.model.stiffness.values.flags.owndata
    assert (parked.flow, parked.flow_bounds) == (plain.flow, plain.flow_bounds)
