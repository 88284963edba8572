"""The paper's Makefile, on a grid cut down to one small mesh of each network."""

import csv
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from support import COMMAND, ROOT

GRID = ["AREAS=0.1", "TRIANGLES=12", "LAMBDAS=0 1", "ORDERS=2", "BASES=monomial"]


def make(out, *arguments):
    tools = [f"DFNAGG={shlex.join(COMMAND)}", f"PYTHON={shlex.quote(sys.executable)}", f"OUT={out}"]
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "MFLAGS"))}
    return subprocess.run(
        ["make", "-C", ROOT / "paper", *tools, *GRID, *arguments], capture_output=True, text=True, env=environment
    )


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("make") is None, reason="make is not installed")
def test_the_study_is_made_once(tmp_path):
    done = make(tmp_path, "-j2")
    assert done.returncode == 0, done.stderr
    links = re.findall(r"\]\(([^)]+)\)", (tmp_path / "report.md").read_text(encoding="utf-8"))
    assert {*links} == {
        str(path.relative_to(tmp_path)) for path in [*tmp_path.glob("*.csv"), *tmp_path.glob("figures/*")]
    }

    def table(name):
        return list(csv.DictReader((tmp_path / name).read_text().splitlines()))

    for row in table("energies.csv"):
        assert float(row["energy_data"]) + float(row["energy_smoothness"]) == pytest.approx(float(row["energy_after"]))
    plain, merged = (row for row in table("solves.csv") if row["network"] == "1")
    assert int(merged["dofs"]) < 0.7 * int(plain["dofs"]) and float(plain["error_h1"]) < float(merged["error_h1"])
    assert all(0 < float(row["head"]) < 10 for row in table("line.csv"))

    assert make(tmp_path, "--question").returncode == 0
    (tmp_path / "network2/triangles12/lambda1/conform.vtu").unlink()
    again = re.findall(r"dfnagg (mesh|agglomerate|conform|solve|probe) ", make(tmp_path, "--dry-run").stdout)
    assert again[:2] == ["conform", "solve"]
