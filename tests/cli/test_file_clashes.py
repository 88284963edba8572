"""No output of any command is another of its outputs or one of its inputs, and a refusal touches no file."""

import os
import shutil
import subprocess
from itertools import combinations, product
from pathlib import Path

import click
import pytest
from click.testing import CliRunner
from flows import conformed
from shapes import STEP, write_csv
from support import COMMAND, LOCAL, cli

from dfnagg import InputError, read_mesh, read_network, write_mesh, write_network
from dfnagg.cli import COMMANDS, dfnagg
from dfnagg.cli.file_parameters import InputFile, OutputFile, OutputFolder
from dfnagg.cli.subcommand import Subcommand
from dfnagg.io.file_ledger import FileLedger

HEADS = "--head xmin=1 --head xmax=0"
#: The options that take free text which is never a path. Any other must be an `InputFile` or an `OutputFile`.
NOT_PATHS = {
    "--clip", "--color", "--colormap", "--flux", "--from", "--head", "--plane", "--rate", "--shard", "--title",
}  # fmt: skip
NUMBERS_AND_CHOICES = (
    click.Choice,
    *(type(kind) for kind in (click.BOOL, click.INT, click.FLOAT, click.IntRange(), click.FloatRange())),
)


def parameters(name, kind):
    return [parameter for parameter in dfnagg.get_command(None, name).params if isinstance(parameter.type, kind)]


@pytest.mark.parametrize("name", COMMANDS)
def test_the_check_knows_every_path_of_every_command(name):
    command = dfnagg.get_command(None, name)
    assert isinstance(command, Subcommand) and command.name == name
    for parameter in command.params:
        kinds = parameter.type.types if isinstance(parameter.type, click.Tuple) else [parameter.type]
        is_known = isinstance(parameter.type, InputFile | OutputFile) or parameter.opts[0] in NOT_PATHS
        assert is_known or all(isinstance(kind, NUMBERS_AND_CHOICES) for kind in kinds), (
            f"give {parameter.opts[0]} of {name} a type from dfnagg/cli/file_parameters.py, or list it in NOT_PATHS"
        )


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    network = read_network(write_csv(folder / "net.csv", *STEP))
    mesh = conformed(STEP, size=0.5)
    for name in ("mesh.vtu", "h_0001.vtu", "parts.pvtu"):
        write_mesh(mesh, folder / name)
    (folder / "dfn").mkdir()
    write_network(network, folder / "dfn" / "polygons.dat")
    texts = {
        "dfn/aperture.dat": "1e-4\n2e-4\n3e-4\n",
        "dfn/radii_Final.dat": "1 1 1\n" * 3,
        "t.dat": "1\n2\n4\n",
        "well.dat": "0.5 0.5 -1\n0.5 0.5 0.5\n",
        "named.toml": 'transmissivity = "t.dat"\n[[well]]\npath = "well.dat"\nradius = 0.01\nrate = 1\n',
        "timed.toml": "[time]\nstorativity = 1\nend = 1\nsteps = 2\noutputs = [0.5, 1]\n",
        "table.csv": "scenario,transmissivity\na,t.dat\n",
        "f.resume": "scenario,transmissivity\na,1\n",
        "foreign.vtu": "<VTKFile/>",
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture
def folder(inputs, tmp_path, monkeypatch):
    """A copy of the inputs, as the current folder."""
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def invoke(words):
    result = CliRunner().invoke(dfnagg, words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def refusal(words):
    """The message of a command that is refused. It must leave the current folder as it was."""
    before = contents(Path.cwd())
    with pytest.raises(InputError) as error:
        invoke(words)
    assert contents(Path.cwd()) == before
    return str(error.value)


def command_line(name, given):
    """The words that give some parameters these values, and harmless ones to those that must have a value."""
    words = [name]
    for parameter in dfnagg.get_command(None, name).params:
        if isinstance(parameter, click.Argument):
            words.append(given.get(parameter, f"absent_{parameter.name}"))
        elif parameter in given or parameter.required:
            words += [parameter.opts[-1], given.get(parameter, "0.1" if parameter.name == "rtol" else "folder")]
    return words


def value_naming(parameter, path):
    """The value that makes a parameter name this file."""
    return os.path.dirname(path) if isinstance(parameter.type, OutputFolder) else path


def shown_name(parameter):
    return parameter.opts[-1] if isinstance(parameter, click.Option) else parameter.human_readable_name.strip("[].")


@pytest.mark.parametrize("alias", ["a/mesh.vtu", "./a/../a/mesh.vtu", "soft/mesh.vtu", "hard/mesh.vtu"])
@pytest.mark.parametrize("name", COMMANDS)
def test_every_output_against_every_other_file(name, alias, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for made in ("a", "soft", "hard"):
        os.mkdir(made)
    Path("a/mesh.vtu").write_text("precious")
    os.symlink("../a/mesh.vtu", "soft/mesh.vtu")
    os.link("a/mesh.vtu", "hard/mesh.vtu")
    outputs = parameters(name, OutputFile)
    assert outputs or name == "info"
    for first, second in [*product(parameters(name, InputFile), outputs), *combinations(outputs, 2)]:
        if (name, first.name, second.name, alias) == ("solve", "output", "series", "a/mesh.vtu"):
            continue  # one way to ask for the series alone
        given = {first: value_naming(first, "a/mesh.vtu"), second: value_naming(second, alias)}
        message = refusal(command_line(name, given))
        assert ("this is the input" if isinstance(first.type, InputFile) else "two outputs go to") in message
        assert all(word in message for word in (shown_name(first), shown_name(second), "a/mesh.vtu")), message


@pytest.mark.parametrize(
    ("command", "file", "source", "output"),
    [
        (f"solve mesh.vtu {HEADS} --problem named.toml --flows t.dat", "t.dat", "--problem", "--flows"),
        (f"run net.csv {HEADS} --problem named.toml -o new/out --report well.dat", "well.dat", "--problem", "--report"),
        ("upscale mesh.vtu --problem named.toml -o t.dat", "t.dat", "--problem", "--output"),
        # These two readers go on without a file that they cannot read.
        (f"sweep mesh.vtu table.csv {HEADS} -o t.dat", "t.dat", "TABLE.csv", "--output"),
        ("traces dfn -o dfn/radii_Final.dat", "dfn/radii_Final.dat", "NETWORK", "--output"),
        ("mesh dfn --report dfn/polygons.dat", "dfn/polygons.dat", "NETWORK", "--report"),
        ("check dfn --report dfn/aperture.dat", "dfn/aperture.dat", "FILE", "--report"),
        (
            f"run dfn {HEADS} --problem named.toml -o out --flows dfn/aperture.dat",
            "dfn/aperture.dat",
            "NETWORK",
            "--flows",
        ),
        ("agglomerate parts.pvtu -o parts.part0000.vtu", "parts.part0000.vtu", "MESH", "--output"),
        ("conform mesh.vtu parts.pvtu -j 2 -o parts.part0000.vtu", "parts.part0000.vtu", "MESH", "--output"),
        ("probe parts.pvtu --point 0 0 0 -o parts.part0000.vtu", "parts.part0000.vtu", "FILE", "--output"),
        ("track parts.pvtu --fractures parts.part0000.vtu", "parts.part0000.vtu", "FILE", "--fractures"),
    ],
)
def test_an_input_that_another_input_names(folder, command, file, source, output):
    assert refusal(command.split()) == (
        f"{file}: this is the input read through {source}, and writing {output} there would destroy it"
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run net.csv -o out --report out/conform.vtu", "out/conform.vtu: a file of --output and --report"),
        (f"run net.csv {HEADS} --problem timed.toml -o out --flows out/solve.pvd", "--flows and a file of --output"),
        ("mesh net.csv -o m.pvtu --report m.part0000.vtu", "m.part0000.vtu: a file of --output and --report"),
        ("conform parts.part0000.vtu -o parts.pvtu", "given as MESH, and writing a file of --output"),
        ("solve mesh.vtu --export-matrix m.mtx --flows m_rhs.mtx", "--flows and a file of --export-matrix"),
        (f"solve h_0001.vtu {HEADS} --problem timed.toml -o h.vtu", "given as MESH, and writing a file of --output"),
        (f"solve h_0001.vtu {HEADS} --problem timed.toml -o h.pvd", "given as MESH, and writing a file of --output"),
        (f"solve mesh.vtu {HEADS} --problem timed.toml --series s.pvd -o s_0000.vtu", "and a file of --series"),
        ("sweep mesh.vtu f.resume -o f", "given as TABLE.csv, and writing a file of --output"),
        ("sweep mesh.vtu table.csv -o g --report g.resume", "g.resume: a file of --output and --report"),
        # Only the next stage's mesh may replace an input.
        ("agglomerate parts.pvtu -o parts.pvtu --report parts.part0000.vtu", "two outputs go to"),
        ("solve mesh.vtu --flows -", "two outputs go to standard output: --output and --flows"),
        ("upscale mesh.vtu --report -", "two outputs go to standard output: --output and --report"),
    ],
)
def test_a_file_that_an_output_implies(folder, command, message):
    assert message in refusal(command.split())


@pytest.mark.parametrize(
    "command",
    [
        f"run net.csv {HEADS} --problem timed.toml --history h.csv --flows f.csv --report out/r.json -o out",
        f"solve mesh.vtu {HEADS} --export-matrix m.MTX -o s.pvtu",
        f"solve mesh.vtu {HEADS} --export-matrix m.petsc -o s.vtu",
        f"solve mesh.vtu {HEADS} --problem timed.toml --series s.pvd -o s.pvd",
        f"solve mesh.vtu {HEADS} --problem timed.toml --series t.pvd -o s.vtu",
    ],
)
def test_the_files_written_are_those_claimed_beforehand(folder, command, monkeypatch):
    claimed = set()
    monkeypatch.setattr(FileLedger, "note_write", lambda ledger, _: claimed.update(c.path for c in ledger.outputs))
    before = contents(folder)
    invoke(command.split())
    written = [path for path in contents(folder) if path.is_file() and path not in before]
    assert {str(path.relative_to(folder)) for path in written} == claimed


@pytest.mark.parametrize("file", ["mesh.vtu", "parts.pvtu"])
def test_a_stage_file_is_rewritten_in_place(folder, file):
    invoke(["mesh", "net.csv", "--size", "0.5", "-o", file])
    for stage in ("agglomerate", "conform", f"solve {HEADS}"):
        invoke([*stage.split(), file, "-o", f"./{file}"])
    assert [step["stage"] for step in read_mesh(file).history] == ["mesh", "agglomerate", "conform", "solve"]


def test_a_shard_is_rewritten_in_place_but_not_another_tools_mesh(folder):
    for number in (1, 2):
        invoke(f"mesh net.csv --size 0.5 --shard {number}/2 -o shard{number}.vtu".split())
    invoke(["conform", "shard1.vtu", "shard2.vtu", "-o", "shard1.vtu"])
    assert read_mesh("shard1.vtu").stage == "conform"
    assert "this is the input" in refusal(["agglomerate", "foreign.vtu", "-o", "foreign.vtu"])


def test_streams_take_several_outputs(folder):
    invoke(f"solve mesh.vtu {HEADS} -o {os.devnull} --flows {os.devnull} --report {os.devnull}".split())
    shown = invoke(f"solve mesh.vtu {HEADS} -o h.vtu --flows - --report -".split()).stdout
    assert shown.startswith("kind,") and '"version"' in shown


def test_files_behind_standard_input_and_output(folder):
    def run(command, **streams):
        return subprocess.run([*COMMAND, *command.split()], stderr=subprocess.PIPE, text=True, timeout=300, **streams)

    with open("net.csv") as network:
        done = run("traces -o net.csv", stdin=network)
    assert done.returncode == 2 and done.stderr.startswith("dfnagg: error: standard input: this is the input given as")
    with open("r.json", "w") as redirected:
        done = run("traces net.csv --report r.json", stdout=redirected)
    assert done.returncode == 2 and "two outputs go to standard output: --output and --report (r.json)" in done.stderr
    with open("mesh.vtu") as mesh:
        assert run(f"solve {HEADS} -o mesh.vtu", stdin=mesh).returncode == 0


def on_two_ranks(command):
    words = ["mpiexec", "-n", "2", *COMMAND, "solve", "--solver", "petsc", *HEADS.split(), *command.split()]
    return subprocess.run(words, capture_output=True, text=True, timeout=600, env=os.environ | LOCAL, input="")


@pytest.mark.mpi
def test_ranks_know_each_others_files(folder):
    for number in (1, 2):
        cli("mesh", "net.csv", "--size", 0.5, "--shard", f"{number}/2", "-o", f"shard{number}.vtu")
    assert on_two_ranks("shard1.vtu shard2.vtu -o a.pvtu").returncode == 0
    os.symlink("a.part0001.vtu", "b.part0000.vtu")
    os.symlink("c.part0001.vtu", "c.part0000.vtu")
    before = contents(folder)
    for command, message in [
        ("a.pvtu -o b.pvtu", "a.part0001.vtu: this is the input read through MESH"),  # one reads it, another writes
        ("a.pvtu -o c.pvtu", "two outputs go to c.part0000.vtu"),
        ("a.pvtu --problem timed.toml -o d.pvd --history d_0001.part0001.vtu", "--history and a file of --output"),
    ]:
        done = on_two_ranks(command)
        errors = [line for line in done.stderr.splitlines() if line.startswith("dfnagg: error")]
        assert done.returncode == 2 and len(errors) == 1 and message in errors[0], done.stderr
        assert contents(folder) == before
    done = on_two_ranks("a.pvtu --problem timed.toml -o a.pvtu -- -ksp_type cg")
    assert done.returncode == 0, done.stderr
    steps = {f"a_000{step}{ending}" for step in (0, 1) for ending in (".pvtu", ".part0000.vtu", ".part0001.vtu")}
    assert {path.name for path in contents(folder).keys() - before.keys()} == {"a.pvd", *steps}
