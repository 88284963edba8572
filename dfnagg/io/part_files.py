"""The hidden files in which outputs grow, and the removal of those whose writer was killed.

    .dfnagg-WRITER.lock      one for each writer in a folder, which keeps it open and locked
    .dfnagg-WRITER.N.part    an unfinished output of that writer; it need not be open

The system releases a lock however its process ends. So before a process first writes into a folder, it removes the
files of the writers whose locks are free. But some shared file systems keep each node's locks to that node, and some
have none. WRITER therefore says where the writer ran and how far its lock shows. Files stay wherever there is doubt.
"""

import hashlib
import os
import platform
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import IO, NamedTuple

_PREFIX = ".dfnagg-"
_LOCK_NAME = re.compile(r"\.dfnagg-(all|node|none)-(\w{8})-(\w{8})-(\w{8})-(\d{1,9})-(\w{8})\.lock", re.ASCII)
#: The file systems whose locks show on every node, and the mount option with which they do.
_SHARED_LOCKS = {"nfs": "local_lock=none", "nfs4": "local_lock=none", "lustre": "flock"}


class LockReach(StrEnum):
    """The nodes on which a lock shows."""

    ALL = "all"
    NODE = "node"
    NONE = "none"


class WriterOrigin(NamedTuple):
    """Where a process runs, as three digests."""

    host: str  # outlasts a restart of the machine
    boot: str  # is common to all the machine's containers
    pid_namespace: str  # is common to the processes that know each other by the same ids


class PartWriter(NamedTuple):
    """What the names of a writer's files say about it."""

    reach: LockReach
    origin: WriterOrigin
    pid: int
    token: str  # random

    @property
    def stem(self) -> str:
        return _PREFIX + "-".join([self.reach, *self.origin, str(self.pid), self.token])


@dataclass
class _FolderLock:
    """A lock file that is held for all of one writer's parts in a folder, so that a long series needs just one."""

    stem: str  # its path without the extension
    file: IO[bytes]
    parts_begun: int = 0
    parts_unfinished: int = 0

    def release(self) -> None:
        self.file.close()
        _remove(f"{self.stem}.lock")


#: By process, thread and folder, so that threads and forked processes share nothing.
_held: dict[tuple[int, int, str], _FolderLock] = {}
#: Each folder is listed only once, however many outputs go there.
_tidied: set[str] = set()


@contextmanager
def part_file(folder: str) -> Iterator[str]:
    """A path for a new hidden file in the folder. What is still there when the block ends is removed."""
    if folder not in _tidied:
        _tidied.add(folder)
        _remove_abandoned(folder)
    key = (os.getpid(), threading.get_ident(), folder)
    if key not in _held:
        _held[key] = _lock_folder(folder, _lock_reach(folder))
    lock = _held[key]
    path = f"{lock.stem}.{lock.parts_begun}.part"
    lock.parts_begun += 1
    lock.parts_unfinished += 1
    try:
        yield path
    finally:
        _remove(path)
        lock.parts_unfinished -= 1
        if not lock.parts_unfinished:
            _held.pop(key).release()


def _lock_folder(folder: str, reach: LockReach) -> _FolderLock:
    """Make and lock a new writer's lock file."""
    writer = PartWriter(reach, _origin(), os.getpid(), os.urandom(4).hex())
    stem = os.path.join(folder, writer.stem)
    lock = _FolderLock(stem, open(f"{stem}.lock", "xb"))  # noqa: SIM115
    if reach == LockReach.NONE:
        return lock
    try:
        _lock(lock.file, is_exclusive=True)
        os.stat(f"{stem}.lock")
        return lock
    except (BlockingIOError, FileNotFoundError):  # another process found it still unlocked, and took it for abandoned
        pass
    except (ImportError, OSError):
        reach = LockReach.NONE
    lock.release()
    return _lock_folder(folder, reach)


def _lock(file: IO[bytes], is_exclusive: bool) -> None:
    """Lock a file without waiting: BlockingIOError if it is taken, ImportError or OSError if there are no locks."""
    import fcntl

    fcntl.flock(file, (fcntl.LOCK_EX if is_exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)


def _remove_abandoned(folder: str) -> None:
    """Remove the files of the writers that are known to have ended."""
    stems = {writer.stem for writer in _writers(folder) if _remove_lock_if_ended(writer, folder)}
    if stems:
        for name in _hidden_names(folder):  # listed anew, as a writer may have begun another part before it ended
            if name.endswith(".part") and name.rsplit(".", 2)[0] in stems:
                _remove(os.path.join(folder, name))


def _writers(folder: str) -> Iterator[PartWriter]:
    """The writers that have a lock file in the folder."""
    for match in filter(None, map(_LOCK_NAME.fullmatch, _hidden_names(folder))):
        reach, host, boot, pid_namespace, pid, token = match.groups()
        yield PartWriter(LockReach(reach), WriterOrigin(host, boot, pid_namespace), int(pid), token)


def _hidden_names(folder: str) -> list[str]:
    with suppress(OSError):  # a folder may be writable and not readable
        return [name for name in os.listdir(folder) if name.startswith(_PREFIX)]
    return []


def _remove_lock_if_ended(writer: PartWriter, folder: str) -> bool:
    """Remove a writer's lock file if the writer is known to have ended, and say whether that was done."""
    path = os.path.join(folder, f"{writer.stem}.lock")
    here = _origin()
    if sys.platform == "win32":  # it refuses to remove a file that is open
        return writer.origin.host == here.host and _remove(path)
    if writer.reach == LockReach.NONE:
        return writer.origin.pid_namespace == here.pid_namespace and _has_ended(writer.pid) and _remove(path)
    is_on_this_node = writer.origin.host == here.host or writer.origin.boot == here.boot
    if is_on_this_node or writer.reach == _lock_reach(folder) == LockReach.ALL:
        with suppress(ImportError, OSError), open(path, "rb") as file:
            _lock(file, is_exclusive=False)
            return _remove(path)
    return False


def _has_ended(pid: int) -> bool:
    """Whether no process has this id. Not for Windows, where signal 0 is Ctrl-C."""
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


def _remove(path: str) -> bool:
    """Remove a file if that can be done, and say whether it was."""
    with suppress(OSError):
        os.unlink(path)
        return True
    return False


def _lock_reach(folder: str) -> LockReach:
    """How far a lock in this folder shows, if one can be taken."""
    return LockReach.ALL if os.stat(folder).st_dev in _devices_with_shared_locks() else LockReach.NODE


@cache
def _devices_with_shared_locks() -> set[int]:
    """The mounted file systems whose locks show on every node. Only Linux tells."""
    devices = set()
    for line in _system_file("/proc/self/mountinfo").splitlines():
        with suppress(ValueError):
            mount, source = line.split(" - ", 1)
            kind, *_, options = source.split()
            if _SHARED_LOCKS.get(kind) in options.split(","):
                major, minor = mount.split()[2].split(":")
                devices.add(os.makedev(int(major), int(minor)))
    return devices


@cache
def _origin() -> WriterOrigin:
    """Where this process runs. Beyond Linux, only the host's name is known."""
    host = platform.node() + _system_file("/etc/machine-id")
    boot = _system_file("/proc/sys/kernel/random/boot_id") or host
    pid_namespace = boot
    with suppress(OSError):
        pid_namespace += os.readlink("/proc/self/ns/pid")
    return WriterOrigin(*(hashlib.sha256(os.fsencode(text)).hexdigest()[:8] for text in (host, boot, pid_namespace)))


def _system_file(path: str) -> str:
    """The text of a file that not every system has."""
    with suppress(OSError):
        return os.fsdecode(Path(path).read_bytes())
    return ""
