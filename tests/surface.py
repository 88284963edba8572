"""What programs may rely on: commands, flags, choices, defaults, report keys, and the exported Python names.

`python tests/surface.py > tests/releases/COMMIT.json` records a release. Each fact is one line of text, so a later
release keeps the promise if it has all the lines of every earlier one.
"""

import inspect
import json
import shutil
import sys
import tempfile
from dataclasses import fields, is_dataclass
from pathlib import Path

import click
from support import ROOT, cli, cli_report

import dfnagg
from dfnagg.cli import dfnagg as group

HEADS = "--head xmin=1 --head xmax=0"
#: Commands that between them reach every part of every report. Later ones read what earlier ones wrote.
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
        homes = [key for key, module in list(sys.modules.items()) if f"{value.__module__}.".startswith(f"{key}.")]
        yield from (f"{home} has {name}" for home in sorted(homes) if getattr(sys.modules[home], name, None) is value)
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
    for name in ("data", "configs"):
        shutil.copytree(ROOT / name, folder / name)
    (folder / "island.csv").write_text("0,0,0,3,0,0,3,1,0,0,1,0\n1,0,1,2,0,1,2,1,1,1,1,1\n")
    for title, command in REPORTS.items():
        if command.endswith("--json"):
            report = json.loads(cli(*command.split(), cwd=folder).stdout)
        else:
            report = cli_report(folder, *command.split(), cwd=folder)
        yield from _keys(report, f"{title}: report")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = {"command line": command_line(), "python": python_names(), "reports": report_keys(Path(scratch))}
        print(json.dumps({title: list(dict.fromkeys(facts)) for title, facts in parts.items()}, indent=0))
