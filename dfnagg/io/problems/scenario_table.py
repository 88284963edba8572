"""The files of a sweep: its table of scenarios, and the journal from which it resumes."""

import csv
import json
import logging
import os
import re
from collections import UserDict
from contextlib import suppress
from typing import Any

from dfnagg.errors import DfnError, InputError
from dfnagg.io.files import PathLike, display_name, read_bytes
from dfnagg.io.problems.problem_file import value_or_file
from dfnagg.io.text.lines import Line, decode, excerpt, fault, parse_number
from dfnagg.studies.scenarios import PROPERTIES, VALUES, Scenario

log = logging.getLogger("dfnagg")

_NAME_COLUMNS = ("scenario", "name")
_HEADING = re.compile(rf"({'|'.join((*_NAME_COLUMNS, *PROPERTIES, *VALUES))})(\s*\..*)?|[0-9]+", re.I)
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]*,[0-9]+([eEdD][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


def read_scenarios(path: PathLike) -> list[Scenario]:
    """A header row, then one scenario a row. A row that cannot be read is returned with its `fault`."""
    name, folder = display_name(path), os.path.dirname(path)
    content = read_bytes(path)
    numbered = (Line(number, text) for number, text in enumerate(decode(content, name).split("\n"), 1))
    lines = [
        line for line in numbered if line.text.strip(' \t,;|"') and not line.text.lstrip(' "').startswith(("#", "```"))
    ]
    header = next((i for i, line in enumerate(lines) if _is_header(line, name)), None)
    if header is None:
        raise InputError(f"{name}: it has no header row, such as scenario,transmissivity.2,head.xmin")
    separator = _separator(lines[header].text)
    headings = _split(lines[header], separator, name)
    if "" in headings or len({heading.lower() for heading in headings}) < len(headings):
        raise fault(name, lines[header].number, "every column needs a heading of its own")
    if all(re.fullmatch("[0-9]+", heading) for heading in headings):
        raise fault(
            name, lines[header].number, "this may be a header or a row: write ids as transmissivity.1 and so on"
        )
    if header + 1 == len(lines):
        raise InputError(f"{name}: it has no scenario below its header")
    scenarios = []
    for count, line in enumerate(lines[header + 1 :], 1):
        title, values, cause = str(count), dict.fromkeys(headings), None
        try:
            cells = _split(line, separator, name)
            values = dict(zip(headings, cells, strict=False))
            title = next((text for key, text in values.items() if key.lower() in _NAME_COLUMNS and text), title)
            if len(cells) > len(headings):
                raise InputError(f"it has {len(cells)} values for {len(headings)} columns")
            if len(cells) < len(headings) and line.text.count(separator) < len(headings) - 1:
                raise InputError(f"it has only {len(cells)} values for {len(headings)} columns")
            values = {key: _value(key, text, separator, folder) for key, text in values.items() if text}
        except InputError as error:
            cause = str(error)
        values = {key: value for key, value in values.items() if key.lower() not in _NAME_COLUMNS}
        scenarios.append(Scenario(title, values, f"{name}, line {line.number} (scenario {excerpt(title)})", cause))
    guessed = [row.name for row in scenarios if b"\0" not in content and row.name.encode() not in content]
    if guessed := [title for title in guessed if not title.isascii()]:
        log.warning(f"{name} is not UTF-8, so names such as {excerpt(guessed[0])} are read as Windows-1252")
    return scenarios


def _separator(header: str) -> str:
    return next(
        (mark for mark in "\t;|," if mark in header), " " if " " in header.strip() and "=" not in header else ","
    )


def _is_header(line: Line, name: str) -> bool:
    """Whether a line is the header, and not a title above it."""
    cells = _split(line, _separator(line.text), name)
    known = sum(bool(_HEADING.fullmatch(cell)) for cell in cells)
    return known == len(cells) or (_separator(line.text) != " " and known > 0 and len(cells) > 1)


def _split(line: Line, separator: str, name: str) -> list[str]:
    text = line.text.strip(" ")
    try:
        cells = [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
    except csv.Error as error:
        raise fault(name, line.number, str(error)) from None
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _value(heading: str, text: str, separator: str, folder: str) -> Any:
    if heading.lower() in _NAME_COLUMNS:
        return text
    if _DECIMAL_COMMA.fullmatch(text):
        if separator != ";" and _GROUPED.fullmatch(text):
            raise InputError(f"the comma in {excerpt(text)} may be for decimals or for thousands")
        text = text.replace(",", ".")
    number = parse_number(text)
    if number is not None:
        return number
    return value_or_file(text, heading.lower(), folder) if heading.lower() in PROPERTIES else text


class Journal(UserDict[str, dict[str, Any]]):
    """Finished scenarios, each appended to a file as a line of JSON. A line that was cut short is ignored."""

    def __init__(self, path: PathLike) -> None:
        super().__init__()
        self.path = path
        with suppress(OSError), open(path, "rb") as stream:
            for line in stream:
                with suppress(ValueError, TypeError, RecursionError):
                    key, outcome = json.loads(line)
                    self.data[key] = dict(outcome)

    def __setitem__(self, key: str, outcome: dict[str, Any]) -> None:
        try:
            with open(self.path, "a") as stream:
                stream.write(f"\n{json.dumps([key, outcome])}")
        except OSError as error:
            raise DfnError(f"{self.path}: cannot write it: {error.strerror}") from None
        self.data[key] = outcome

    def discard(self) -> None:
        with suppress(FileNotFoundError):
            os.unlink(self.path)
