"""A cluster that is not fit for the work, or that fails during it, gets one message."""

import shutil
import signal
import subprocess
import sys

import pytest
from daskcluster import running_scheduler
from support import ROOT

from dfnagg import InputError, Workers


@pytest.fixture
def scheduler(tmp_path):
    """Its process, its file, and a function that adds a worker, which imports first from a given folder."""
    pytest.importorskip("distributed")
    with running_scheduler(tmp_path) as (file, processes, add_worker):
        yield processes[0], str(file), add_worker


def test_a_worker_with_other_code_is_refused(scheduler, tmp_path):
    _, file, add_worker = scheduler
    package, workers = tmp_path / "other/dfnagg", Workers(scheduler=file)
    shutil.copytree(ROOT / "dfnagg", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "options.py").write_text((package / "options.py").read_text() + "CHANGED = True\n")
    (package / "version.py").rename(tmp_path / "version.py")
    (package / "version.py").write_text("raise ImportError")  # the first releases had no such module
    add_worker(package.parent)
    with pytest.raises(InputError, match=r"on every worker.*tcp://127.0.0.1:\d+ has an earlier dfnagg or none"):
        list(workers.map(abs, [-1, -2], "work"))
    (tmp_path / "version.py").replace(package / "version.py")
    for run in (workers.map, workers.stream):
        with pytest.raises(InputError, match=r"has dfnagg \S+\+(\w+), and this is dfnagg \S+\+(?!\1)"):
            list(run(abs, [-1, -2], "work"))


#: In a process of its own, as pytest would take what dask logs.
LOSING = """
import os, sys, time
from dfnagg import DfnError, Workers
file, pid, number, method = sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), sys.argv[4]
run = getattr(Workers(scheduler=file), method)
for work in (lambda _: os.stat(f"{file}.absent"), lambda _: os.kill(pid, number) or time.sleep(60)):
    try:
        list(run(work, [0], "work"))
    except (DfnError, FileNotFoundError) as error:
        print(repr(error))
"""


@pytest.mark.parametrize("stop, method", [("SIGKILL", "map"), ("SIGTERM", "stream")])
def test_losing_the_scheduler(scheduler, stop, method):
    process, file, add_worker = scheduler
    add_worker(ROOT)
    command = [sys.executable, "-c", LOSING, file, str(process.pid), str(int(getattr(signal, stop))), method]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, cwd=ROOT)
    own, lost = done.stdout.splitlines()
    assert own.startswith("FileNotFoundError")  # a failure of the work itself is not put down to the cluster
    assert (lost, done.stderr) == (f"DfnError('{file}: lost the dask scheduler before the work was done')", "")
