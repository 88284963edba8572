"""Problem files. docs/problems.md describes them.

This module checks the tables and their keys. The records that it makes of them, such as `Well`, check their own
values, since Python code can make those records too.
"""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any, TypeVar

from dfnagg.errors import InputError, about
from dfnagg.flow.problem import Boundary, Fracture, Problem, Time, Variation, Water, Well
from dfnagg.flow.problem.sets import SetKey, check_set
from dfnagg.flow.problem.statement import heading_of
from dfnagg.flow.problem.values import NETWORK, PERMEABILITY
from dfnagg.formulas.parsing import parse_formula
from dfnagg.io.files import PathLike, naming
from dfnagg.io.problems.property_file import read_property
from dfnagg.io.problems.well_path import read_well_path
from dfnagg.io.text.toml import read_toml
from dfnagg.network.attributes import FAMILY
from dfnagg.network.network import HYDRAULIC
from dfnagg.settings import Settings

Record = TypeVar("Record", Boundary, Time, Variation, Water, Well)

#: The values that the top of a file gives for the whole network, and a table [fracture.SET] for some fractures.
_SHARED_KEYS = ("transmissivity", "aperture", "source", "exact")
_TOP_VALUES = (*_SHARED_KEYS, "permeability")
_TOP_TABLES = ("boundary", "well", "fracture", "time", "water", "variation")
#: The values of [time] that a set of fractures may have its own of.
_TRANSIENT_KEYS = ("storativity", "initial")
#: In TOML, a key that is written below a heading belongs to that table, whatever was meant.
_MISPLACED = dict.fromkeys(_SHARED_KEYS, "for the whole network, put it above the first table")

_NOT_FINITE = ("nan", "inf", "infinity")
#: Text that is meant as a file even if there is no such file.
_LOOKS_LIKE_PATH = re.compile(
    r"""
    .*\.[A-Za-z]{2,4}           # with an extension
    | [.~]*[/\\].*              # from the root, the home folder or this one
    | [A-Za-z]:.*               # on a Windows drive
    | \w{2,}(?:[/\\]\w{2,})*    # words, perhaps with slashes between
    """,
    re.S | re.X,
)


def read_problem(path: PathLike) -> Problem:
    """The problem in a TOML file. Files that it names are looked for beside it."""
    top = Settings(read_toml(path))
    folder = os.path.dirname(path)
    with naming(path):
        top.allow(*_TOP_VALUES, *_TOP_TABLES)
        boundaries = _boundaries(top)
        wells = _wells(top, folder)
        with about("[variation]"):
            variation = _variation(top, inherited={})
        fractures: dict[SetKey, Fracture] = {}
        for key, own in _fracture_tables(top):
            with about(heading_of(key)):
                if key in fractures:
                    raise InputError("an earlier table names the same fractures")
                fractures[key] = _fracture(own, top)
                boundaries += _boundaries(own, key)
        with about("[time]"):
            time = _time(top, folder)
        with about("[water]"):
            water = _record(Water, top.get("water", {}))
        values = _with_files(top.only(_TOP_VALUES), folder)
        return Problem(
            **values,
            boundaries=boundaries,
            wells=wells,
            fractures=fractures,
            time=time,
            water=water,
            variation=variation,
        )


def _keys_of(record: type[Record]) -> list[str]:
    return [field.name for field in fields(record)]


def _record(record: type[Record], table: object, *needed: str) -> Record:
    """The record whose fields are the keys of a table, which must have those `needed`."""
    settings = Settings(table)
    settings.allow(*_keys_of(record), advice=_MISPLACED)
    settings.require(*needed)
    return record(**settings.table)


def _boundaries(owner: Settings, fracture: SetKey | None = None) -> list[Boundary]:
    """The tables [[boundary]] at the top of the file, or under the table of a set of fractures."""
    boundaries = []
    for number, table in enumerate(owner.tables("boundary"), 1):
        with about(f"[[boundary]] {number}"):
            if fracture is not None:
                Settings(table).allow(*(key for key in _keys_of(Boundary) if key != "fracture"), advice=_MISPLACED)
                table = {**table, "fracture": fracture}
            needed = () if "fracture" in table else ("where",)
            boundaries.append(_record(Boundary, table, *needed))
    return boundaries


def _wells(top: Settings, folder: str) -> list[Well]:
    tables = top.tables("well")
    wells = []
    for number, table in enumerate(tables, 1):
        with about(f"[[well]] {number}"):
            Settings(table).allow("from", "to", *_keys_of(Well), advice=_MISPLACED)
            values = {key: value for key, value in table.items() if key not in ("from", "to")}
            values.setdefault("name", "well" if len(tables) == 1 else f"well{number}")
            values["path"] = _well_path(table, folder)
            wells.append(_record(Well, values, "radius"))
    return wells


def _well_path(table: Mapping[str, Any], folder: str) -> Any:
    """The points of a well: its two ends, its own list, or those in the file that it names."""
    given = {"from", "to", "path"} & set(table)
    if given == {"from", "to"}:
        return [table["from"], table["to"]]
    if given != {"path"}:
        raise InputError("give either both from and to, or a path")
    path = table["path"]
    if isinstance(path, str):
        path = {"file": path}
    return read_well_path(_named_file(path, "path", folder)) if isinstance(path, dict) else path


def _time(top: Settings, folder: str) -> Time | None:
    if "time" not in top:
        return None
    table = Settings(top.get("time")).table
    return _record(Time, _with_files(table, folder), "storativity", "end")


def _variation(owner: Settings, inherited: Mapping[str, Any]) -> Variation | None:
    """The table `variation` of the file or of a set of fractures. Keys that it leaves out are `inherited`."""
    if "variation" not in owner:
        return None
    own = Settings(owner.get("variation")).table
    return _record(Variation, {**inherited, **own}, "of", "variance", "correlation_length")


def _fracture_tables(top: Settings) -> Iterator[tuple[SetKey, Settings]]:
    """The tables [fracture.SET], among them [fracture.family.NAME], each with its set."""
    with about("[fracture.ID]"):
        by_heading = Settings(top.get("fracture", {})).table
    for heading, table in by_heading.items():
        with about(f"[fracture.{heading[:40]}]"):
            by_set = _family_tables(table) if heading == FAMILY else {heading: table}
            checked = [(check_set(text), Settings(own)) for text, own in by_set.items()]
        yield from checked


def _family_tables(table: object) -> dict[str, Any]:
    """The tables under [fracture.family], by the text of their set."""
    by_name = Settings(table).table
    if not all(isinstance(own, dict) for own in by_name.values()):
        raise InputError("say which family, as in [fracture.family.2] or [fracture.family.joints]")
    return {f"{FAMILY}.{name}": own for name, own in by_name.items()}


def _fracture(own: Settings, top: Settings) -> Fracture:
    """The values of a set of fractures. Its transient ones may stand in its own table or under `time`."""
    own.allow(*_SHARED_KEYS, *_TRANSIENT_KEYS, "boundary", "time", "variation")
    with about("variation"):
        variation = _variation(own, inherited=top.get("variation", {}))
    with about("time"):
        time = Settings(own.get("time", {}))
        time.allow(*_TRANSIENT_KEYS, advice=_MISPLACED)
    values = own.only((*_SHARED_KEYS, *_TRANSIENT_KEYS)) | time.only(_TRANSIENT_KEYS)
    return Fracture(**values, variation=variation)


def _with_files(table: Mapping[str, Any], folder: str) -> dict[str, Any]:
    """The table, with each hydraulic property that names a file replaced by the values in that file."""
    values = dict(table)
    for name in HYDRAULIC:
        value = values.get(name)
        if isinstance(value, dict):
            values[name] = read_property(_named_file(value, name, folder), name)
        elif isinstance(value, str):
            values[name] = value_or_file(value, name, folder)
    return values


def _named_file(value: dict[str, Any], key: str, folder: str) -> str:
    """The path in a value {file = "name"}."""
    if set(value) != {"file"} or not isinstance(value["file"], str) or "\0" in value["file"]:
        raise InputError(f'{key} as a table must be {{file = "name"}}')
    return os.path.join(folder, value["file"])


def value_or_file(text: str, name: str, folder: str = "") -> Any:
    """The property `name` as a text gives it: the text if it is a number or a formula, or else the values in that file.

    Text such as "radius/100" is a formula in the network's properties, unless such a file exists.
    """
    if text in ("", NETWORK, PERMEABILITY) or "\0" in text or _is_formula(text, properties=()):
        return text
    path = os.path.join(folder, text)
    may_use_properties = name in HYDRAULIC and name != PERMEABILITY
    if may_use_properties and _is_formula(text, properties=None):
        is_file = os.path.exists(path) and not os.path.isdir(path)
    else:
        looks_like_path = bool(_LOOKS_LIKE_PATH.fullmatch(text)) and text.lower() not in _NOT_FINITE
        is_file = looks_like_path or os.path.exists(path)
    return read_property(path, name) if is_file else text


def _is_formula(text: str, properties: tuple[str, ...] | None) -> bool:
    """Whether a text is a formula that uses only these properties of the network. None allows any."""
    try:
        parse_formula(text, properties)
    except InputError:
        return False
    return True
