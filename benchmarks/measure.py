"""What the benchmarks share: medians, whole processes, and the flow problem of the reference answers."""

import importlib.util
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from contextlib import contextmanager
from pathlib import Path

from dfnagg import Boundary, Problem

DFNAGG = [sys.executable, "-m", "dfnagg"]
FIRST_RELEASE = "fce128c"
LATEST_RELEASE = "c96383b"
HEADS = ["--head", "xmin=1", "--head", "xmax=0"]
#: For figures that are about the solve itself.
UNBOUNDED = [*HEADS, "--no-bounds"]
ALONG_X = Problem(boundaries=[Boundary("xmin", head=1), Boundary("xmax", head=0)])
#: Keeps Open MPI to this machine.
LOCAL_MPI = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_plm": "isolated",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


def has_mpi():
    return bool(importlib.util.find_spec("petsc4py") and shutil.which("mpiexec"))


def medians(measure, repeats):
    """The median of each figure in the dictionaries that `measure` returns."""
    return interleaved(measure, repeats=repeats)[0]


def interleaved(*measures, repeats):
    """The `medians` of several measures, taken in turn so that a drifting machine treats them alike."""
    rounds = [[measure() for measure in measures] for _ in range(repeats)]
    return [{key: statistics.median(run[key] for run in runs) for key in runs[0]} for runs in zip(*rounds, strict=True)]


@contextmanager
def release(commit):
    """An environment in which Python finds a release, from git, unless it starts in this checkout."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "dfnagg"], cwd=Path(__file__).parent.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield {**os.environ, "PYTHONPATH": folder}


def first_release():
    return release(FIRST_RELEASE)


def process(*command, environment=None, folder=None, errors=None):
    """The wall time and peak memory of one whole process. Its standard error may go to the open file `errors`."""
    start = time.perf_counter()
    words = [str(part) for part in command]
    child = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=errors, env=environment, cwd=folder)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))} ended with status {child.returncode}")
    return {"seconds": time.perf_counter() - start, "gigabytes": usage.ru_maxrss * 1024 / 1e9}


def stage(folder, *arguments):
    """Run one dfnagg command as a process. Returns its time and memory, and its report."""
    path = Path(folder) / "report.json"
    return process(*DFNAGG, *arguments, "--quiet", "--report", path), json.loads(path.read_text())


def generate(data, folder, share):
    """A network with this share of the fractures of million.toml, at the same density."""
    recipe = (data / "million.toml").read_text()
    box = [side * share ** (1 / 3) for side in tomllib.loads(recipe)["box"]]
    recipe = re.sub(r"(?m)^count = (\d+)", lambda count: f"count = {round(int(count[1]) * share)}", recipe)
    (folder / "recipe.toml").write_text(re.sub(r"(?m)^box = .*", f"box = {box}", recipe))
    stage(folder, "generate", folder / "recipe.toml", "--seed", 1, "-o", folder / f"{share}.dat")
    return folder / f"{share}.dat"


def answer(data, name):
    return json.loads((data / "networks" / "answers.json").read_text())[name]
