"""The most memory that this process can count on."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def memory_limit(root: Path = Path("/")) -> tuple[float, str]:
    """The tightest limit in bytes, and what sets it. It is infinite where none is known."""
    limits = [(_physical(), "the machine has"), (_granted(), "Slurm grants the job")]
    limits += [(limit, "the job or container is limited to") for limit in _of_control_groups(root)]
    return min(limits, key=lambda limit: limit[0])


def _physical() -> float:
    """The machine's memory."""
    with suppress(AttributeError, ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return pages * os.sysconf("SC_PAGE_SIZE")
    with suppress(ImportError):  # Windows has no sysconf
        import psutil

        return float(psutil.virtual_memory().total)
    return math.inf


def _granted() -> float:
    """The memory that Slurm grants the job. It counts in MiB, and 0 stands for all."""

    def setting(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdecimal() else 0

    mebibytes = setting("MEM_PER_NODE") or setting("MEM_PER_CPU") * setting("CPUS_ON_NODE")
    return mebibytes * 2**20 if mebibytes else math.inf


def _of_control_groups(root: Path) -> Iterator[int]:
    """The limits of this process's Linux control group, of version 1 or 2, and of those that hold it."""
    with suppress(OSError, ValueError):
        for line in os.fsdecode((root / "proc/self/cgroup").read_bytes()).splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                group = PurePosixPath(path.lstrip("/"))
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                for folder in (group, *group.parents):
                    with suppress(OSError, ValueError):  # a container shows only its own part, and "max" is no limit
                        yield int((root / "sys/fs/cgroup" / controllers / folder / name).read_bytes())
