"""FracMan's ASCII format (`.fab`), which is made of sections between `BEGIN X` and `END X`.

    BEGIN FORMAT
        Length_Unit = m
        No_Fractures = 1
    END FORMAT
    BEGIN PROPERTIES
        Prop1 = (Real*4) "Transmissivity"
    END PROPERTIES
    BEGIN SETS
        Set1 = "Joints"
    END SETS
    BEGIN FRACTURE
        ...
    END FRACTURE

`fracman_fractures` reads the sections FRACTURE and TESSFRACTURE. What FracMan calls a set, we call a family.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError
from dfnagg.io.network_formats.fracman_fractures import FabFractures, planar_fractures, tessellated_fractures
from dfnagg.io.network_formats.from_polygons import checked_polygons, network_of_grid
from dfnagg.io.network_formats.notes import format_notes
from dfnagg.io.network_formats.reader_checks import check_declared
from dfnagg.io.tables.units import Heading
from dfnagg.io.text.lines import Line, excerpt, fault, integer, split_fields, to_rows
from dfnagg.io.text.number_format import format_numbers
from dfnagg.mesh.grid import joined
from dfnagg.network.attributes import FAMILY, titles_by_name
from dfnagg.network.network import Network

log = logging.getLogger("dfnagg")

BEGIN = re.compile(r"BEGIN\s+(FORMAT|PROPERTIES|SETS|FRACTURE|TESSFRACTURE)[\s,;]*$", re.I)

_BEGIN_OR_END = re.compile(r"(BEGIN|END)\s+(\w+)[\s,;]*$", re.I)
_PROPERTY = re.compile(r"Prop(\d{1,9})\s*=\s*(?:\([^)]*\))?(.*)", re.I)
_SET = re.compile(r"Set(\d{1,9})\s*=(.*)", re.I)
#: What is stripped from round a name: blanks, separators, and straight or curly quotes.
_NAME_MARGINS = " \t,;\"'\u201c\u201d\u2018\u2019"

#: The names that we write for the one set of a network without families, and for a family that has only a number.
#: On reading, they count as no name.
_ONLY_SET = "Fractures"
_NUMBERED_SET = "Family {}"
#: A file lists every set up to the highest. So a family's number must be under the count of fractures plus this.
_SPARE_SETS = 1000

#: The sections that hold fractures, each with the setting that counts them and the function that reads them.
_FRACTURE_SECTIONS = (
    ("FRACTURE", "No_Fractures", planar_fractures),
    ("TESSFRACTURE", "No_TessFractures", tessellated_fractures),
)


def parse(lines: Sequence[Line], name: str, max_fractures: int) -> Network:
    """The network in the lines from the first BEGIN on. Properties get their names in lower case."""
    sections = _sections(lines, name)
    settings = _settings(sections.get("FORMAT", []))
    property_names = _property_names(sections.get("PROPERTIES", []), name)
    parts = _read_fractures(sections, settings, name, max_fractures)
    ids = _distinct_ids(parts, name)

    # The polygons are labelled by their fracture's position, from 1, so that the network keeps the file's order.
    cell_data = _property_arrays(parts, property_names, name)
    polygon_counts = np.concatenate([part.polygon_counts for part in parts])
    cell_data["fracture"] = np.arange(1, len(ids) + 1).repeat(polygon_counts)

    # The sets are the families, unless a property gives other families.
    sets = np.concatenate([part.sets for part in parts]).repeat(polygon_counts)
    family_title = titles_by_name(cell_data).get(FAMILY)
    if family_title is None and (sets != sets[0]).any():
        cell_data[FAMILY] = sets
    families = {}
    if family_title is None or np.array_equal(cell_data[family_title], sets):
        families = _named_sets(sections.get("SETS", []), np.unique(sets), name)

    grid = joined([part.grid for part in parts])
    scale = _metres_per_unit(settings, name)
    with np.errstate(over="ignore"):
        grid = checked_polygons(grid._replace(points=scale * grid.points, cell_data=cell_data), name)
    return replace(network_of_grid(grid, name), ids=ids, families=families)


def _sections(lines: Sequence[Line], name: str) -> dict[str, list[Line]]:
    """The lines inside each section, by its name in upper case."""
    sections: dict[str, list[Line]] = {}
    current = None
    begin_line = 0
    for line in lines:
        marker = _BEGIN_OR_END.match(line.text)
        if current is None:
            if not marker or marker[1].upper() != "BEGIN":
                raise fault(name, line.number, f"{excerpt(line.text)} stands outside any BEGIN ... END section")
            current = marker[2].upper()
            begin_line = line.number
            sections.setdefault(current, [])
        elif not marker:
            sections[current].append(line)
        elif marker[1].upper() == "END" and marker[2].upper() == current:
            current = None
        else:
            raise fault(name, line.number, f"expected END {current}, but found {excerpt(line.text)}")
    if current is not None:
        raise fault(name, begin_line, f"BEGIN {current} has no END; was the file cut short?")
    return sections


def _settings(lines: Sequence[Line]) -> dict[str, Line]:
    """The value in each line `Key = value`, by its key in lower case."""
    settings = {}
    for line in lines:
        key, _, value = line.text.partition("=")
        settings[key.strip().lower()] = Line(line.number, value.strip(' \t,;"'))
    return settings


def _property_names(lines: Sequence[Line], name: str) -> list[str]:
    titles: list[str] = []
    for number, line in enumerate(lines, 1):
        entry = _PROPERTY.match(line.text)
        title = entry[2].strip(_NAME_MARGINS).lower() if entry else ""
        if not entry or int(entry[1]) != number or not title:
            raise fault(name, line.number, f'expected `Prop{number} = (Real*4) "Name"`, but found {excerpt(line.text)}')
        if title in titles:
            raise fault(name, line.number, f"a second property is called {excerpt(title)}")
        titles.append(title)
    return titles


def _read_fractures(
    sections: dict[str, list[Line]], settings: dict[str, Line], name: str, max_fractures: int
) -> list[FabFractures]:
    """The fractures of each section that has any. A wrong count is only a warning, since published files have them."""
    parts = []
    for section, count_key, read_section in _FRACTURE_SECTIONS:
        setting = settings.get(count_key.lower(), Line(0, ""))
        declared = None
        if setting.text:
            count = to_rows([[setting.text]], [setting], name).values[0]
            declared = integer(count, setting.number, name, count_key, 0)
            check_declared(declared, max_fractures, name, setting.number)
        if declared and section not in sections:
            cause = f"{count_key} is {declared}, but there is no BEGIN {section}; was it cut short?"
            raise fault(name, setting.number, cause)
        found = 0
        if body := sections.get(section):
            parts.append(read_section(to_rows(split_fields(body, name), body, name, finite=False), name))
            found = len(parts[-1].ids)
        if declared not in (None, found):
            message = "%s, line %d: %s is %d, but the section holds %d"
            log.warning(message, name, setting.number, count_key, declared, found)
    if not parts:
        raise InputError(f"{name}: it has no fractures between BEGIN FRACTURE and END FRACTURE")
    return parts


def _distinct_ids(parts: Sequence[FabFractures], name: str) -> Ints:
    ids = np.concatenate([part.ids for part in parts])
    if len(np.unique(ids)) < len(ids):
        log.warning("%s: some fractures have the same id, so all are numbered from 1 in the file's order", name)
        return np.arange(1, len(ids) + 1)
    return ids


def _property_arrays(parts: Sequence[FabFractures], titles: list[str], name: str) -> dict[str, NDArray[Any]]:
    """The properties of each polygon. One that a section lacks is NaN there, and one with no title is `propN`."""
    width = max(part.properties.shape[1] for part in parts)
    table = np.vstack([_widened(part.properties, width) for part in parts])
    if len(titles) > width:
        missing = ", ".join(map(excerpt, titles[width:][:6]))
        log.warning("%s: the fractures have no values for %s, which PROPERTIES names", name, missing)
    default_titles = [f"prop{number}" for number in range(len(titles) + 1, width + 1)]
    return dict(zip(titles + default_titles, table.T, strict=False))


def _widened(table: Floats, width: int) -> Floats:
    return np.pad(table, ((0, 0), (0, width - table.shape[1])), constant_values=np.nan)


def _named_sets(lines: Sequence[Line], used: Floats, name: str) -> dict[str, int]:
    """The number of each set by its name, for the `used` sets that have a name of their own."""
    entries = (_SET.match(line.text) for line in lines)
    titles = {int(entry[1]): entry[2].strip(_NAME_MARGINS) for entry in entries if entry and int(entry[1]) in used}
    uses = Counter(titles.values())
    shared = [title for title, count in uses.items() if title and count > 1]
    if shared:
        log.info("%s: several sets are called %s, so only their numbers name them", name, excerpt(shared[0]))
    return {
        title: number
        for number, title in titles.items()
        if uses[title] == 1 and title not in ("", _ONLY_SET, _NUMBERED_SET.format(number))
    }


def _metres_per_unit(settings: dict[str, Line], name: str) -> float:
    unit = settings["length_unit"].text if "length_unit" in settings else ""
    scale = Heading.of(f"Length_Unit [{unit}]").factor("length")
    if scale != 1:
        log.warning("%s: coordinates are converted to metres, and properties taken as SI unless they name a unit", name)
    return scale


def format_lines(network: Network) -> Iterator[str]:
    """The lines of the network's file."""
    yield "BEGIN FORMAT"
    yield "    Format = Ascii"
    yield "    XAxis = East"
    yield "    Scale = 100"
    yield f"    No_Fractures = {len(network)}"
    yield "    No_TessFractures = 0"
    yield f"    No_Nodes = {len(network.vertices)}"
    yield f"    No_Properties = {len(network.properties)}"
    yield "END FORMAT"

    yield "BEGIN PROPERTIES"
    for number, title in enumerate(network.properties, 1):
        yield f'    Prop{number} = (Real*4) "{_quotable(title).capitalize()}"'
    yield "END PROPERTIES"

    sets, set_titles = _sets_of(network)
    yield "BEGIN SETS"
    for number, title in set_titles.items():
        yield f'    Set{number} = "{_quotable(title)}"'
    yield "END SETS"

    yield "BEGIN FRACTURE"
    for position in range(len(network)):
        yield from _fracture_lines(network, position, sets[position])
    yield "END FRACTURE"
    yield from format_notes(network, ids=False, properties=False)


def _quotable(title: str) -> str:
    """A name with `_` for each character that would end its quotes or its line, or start a comment."""
    return re.sub(r'["#\x00-\x1f]', "_", title)


def _sets_of(network: Network) -> tuple[Ints, dict[int, str]]:
    """Each fracture's set, and each set's name. The sets are the families, if those are numbered as sets can be."""
    families = network.properties.get(titles_by_name(network.properties).get(FAMILY, ""))
    if families is None or not np.isin(families, np.arange(1, len(network) + _SPARE_SETS)).all():
        return np.ones(len(network), np.int64), {1: _ONLY_SET}
    given = {number: title for title, number in network.families.items()}
    titles = {number: given.get(number, _NUMBERED_SET.format(number)) for number in range(1, int(families.max()) + 1)}
    return families.astype(np.int64), titles


def _fracture_lines(network: Network, position: int, set_number: int) -> Iterator[str]:
    outline = network.outline(position)
    properties = np.array([values[position] for values in network.properties.values()])
    yield f"{network.ids[position]} {len(outline)} {set_number} {format_numbers(properties)}".rstrip()
    for index, vertex in enumerate(outline, 1):
        yield f"    {index} {format_numbers(vertex)}"
    normal = np.cross(outline[1:-1] - outline[0], outline[2:] - outline[0]).sum(axis=0)
    yield f"    0 {format_numbers(normal / (np.linalg.norm(normal) or 1.0))}"
