"""The tutorial's site runs as it is printed, and gives the figures that the page states."""

import re
import shlex

import pytest
from flows import read_csv
from support import ROOT, cli_report


def test_the_site_of_the_tutorial(tmp_path):
    text = (ROOT / "docs" / "tutorial.md").read_text().partition("\n## A site")[2]
    for name in ("data", "configs"):
        (tmp_path / name).symlink_to(ROOT / name)
    commands = text.split("```")[1].replace("\\\n", "").strip().splitlines()
    run, track = (cli_report(tmp_path, *shlex.split(command)[1:], cwd=tmp_path) for command in commands)

    def stated(pattern):
        return float(re.search(pattern.replace("N", r"([\d.]+)").replace(" ", r"\s"), text)[1])

    flow, (low, high) = run["solve"]["flow"], run["solve"]["flow_bounds"]["tunnel"]
    assert run["solve"]["bounds_proven"] and run["warnings"] == track["warnings"] == []
    assert (low, high) == pytest.approx([-stated("takes N L/s") / 1000] * 2, rel=0.03)
    rows = [row for row in read_csv(tmp_path / "flows.csv") if row["kind"] == "crossing"]
    ids, inflows = (re.findall(r"\| ([\d.]+)", line) for line in re.findall(r"^\| [FI].*", text, re.MULTILINE))
    found = {row["fracture"]: -1000 * float(row["flow"]) for row in rows}
    assert found == pytest.approx(dict(zip(ids, map(float, inflows), strict=True)), rel=0.01, abs=1e-3)
    share, times = track["exits"]["lake"]["share"], track["time"]["quantiles"]
    assert track["lost"] == 0 and share == pytest.approx(-flow["lake"] / flow["tunnel"], abs=0.01)
    assert 100 * share == pytest.approx(stated("N% of it"), abs=1.5)
    assert (times[2] / 60, times[4] / 3600) == pytest.approx((stated("N minutes"), stated("N hours")), rel=0.2)
