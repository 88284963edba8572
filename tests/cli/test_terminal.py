"""What a person sees: the answer, its units and digits, the help, progress, and their own text as they typed it."""

import fcntl
import io
import json
import logging
import os
import pty
import re
import struct
import subprocess
import sys
import termios
import threading
from contextlib import suppress

import click
import pytest
from click.testing import CliRunner
from flows import ALONG_X_OPTIONS, CONFIGS, conformed, demo_mesh, progress_of_a_solve
from shapes import STEP, write_csv
from support import COMMAND, LOCAL, cli

from dfnagg.cli import dfnagg
from dfnagg.cli.console import console
from dfnagg.cli.option_tools import options, section
from dfnagg.cli.subcommand import Subcommand
from dfnagg.cli.summaries import summary
from dfnagg.io.meshes import write_mesh
from dfnagg.runtime import progress

ESCAPES = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


def said(*arguments):
    result = CliRunner().invoke(dfnagg, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return [line for line in result.output.splitlines() if not line.startswith("dfnagg: ")]


def rows(lines):
    """The text after each dotted key."""
    return dict(re.split(r"  +", line.strip(), maxsplit=1) for line in lines if re.match(r"  \S", line))


def on_terminal(*arguments):
    """All that a command writes to a terminal of 80 columns."""
    terminal, device = pty.openpty()
    fcntl.ioctl(device, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    streams, shown = dict.fromkeys(("stdin", "stdout", "stderr"), device), b""
    environment = {**os.environ, "TERM": "xterm", "PYTHONUTF8": "1"}
    with subprocess.Popen([*COMMAND, *map(str, arguments)], **streams, env=environment) as process:
        os.close(device)
        with suppress(OSError):  # the terminal closes with the process
            while chunk := os.read(terminal, 4096):
                shown += chunk
    os.close(terminal)
    assert process.returncode == 0, shown
    return shown.decode()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("terminal")
    write_csv(folder / "step.csv", *STEP)
    write_mesh(conformed(STEP, size=0.4), folder / "step.vtu")
    write_mesh(demo_mesh(), folder / "demo.vtu")
    return folder


def test_run_ends_on_the_answer_and_verbose_has_the_rest(folder):
    run = (
        "run",
        folder / "step.csv",
        "--size",
        0.4,
        *ALONG_X_OPTIONS,
        "-o",
        folder / "out",
        "--report",
        folder / "r.json",
    )
    lines, report = said(*run), json.loads((folder / "r.json").read_text())
    assert [line.split()[0] for line in lines[:4]] == ["mesh", "agglomerate", "conform", "solve"]
    assert len(lines) == 8 and max(map(len, lines)) <= 80 and f"{report['mesh']['cells']} cells" in lines[0]
    assert lines[-2:] == [
        "  solve.flow.xmin      0.3333333  in [0.3333333, 0.3333334]",
        "  solve.flow.xmax      -0.3333333  in [-0.3333334, -0.3333333]",
    ]
    every = rows(said(*run, "--verbose"))
    assert rows(lines).items() < every.items() and every["mesh.area"] == "3.7" and len(every) > 40


@pytest.mark.parametrize(
    ("problem", "unit", "note"),
    [
        ("source = 0", "", "no units"),
        ("transmissivity = 86.4", "", "in your units"),
        ("aperture = 1e-4", "m^3/s", None),
        ("aperture = 1e-4\npermeability = 1e-12", "m^3/s", None),
        ("aperture = 1e-4\n[water]\nviscosity = 1.3e-3", "m^3/s", None),
        ("aperture = 1e-2\n[water]\ngravity = 980\ndensity = 1\nviscosity = 0.01", "", "in your units"),
        ("aperture = 1e-4\n[water]\nviscosity = 1.03e-8", "", "in your units"),
    ],
)
def test_units_are_shown_where_water_fixes_them(folder, problem, unit, note):
    (folder / "p.toml").write_text(problem)
    lines = said("solve", folder / "step.vtu", "--problem", folder / "p.toml", *ALONG_X_OPTIONS, "-o", folder / "h.vtu")
    assert rows(lines)["flow.xmin"].partition("  in ")[0].partition(" ")[2] == unit
    assert len(lines) == 4 if note is None else note in lines[1]


def test_a_rate_ends_on_the_head_that_it_takes(folder):
    lines = said("solve", folder / "step.vtu", "--rate", "xmin=2", "--head", "xmax=0", "-o", folder / "h.vtu")
    value, _, ends = rows(lines[-1:])["boundary_head.xmin"].partition("  in ")
    assert value == "6" and json.loads(ends) == pytest.approx([6, 6], abs=1e-5)  # through a resistance of 3


def test_every_well_and_boundary_is_shown_without_bounds():
    heads = {f"BH{number}": 350 + number / 700 for number in range(20)}
    report = {"dofs": 1, "order": 1, "solver": "amg", "transmissivity_from": "problem"}
    report |= {"flow": {"a": 1.23456e-5, "b": 2e-21}, "boundary_head": {"a": 350.02}, "well_head": heads, "time": 600.0}
    report |= {"head": {"min": 350.0, "max": 350.5}, "valid_from": 12.345}
    shown = rows(summary("run", {"solve": report}, False, True).splitlines())
    assert [shown[f"solve.{key}"] for key in ("flow.a", "flow.b", "boundary_head.a", "well_head.BH19", "time")] == [
        *("1.235e-05 m^3/s", "0 m^3/s", "350.02 m", "350.0271 m", "600 s")
    ]
    assert shown.keys() < rows(summary("run", {"solve": report}, True, True).splitlines()).keys()


def test_track_and_upscale_end_on_theirs(folder):
    said("solve", folder / "step.vtu", "--aperture", 1e-3, *ALONG_X_OPTIONS, "-o", folder / "h.vtu")
    shown = rows(said("track", folder / "h.vtu", "-n", 50, "-o", folder / "p.csv"))
    seconds = 3 * 3 * 12 * 8.9e-4 / (997 * 9.8 * 1e-6)  # a path of 3 m under a gradient of 1/3
    assert list(shown) == ["exits.xmax.share", "time.quantiles", "time.quantile_errors", "time.mesh_errors"]
    assert json.loads(shown["time.quantiles"].removesuffix(" s")) == pytest.approx([seconds] * 5, rel=2e-3)
    shown = rows(said("upscale", folder / "demo.vtu", "-o", folder / "k.csv"))
    low, high = json.loads(shown["conductivity_bounds.zz"])
    assert low < float(shown["conductivity.zz"]) <= high and list(shown)[-1] == "conductivity_bounds.zz"


def test_the_help_of_run_is_by_stage():
    parts = dict(re.findall(r"^(\S.*):\n((?:  .*\n)+)", "\n".join(said("run", "--help")) + "\n", re.MULTILINE))
    flags = {title: re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.MULTILINE) for title, text in parts.items()}
    expected = {"Options": "--rtol", "Reading the network": "--extrude", "Mesh": "--box", "Agglomerate": "--keep"}
    assert all(flag in flags[title] for title, flag in (expected | {"Solve": "--head"}).items())
    assert sum(map(len, flags.values())) == len(dfnagg.get_command(None, "run").params)  # --help for NETWORK


def test_a_section_has_whatever_its_list_has():
    inner = section("Inner", options(click.option("--a"), options(click.option("--b"))))
    command = click.command(cls=Subcommand)(click.option("--c")(inner(click.option("--d")(lambda: None))))
    words = [word for word in CliRunner().invoke(command, ["--help"]).output.split() if word[:2] == "--" or ":" in word]
    assert words == ["Usage:", "Options:", "--c", "--d", "--help", "Inner:", "--a", "--b"]


def test_multigrid_tells_its_progress():
    check_progress("amg")


@pytest.mark.mpi
def test_petsc_tells_its_progress():
    """In a process of its own, as MPI starts threads."""
    program = "import test_terminal; test_terminal.check_progress('petsc')"
    paths = {"PYTHONPATH": os.pathsep.join([os.path.dirname(__file__), *sys.path])}
    subprocess.run([COMMAND[0], "-c", program], env=os.environ | LOCAL | paths, check=True, timeout=300)


def check_progress(solver):
    told = progress_of_a_solve(solver)
    done = [done for label, done, _ in told if label == "solving"]
    first = done[: done.index(100)]
    assert first == sorted(first) and first[0] == 0 and first[-1] > 90 and len(set(first)) > 5


def test_bars_take_any_text_and_leave_no_thread(monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    threads, text = threading.active_count(), "[/deep] [red]{0} :smile: \x1b]0;x\x07"
    with console() as warnings:
        with progress.waiting("factorizing"):
            pass
        for _ in progress.track(range(2), text, 2):
            logging.getLogger("dfnagg").warning("well %s", text)
            assert threading.active_count() <= threads
    shown, escaped = ESCAPES.sub("", screen.getvalue()), r"[/deep] [red]{0} :smile: \x1b]0;x\x07"
    assert f"warning: well {escaped}" in shown and f"{escaped} ━" in shown and "factorizing" in shown
    assert "\x1b" not in shown and warnings == [f"well {text}"]


def test_a_name_like_markup_on_a_real_terminal(folder):
    (folder / "w.toml").write_text((CONFIGS / "wells.toml").read_text().replace('"pump"', '"BH1 [/deep]"'))
    shown = on_terminal("solve", folder / "demo.vtu", "--problem", folder / "w.toml", "-o", folder / "h.vtu")
    assert "━" in shown and shown.rindex("\x1b[?25h") > shown.rindex("\x1b[?25l")  # the cursor is back
    last = ESCAPES.sub("", shown).splitlines()[-2:]
    assert re.fullmatch(r"  well_head.BH1 \[/deep\] +-[\d.]+( m)?  in \[.*\]", last[0]) and "injector" in last[1]


def test_a_file_name_cannot_act_on_the_terminal():
    message = cli("mesh", "a\x1b[2J\r\nb[/x].dat", status=2).stderr
    assert message.startswith(r"dfnagg: error: a\x1b[2J\r\nb[/x].dat: cannot read it") and message.count("\n") == 1
