"""A dask scheduler and its workers, each a process of its own on loopback."""

import subprocess
import sys
import time
from contextlib import contextmanager

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def running_scheduler(home):
    """Its file; the processes, its own first; and a function that adds a worker, which imports first from a folder."""
    file, processes = home / "scheduler.json", []

    def start(folder, program, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.{program}", *LOOPBACK, "--scheduler-file", file, *arguments]
        processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=folder))

    def add_worker(folder):
        start(folder, "dask_worker", "--no-nanny", "--nthreads", "1", "--local-directory", home)

    try:
        start(home, "dask_scheduler", "--port", "0")
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        yield file, processes, add_worker
    finally:
        for process in processes:
            process.kill()
            process.wait()
