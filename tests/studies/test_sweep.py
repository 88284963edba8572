"""Sweeps against fresh solves; bad rows; resuming; and running in parallel."""

import signal
import subprocess
import time
from dataclasses import replace

import numpy as np
import pytest
from flows import ALONG_X, ALONG_X_OPTIONS, SOLVERS, conformed, demo_mesh, read_csv
from shapes import STEP
from support import COMMAND, cli, cli_report

from dfnagg.errors import InputError
from dfnagg.flow.problem import Boundary, Fracture, Problem, Time, Well
from dfnagg.flow.stage import solve
from dfnagg.io.meshes import write_mesh
from dfnagg.runtime.workers import Workers
from dfnagg.studies.sweep import sweep


@pytest.fixture(scope="module")
def step():
    return conformed(STEP, size=0.5)


def in_series(middle):
    return 1 / (2 + 1 / middle)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("order", [1, 3])
def test_each_scenario_equals_a_fresh_solve(order, solver):
    well, values = Well([(3, 5, 0), (3, 5, 10)], 0.05, rate=-1, name="w"), 10 ** np.linspace(-3, 2, 30)
    base = Problem(
        2.0, source=0.01, boundaries=[*ALONG_X, Boundary("zmax", flux=0.1)], wells=[well], fractures={4: Fracture(9)}
    )
    cases = [
        ({"transmissivity": values}, {"transmissivity": values}),
        ({}, {}),
        (
            {"head.xmin": "y", "flux.zmax": -1},
            {"boundaries": [Boundary("xmin", "y"), ALONG_X[1], Boundary("zmax", flux=-1)]},
        ),
        ({"rate.w": 3, "aperture": 0.01}, {"wells": [replace(well, rate=3)], "transmissivity": None, "aperture": 0.01}),
        ({"transmissivity.4": 1e-3, "factor.7": 50}, {"fractures": {4: Fracture(1e-3), 7: Fracture(100)}}),
    ]
    table = sweep(demo_mesh(), base, [row for row, _ in cases], order, solver=solver, workers=Workers(1)).table
    for row, (_, changes) in enumerate(cases):
        fresh = solve(demo_mesh(), replace(base, **changes), order, bounds=False).report
        assert {name: table[f"flow.{name}"][row] for name in fresh["flow"]} == pytest.approx(fresh["flow"], rel=1e-8)
        assert table["well_head.w"][row] == pytest.approx(fresh["well_head"]["w"], rel=1e-7)
    assert max(table["balance_error"]) < 1e-9


def test_only_a_factor_changes_a_formula(step):
    problem = Problem("1 + z", boundaries=ALONG_X)
    table = sweep(step, problem, [{"factor": 3}, {"transmissivity.2": 3}, {"aperture": 1, "transmissivity": 1}]).table
    assert "both a transmissivity and an aperture" in table["error"][2]
    assert table["flow.xmin"][0] == pytest.approx(3 * solve(step, problem).flow["xmin"])
    assert "fracture 2 has a formula" in table["error"][1]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"transmisivity": 1}, "did you mean 'transmissivity'"),
        ({"aperture.9": 1}, "no fracture 9"),
        ({"head.xmn": 1}, "did you mean 'xmin'"),
        ({"flux.xmin": 1}, "xmin has no flux"),
        ({"rate.xmin": 1}, "xmin has no rate"),
        ({"2": 1, "transmissivity.2": 1}, "sets what an earlier column sets"),
    ],
)
def test_bad_columns_are_refused_at_once(step, row, message):
    with pytest.raises(InputError, match=message):
        sweep(step, Problem(boundaries=ALONG_X), [row])


def test_a_transient_problem_is_refused(step):
    with pytest.raises(InputError, match="steady flow"):
        sweep(step, Problem(boundaries=ALONG_X, time=Time(1, 1, 1)), [{}])


def test_results_are_reused_only_for_the_same_mesh_problem_and_row(step):
    finished, problem = {}, Problem(boundaries=ALONG_X)

    def resumed(mesh, problem, rows, order=1):
        return sweep(mesh, problem, rows, order, finished=finished, workers=Workers(1)).report["resumed"]

    assert resumed(step, problem, [{"2": 1}, {"transmissivity": [1, 2, 3]}]) == 0
    assert resumed(step, problem, [{"transmissivity": [1, 2, 3]}, {"transmissivity": [1, 2, 4]}, {"2": 1}]) == 2
    assert resumed(step, problem, [{"2": 1}], order=2) == 0
    assert resumed(step, replace(problem, transmissivity=[1, 1, 2]), [{"2": 1}]) == 0
    assert resumed(step, replace(problem, transmissivity=[1, 1, 3]), [{"2": 1}]) == 0
    assert resumed(conformed(STEP, size=0.4), problem, [{"2": 1}]) == 0


def test_bad_rows_are_named_and_lose_no_others(tmp_path, step):
    write_mesh(step, tmp_path / "m.vtu")
    rows = ["=a(),2,1", "b,-1,1", "c,0.5,3", "d,oops,1", "e,1,", "f,1,1,1", "g,1", "h,4,1"]
    (tmp_path / "t.csv").write_text("\n".join(["scenario,transmissivity.2,head.xmin", *rows]))
    command = ("sweep", tmp_path / "m.vtu", tmp_path / "t.csv", "--head", "xmax=0", "-o", tmp_path / "f.csv", "-j", 2)
    messages = cli(*command, status=2).stderr
    assert "t.csv, line 3 (scenario 'b'): column transmissivity.2 must be positive" in messages
    assert "5 of 8 scenarios failed" in messages
    table = read_csv(tmp_path / "f.csv")
    flows = {row["scenario"]: float(row["flow.xmin"]) for row in table if not row["error"]}
    assert flows == pytest.approx({"'=a()": in_series(2), "c": 3 * in_series(0.5), "h": in_series(4)})
    (tmp_path / "t.csv").write_text("\n".join(["scenario,transmissivity.2,head.xmin", rows[0], "b,1,1", rows[2]]))
    assert cli_report(tmp_path, *command)["resumed"] == 2
    assert not (tmp_path / "f.csv.resume").exists()


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_sweep_resumes(tmp_path, step, stop):
    write_mesh(step, tmp_path / "m.vtu")
    values = 1 + np.arange(500) / 100
    (tmp_path / "t.csv").write_text("\n".join(["transmissivity.2", *map(str, values)]))
    command = ["sweep", tmp_path / "m.vtu", tmp_path / "t.csv", *ALONG_X_OPTIONS, "-o", tmp_path / "f.csv", "-j", "2"]
    journal = tmp_path / "f.csv.resume"
    with subprocess.Popen([*COMMAND, *command], stderr=subprocess.PIPE) as process:
        while process.poll() is None and not (journal.exists() and journal.stat().st_size > 1000):
            time.sleep(0.002)
        process.send_signal(stop)
        # The pipe closes only when the worker processes have ended too.
        assert b"Traceback" not in process.communicate(timeout=120)[1]
    assert not (tmp_path / "f.csv").exists()
    journal.write_bytes(journal.read_bytes()[:-20])
    assert 0 < cli_report(tmp_path, *command)["resumed"] < 500
    assert [float(row["flow.xmin"]) for row in read_csv(tmp_path / "f.csv")] == pytest.approx(in_series(values))


def test_scenarios_run_on_a_dask_cluster(step):
    distributed = pytest.importorskip("distributed")
    rows = [{"transmissivity.2": value} for value in (1, 2, -1, 4, 5)]
    observed = Problem(boundaries=ALONG_X, wells=[Well([(0.4, 0.5, -1), (0.4, 0.5, 0.5)], 0.02, rate=0)])
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        table = sweep(
            step, Problem(boundaries=ALONG_X), rows, 2, workers=Workers(scheduler=cluster.scheduler_address)
        ).table
        with_well = sweep(step, observed, rows, workers=Workers(scheduler=cluster.scheduler_address)).table
    assert with_well == sweep(step, observed, rows, workers=Workers(1)).table
    assert table == sweep(step, Problem(boundaries=ALONG_X), rows, 2, workers=Workers(1)).table
    assert table["flow.xmin"][3] == pytest.approx(in_series(4))
