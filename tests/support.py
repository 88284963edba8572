"""What many tests need: the real command line, and the optional reference data."""

import json
import os
import subprocess
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = Path(os.environ.get("DFNAGG_DATA", ROOT.parent / "shared"))
COMMAND = [sys.executable, "-m", "dfnagg"]
#: Keeps Open MPI and MPICH to shared memory and loopback.
LOCAL = {
    "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,vader", "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1", "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none", "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_plm": "isolated", "OMPI_MCA_orte_execute_quiet": "1", "OPENBLAS_NUM_THREADS": "1",
    "HYDRA_LAUNCHER": "fork", "HYDRA_IFACE": "lo", "UCX_TLS": "self,sm", "FI_PROVIDER": "tcp", "FI_TCP_IFACE": "lo",
}  # fmt: skip


def reference(name):
    """A file of the reference data; the test is skipped where that is absent."""
    if not (REFERENCE / name).exists():
        pytest.skip(f"reference data is absent: set DFNAGG_DATA to a folder that holds {name}")
    return REFERENCE / name


@cache
def _warm():
    command = sys.executable, ROOT / "tests" / "warm.py"
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def _run_warm(arguments, cwd="."):
    with tempfile.NamedTemporaryFile() as out, tempfile.NamedTemporaryFile() as err:
        request = arguments, os.path.abspath(cwd), dict(os.environ), [os.devnull, out.name, err.name]
        print(json.dumps(request), file=_warm().stdin, flush=True)
        return subprocess.CompletedProcess(arguments, int(_warm().stdout.readline()), out.read(), err.read())


def cli(*arguments, status=0, **keywords):
    """Run dfnagg, assert its exit status, and return the process: stdout as bytes, stderr as text.

    With any keyword but `cwd`, such as `input` or `env`, it starts afresh as a user's does.
    """
    arguments = list(map(str, arguments))
    if set(keywords) <= {"cwd"} and sys.platform == "linux" and threading.current_thread() is threading.main_thread():
        done = _run_warm(arguments, **keywords)
    else:
        done = subprocess.run([*COMMAND, *arguments], capture_output=True, timeout=600, **{"input": b"", **keywords})
    done.stderr = done.stderr.decode()
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def cli_report(folder, *arguments, **keywords):
    """Run dfnagg with --report, and return that report."""
    cli(*arguments, "--report", folder / "report.json", **keywords)
    return json.loads((folder / "report.json").read_text())


def seeds(values, quick):
    """For `parametrize`: all but the first few are marked as slow."""
    return [pytest.param(value, marks=[pytest.mark.slow] * (place >= quick)) for place, value in enumerate(values)]
