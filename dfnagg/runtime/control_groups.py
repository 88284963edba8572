"""The limits that Linux control groups, of version 1 or 2, set for this process: those of a container or a job."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath


def memory_limits(root: Path) -> Iterator[int]:
    """The bytes that each group allows."""
    for folder, version in _groups("memory", root):
        with suppress(OSError, ValueError):  # "max" is no limit
            yield int((folder / ("memory.limit_in_bytes" if version == 1 else "memory.max")).read_bytes())


@cache
def processor_quota(root: Path) -> float:
    """The processors' worth of time that the tightest group allows, such as 1.5. It is infinite where none is set."""
    return min((_quota(folder, version) for folder, version in _groups("cpu", root)), default=math.inf)


def _quota(folder: Path, version: int) -> float:
    """One group's processor time in each period, over that period. A time of "max" or -1 is no limit."""
    names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if version == 1 else ("cpu.max",)
    with suppress(OSError, ValueError):
        time, period = (int(word) for name in names for word in (folder / name).read_bytes().split())
        if time > 0 and period > 0:
            return time / period
    return math.inf


def _groups(controller: str, root: Path) -> Iterator[tuple[Path, int]]:
    """The folder and version of this process's group for a controller, and of each group that holds it.

    Some of the folders may not exist, since a container shows only its own part of the tree, at the top.
    """
    with suppress(OSError, ValueError):
        for line in os.fsdecode((root / "proc/self/cgroup").read_bytes()).splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers:
                version, mounts = 2, {""}
            elif controller in controllers.split(","):
                version, mounts = 1, {controllers, controller}  # "cpu,cpuacct" is mounted under either name
            else:
                continue
            group = PurePosixPath(path.lstrip("/"))
            for mount in mounts:
                for folder in (group, *group.parents):
                    yield root / "sys/fs/cgroup" / mount / folder, version
