"""Upscaling with closed sides, in clipped domains, and in boxes that no fracture touches."""

import shutil
import subprocess

import numpy as np
import pytest
from flows import ALONG_X, CONFIGS, conformed, demo_mesh, read_csv
from shapes import STEP, network, slit, strip
from support import COMMAND, cli, cli_report

from dfnagg import (
    Boundary,
    Fracture,
    InputError,
    Problem,
    Time,
    Well,
    agglomerate,
    conform,
    mesh_network,
    read_mesh,
    solve,
    upscale,
    write_mesh,
)

CUBE = (0, 0, 0, 10, 10, 10)
#: A box that STEP does not reach.
FAR = (5, 5, 5, 6, 6, 6)


def test_a_permeameter_on_a_resistor_network(tmp_path):
    """Along x three strips are in series. Along y all of them conduct side by side, and none reaches the top."""
    write_mesh(conformed(STEP, size=0.4, box=(0, 0, -1, 2, 1, 3)), tmp_path / "step.vtu")
    options = "--sides", "closed", "--transmissivity", 6, "-o", tmp_path / "k.csv"
    report = cli_report(tmp_path, "upscale", tmp_path / "step.vtu", *options)
    rows = read_csv(tmp_path / "k.csv")
    for axis, exact in enumerate([6 / 3 * 2 / 4, 6 * 3.7 / 8, 0]):
        low, high = report["conductivity_bounds"][axis]
        assert low <= exact <= high < low + 1e-8 and report["conductivity"][axis][axis] == pytest.approx(exact)
        assert float(rows[axis]["xyz"[axis]]) == pytest.approx(exact) and rows[axis]["yzx"[axis]] == ""
    assert report["warnings"] == ["no fracture reaches zmin or zmax, so K_zz is 0"]
    assert report["bounds_proven"] and report["conductivity"][0][1] is None and rows[3]["value"] == ""


def test_the_bounds_hold_a_singular_flow():
    fractures, flow = slit()
    mesh = conformed(fractures, None, size=0.2, grade=100, box=(0, 0, -1, 1.001, 1, 1))
    result = upscale(mesh, order=2, sides="closed")
    low, high = result.report["conductivity_bounds"][0]
    assert low < flow * 1.001 / 2 < high < 1.05 * low


def test_closed_sides_are_a_solve_and_conduct_less_than_held_ones():
    closed = upscale(demo_mesh(), sides="closed", bounds=False).conductivity.diagonal()
    assert closed[0] == pytest.approx(solve(demo_mesh(), Problem(boundaries=ALONG_X)).flow["xmin"] / 10)
    assert (closed > 0).all() and (closed < upscale(demo_mesh(), bounds=False).conductivity.diagonal()).all()


def test_an_axis_that_no_cluster_spans_gives_zero(caplog):
    result = upscale(conformed([strip(0, 0, 1.2, 0), strip(0.8, 1, 2, 1)], size=0.5), sides="closed")
    assert result.conductivity.diagonal() == pytest.approx([0, 1.2, 0], abs=1e-12)
    assert "no cluster joins xmin to xmax, so K_xx is 0" in caplog.text


def test_only_the_properties_of_a_problem_count():
    mesh = conformed(STEP, size=0.5)
    own = Fracture(2.0, source="t", storativity=1, initial=3)
    driven = Problem(
        source=1, boundaries=[Boundary("ymin", flux=1)], wells=[Well([(9, 9, 0), (9, 9, 1)], 0.1, rate=1)],
        fractures={2: own}, time=Time(1.0, 1.0, 2),
    )  # fmt: skip
    assert upscale(mesh, driven, sides="closed").conductivity[0, 0] == pytest.approx(2 / 2.5)


def test_a_clipped_domain_has_its_own_volume_and_faces():
    """Two level planes and an upright one, in a prism over a triangle. One plane is given twice."""
    planes = [strip(-1, z, 11, z, -1, 11) for z in (2, 7)] + [strip(4, -1, 4, 11, -1, 11)]
    mesh = conformed(planes, size=3, box=CUBE, clip=[(1, 1, 0, 6), (2, 2, 0, 12)])
    result = upscale(mesh, Problem([1, 2, 9]))
    # Transmissivity times area over volume.
    level = 3 * 18 / 180
    upright = 9 * 20 / 180
    assert result.conductivity == pytest.approx(np.diag([level, level + upright, upright]), abs=1e-10)
    assert result.report["conductivity_bounds"][1] == pytest.approx([level + upright] * 2)
    with pytest.raises(InputError, match="--sides closed needs a box"):
        upscale(mesh, sides="closed")
    halved = upscale(conformed(planes, size=3, box=CUBE, clip=[(0, 0, 1, 5)]), Problem([1, 2, 9]), sides="closed")
    assert halved.conductivity.diagonal() == pytest.approx([1 / 5, 1 / 5 + 9 / 10, 9 / 10])


@pytest.mark.parametrize("sides", ["held", "closed"])
@pytest.mark.parametrize("box", [(-1, -1, -1, 3, 3, 3), FAR], ids=["floating", "empty"])
def test_a_box_that_no_fracture_touches_gives_zero(tmp_path, caplog, box, sides):
    mesh = mesh_network(network(*STEP), size=1, box=box, allow_empty=True)
    for stage in (agglomerate, conform):
        write_mesh(mesh, tmp_path / "mesh.vtu")
        mesh = stage(read_mesh(tmp_path / "mesh.vtu"))
    result = upscale(mesh, sides=sides)
    assert not result.conductivity.diagonal().any() and result.report["conductivity_bounds"] == [[0, 0]] * 3
    assert {"held": "no fracture reaches a face of the box", "closed": "K_yy is 0"}[sides] in caplog.text


def test_what_cannot_be_upscaled_is_refused():
    with pytest.raises(InputError, match="run `dfnagg conform` on all the shards"):
        upscale(mesh_network(network(*STEP), size=1, box=(-1, -1, -1, 3, 3, 3), shard=(1, 2)))
    with pytest.raises(InputError, match="sides must be held or closed, not 'open'"):
        upscale(demo_mesh(), sides="open")
    with pytest.raises(InputError, match="--clip leaves of the box is flat"):
        upscale(conformed([strip(0, 0, 1, 1)], size=1, clip=[(1, 0, -1, 0), (-1, 0, 1, 0)]))
    with pytest.raises(InputError, match="cannot go with --shard"):
        mesh_network(network(*STEP), shard=(1, 2), allow_empty=True)


def test_other_commands_say_that_a_mesh_is_empty(tmp_path):
    write_mesh(mesh_network(network(*STEP), box=FAR, allow_empty=True), tmp_path / "empty.vtu")
    assert "empty.vtu: this mesh has no cells" in cli("info", tmp_path / "empty.vtu", status=2).stderr
    with pytest.raises(InputError, match="this mesh has no cells"):
        solve(read_mesh(tmp_path / "empty.vtu"), Problem(boundaries=ALONG_X))


@pytest.mark.skipif(shutil.which("make") is None, reason="make is not installed")
def test_a_monte_carlo_batch_goes_on_past_an_empty_box(tmp_path):
    settings = [f"DFNAGG={' '.join(COMMAND)}", f"OUT={tmp_path}", "COUNT=1", "BOX=20 20 20 21 21 21"]
    done = subprocess.run(["make", "-f", CONFIGS / "monte_carlo.mk", *settings], check=True, capture_output=True)
    assert [float(value) for value in read_csv(tmp_path / "conductivity.csv")[0].values()] == [1] + [0] * 6
    assert b"no fracture reaches a face of the box" in done.stderr
