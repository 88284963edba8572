"""A container's quota of processors limits the default number of workers."""

import os

import pytest

from dfnagg.runtime import workers
from dfnagg.runtime.workers import Workers, available_cores

CORES = 64


@pytest.fixture(autouse=True)
def large_host(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(CORES), raising=False)


def version_1(folder, quota, period=100000):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": period}


@pytest.mark.parametrize(
    "groups, files, cores",
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "75000 50000"}, 2),
        ("0::/", {"cpu.max": "1000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, CORES),
        ("0::/", {"cpu.max": "9900000 100000"}, CORES),
        ("0::/pod/box", {"pod/cpu.max": "300000 100000", "pod/box/cpu.max": "max 100000"}, 3),
        ("0::/pod/box", {"pod/cpu.max": "8 1", "pod/box/cpu.max": "4 1", "other/cpu.max": "1 1"}, 4),
        ("3:cpu,cpuacct:/job\n0::/", version_1("cpu,cpuacct/job", 400000), 4),
        ("3:cpuacct,cpu:/docker/unseen", version_1("cpu", 250000), 3),
        ("1:cpu:/job/step", version_1("cpu/job", 100000, 20000) | version_1("cpu/job/step", -1), 5),
        ("2:cpuset:/other\n1:cpu:/", version_1("cpu", -1) | version_1("cpu/other", 100000), CORES),
        ("0::/", {"cpu.max": ""}, CORES),
        ("0::/", {"cpu.max": "100000 0"}, CORES),
        ("nonsense", {}, CORES),
    ],
)
def test_the_tightest_quota_counts(tmp_path, groups, files, cores):
    tree = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in tree.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert available_cores(tmp_path) == cores


def test_a_system_without_control_groups(tmp_path):
    assert available_cores(tmp_path) == CORES


def test_jobs_override_the_quota(monkeypatch):
    monkeypatch.setattr(workers, "processor_quota", lambda _: 2.5)
    assert (Workers().threads, Workers(8).threads) == (3, 8)
