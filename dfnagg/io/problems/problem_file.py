"""Problem files. docs/problems.md describes them."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from typing import Any, TypeVar

from dfnagg.errors import InputError, about, quoted, suggestion
from dfnagg.flow.problem import Boundary, Fracture, Problem, Time, Variation, Water, Well
from dfnagg.flow.problem.sets import Key, check_set
from dfnagg.flow.problem.statement import heading_of
from dfnagg.flow.problem.values import NETWORK, PERMEABILITY
from dfnagg.formulas.parsing import parse_formula
from dfnagg.io.files import PathLike, naming
from dfnagg.io.problems.property_file import read_property
from dfnagg.io.problems.well_path import read_well_path
from dfnagg.io.text.toml import read_toml
from dfnagg.network.attributes import FAMILY
from dfnagg.network.network import HYDRAULIC

Record = TypeVar("Record")

_LAWS = ("transmissivity", "aperture", "source", "exact")
_TOP = (*_LAWS, "permeability", "boundary", "well", "fracture", "time", "water", "variation")
_NOT_FINITE = ("nan", "inf", "infinity")
_FILE_NAME = re.compile(r".*\.[A-Za-z]{2,4}|[.~]*[/\\].*|[A-Za-z]:.*|\w{2,}(?:[/\\]\w{2,})*", re.S)


def read_problem(path: PathLike) -> Problem:
    """The problem in a TOML file. Files that it names are looked for beside it."""
    table, folder = read_toml(path), os.path.dirname(path)
    with naming(path):
        _check_keys(table, _TOP)
        boundaries = [_boundary(item, place) for place, item in _items(table, "boundary")]
        wells = [_well(item, place, len(_items(table, "well")), folder) for place, item in _items(table, "well")]
        with about("[variation]"):
            variation = _variation(table, {})
        fractures: dict[Key, Fracture] = {}
        for key, own in _sets(table):
            with about(heading_of(key)):
                if key in fractures:
                    raise InputError("an earlier table names the same fractures")
                fractures[key] = _fracture(own, table)
                boundaries += [_boundary(item, place, key) for place, item in _items(own, "boundary")]
        time = None
        if "time" in table:
            with about("[time]"):
                time = _record(Time, _with_files(_table(table["time"]), folder), "storativity", "end", "steps")
        with about("[water]"):
            water = _record(Water, _table(table.get("water", {})))
        laws = _with_files({key: table[key] for key in (*_LAWS, "permeability") if key in table}, folder)
        laws |= {"time": time, "water": water, "variation": variation}
        return Problem(**laws, boundaries=boundaries, wells=wells, fractures=fractures)


def value_or_file(text: str, name: str, folder: str = "") -> Any:
    """A property as text gives it: a number or formula if it is one, and otherwise the file of that name.

    Text such as "radius/100" is a formula in the network's properties, unless such a file exists.
    """
    if text in ("", NETWORK, PERMEABILITY) or "\0" in text or _is_formula(text, ()):
        return text
    path = os.path.join(folder, text)
    if name in HYDRAULIC and name != PERMEABILITY and _is_formula(text, None):
        is_file = os.path.exists(path) and not os.path.isdir(path)
    else:
        is_file = os.path.exists(path) or bool(_FILE_NAME.fullmatch(text) and text.lower() not in _NOT_FINITE)
    return read_property(path, name) if is_file else text


def _is_formula(text: str, properties: tuple[str, ...] | None) -> bool:
    try:
        parse_formula(text, properties)
    except InputError:
        return False
    return True


def _named_file(value: Any, name: str, folder: str) -> str:
    """The path in {file = "name"}."""
    if set(value) != {"file"} or not isinstance(value["file"], str) or "\0" in value["file"]:
        raise InputError(f'{name} as a table must be {{file = "name"}}')
    return os.path.join(folder, value["file"])


def _with_files(table: dict[str, Any], folder: str) -> dict[str, Any]:
    """The table with its properties read from the files that it names."""
    table = dict(table)
    for name in set(HYDRAULIC) & set(table):
        value = table[name]
        if isinstance(value, dict):
            table[name] = read_property(_named_file(value, name, folder), name)
        elif isinstance(value, str):
            table[name] = value_or_file(value, name, folder)
    return table


def _table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"expected one table of keys, with a heading in single brackets, not {quoted(value)}")
    return value


def _check_keys(table: dict[str, Any], known: Sequence[str]) -> None:
    for key in table:
        if key not in known:
            misplaced = key in _LAWS and known is not _TOP
            advice = "for the whole network, put it above the first table" if misplaced else suggestion(key, known)
            raise InputError(f"unknown key {quoted(key)}; {advice}")


def _items(table: dict[str, Any], key: str) -> list[tuple[str, dict[str, Any]]]:
    """The tables under a repeatable heading, each with how messages call it."""
    items = table.get(key, [])
    items = [items] if isinstance(items, dict) else items
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise InputError(f"{key} must be tables, each headed [[{key}]]")
    return [(f"[[{key}]] {number}", item) for number, item in enumerate(items, 1)]


def _record(kind: Callable[..., Record], table: dict[str, Any], *needed: str) -> Record:
    _check_keys(table, [field.name for field in fields(kind)])  # type: ignore[arg-type]
    for key in needed:
        if key not in table:
            raise InputError(f"the key {key!r} is missing")
    return kind(**table)


def _boundary(table: dict[str, Any], place: str, fracture: Key | None = None) -> Boundary:
    with about(place):
        if fracture is not None:
            _check_keys(table, [field.name for field in fields(Boundary) if field.name != "fracture"])
            table = {**table, "fracture": fracture}
        return _record(Boundary, table, *(() if "fracture" in table else ("where",)))


def _well(table: dict[str, Any], place: str, wells: int, folder: str) -> Well:
    with about(place):
        _check_keys(table, ["from", "to", *(field.name for field in fields(Well))])
        table = {"name": "well" if wells == 1 else f"well{place.split()[-1]}", **table}
        if "path" not in table and {"from", "to"} <= set(table):
            table["path"] = [table.pop("from"), table.pop("to")]
        if "path" not in table or {"from", "to"} & set(table):
            raise InputError("give either both from and to, or a path")
        path = {"file": table["path"]} if isinstance(table["path"], str) else table["path"]
        if isinstance(path, dict):
            table["path"] = read_well_path(_named_file(path, "path", folder))
        return _record(Well, table, "radius")


def _variation(table: dict[str, Any], top: dict[str, Any]) -> Variation | None:
    """That in a table, with the keys that it leaves out from the one at the `top` of the file."""
    if "variation" not in table:
        return None
    keys = top.get("variation", {}) | _table(table["variation"])
    return _record(Variation, keys, "of", "variance", "correlation_length")


def _sets(table: dict[str, Any]) -> Iterator[tuple[Key, dict[str, Any]]]:
    """The tables [fracture.SET], among them [fracture.family.NAME]."""
    with about("[fracture.ID]"):
        owned = _table(table.get("fracture", {}))
    for text, own in owned.items():
        with about(f"[fracture.{text[:40]}]"):
            if text == FAMILY and not all(isinstance(each, dict) for each in _table(own).values()):
                raise InputError("say which family, as in [fracture.family.2] or [fracture.family.joints]")
            inner = {f"{text}.{name}": each for name, each in own.items()} if text == FAMILY else {text: own}
            found = [(check_set(key), _table(each)) for key, each in inner.items()]
        yield from found


def _fracture(table: dict[str, Any], top: dict[str, Any]) -> Fracture:
    _check_keys(table, (*_LAWS, "storativity", "initial", "boundary", "time", "variation"))
    with about("variation"):
        table = {**table, "variation": _variation(table, top)}
    with about("time"):
        timed = _table(table.get("time", {}))
        _check_keys(timed, ("storativity", "initial"))
    return Fracture(**{key: value for key, value in (table | timed).items() if key not in ("boundary", "time")})
