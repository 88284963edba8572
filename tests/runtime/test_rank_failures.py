"""How MPI ranks end when one fails. These tests compile no kernel, and hold under Open MPI and MPICH alike."""

import os
import signal
import subprocess
import sys
import time

import pytest
from support import COMMAND, LOCAL

pytestmark = pytest.mark.mpi

#: A fault that shows in every other run escapes this many with a chance of 1 in 4,096.
REPEATS = 12
#: Runs a rank and prints its status. It ends well itself, so that the launcher kills no other rank.
WITH_STATUS = ["sh", "-c", '"$@"; echo "status $?"', "sh"]
#: The real `main`, round a command with the given body. The first rank is slow to print.
PROGRAM = """
import os, sys, time, click, dfnagg.cli, dfnagg.runtime.ranks
from dfnagg.errors import DfnError, InputError
from dfnagg.io.files import atomic_output
def command(obj, **_):
{body}
def slow_echo(*arguments, echo=click.echo, **keywords):
    time.sleep({delay})
    echo(*arguments, **keywords)
dfnagg.cli.dfnagg.main, click.echo, dfnagg.runtime.ranks._PATIENCE = command, slow_echo, {patience}
dfnagg.cli.main()
"""


def program(body, delay=0, patience=10):
    return [sys.executable, "-c", PROGRAM.format(body=body, delay=delay, patience=patience), "solve", "--solver=petsc"]


def launch(ranks, command):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(["mpiexec", "-n", str(ranks), *command], env=os.environ | LOCAL, text=True, **pipes)


def outcome(launcher):
    """The launcher's status, each rank's if it was printed, and dfnagg's messages."""
    try:
        output, errors = launcher.communicate(timeout=120)
    finally:
        launcher.terminate()
    assert "Traceback" not in errors, errors
    statuses = [int(line.split()[1]) for line in output.splitlines() if line.startswith("status ")]
    return launcher.returncode, statuses, [line for line in errors.splitlines() if line.startswith("dfnagg: ")]


@pytest.fixture
def failing_solve(tmp_path):
    (tmp_path / "empty.vtu").touch()
    options = "--solver", "petsc", "--head", "xmin=1", "-o", str(tmp_path / "out.pvtu")
    return [*COMMAND, "solve", str(tmp_path / "empty.vtu"), *options]


def test_every_rank_of_a_failing_solve_has_the_status(failing_solve):
    _, statuses, messages = outcome(launch(2, [*WITH_STATUS, *failing_solve]))
    assert statuses == [2, 2] and len(messages) == 1 and "it is empty" in messages[0]


def test_the_launcher_has_the_status_every_time(failing_solve):
    for _ in range(REPEATS):
        status, _, messages = outcome(launch(2, [*failing_solve, "--order", "99"]))
        assert status == 2 and len(messages) == 1


@pytest.mark.parametrize(
    "body, status, message",
    [
        ("    if obj.number == 0: raise InputError('first')", 2, "first"),
        ("    if obj.number == 2: raise DfnError('last')", 1, "last"),
        ("    if obj.number: raise (InputError('lowest') if obj.number == 1 else DfnError('other'))", 2, "lowest"),
    ],
    ids=["first", "last", "two"],
)
def test_every_rank_has_the_status_of_the_lowest_that_failed(body, status, message):
    assert outcome(launch(3, [*WITH_STATUS, *program(body)]))[1:] == ([status] * 3, [f"dfnagg: error: {message}"])


def test_the_message_of_a_slow_first_rank_is_not_lost():
    command = program("    if obj.number: raise InputError('bad')", delay=3)
    assert outcome(launch(2, command)) == (2, [], ["dfnagg: error: bad"])


STUCK = """
    with obj.in_library():
        if obj.number:
            raise DfnError("stuck")
        obj.communicator.Split()
"""


def test_ranks_that_fail_inside_a_library_end_the_rest_with_one_message():
    status, _, messages = outcome(launch(3, program(STUCK, patience=9)))
    assert status != 0 and messages == ["dfnagg: error: stuck"]


WRITING = """
    with atomic_output({folder!r} + f"/{{obj.number}}.vtu"):
        while True:
            time.sleep(0.01)
"""


def test_a_signal_to_the_launcher_leaves_one_message_and_no_file(tmp_path):
    launcher = launch(2, program(WRITING.format(folder=str(tmp_path)), delay=0.1))
    deadline = time.monotonic() + 60
    while len(list(tmp_path.glob(".*.part"))) < 2 and time.monotonic() < deadline:
        time.sleep(0.05)
    launcher.send_signal(signal.SIGTERM)
    status, _, messages = outcome(launcher)
    assert status != 0 and messages == ["dfnagg: stopped by SIGTERM"]
    assert not list(tmp_path.iterdir())
