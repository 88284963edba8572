"""`dfnagg track` as users run it, its files, and its pictures."""

import io
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from flows import ALONG_X, conformed, demo_mesh, read_csv
from shapes import STEP
from support import ROOT, cli, cli_report

import dfnagg
from dfnagg import Boundary, InputError, Problem, Release, Retention, Time, Workers, solve, track
from dfnagg.io.exports.particle_files import read_paths
from dfnagg.io.tables.row_writer import RowWriter
from dfnagg.options import Tracking
from dfnagg.pipeline.tracking import track_with

NAME = '=out, "$x^$" <é>'
ROCK = "--matrix-porosity", 0.01, "--matrix-diffusivity", 1e-11, "--matrix-depth", 0.01


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    path = tmp_path_factory.mktemp("solved") / "head.vtu"
    problem = Problem(aperture=1e-4, boundaries=[Boundary("xmin", head=1), Boundary("xmax", head=0, name=NAME)])
    dfnagg.write_mesh(solve(demo_mesh(), problem).mesh, path)
    return path


def test_every_output_whatever_the_cores(solved, tmp_path):
    files = {"-o": "p.csv", "--breakthrough": "b.csv", "--fractures": "f.csv", "--paths": "p.vtp"}
    options = [*(word for pair in files.items() for word in pair), *ROCK, "--plane", "x=5", "--half-life", 1e6]
    options += ["--particles", 20_000, "--seed", 7, "--max-paths", 40, "--from", "xmin"]
    report = cli_report(tmp_path, "track", solved, *options, "--jobs", 1, cwd=tmp_path)
    first = [(tmp_path / name).read_bytes() for name in files.values()]
    cli("track", *options, "--jobs", 3, cwd=tmp_path, input=solved.read_bytes())
    assert [(tmp_path / name).read_bytes() for name in files.values()] == first
    assert (report["particles"], report["lost"]) == (20_000, 0)
    assert [warning.startswith("the mesh's error is estimated at") for warning in report["warnings"]] == [True]
    assert report["steps"] > 20_000 and report["seconds"]["trace"] > 0 and report["exits"][NAME]["share"] == 1

    retention = Retention(half_life=1e6, matrix_porosity=0.01, matrix_diffusivity=1e-11, matrix_depth=0.01)
    tracks = track(dfnagg.read_mesh(solved), 20_000, seed=7, retention=retention, planes=["x=5"], paths=40)
    rows = read_csv(tmp_path / "p.csv")
    assert {row["exit"] for row in rows} == {f"'{NAME}"}
    for name in set(tracks.particles) - {"exit", "start"}:
        assert np.allclose([float(row[name]) for row in rows], tracks.particles[name], rtol=1e-13, atol=1e-290)
    assert all(map(np.array_equal, read_paths(tmp_path / "p.vtp"), tracks.paths))
    assert track(dfnagg.read_mesh(solved), 1, seed=8).particles["beta"] != tracks.particles["beta"][0]

    cli("plot", tmp_path / "b.csv", "-o", tmp_path / "curve.svg")
    assert "x=5" in (tmp_path / "curve.svg").read_text()
    assert cli("plot", solved, "--paths", tmp_path / "p.vtp", "--width", 300).stdout.startswith(b"\x89PNG")


def test_the_same_on_a_cluster(solved):
    distributed = pytest.importorskip("distributed")
    settings = {"processes": False, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    mesh = dfnagg.read_mesh(solved)
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster:
        there = track(mesh, 70_000, workers=Workers(scheduler=cluster.scheduler_address))
    here = track(mesh, 70_000)
    assert all(np.array_equal(here.particles[name], column) for name, column in there.particles.items())


def test_memory_does_not_grow_with_the_particles():
    def peak(count):
        tracemalloc.start()
        track_with(mesh, Tracking(count), 1, (), Workers(1), lambda *_: None)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    mesh = solve(conformed(STEP, size=2), Problem(boundaries=ALONG_X)).mesh
    few = peak(30_000)
    assert peak(300_000) < 1.1 * few


def test_threads_do_not_run_far_ahead_of_the_reader():
    begun = []
    for done in Workers(2).stream(lambda batch: begun.append(batch) or batch, range(200), "work"):
        assert len(begun) <= done + 7
    assert sorted(begun) == list(range(200))


def test_vtk_reads_the_paths(solved, tmp_path):
    vtk = pytest.importorskip("vtkmodules.vtkIOXML")
    paths = track(dfnagg.read_mesh(solved), 9, paths=5).paths
    dfnagg.write_paths(paths, tmp_path / "paths.vtp")
    reader = vtk.vtkXMLPolyDataReader()
    reader.SetFileName(str(tmp_path / "paths.vtp"))
    reader.Update()
    lines = reader.GetOutput()
    assert lines.GetNumberOfLines() == 5 and lines.GetCell(0).GetNumberOfPoints() == paths.offsets[1]
    assert lines.GetPointData().GetArray("advective_time").GetRange() == (0, paths.times.max())


def test_pictures_hold_the_curves_and_the_paths():
    mesh = solve(conformed(STEP, size=0.5), Problem(boundaries=ALONG_X)).mesh
    tracks = track(mesh, 500, aperture="1 + y", paths=4)
    above, below = dfnagg.plot_breakthrough(tracks.breakthrough).axes
    assert {above.get_xscale(), above.get_yscale(), below.get_yscale()} == {"log"}
    assert below.lines[0].get_xydata()[-1] == pytest.approx([tracks.particles["time"].max(), 1], rel=0.03)
    steps = np.array(dfnagg.plot(mesh, paths=tracks.paths, fracture=2).axes[0].collections[-1].get_segments())
    assert np.linalg.norm(steps[:, 1] - steps[:, 0], axis=1).sum() == pytest.approx(4)
    with pytest.raises(InputError, match="another network"):
        dfnagg.plot(mesh, paths=tracks.paths._replace(points=tracks.paths.points + 1))


def test_numbers_in_rows():
    rng, stream = np.random.default_rng(0), io.BytesIO()
    powers = 10.0 ** np.arange(-280, 309)
    reals = np.hstack([rng.normal(size=3000) * 10 ** rng.uniform(-30, 30, 3000), powers, -np.nextafter(powers, 0)])
    reals = np.append(reals, [0, np.inf, -np.inf, np.nan, 1200, 0.5, 9.99999999999996])
    wholes = rng.integers(-(2**53), 2**53, len(reals)) // 10 ** rng.integers(0, 17, len(reals))
    RowWriter(stream)({"real": reals, "whole": wholes}, {})
    rows = read_csv(stream.getvalue())
    assert np.allclose([float(row["real"]) for row in rows], reals, rtol=6e-14, atol=0, equal_nan=True)
    assert [int(row["whole"]) for row in rows] == wholes.tolist()
    assert [row["real"] for row in rows[-3:]] == ["1200", "5e-1", "10"]


def test_points_from_a_file_to_standard_output(solved, tmp_path):
    rows = track(dfnagg.read_mesh(solved), 3).particles
    np.savetxt(tmp_path / "points.txt", np.column_stack([rows[axis] for axis in "xyz"]))
    done = cli("track", solved, "--points", tmp_path / "points.txt", "--backward", "--aperture", "2e-4")
    assert [row["exit"] for row in read_csv(done.stdout)] == ["xmin"] * 3


@pytest.mark.parametrize(
    "arguments, message",
    [
        ((ROOT / "tests/formats/v1-solve.vtu",), "v1-solve.vtu: this result has no conservative flux"),
        (("head.vtu", "--breakthrough", "./out.csv"), "two outputs go to"),
        (("head.vtu", "--fractures", "head.vtu"), "this is the input"),
        (("head.vtu", "--matrix-depth", 1), "needs both --matrix-porosity and --matrix-diffusivity"),
    ],
)
def test_refusals_leave_no_file(solved, arguments, message):
    assert message in cli("track", *arguments, "-o", "out.csv", status=2, cwd=solved.parent).stderr
    assert [path.name for path in solved.parent.iterdir()] == ["head.vtu"]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"aperture": None}, "default transmissivity of 1.*give --aperture"),
        ({"aperture": "x - 1"}, r"not a positive number on fracture \d at"),
        ({"aperture": [1, 2]}, "has 2 values, but the network has 3"),
        ({"aperture": "network"}, "carried no aperture"),
        ({"release": Release("inlet")}, "no such boundary or well; it has xmin, xmax"),
        ({"release": Release("xmax")}, "no water enters there; --backward"),
        ({"release": Release(box=[5, 5, 5, 6, 6, 6])}, "holds no part of any fracture"),
        ({"release": Release(box=[1, 1, 1, 0, 0, 0])}, "low corner first"),
        ({"release": Release(points=[(0.5, 0.5, 0), (0.5, 0.5, 0.5)])}, r"point 2, \(0.5, 0.5, 0.5\), is not within"),
        ({"release": Release(points=[(0.5, 0.5, 0)] * 3), "particles": 2}, "too few"),
        ({"planes": ["x*y=1"]}, "is not a plane"),
        ({"planes": ["xmax"]}, "write it as an equation"),
        ({"particles": 0}, "at least 1"),
        ({"mixing": "none"}, "one of complete, streamline"),
    ],
)
def test_bad_options(options, message):
    mesh = solve(conformed(STEP, size=2), Problem(boundaries=ALONG_X)).mesh
    with pytest.raises(InputError, match=message):
        track(mesh, **{"aperture": 1, **options})


def test_meshes_with_nothing_to_follow():
    joined, level = conformed(STEP, size=2), [Boundary("xmin", head=1), Boundary("xmax", head=1)]
    good = solve(joined, Problem(boundaries=ALONG_X)).mesh
    flux = good.field_data["flux"]
    for mesh, message in [
        (joined, "run `dfnagg solve` on it first"),
        (solve(joined, Problem(boundaries=ALONG_X, time=Time(1, 1, 1))).mesh, "transient"),
        (solve(joined, Problem(boundaries=level)).mesh, "no water flows"),
        (replace(good, field_data={**good.field_data, "flux": flux[1:]}), "flux is damaged"),
        (replace(good, field_data={**good.field_data, "flux": np.abs(flux)}), "does not balance"),
    ]:
        with pytest.raises(InputError, match=message):
            track(mesh, aperture=1)
