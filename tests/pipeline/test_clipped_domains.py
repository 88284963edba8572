"""A clip through all stages: its plane as a boundary, in stage files, traces files and shards."""

from dataclasses import replace

import numpy as np
import pytest
from shapes import STEP, network, strip, write_csv
from support import ROOT, cli, cli_report

from dfnagg import (
    Boundary,
    Fracture,
    InputError,
    Problem,
    conform,
    mesh_network,
    read_mesh,
    read_traces,
    solve,
    solve_adaptively,
    trace_network,
    upscale,
    write_traces,
)
from dfnagg.cli.clip_option import half_spaces

#: It ends the step's last strip at x = 1.5, which leaves a length of 2.5.
CLIP = [(1, 0, 1, 2.5)]
PROBLEM = Problem(boundaries=[Boundary("xmin", head=1), Boundary("x+z=2.5", head=0)])


def test_run_to_an_accuracy_in_a_turned_slab(tmp_path):
    """Four planes cut a rectangle of 2 by 1, along the diagonal, out of a large fracture."""
    source, root = write_csv(tmp_path / "plane.csv", strip(-9, 0, 9, 0, -9, 9)), "sqrt(2)"
    clips = "--clip", f"0 <= x+y <= 2*{root}", "--clip", f"x>y and x - {root} < y"
    heads = "--head", "x+y=0=1", "--head", f"x+y=2*{root}=0"
    report = cli_report(tmp_path, "run", source, *clips, *heads, "--rtol", 0.01, "-o", tmp_path)
    low, high = report["solve"]["flow_bounds"]["x+y=0"]
    assert low <= 0.5 <= high < low + 1e-6 and report["mesh"]["area"] == pytest.approx(2)
    assert len(read_mesh(tmp_path / "solve.vtu").history[0]["clip"]) == 4


def test_the_library_clips_too():
    assert solve_adaptively(network(*STEP), PROBLEM, 0.01, clip=CLIP).solution.flow["xmin"] == pytest.approx(1 / 2.5)


def test_traces_file_and_shards(tmp_path):
    source, path = write_csv(tmp_path / "step.csv", *STEP), tmp_path / "step.traces"
    cli("traces", source, "--clip", "x+z<=2.5", "--clip", "y+z<9", "-o", path)
    assert path.read_bytes()[16] == 2
    clip = [(0, 1, 1, 9), *CLIP]
    shards = (
        mesh_network(read_traces(path), size=0.3, shard=(1, 2)),
        mesh_network(network(*STEP), size=0.3, shard=(2, 2), clip=clip),
    )
    assert solve(conform(*shards), PROBLEM).flow["xmin"] == pytest.approx(1 / 2.5)
    assert mesh_network(read_traces(path), size=1, clip=clip).history[0]["clip"] == [[0, 1, 1, 9], [1, 0, 1, 2.5]]
    with pytest.raises(InputError, match=r"found with --clip 'y\+z<=9' 'x\+z<=2\.5'; for another, give --clip to"):
        mesh_network(read_traces(path), clip=CLIP)
    write_traces(trace_network(network(*STEP)), path)
    assert path.read_bytes()[16] == 1
    with pytest.raises(InputError, match="found without --clip"):
        mesh_network(read_traces(path), clip=CLIP)


@pytest.mark.parametrize("other", [None, [(1, 0, 1, 2.6)], [*CLIP, (1, 1, 1, 99)]])
def test_shards_of_other_clips_are_refused(other):
    first = mesh_network(network(*STEP), size=0.5, shard=(1, 2), clip=CLIP)
    with pytest.raises(InputError, match="is from another run"):
        conform(first, mesh_network(network(*STEP), size=0.5, shard=(2, 2), clip=other))


def test_the_clipped_sample_opens_whole():
    """A level square across the unit cube, less x + y > 1. Like the other samples, it must never be regenerated."""
    path = ROOT / "tests" / "formats" / "v2-clip.vtu"
    assert upscale(read_mesh(path)).conductivity == pytest.approx(np.diag([1, 1, 0]))


def test_the_sample_of_clipped_traces_opens_whole():
    """The step with CLIP. Its middle strip is the family "riser"."""
    mesh = conform(mesh_network(read_traces(ROOT / "tests" / "formats" / "v2.traces"), size=0.5))
    problem = replace(PROBLEM, fractures={"family.riser": Fracture(2)})
    assert solve(mesh, problem).flow["xmin"] == pytest.approx(1 / 2)
    assert solve(read_mesh(ROOT / "tests" / "formats" / "v2-families.vtu"), problem).flow["xmin"] == pytest.approx(
        1 / 2
    )


@pytest.mark.parametrize(
    "text, message",
    [
        ("x+y", "as an inequality in quotes"),
        ("x+y=15", "as an inequality in quotes"),
        ("x=<1", "as an inequality in quotes"),
        ("x<", "as an inequality in quotes"),
        ("x*y<=15", "must be linear in x, y and z"),
        ("x<1 or y<1", "must be convex"),
        ("x<t", "must be linear in x, y and z"),
        ("1<2", "normal that is not zero"),
        ("2x<=3", r"an operator such as \* is missing"),
    ],
)
def test_bad_inequalities(text, message):
    with pytest.raises(InputError, match=f"^--clip '.*': .*{message}"):
        half_spaces(text)
