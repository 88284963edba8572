"""A solve over real MPI ranks, which talk through shared memory only."""

import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from flows import ALONG_X, ALONG_X_OPTIONS, read_csv
from fluxes import imbalance
from shapes import STEP, write_csv
from support import COMMAND, LOCAL, ROOT, cli

from dfnagg import (
    InputError,
    Problem,
    agglomerate,
    conform,
    mesh_network,
    read_mesh,
    read_network,
    solve,
    track,
    write_mesh,
)
from dfnagg.io.vtk.xml_writer import write_grid
from dfnagg.mesh.grid import Grid
from dfnagg.mesh.validity import find_faults

PROBLEM = """
transmissivity = {transmissivities}
[fracture.5-20.variation]
of = "aperture"
variance = 0.1
correlation_length = 4
[fracture.18-22]
transmissivity = "1e-3 * radius * exp(depth / 5)"
[[boundary]]
where = "xmin"
head = 1
[[boundary]]
where = "xmax"
head = 0
[[well]]
name = "pump"
path = [[2, 3, 0], [4, 6, 10]]
radius = 0.01
rate = -1e-5
"""

needs_mpi = pytest.mark.mpi


def mpi(ranks, *command, status=0):
    words = ["mpiexec", "-n", *map(str, (ranks, *command))]
    done = subprocess.run(words, capture_output=True, text=True, timeout=600, env=os.environ | LOCAL, input="")
    assert done.returncode == status, done.stderr
    return done


def solve_on(ranks, folder, *arguments, shards=None, status=0):
    shards = sorted(folder.glob("shard-*.vtu")) if shards is None else shards
    return mpi(ranks, *COMMAND, "solve", *shards, "--solver", "petsc", "-q", *arguments, status=status)


def outputs(folder, name, extension="pvtu"):
    files = {"-o": extension, "--report": "json", "--flows": "csv"}
    named = [word for flag, end in files.items() for word in (flag, folder / f"{name}.{end}")]
    return "--problem", folder / "problem.toml", "--order", 2, *named


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three shards, a problem with a well and six decades of transmissivity, and its solution by one process."""
    folder, network = tmp_path_factory.mktemp("ranks"), read_network(ROOT / "data/demo.dat")
    for number in (1, 2, 3):
        write_mesh(
            agglomerate(mesh_network(network, size=0.8, shard=(number, 3)), keep=0.4), folder / f"shard-{number}.vtu"
        )
    values = np.random.default_rng(0).permutation(np.logspace(-6, 0, len(network.ids)))
    (folder / "problem.toml").write_text(PROBLEM.format(transmissivities=values.tolist()))
    cli("solve", *folder.glob("shard-*.vtu"), *outputs(folder, "serial", "vtu"))
    return folder


@pytest.fixture(scope="module")
def reports(folder):
    for ranks in (1, 2, 4):
        solve_on(ranks, folder, *outputs(folder, ranks))
    return {name: json.loads((folder / f"{name}.json").read_text()) for name in ("serial", 1, 2, 4)}


def test_solve_takes_shards_without_mpi(folder, tmp_path):
    write_mesh(conform(*map(read_mesh, folder.glob("shard-*.vtu"))), tmp_path / "whole.vtu")
    cli("solve", tmp_path / "whole.vtu", *outputs(folder, "whole", "vtu"))
    assert (folder / "whole.vtu").read_bytes() == (folder / "serial.vtu").read_bytes()


@needs_mpi
@pytest.mark.parametrize("ranks", [1, 2, 4])
def test_ranks_give_the_serial_answers(folder, reports, ranks):
    report, serial = reports[ranks], reports["serial"]
    assert report["flow"] == pytest.approx(serial["flow"], rel=1e-8)
    assert report["well_head"] == pytest.approx(serial["well_head"], rel=1e-8)
    assert report["solver_iterations"] == pytest.approx(reports[1]["solver_iterations"], rel=0.25)
    assert all(report[key] == serial[key] for key in ("dofs", "cells", "vertices", "bounds_proven"))
    (low, high), (serial_low, serial_high) = report["flow_bounds"]["xmin"], serial["flow_bounds"]["xmin"]
    assert low < serial["flow"]["xmin"] <= high and high - low < 2 * (serial_high - serial_low)
    rows, wanted = (read_csv(folder / f"{name}.csv") for name in (ranks, "serial"))
    assert [row["name"] for row in rows] == [row["name"] for row in wanted]
    flows = [[float(row["flow"]) for row in table[1:]] for table in (rows, wanted)]
    assert flows[0] == pytest.approx(flows[1], abs=1e-7 * serial["balance"]["inflow"])


@needs_mpi
def test_the_pieces_open_as_one_result(folder, reports):
    mesh, serial = read_mesh(folder / "4.pvtu"), read_mesh(folder / "serial.vtu")
    assert find_faults(mesh) == [] and imbalance(mesh) < 1e-12 and mesh.shard is None
    assert np.sort(mesh.point_data["head"]) == pytest.approx(np.sort(serial.point_data["head"]), abs=1e-6, nan_ok=True)
    assert track(mesh, 300, aperture=1e-3).report["lost"] == 0
    piece = read_mesh(folder / "4.part0002.vtu")
    assert piece.cells < 0.4 * mesh.cells and len(piece.layout.nodes) < 0.8 * len(mesh.layout.nodes)
    with pytest.raises(InputError, match="piece 3/4 of a result"):
        track(piece, 1, aperture=1e-3)


@needs_mpi
def test_vtk_opens_the_pieces(folder, reports):
    reader = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLPUnstructuredGridReader()
    reader.SetFileName(str(folder / "4.pvtu"))
    reader.Update()
    grid, head = reader.GetOutput(), reports["serial"]["head"]
    assert grid.GetNumberOfCells() == reports["serial"]["cells"]
    assert grid.GetPointData().GetArray("head").GetRange() == pytest.approx((head["min"], head["max"]), abs=1e-6)


@needs_mpi
def test_petsc_gets_its_options_and_pieces_are_solved_again(folder, reports):
    options = "--", "-ksp_type", "preonly", "-pc_type", "redundant", "-ksp_view"
    assert "type: redundant" in solve_on(3, folder, *outputs(folder, "lu"), *options, shards=[folder / "2.pvtu"]).stdout
    serial = reports["serial"]
    balanced_to = 1e-10 * serial["balance"]["inflow"]  # where refinement of the linear solve stops
    flow = json.loads((folder / "lu.json").read_text())["flow"]
    assert flow == pytest.approx(serial["flow"], rel=1e-8, abs=balanced_to)


@needs_mpi
@pytest.mark.parametrize("fault", ["damaged", "formula", "piece", "flag", "diverged"])
def test_a_failure_ends_all_ranks_with_one_message_and_no_output(folder, tmp_path, fault):
    shards, arguments = sorted(folder.glob("shard-*.vtu")), [*ALONG_X_OPTIONS, "-o", tmp_path / "out.pvtu"]
    arguments += ["--report", tmp_path / "out.json"]
    if fault == "damaged":
        (tmp_path / "given.vtu").write_bytes(shards[2].read_bytes()[:-500])
        shards[2] = tmp_path / "given.vtu"
    if fault == "piece":  # it fails only in writing, and only on the second rank
        (tmp_path / "out.part0001.vtu").symlink_to("/dev/full")
    more, status, message = {
        "damaged": ([], 2, "given.vtu: it is truncated"),
        "formula": (["--transmissivity", "15 - x - y - z + 1e-9"], 2, "transmissivity is not positive"),
        "piece": ([], 1, "out.part0001.vtu: cannot write it: No space left"),
        "flag": (["--order", "99"], 2, "99 is not in the range"),
        "diverged": (["--", "-ksp_max_it", "2"], 1, "did not converge"),
    }[fault]
    before = set(tmp_path.iterdir())
    errors = solve_on(2, folder, *arguments, *more, shards=shards, status=status).stderr
    said = [line for line in errors.splitlines() if line.startswith("dfnagg: error") or "Traceback" in line]
    assert len(said) == 1 and message in said[0], errors
    assert set(tmp_path.iterdir()) == before


STUCK = """
import dfnagg.cli, dfnagg.runtime.ranks as module
def command(obj, **_):
    with obj.in_library():
        if obj.number:
            raise MemoryError
        obj.communicator.Split()
module._PATIENCE, dfnagg.cli.dfnagg.main = 0.1, command
dfnagg.cli.main()
"""


@needs_mpi
def test_a_rank_that_fails_alone_inside_a_library_does_not_leave_the_others_waiting():
    errors = mpi(2, sys.executable, "-c", STUCK, "solve", "--solver", "petsc", status=1).stderr
    assert errors.count("dfnagg: error: out of memory") == 1


@needs_mpi
def test_a_series_is_written_in_pieces(folder, tmp_path):
    (tmp_path / "slug.toml").write_text("[time]\nend = 1\nsteps = 2\nstorativity = 0.1\noutputs = [0.5, 1]\n")
    solve_on(2, folder, *ALONG_X_OPTIONS, "--problem", tmp_path / "slug.toml", "-o", tmp_path / "head.pvd")
    early, late = (
        read_mesh(tmp_path / name) for name in re.findall('file="(.*)"', (tmp_path / "head.pvd").read_text())
    )
    assert early.history[-1]["time"] == 0.5 and 0 < early.point_data["head"].mean() < late.point_data["head"].mean()


@needs_mpi
def test_another_tools_mesh_is_shared_out(folder, tmp_path):
    mesh, along = read_mesh(folder / "serial.vtu"), (*ALONG_X_OPTIONS, "--report", tmp_path / "ranks.json")
    with open(tmp_path / "plain.vtu", "wb") as stream:
        write_grid(Grid(mesh.points, mesh.offsets, mesh.connectivity, cell_data={"fracture": mesh.fracture}), stream)
    solve_on(2, folder, *along, "-o", tmp_path / "out.pvtu", shards=[tmp_path / "plain.vtu"])
    flow = json.loads((tmp_path / "ranks.json").read_text())["flow"]
    assert flow == pytest.approx(solve(mesh, Problem(boundaries=ALONG_X), bounds=False).flow, rel=1e-8)


def write_folded_strip(path, folds=4, rows=40):
    """Unit squares in a zigzag from xmin to xmax, so that the flow is 1 / folds. The cells at each fold are slivers."""
    widths = np.array([1e-3] * 10 + [0.98 / 40] * 40 + [1e-3] * 10)
    along = np.append(0, np.cumsum(np.tile(widths, folds)))
    across, along = (array.ravel() for array in np.meshgrid(np.linspace(0, 1, rows + 1), along))
    points = np.column_stack([0.6 * along, across, 0.8 * np.abs(along % 2 - 1)])
    first = np.arange(len(points)).reshape(-1, rows + 1)[:-1, :-1].ravel()
    corners = (first[:, None] + [0, rows + 1, rows + 2, 1]).ravel()
    fracture = 1 + np.arange(len(first)) // (rows * len(widths))
    with open(path, "wb") as stream:
        write_grid(Grid(points, 4 * np.arange(len(first) + 1), corners, cell_data={"fracture": fracture}), stream)


NO_GROUP_FITS = """
import dfnagg.cli, dfnagg.linalg.schwarz as module
module._SMALL_GROUP = module._GROUP_SHARE = 0
dfnagg.cli.main()
"""


@needs_mpi
def test_slivers_on_the_borders_between_ranks_cost_no_iterations(tmp_path):
    write_folded_strip(tmp_path / "strip.vtu")
    files = tmp_path / "strip.vtu", "-o", tmp_path / "out.pvtu", "--report", tmp_path / "out.json"

    def iterations_on(ranks, *command):
        mpi(ranks, *command, "solve", *files, "--solver", "petsc", *ALONG_X_OPTIONS, "--no-bounds", "-q")
        report = json.loads((tmp_path / "out.json").read_text())
        assert report["flow"]["xmin"] == pytest.approx(1 / 4, rel=1e-8)
        return report["solver_iterations"]

    limit = 1.25 * iterations_on(1, *COMMAND)
    assert iterations_on(4, *COMMAND) <= limit
    assert iterations_on(4, sys.executable, "-c", NO_GROUP_FITS) > limit  # but the flow is still right


@needs_mpi
def test_random_backbones_agree_with_one_process():
    lines = mpi(3, sys.executable, "-m", "mpi4py", ROOT / "tests/onranks.py", 6, 12, "backbone").stdout.splitlines()
    assert len(lines) == 1, lines
    compared, _, widest = map(float, lines[0].split())
    assert compared >= 4 and widest < 1.5


@needs_mpi
def test_random_problems_agree_with_one_process():
    lines = mpi(3, sys.executable, "-m", "mpi4py", ROOT / "tests/onranks.py", 13, 21).stdout.splitlines()
    assert len(lines) == 1 and int(lines[0].split()[0]) >= 6, "\n".join(lines)


SRUN = """#!/usr/bin/env bash
shift
[ "$1" = dfnagg ] && exec mpiexec -n "$SLURM_NTASKS" "$@"
for ((task = 0; task < SLURM_NTASKS; task++)); do SLURM_PROCID=$task "$@" || exit; done
"""


@needs_mpi
def test_the_slurm_example(tmp_path):
    (tmp_path / "srun").write_text(SRUN)
    (tmp_path / "srun").chmod(0o755)
    path = os.pathsep.join([str(tmp_path), os.path.dirname(sys.executable), os.environ["PATH"]])
    command = ["bash", ROOT / "configs/slurm/petsc.sbatch", write_csv(tmp_path / "step.csv", *STEP), tmp_path, "0.3"]
    subprocess.run(command, env=os.environ | LOCAL | {"PATH": path, "SLURM_NTASKS": "2"}, check=True, timeout=600)
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["ranks"] == 2 and report["flow_bounds"]["xmin"] == pytest.approx([1 / 3, 1 / 3])


def test_processes_that_would_overwrite_each_other_are_refused(folder, tmp_path):
    environment = {**os.environ, "SLURM_STEP_NUM_TASKS": "4"}
    arguments = *folder.glob("shard-*.vtu"), *ALONG_X_OPTIONS, "-o", tmp_path / "out.pvtu"
    assert "give --solver petsc" in cli("solve", *arguments, status=2, env=environment).stderr
