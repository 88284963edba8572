"""solve, probe and upscale through the command line, their files in other readers, and the examples in configs/."""

import shutil
import subprocess
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import scipy.io
from flows import ALONG_X_OPTIONS, CONFIGS, conformed, demo_mesh, network1_mesh, read_csv
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import spsolve
from shapes import STEP
from support import COMMAND, cli, cli_report

from dfnagg.cli.solve_options import make_problem
from dfnagg.errors import InputError
from dfnagg.flow.probe import line_across, probe, probe_crossings, probe_line
from dfnagg.flow.problem import Boundary, Problem
from dfnagg.flow.stage import solve
from dfnagg.io.meshes import read_mesh, write_mesh


@pytest.fixture(scope="module")
def meshes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("meshes")
    for name, mesh in (("step", conformed(STEP, size=0.4)), ("demo", demo_mesh()), ("network1", network1_mesh(0.1))):
        write_mesh(mesh, folder / f"{name}.vtu")
    return folder


def test_network_1_has_the_promised_keys_and_arrays(tmp_path, meshes):
    options = ("--problem", CONFIGS / "network1.toml", "--order", 3, "--diagnostics")
    report = cli_report(tmp_path, "solve", meshes / "network1.vtu", *options, "-o", tmp_path / "h.vtu")
    assert {"cells", "vertices", "dofs", "nnz", "condition"} <= set(report)
    assert {"assemble", "solve", "total"} <= set(report["seconds"])
    assert report["errors"]["h1"] < 0.05 * report["norms"]["h1"]
    assert report["projector_error"]["l2"] < 1e-12
    grid = meshio.read(tmp_path / "h.vtu")
    assert np.linalg.norm(np.concatenate(grid.cell_data["error_l2"])) == pytest.approx(report["errors"]["l2"])
    vtk = pytest.importorskip("vtkmodules.vtkIOXML")
    reader = vtk.vtkXMLUnstructuredGridReader(file_name=str(tmp_path / "h.vtu"))
    reader.Update()
    assert reader.GetOutput().GetPointData().GetArray("head").GetRange() == tuple(report["head"].values())
    assert reader.GetOutput().GetCellData().GetArray("darcy_flux").GetNumberOfComponents() == 3


def test_a_pipe_from_solve_to_probe_with_flows_as_csv(tmp_path, meshes):
    (tmp_path / "t.dat").write_text("1\n2\n4\n")
    options = (
        "--head",
        "x=0=7",
        "--flux",
        "xmax@3=-4",
        "--transmissivity",
        tmp_path / "t.dat",
        "--flows",
        tmp_path / "f.csv",
    )
    solved = cli("solve", *options, input=(meshes / "step.vtu").read_bytes()).stdout
    flows = {(row["kind"], row["name"]): row for row in read_csv(tmp_path / "f.csv")}
    assert float(flows["boundary", "x=0"]["flow"]) == pytest.approx(4)
    assert float(flows["fracture", "3"]["traces"]) == pytest.approx(4)
    assert [abs(float(flows["trace", name]["flow"])) for name in "12"] == pytest.approx([4, 4])
    (tmp_path / "p.csv").write_text("x;y;z\n1;0,5;0,5\n5;5;5\n")
    done = cli("probe", "--point", 0.5, 0.5, 0, "--points", tmp_path / "p.csv", input=solved)
    rows = read_csv(done.stdout)
    assert [row["fracture"] for row in rows] == ["1", "2", ""]
    assert [float(row["head"]) for row in rows] == pytest.approx([5, 2, np.nan], nan_ok=True)
    assert "1 of 3 points" in done.stderr


def test_probing_gives_the_full_order_between_vertices(tmp_path):
    write_mesh(solve(network1_mesh(0.1), Problem(exact="x^3 + x*y*z - z^2 + y^3"), 3).mesh, tmp_path / "h.vtu")
    mesh = read_mesh(tmp_path / "h.vtu")
    table = probe_line(mesh, line_across(mesh, 3), 41, fracture=3)
    assert np.array_equal(line_across(mesh, 3), line_across(network1_mesh(0.3, 0), 3))
    x, y, z = (table[axis] for axis in "xyz")
    assert table["distance"][-1] == pytest.approx(np.sqrt(8))
    assert table["head"] == pytest.approx(x**3 + x * y * z - z**2 + y**3, abs=1e-11)
    assert table["gradient_y"] == pytest.approx(x * z + 3 * y**2, abs=1e-10)
    assert table["gradient_x"] == pytest.approx(0 * x, abs=1e-10)
    borehole = probe_crossings(mesh, [(-0.8, -0.1, -0.6), (0.2, 0.9, 0.4)])
    assert borehole["fracture"] == [2, 3, 1]
    assert borehole["head"][2] == pytest.approx(0.5**3 - 0.2**3)
    assert probe(mesh, [(0.2, 0.5, 0.01)], reach=0.02)["head"] == pytest.approx(0.133)
    for call, message in [
        (lambda: probe(network1_mesh(0.1), [(0, 0, 0)]), "run `dfnagg solve`"),
        (lambda: probe(mesh, [(0, 0, np.nan)]), "finite"),
        (lambda: probe(mesh, [(0, 0, 0)], fracture=4), "no fracture 4"),
        (lambda: probe_line(mesh, np.ones((2, 3)), 5), "two different ends"),
        (lambda: probe_line(mesh, np.eye(3)[:2], 10**9), "samples"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def read_petsc(path):
    """PETSc's layout: class id, rows, columns, non-zeros, row lengths, columns, values; class id, length, values."""
    with open(path, "rb") as stream:
        kind, rows, columns, count = np.fromfile(stream, ">i4", 4)
        lengths, indices = np.fromfile(stream, ">i4", rows), np.fromfile(stream, ">i4", count)
        values = np.fromfile(stream, ">f8", count)
        assert [kind, *np.fromfile(stream, ">i4", 2)] == [1211216, 1211214, rows]
        matrix = csr_matrix((values.astype(float), indices, np.append(0, lengths.cumsum())), (rows, columns))
        return matrix, np.fromfile(stream, ">f8").astype(float)


def test_exported_systems_give_the_head(tmp_path, meshes):
    for name in ("a.mtx", "a.petsc"):
        options = ("--order", 2, "--export-matrix", tmp_path / name)
        cli("solve", meshes / "step.vtu", *ALONG_X_OPTIONS, *options, "-o", tmp_path / "h.vtu")
    matrix, right = read_petsc(tmp_path / "a.petsc")
    assert abs(matrix - scipy.io.mmread(tmp_path / "a.mtx")).max() == 0
    assert np.array_equal(right, scipy.io.mmread(tmp_path / "a_rhs.mtx")[:, 0])
    mesh = read_mesh(tmp_path / "h.vtu")
    head = mesh.point_data["head"][np.abs(mesh.points[:, 0] - 1) < 1 - 1e-9]
    assert spsolve(matrix, right)[: len(head)] == pytest.approx(head, abs=1e-10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "no head is fixed"),
        (("--head", "xmin"), "WHERE=VALUE"),
        (("--head", "x=0.5=1"), "selects nothing"),
        ((*ALONG_X_OPTIONS, "--order", 99), "--order"),
        ((*ALONG_X_OPTIONS, "--transmissivity", CONFIGS / "demo_aperture.dat"), "it holds the aperture"),
        ((*ALONG_X_OPTIONS, "--aperture", CONFIGS / "demo_aperture.dat"), "30 values, but the network has 3"),
        ((*ALONG_X_OPTIONS, "--history", "h.csv"), "needs a problem with a [time] table"),
        (("--problem", "absent.toml"), "absent.toml: cannot read it"),
    ],
)
def test_bad_input_gives_one_message_and_keeps_the_output(tmp_path, meshes, arguments, message):
    (tmp_path / "h.vtu").write_text("older")
    lines = cli("solve", meshes / "step.vtu", *arguments, "-q", "-o", tmp_path / "h.vtu", status=2).stderr.splitlines()
    assert len(lines) == 1
    assert message in lines[0]
    assert [path.read_text() for path in tmp_path.iterdir()] == ["older"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transmissivity": "nan"}, "not a finite number"),
        ({"transmissivity": "-1"}, "must be positive"),
        ({"transmissivity": "1,5"}, "decimals with a point"),
        ({"transmissivity": ""}, "a value is missing"),
        ({"transmissivity": "absent.dat"}, "absent.dat: cannot read it"),
        ({"aperture": "1", "transmissivity": "1"}, "not both"),
        ({"heads": ["xmin=1"], "fluxes": ["xmin=1"]}, "more than one"),
        ({"heads": ["xmin=1"], "rates": ["xmin=1"]}, "more than one"),
        ({"heads": ["xmin and z>=6"]}, "WHERE=VALUE"),
        ({"rates": ["xmin=y"]}, "--rate xmin=y: a rate is the boundary's total"),
        ({"heads": ["xmin@a=1"]}, "fracture ids"),
        ({"heads": ["left=1"]}, "unknown place"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        make_problem(**options)


def test_options_override_the_file():
    problem = make_problem(CONFIGS / "recharge.toml", aperture="1e-4", heads=["zmax=3"])
    assert (problem.transmissivity, problem.aperture) == (None, 1e-4)
    assert {part.label: part.head for part in problem.boundaries} == {"valley": 0, "drain": 0, "recharge": 3}


def test_a_place_is_split_from_its_value_at_the_last_equals_sign():
    (part,) = make_problem(heads=["xmin and z>=6@2=1"]).boundaries
    assert part == Boundary("xmin and z>=6", head=1, fracture=2)


def test_an_option_that_drops_a_conductance_says_so(tmp_path, caplog):
    (tmp_path / "p.toml").write_text('[[boundary]]\nwhere = "xmin"\nhead = 1\nconductance = 2')
    assert make_problem(tmp_path / "p.toml", heads=["xmax=0"]).boundaries[0].conductance == 2 and not caplog.text
    assert make_problem(tmp_path / "p.toml", heads=["xmin=3"]).boundaries == (Boundary("xmin", head=3),)
    assert "replaces boundary xmin" in caplog.text


def run_example(tmp_path, meshes, name, *options):
    return cli_report(
        tmp_path, "solve", meshes / "demo.vtu", "--problem", CONFIGS / name, "-o", tmp_path / "h.vtu", *options
    )


def test_the_properties_example(tmp_path, meshes):
    assert run_example(tmp_path, meshes, "properties.toml")["flow"]["xmin"] > 0
    mesh, aperture = read_mesh(tmp_path / "h.vtu"), np.loadtxt(CONFIGS / "demo_aperture.dat", skiprows=1)[6, 3]
    expected = aperture**3 * 999.7 * 9.8 / (12 * 1.306e-3)
    assert mesh.cell_data["transmissivity"][mesh.fracture == 7] / expected == pytest.approx(1)


def test_the_recharge_example(tmp_path, meshes):
    flow = run_example(tmp_path, meshes, "recharge.toml")["flow"]
    assert max(flow["valley"], flow["drain"]) < 0
    assert (flow["valley"] + flow["drain"]) / flow["recharge"] == pytest.approx(-1)


def test_the_wells_example(tmp_path, meshes):
    report = run_example(tmp_path, meshes, "wells.toml", "--flows", tmp_path / "f.csv")
    assert report["well_head"]["pump"] < 0 < report["flow"]["injector"]
    crossings = [row for row in read_csv(tmp_path / "f.csv") if (row["kind"], row["name"]) == ("crossing", "pump")]
    assert sum(float(row["flow"]) for row in crossings) / -1e-5 == pytest.approx(1)


def test_the_pumping_example_and_its_series(tmp_path, meshes):
    report = run_example(tmp_path, meshes, "pumping_test.toml", "--history", tmp_path / "history.csv")
    drawdown = {float(row["time"]): -float(row["well_head.observer"]) for row in read_csv(tmp_path / "history.csv")}
    assert len(drawdown) == report["steps"] == 40
    assert 0 < drawdown[60] < drawdown[600] > drawdown[1200]
    entries = ElementTree.parse(tmp_path / "h.pvd").findall("Collection/DataSet")
    assert [float(entry.get("timestep")) for entry in entries] == [60, 600, 1200]
    heads = [read_mesh(tmp_path / name).point_data["head"] for name in (*(e.get("file") for e in entries), "h.vtu")]
    assert heads[1].min() < heads[0].min()
    assert np.array_equal(heads[2], heads[3])


def test_a_series_as_the_output_escapes_its_name(tmp_path, meshes):
    (tmp_path / "p.toml").write_text("[time]\nstorativity = 1\nend = 1\nsteps = 3\n")
    cli(
        "solve", meshes / "step.vtu", "--problem", tmp_path / "p.toml", "--head", "xmin=1", "-o", tmp_path / 'a<&">.pvd'
    )
    entries = ElementTree.parse(tmp_path / 'a<&">.pvd').findall("Collection/DataSet")
    assert [(tmp_path / entry.get("file")).exists() for entry in entries] == [True] * 11


def test_the_sweep_example(meshes):
    rows = read_csv(
        cli("sweep", meshes / "demo.vtu", CONFIGS / "sweep.csv", "--transmissivity", 1e-6, *ALONG_X_OPTIONS).stdout
    )
    base, steeper, grouted, opened, _ = (1e6 * float(row["flow.xmin"]) for row in rows)
    assert steeper == pytest.approx(2 * base)
    assert grouted < base < opened


@pytest.mark.skipif(shutil.which("make") is None, reason="make is not installed")
@pytest.mark.slow
def test_the_monte_carlo_example(tmp_path):
    settings = [f"DFNAGG={' '.join(COMMAND)}", f"OUT={tmp_path}", "COUNT=2", "SIZE=3"]
    make = ["make", "-f", CONFIGS / "monte_carlo.mk", *settings]
    subprocess.run(make, check=True, capture_output=True)
    rows = [{key: float(value) for key, value in row.items()} for row in read_csv(tmp_path / "conductivity.csv")]
    assert [row["seed"] for row in rows] == [1, 2]
    assert rows[0]["K_1"] != rows[1]["K_1"]
    for row in rows:
        trace = row["K_xx"] + row["K_yy"] + row["K_zz"]
        assert (row["K_1"] + row["K_2"] + row["K_3"]) / trace == pytest.approx(1)
    assert subprocess.run([*make, "--question"], capture_output=True).returncode == 0
