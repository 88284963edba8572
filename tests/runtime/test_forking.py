"""Forked workers start before any progress bar does, and leave all printing to their parent."""

import subprocess
import sys

import pytest

#: The observer stands for a bar caught in the middle of drawing: its thread holds the lock that printing needs.
SCRIPT = """
import logging, os, threading
from dfnagg.runtime import progress
from dfnagg.runtime.workers import Workers

screen, drawing, threads, parent = threading.Lock(), threading.Event(), [], os.getpid()

def draw():
    with screen:
        drawing.set()
        threading.Event().wait(0.2)

def bar(label, done, total):
    if done == 0:
        threading.Thread(target=draw).start()
        drawing.wait()

class Printer(logging.Handler):
    def emit(self, record):
        with screen:
            print(record.getMessage(), os.getpid() == parent, flush=True)

def work(item):
    logging.getLogger("dfnagg").warning("%d%%", item)
    return os.getpid()

os.register_at_fork(before=lambda: threads.append(threading.active_count()))
logging.getLogger("dfnagg").addHandler(Printer())
progress.observer.set(bar)
assert parent not in list(Workers(2).map(work, range(8), "work", holds_lock=True))
assert threads == [1, 1], threads
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_children_that_log_under_a_progress_bar():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=120)
    assert (done.stderr, done.stdout.splitlines()) == ("", [f"{item}% True" for item in range(8)])
