"""The hidden files of a killed writer are removed by the next, and those of a live one never are."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest
from shapes import STEP, write_csv
from support import cli

from dfnagg.io import part_files
from dfnagg.io.files import atomic_output

fcntl = pytest.importorskip("fcntl")

#: Writes two outputs and closes their streams, as a series does, and then waits for a line before they are renamed.
WRITER = """
import errno, fcntl, sys
from dfnagg.io import part_files
from dfnagg.io.files import atomic_output
def refuse(*_):
    raise OSError(errno.ENOLCK, "No locks available")
{setting}
with atomic_output("a.vtu") as first, atomic_output("b.vtu") as second:
    with first, second:
        first.write(b"whole")
    print(flush=True)
    input()
"""
LOCKS = {"locks": "", "no locks": "fcntl.flock = refuse", "no fcntl": "sys.modules['fcntl'] = None"}
ON_ANOTHER_NODE = "part_files._origin = lambda: part_files.WriterOrigin(*['0' * 8] * 3)"
WITH_SHARED_LOCKS = "part_files._lock_reach = lambda _: part_files.LockReach.ALL"


@contextmanager
def writer(folder, *settings):
    command = sys.executable, "-c", WRITER.format(setting="\n".join(settings))
    with subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline()
            yield process
        finally:
            process.kill()


def kill_a_writer(folder, *settings):
    with writer(folder, *settings):
        pass
    assert len(list(folder.glob(".dfnagg-*.part"))) == 2


def hidden(folder):
    return sorted(folder.glob(".*"))


def write(path):
    with atomic_output(path) as stream:
        stream.write(b"new")


def write_as_a_new_process(path):
    part_files._tidied.clear()
    write(path)


def test_a_command_removes_what_a_killed_one_left(tmp_path):
    kill_a_writer(tmp_path)
    cli("traces", write_csv(tmp_path / "step.csv", *STEP), "-o", tmp_path / "a.traces")
    assert hidden(tmp_path) == []


@pytest.mark.parametrize("setting", LOCKS.values(), ids=LOCKS)
def test_only_the_killed_writers_files_are_removed(tmp_path, setting):
    with writer(tmp_path, setting) as alive:
        files = hidden(tmp_path)
        with writer(tmp_path, setting):
            assert len(hidden(tmp_path)) == 2 * len(files)
        with writer(tmp_path, setting) as again:
            again.communicate(b"\n")
        assert again.returncode == 0 and hidden(tmp_path) == files
        alive.communicate(b"\n")
    assert alive.returncode == 0 and hidden(tmp_path) == [] and (tmp_path / "a.vtu").read_bytes() == b"whole"


@pytest.mark.parametrize("setting", ["fcntl.flock = lambda *_: None", *LOCKS.values()])
def test_another_nodes_files_stay_if_its_lock_would_not_show_here(tmp_path, monkeypatch, setting):
    kill_a_writer(tmp_path, ON_ANOTHER_NODE, setting)  # from here, it looks just like a live one
    files = hidden(tmp_path)
    monkeypatch.setattr(part_files, "_lock_reach", lambda _: part_files.LockReach.ALL)
    write_as_a_new_process(tmp_path / "a.vtu")
    assert hidden(tmp_path) == files


def test_locks_that_all_nodes_share_are_trusted(tmp_path, monkeypatch):
    with writer(tmp_path, ON_ANOTHER_NODE, WITH_SHARED_LOCKS):
        files = hidden(tmp_path)
        with monkeypatch.context() as patch:
            patch.setattr(part_files, "_lock_reach", lambda _: part_files.LockReach.ALL)
            write_as_a_new_process(tmp_path / "a.vtu")
    write_as_a_new_process(tmp_path / "a.vtu")  # on a node whose own mount keeps locks to itself
    assert hidden(tmp_path) == files
    monkeypatch.setattr(part_files, "_lock_reach", lambda _: part_files.LockReach.ALL)
    write_as_a_new_process(tmp_path / "a.vtu")
    assert hidden(tmp_path) == []


def test_which_mounts_share_their_locks(monkeypatch):
    mounts = """
        1 0 0:1 / /home rw shared:1 - nfs4 server:/home rw,vers=4.2,local_lock=none
        2 0 0:2 / /old rw - nfs server:/old rw,vers=3,nolock,local_lock=all
        3 0 0:3 / /scratch rw - lustre server:/scratch rw,flock,lazystatfs
        4 0 0:4 / /fast rw - lustre server:/fast rw,localflock
        5 0 8:1 / / rw - ext4 /dev/sda1 rw
    """
    monkeypatch.setattr(part_files, "_system_file", lambda _: mounts)
    assert part_files._devices_with_shared_locks.__wrapped__() == {os.makedev(0, 1), os.makedev(0, 3)}


def test_a_writer_whose_lock_file_is_removed_before_it_is_locked_makes_another(tmp_path, monkeypatch):
    def lock_late(*arguments):
        monkeypatch.undo()
        part_files._remove_abandoned(str(tmp_path))
        assert hidden(tmp_path) == []
        fcntl.flock(*arguments)

    monkeypatch.setattr(fcntl, "flock", lock_late)
    with atomic_output(tmp_path / "a.vtu"):
        write_as_a_new_process(tmp_path / "b.vtu")
        assert [file.suffix for file in hidden(tmp_path)] == [".part", ".lock"]


def test_many_outputs_take_one_listing_and_one_lock(tmp_path, monkeypatch):
    listed = []
    with monkeypatch.context() as patch, ExitStack() as series:
        patch.setattr(os, "listdir", lambda folder: listed.append(folder) or [])
        for number in range(200):
            write(tmp_path / f"single{number}")
        for number in range(200):
            series.enter_context(atomic_output(tmp_path / f"step{number}")).close()
        patch.undo()
        assert len(listed) == 1 and len(list(tmp_path.glob(".*.lock"))) == 1
    assert len(os.listdir(tmp_path)) == 400


def test_writers_that_tidy_at_the_same_time_lose_nothing(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(write_as_a_new_process, [tmp_path / str(number) for number in range(200)]))
    assert len(os.listdir(tmp_path)) == 200 and hidden(tmp_path) == []


def test_the_longest_name_is_written_and_other_hidden_files_stay(tmp_path):
    others = [tmp_path / name for name in (".dfnagg-notes.lock", ".dfnagg-notes.part")]
    for file in others:
        file.touch()
    write(tmp_path / ("n" * os.pathconf(tmp_path, "PC_NAME_MAX")))
    assert hidden(tmp_path) == others
