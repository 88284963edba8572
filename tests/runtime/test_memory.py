"""The memory limit follows the machine, control groups and Slurm, and its absence stops nothing."""

import math
import os
import sys

import pytest
from flows import ALONG_X, conformed
from shapes import STEP

from dfnagg import InputError, Problem, solve
from dfnagg.runtime.memory import memory_limit

MIB = 2**20
V1, V2 = "sys/fs/cgroup/memory", "sys/fs/cgroup"


@pytest.fixture(autouse=True)
def outside_slurm(monkeypatch):
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize(
    "groups, files",
    [
        ("0::/job/step/task", {f"{V2}/job/memory.max": 7 * MIB, f"{V2}/job/step/memory.max": "max"}),
        ("0::/a:b", {f"{V2}/a:b/memory.max": 7 * MIB, f"{V2}/memory.max": 9 * MIB, f"{V2}/other/memory.max": 1}),
        ("0::/", {f"{V2}/memory.max": 7 * MIB}),
        ("5:cpu,cpuacct:/other\n4:memory:/job\n0::/", {f"{V1}/job/memory.limit_in_bytes": 7 * MIB}),
        ("4:memory:/docker/unseen", {f"{V1}/memory.limit_in_bytes": 7 * MIB}),
    ],
)
def test_control_groups(tmp_path, groups, files):
    for name, text in {"proc/self/cgroup": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert memory_limit(tmp_path) == (7 * MIB, "the job or container is limited to")


def test_slurm(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")
    assert memory_limit(tmp_path)[1] == "the machine has"
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "3")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    assert memory_limit(tmp_path) == (12 * MIB, "Slurm grants the job")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1")
    with pytest.raises(InputError, match=r"but Slurm grants the job 0\.00105 GB: use a coarser mesh"):
        solve(conformed(STEP, size=0.1), Problem(boundaries=ALONG_X), 4)


def test_a_system_with_no_sysconf(tmp_path, monkeypatch):
    pytest.importorskip("psutil")
    whole = memory_limit(tmp_path)
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert memory_limit(tmp_path)[0] == pytest.approx(whole[0], rel=0.01)
    monkeypatch.setitem(sys.modules, "psutil", None)
    assert memory_limit(tmp_path)[0] == math.inf
    assert solve(conformed(STEP, size=0.5), Problem(boundaries=ALONG_X)).flow["xmin"] == pytest.approx(1 / 3)
