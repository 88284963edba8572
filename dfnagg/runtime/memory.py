"""The most memory that this process can count on, and giving back what it no longer needs."""

import ctypes
import math
import os
import sys
from contextlib import suppress
from pathlib import Path

from dfnagg.runtime import control_groups


def memory_limit(root: Path = Path("/")) -> tuple[float, str]:
    """The tightest limit in bytes, and what sets it. It is infinite where none is known."""
    limits = [(_physical(), "the machine has"), (_granted(), "Slurm grants the job")]
    limits += [(limit, "the job or container is limited to") for limit in control_groups.memory_limits(root)]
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


def give_back_memory() -> None:
    """Return freed memory to the system. GNU's allocator keeps small blocks, which no large array can reuse."""
    if sys.platform == "linux":
        trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
        if trim is not None:
            trim(0)
