"""What many tests need: the real command line, and the optional reference data."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = Path(os.environ.get("DFNAGG_DATA", ROOT.parent / "shared"))
COMMAND = [sys.executable, "-m", "dfnagg"]


def reference(name):
    """A file of the reference data; the test is skipped where that is absent."""
    if not (REFERENCE / name).exists():
        pytest.skip(f"reference data is absent: set DFNAGG_DATA to a folder that holds {name}")
    return REFERENCE / name


def cli(*arguments, status=0, **keywords):
    """Run dfnagg, assert its exit status, and return the process: stdout as bytes, stderr as text."""
    keywords.setdefault("input", b"")
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, timeout=600, **keywords)
    done.stderr = done.stderr.decode()
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def cli_report(folder, *arguments, **keywords):
    """Run dfnagg with --report, and return that report."""
    cli(*arguments, "--report", folder / "report.json", **keywords)
    return json.loads((folder / "report.json").read_text())
