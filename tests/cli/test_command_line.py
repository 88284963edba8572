"""The promises of the command line: pipes, reports, exit statuses, and outputs that are whole or absent."""

import os
import pty
import resource
import signal
import subprocess
import sys

import pytest
from shapes import STEP, write_csv
from support import COMMAND, ROOT, cli, cli_report

import dfnagg
from dfnagg.cli import COMMANDS

HEADS = ("--head", "xmin=1", "--head", "xmax=0")
DEMO = ROOT / "data" / "demo.dat"


@pytest.fixture
def step(tmp_path):
    return write_csv(tmp_path / "step.csv", *STEP)


def test_pipes_and_run_give_the_same_files_and_the_promised_keys(step, tmp_path):
    out = tmp_path / "new" / "folder"
    report = cli_report(out, "run", step, "--size", 0.2, "--lambda", 1, "--order", 2, *HEADS, "-o", out)
    piped = step.read_bytes()
    for stage in (
        ["mesh", "--size", 0.2],
        ["agglomerate", "--lambda", 1],
        ["conform", "-"],
        ["solve", "--order", 2, *HEADS],
    ):
        done = cli(*stage, "--quiet", input=piped)
        piped = done.stdout
        assert piped == (out / f"{stage[0]}.vtu").read_bytes() and done.stderr == ""
        assert {"cells", "vertices"} < set(report[stage[0]]) and report[stage[0]]["seconds"]["total"] > 0
    assert [report["mesh"][key] for key in ("fractures", "traces", "area", "trace_length")] == pytest.approx(
        [3, 2, 3.7, 2]
    )
    merged, solved = report["agglomerate"], report["solve"]
    assert merged["cells_before"] == report["mesh"]["cells"] and merged["energy_after"] < merged["energy_before"]
    assert 0 < merged["quality"]["min"] < merged["quality"]["mean"] and merged["iterations"] > 1
    assert merged["seconds"]["optimize"] > 0 and {"assemble", "solve"} < set(solved["seconds"])
    assert solved["flow"] == pytest.approx({"xmin": 1 / 3, "xmax": -1 / 3}) and solved["nnz"] > solved["dofs"]


def test_default_size_is_printed_in_plain_text(step):
    said = cli("mesh", step).stderr
    assert "using --size 0." in said and "\x1b" not in said


def test_solve_asks_for_conform(step):
    assert "dfnagg conform" in cli("solve", *HEADS, input=cli("mesh", step).stdout, status=2).stderr


@pytest.mark.parametrize(
    "arguments, said",
    [
        (["mesh", "absent.csv"], "absent.csv: cannot read it"),
        (["mesh", "empty.csv"], "empty.csv: it is empty"),
        (["mesh", "step.csv", "--size", "nan"], "--size"),
        (["mesh", "step.csv", "--size", "1e-7"], "--max-cells"),
        (["mesh", "step.csv", "--size", 1, "--triangles", 9], "only one of"),
        (["mesh", "step.csv", "--shard", "0/3"], "1/N to N/N"),
        (["mesh", "step.csv", "--tolerance", 50], "too wide"),
        (["mesh", "step.csv", "--report", "step.csv"], "this is the input"),
        (["mesh", "step.csv", "--report", "absent/r.json"], "folder does not exist"),
        (["mesh", "step.csv", "--scheduler", "absent.json"], "absent.json: neither"),
        (["agglomerate", "step.csv"], "run `dfnagg mesh` on it first"),
        (["agglomerate", "--lambda", 2], "--lambda"),
        (["agglomerate", "--lambda", 1, "--keep", 0.5], "only one of"),
        (["conform"], "standard input: it is empty"),
        (["msh"], "Did you mean 'mesh'"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_the_output(step, tmp_path, arguments, said):
    (tmp_path / "empty.csv").touch()
    (tmp_path / "old.vtu").write_text("precious")
    lines = cli(*arguments, "-o", "old.vtu", status=2, cwd=tmp_path).stderr.splitlines()
    assert [line for line in lines if line.startswith("dfnagg: error:")] == lines[-1:] and said in lines[-1]
    assert (tmp_path / "old.vtu").read_text() == "precious"


def test_failed_run_leaves_no_folder(step, tmp_path):
    cli("run", step, "--head", "x=7=1", "-o", tmp_path / "a" / "b", status=2)
    assert not (tmp_path / "a").exists()


def test_mesh_data_never_goes_to_a_terminal(step):
    terminal, device = pty.openpty()
    done = subprocess.run([*COMMAND, "mesh", step], stdout=device, stderr=subprocess.PIPE, text=True, timeout=120)
    os.close(device)
    os.close(terminal)
    assert done.returncode == 2 and "terminal" in done.stderr


def test_progress_shows_on_a_terminal(tmp_path):
    terminal, device = pty.openpty()
    arguments = [*COMMAND, "mesh", DEMO, "--size", "0.1", "-o", tmp_path / "mesh.vtu"]
    with subprocess.Popen(arguments, stderr=device, env={**os.environ, "TERM": "xterm"}) as process:
        os.close(device)
        shown = b""
        with pytest.raises(OSError):  # the terminal closes with the process
            while True:
                shown += os.read(terminal, 4096)
    os.close(terminal)
    assert process.returncode == 0 and b"meshing" in shown and b"%" in shown


def test_full_disk_leaves_the_old_output(step, tmp_path):
    cli("mesh", step, "-o", tmp_path / "mesh.vtu")
    before = (tmp_path / "mesh.vtu").read_bytes()

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    done = cli("mesh", step, "--size", 0.02, "-o", tmp_path / "mesh.vtu", status=1, preexec_fn=small_disk)
    assert "mesh.vtu: cannot write it" in done.stderr
    assert (tmp_path / "mesh.vtu").read_bytes() == before and sorted(os.listdir(tmp_path)) == ["mesh.vtu", "step.csv"]


def test_closed_pipe_is_quiet(step):
    arguments = [*COMMAND, "mesh", step, "--size", "0.03", "--quiet"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.read(10)
        process.stdout.close()
        said = process.stderr.read()
    assert process.returncode == 1 and b"Traceback" not in said and b"Exception" not in said


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signal_in_the_middle_of_writing_leaves_nothing(step, tmp_path, number):
    program = (
        "import os, dfnagg.cli, dfnagg.io.vtk.xml_writer as vtu\n"
        "write = vtu._write_array\n"
        f"vtu._write_array = lambda *given, **named: (write(*given, **named), os.kill(os.getpid(), {int(number)}))\n"
        "dfnagg.cli.main()"
    )
    arguments = [sys.executable, "-c", program, "mesh", step, "-o", tmp_path / "mesh.vtu"]
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=300)
    assert done.returncode == 1 and done.stderr.endswith(f"stopped by {number.name}\n")
    assert os.listdir(tmp_path) == ["step.csv"]


def test_a_plain_run_imports_no_library_that_it_has_no_use_for(tmp_path):
    run = "run", ROOT / "data/network1.csv", "--head", "xmin=1", "-o", tmp_path
    cli(*run)  # compiling imports more
    said = cli(*run, env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert " numba" in said and not [name for name in ("scipy.spatial", "matplotlib", "meshio") if f" {name}\n" in said]
    assert f"such as {tmp_path / 'solve.vtu'}" in cli("plot", tmp_path, "-o", tmp_path / "head.png", status=2).stderr


def test_run_can_leave_out_the_files_of_the_first_stages(tmp_path):
    run = "run", ROOT / "data/network1.csv", "--size", 0.5, "--head", "xmin=1", "--head", "xmax=0", "-o"
    cli(*run, tmp_path / "all")
    assert "earlier run" not in cli(*run, tmp_path / "one", "--no-mesh-files").stderr
    assert os.listdir(tmp_path / "one") == ["solve.vtu"]
    assert (tmp_path / "one/solve.vtu").read_bytes() == (tmp_path / "all/solve.vtu").read_bytes()

    said = cli(*run, tmp_path / "all", "--no-mesh-files").stderr
    assert "left from an earlier run" in said and str(tmp_path / "all/conform.vtu") in said
    assert len(os.listdir(tmp_path / "all")) == 4


def test_help_imports_nothing_heavy():
    said = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True)
    assert all(f"  {name} " in said.stdout for name in COMMANDS)
    assert " click" in said.stderr and " numpy" not in said.stderr


def test_every_exported_name_exists():
    assert all(getattr(dfnagg, name).__name__ == name for name in dfnagg.__all__)


@pytest.mark.parametrize("name", ["mesh", "info"])
def test_standard_output_that_is_closed(step, name):
    done = cli(name, step, status=1, preexec_fn=lambda: os.close(1))
    assert "cannot write" in done.stderr.splitlines()[-1]


def test_a_report_has_the_version_that_the_command_shows(step, tmp_path):
    version = cli_report(tmp_path, "check", step)["version"]
    assert version == dfnagg.__version__ and cli("--version").stdout.decode() == f"dfnagg, version {version}\n"
