"""What programs may rely on: commands and flags, Python names, report and TOML keys, CSV columns and array names.

`python tests/surface.py > tests/releases/COMMIT.json` records a release. Each fact is one line of text, so a later
release keeps the promise if it has all the lines of every earlier one.
"""

import csv
import inspect
import json
import shutil
import tempfile
import tomllib
from dataclasses import fields, is_dataclass
from pathlib import Path
from xml.etree import ElementTree

import click
from support import ROOT, cli, cli_report

import dfnagg
from dfnagg.cli import dfnagg as group

HEADS = "--head xmin=1 --head xmax=0"
INPUTS = ROOT / "tests" / "releases" / "inputs"
#: Commands that between them reach every part of every report and file. Later ones read what earlier ones wrote.
REPORTS = {
    "generate": "generate configs/demo_network.toml -o made.dat",
    "mesh": "mesh data/demo.dat --size 2 -o cut.vtu",
    "agglomerate --keep": "agglomerate cut.vtu --keep 0.5 -o merged.vtu",
    "agglomerate --lambda": "agglomerate cut.vtu --lambda 1 --per-fracture -o merged.vtu",
    "conform": "conform merged.vtu -o joined.vtu",
    "solve": f"solve joined.vtu {HEADS} --solver amg --diagnostics -o head.vtu",
    "solve with wells": "solve joined.vtu --problem configs/wells.toml -o wells.vtu",
    "solve in time": "solve joined.vtu --problem configs/pumping_test.toml -o timed.vtu",
    "run": "run data/network1.csv --size 0.5 --problem configs/network1.toml -o exact",
    "run with an island": f"run island.csv --size 0.5 {HEADS} -o island",
    "run --rtol": f"run data/demo.dat --rtol 0.1 {HEADS} -o accurate",
    "upscale": "upscale joined.vtu -o tensor.csv",
    "sweep": f"sweep joined.vtu configs/sweep.csv --transmissivity 1e-6 {HEADS} -o swept.csv",
    "track": "track wells.vtu --particles 100 --plane x=5 --half-life 1e6 -o particles.csv",
    "probe": "probe head.vtu --fracture 1 --across -o line.csv",
    "check": "check joined.vtu",
    "info on a network": "info data/demo.dat --json",
    "info on a solution": "info head.vtu --json",
    "generate with every key": "generate inputs/generator.toml -o families.vtu",
    "info on families": "info inputs/discs.csv --json",
    "traces": "traces data/demo.dat -o demo.traces",
    "mesh a shard": "mesh demo.traces --size 2 --shard 1/2 -o shard.vtu",
    "mesh --grade": "mesh inputs/discs.csv --size 2 --grade 4 --clip x+z<=3 -o graded.vtu",
    "solve with every key": "solve joined.vtu --problem inputs/steady.toml --flows flows.csv -o every.vtu",
    "solve with apertures": f"solve joined.vtu {HEADS} --aperture 1e-4 -o apertures.vtu",
    "solve with a history": "solve joined.vtu --problem configs/pumping_test.toml --history history.csv -o steps.vtu",
    "upscale with closed sides": "upscale joined.vtu --sides closed -o closed.csv",
    "sweep with wells": "sweep joined.vtu configs/sweep.csv --problem configs/wells.toml -o swept_wells.csv",
    "track with every file": "track apertures.vtu --particles 100 --plane x=5 --matrix-porosity 0.01 "
    "--matrix-diffusivity 1e-11 --breakthrough curves.csv --fractures visits.csv --paths paths.vtp -o arrivals.csv",
    "probe a borehole": "probe head.vtu --line 3 6.5 10 3 6.5 0 --crossings -o borehole.csv",
}


def command_line():
    context = click.Context(group)
    for name in (None, *group.list_commands(context)):
        command = group.get_command(context, name) if name else group
        arguments = [parameter for parameter in command.params if isinstance(parameter, click.Argument)]
        for place, argument in enumerate(arguments):
            counts = [argument.nargs, *[1] * (argument.nargs == -1)]  # any number includes one
            yield from (f"dfnagg {name}: argument {place + 1} takes {count}" for count in counts)
        for option in (parameter for parameter in command.params if parameter not in arguments):
            for flag in (*option.opts, *option.secondary_opts):
                where = f"dfnagg {name or ''} {flag}"
                yield f"{where} takes {0 if option.is_flag else option.nargs}{', repeatably' * option.multiple}"
                yield from (f"{where} may be {choice}" for choice in getattr(option.type, "choices", ()))
                if isinstance(option.default, str | int | float) and not option.is_flag:
                    yield f"{where} defaults to {option.default}"
        needed = [parameter.opts[0] for parameter in command.params if parameter.required]
        yield f"dfnagg {name or ''} needs {len(needed)} things"


def _signature(name, function):
    parameters = inspect.signature(function).parameters.values()
    yield f"{name} needs {[each.name for each in parameters if each.default is each.empty]}"
    for place, each in enumerate(parameters):
        yield f"{name} takes {each.name}"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{name} takes {each.name} in place {place}"
        if each.default is not each.empty and not callable(each.default):
            yield f"{name} has {each.name}={each.default!r}"


def _attributes(name, kind):
    names = [each.name for each in fields(kind)] if is_dataclass(kind) else []
    for attribute in sorted({*names, *(each for each in vars(kind) if not each.startswith("_"))}):
        yield f"{name} has the attribute {attribute}"
        if callable(member := getattr(kind, attribute, None)) and inspect.isroutine(member):
            yield from _signature(f"{name}.{attribute}", member)


def python_names():
    for name in dfnagg.__all__:
        value = getattr(dfnagg, name)
        yield f"dfnagg has {name}"
        if inspect.isclass(value):
            yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-1])
            yield from _attributes(name, value)
        if not inspect.isclass(value) or "__init__" in vars(value):
            yield from _signature(name, value)
        if name in ("upscale", "sweep"):
            yield from _attributes(f"the result of {name}", inspect.signature(value).return_annotation)


def _keys(value, path):
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _keys(item, f"{path}.{'ID' if key.isdigit() else key}")
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        yield from _keys(value[0], f"{path}[]")
    else:
        yield path


def report_keys(folder):
    """Runs the commands in `folder`."""
    for source in (ROOT / "data", ROOT / "configs", INPUTS):
        shutil.copytree(source, folder / source.name)
    (folder / "island.csv").write_text("0,0,0,3,0,0,3,1,0,0,1,0\n1,0,1,2,0,1,2,1,1,1,1,1\n")
    for title, command in REPORTS.items():
        if command.endswith("--json"):
            report = json.loads(cli(*command.split(), cwd=folder).stdout)
        else:
            report = cli_report(folder, *command.split(), cwd=folder)
        yield from _keys(report, f"{title}: report")


def _written(folder, *patterns):
    """The files that `report_keys` made in `folder`, by their names there."""
    for path in sorted(path for pattern in patterns for path in folder.rglob(pattern)):
        name = path.relative_to(folder)
        if name.parts[0] not in ("data", "configs", "inputs", "island.csv"):
            yield name.as_posix(), path


def csv_columns(folder):
    """Scripts take columns by their place as well as by their name."""
    for name, path in _written(folder, "*.csv"):
        header = next(csv.reader(path.read_text().splitlines()))
        yield from (f"{name}: column {place} is {column}" for place, column in enumerate(header, 1))


def array_names(folder):
    for name, path in _written(folder, "*.vtu", "*.vtp"):
        for section in ("PointData", "CellData", "FieldData"):
            for array in ElementTree.parse(path).iterfind(f".//{section}/DataArray"):
                yield f"{name}: {section} has {array.get('Name')} of width {array.get('NumberOfComponents', '1')}"


def _toml_keys(value, path):
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _toml_keys(item, f"{path}.{key}")
    elif isinstance(value, list) and isinstance(value[0], dict):
        for item in value:
            yield from _toml_keys(item, f"{path}[]")
    else:
        yield path


def toml_keys():
    """The keys of the files in `INPUTS`, each of which is read first. A reader refuses a key that it does not know."""
    for path in sorted(INPUTS.glob("*.toml")):
        table = tomllib.loads(path.read_text())
        if path.stem == "generator":
            dfnagg.generate(table)
        else:
            dfnagg.read_problem(path)
        yield from _toml_keys(table, f"{path.name}: top")


def shapes():
    """Where a seed and a table put their fractures: a sum over the corners that changes if any of them moves."""
    networks = {
        "generator.toml": dfnagg.generate(tomllib.loads((INPUTS / "generator.toml").read_text())),
        "discs.csv": dfnagg.read_network(INPUTS / "discs.csv"),
    }
    for name, network in networks.items():
        x, y, z = network.vertices.T
        total = (x * y + 2 * y * z + 3 * z * x + 4 * z * z).sum()
        yield f"{name} has {len(x)} corners, on which xy + 2yz + 3zx + 4zz adds up to {total:.8g}"


def record(folder):
    """Every fact, by its kind. Runs the commands in `folder`."""
    parts = {
        "command line": command_line(),
        "python": python_names(),
        "reports": list(report_keys(folder)),
        "columns": csv_columns(folder),
        "arrays": array_names(folder),
        "toml": toml_keys(),
        "shapes": shapes(),
    }
    return {title: list(dict.fromkeys(facts)) for title, facts in parts.items()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(record(Path(scratch)), indent=0))
