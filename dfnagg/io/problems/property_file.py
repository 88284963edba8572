"""Files with one transmissivity, aperture, permeability or storativity for each fracture.

Such a file is a table with a column headed by its `kind` of property, or else bare numbers: one value a line, all on
one line, rows `id value`, or dfnWorks' rows `zone 0 0 value`.
"""

import logging
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError
from dfnagg.flow.problem import Water
from dfnagg.flow.problem.values import PerFracture
from dfnagg.io.files import PathLike, display_name, naming
from dfnagg.io.tables.column_roles import role_of
from dfnagg.io.tables.columns import read_table
from dfnagg.io.tables.row_splitting import headings_of
from dfnagg.io.tables.table_header import TableHeader, TableKind, TableText, find_header
from dfnagg.io.tables.units import UNITS, Heading, unit_of
from dfnagg.io.text.decoding import read_text
from dfnagg.io.text.lines import Line, fault, integers, is_title, parse_rows

log = logging.getLogger("dfnagg")

#: The file in which dfnWorks keeps each property.
DFNWORKS_FILES = {"aperture": "aperture.dat", "permeability": "perm.dat", "transmissivity": "transmissivity.dat"}
#: A fracture is at least this wide, in metres, and a smaller value is more likely a permeability.
_LEAST_APERTURE = 1e-8
#: dfnWorks numbers its fractures as zones from -7 down, except in transmissivity.dat, where they start at 0.
_FIRST_ZONE = -7
#: The start of a row `zone 0 0 value`.
_ZONE_ROW = re.compile(r"(-\d+|0)[\s,;|]+0[\s,;|]+0[\s,;|]")
#: How many lines above bare numbers are searched for their unit.
_TITLE_LINES = 20


class _PropertyRows(NamedTuple):
    """What a property file holds. Each array has an entry for each fracture."""

    values: Floats  # in SI units
    lines: Ints
    ids: Ints | None
    is_labelled: bool  # whether the file itself says which property it holds
    permeabilities: Floats | None = None  # those that a table lists beside its apertures


def read_property(path: PathLike, kind: str = "transmissivity") -> PerFracture:
    """Read one value a line (or all on one line), `id value` rows, a column headed by its kind, or dfnWorks' zones.

    A unit in the heading is converted. A file that does not say what it holds is judged by its name and its neighbours.
    """
    name = display_name(path)
    rows = _read_rows(path, kind)
    if not rows.is_labelled:
        _check_file_name(path, kind)
        if kind == "aperture" and rows.values.max() < _LEAST_APERTURE:
            log.warning("%s: apertures of at most %.3g m; are these permeabilities?", name, rows.values.max())
    if kind != "aperture" and os.fspath(path) != "-":
        _compare_with_apertures(path, rows.values, kind)
    permeability = None if rows.permeabilities is None else PerFracture(rows.permeabilities, rows.ids, name)
    return PerFracture(rows.values, rows.ids, name, permeability)


def _read_rows(path: PathLike, kind: str) -> _PropertyRows:
    source = TableText(read_text(path), display_name(path))
    header = find_header(source, TableKind(_role_of, partial(_rank, kind=kind), is_strict=False))
    rows = _bare_rows(source, kind) if header is None else _named_rows(header, kind)
    smallest = rows.values.min()
    if smallest <= 0:
        raise fault(
            source.name, int(rows.lines[rows.values.argmin()]), f"the {kind} must be positive, not {smallest:g}"
        )
    return rows


# Tables with a header


def _role_of(heading: Heading) -> str | None:
    return heading.hydraulic or role_of(heading)


def _rank(header: TableHeader, kind: str) -> int:
    """1 for a header of several columns with one of this kind. A lone heading is a title over bare numbers."""
    if header.width < 2 or kind not in header.roles or header.is_above_title:
        return 0
    if header.is_comment:
        return int(_is_commented_header(header, kind))
    is_plainly_header = "id" in header.roles and (header.separator is not None or header.width == 2)
    return int(is_plainly_header or header.matches_longest_row)


def _is_commented_header(header: TableHeader, kind: str) -> bool:
    """Whether a comment names the columns. Words such as "# fracture apertures" may stand over any bare numbers."""
    if header.known < 2 or header.roles == ["id", kind] or _ZONE_ROW.match(header.first_row.text):
        return False
    may_be_one_line_of_values = len(header.sample) == 1 and header.known < header.width
    return header.matches_first_row and not may_be_one_line_of_values


def _named_rows(header: TableHeader, kind: str) -> _PropertyRows:
    table = read_table(header)
    values = table.take(kind, kind)
    table.check_units_are_own([kind], refuse=False)
    ids = table.take_ids() if table.has("id") else None
    permeabilities = None
    if kind == "aperture" and table.has("permeability"):
        with suppress(InputError):  # a column that was not asked for may hold anything
            permeabilities = table.take("permeability", "permeability")
    return _PropertyRows(values, table.lines, ids, is_labelled=True, permeabilities=permeabilities)


# Bare numbers


def _bare_rows(source: TableText, kind: str) -> _PropertyRows:
    name = source.name
    numbers, lines = _rectangle_of_numbers(source)
    width = numbers.shape[1]
    is_zoned = width >= 4 and not numbers[:, 1:3].any()
    first_zone = 0 if numbers[:, 0].max() == 0 else _FIRST_ZONE

    if is_zoned and first_zone == 0:  # whatever its title: some versions of dfnWorks head this file "aperture"
        held = ["transmissivity"]
    elif is_zoned and width == 6:  # kx, ky and kz
        held = ["permeability"]
    else:
        titles = " ".join(line.text for line in source.lines if line.number < lines[0])
        held = ["ids"] if role_of(Heading.of(titles)) == "id" else _kinds_in(titles)
    if held and kind not in held:
        raise InputError(f"{name}: it holds the {held[0]}, but is given as the {kind}")

    ids = None
    if is_zoned and width in (4, 6):
        values, lines = _values_of_zones(numbers, lines, first_zone, name)
    elif len(numbers) == 1 and not is_zoned:
        values = numbers[0]
        lines = np.repeat(lines, width)
    elif width <= 2:
        values = numbers[:, -1]
        ids = integers(numbers[:, 0], lines, name, "a fracture id") if width == 2 else None
    else:
        cause = f"expected one value a line, `id value`, dfnWorks' `-7 0 0 value`, or a column headed {kind}"
        raise fault(name, int(lines[0]), f"{width} values in a row; {cause}")
    return _PropertyRows(values * _factor_in_titles(source, lines[0], kind), lines, ids, is_labelled=bool(held))


def _rectangle_of_numbers(source: TableText) -> tuple[Floats, Ints]:
    """The numbers with shape (rows, values in each), and the line of each row."""
    rows = parse_rows(source.text, source.name, one_column=not _commas_separate(source.lines, source.name))
    widths = np.diff(rows.offsets)
    if len(widths) == 0:
        raise InputError(f"{source.name}: it holds no numbers")
    if (widths != widths[0]).any():
        row = int((widths != widths[0]).argmax())
        raise fault(source.name, int(rows.lines[row]), f"{widths[row]} values, where the first row has {widths[0]}")
    return rows.values.reshape(len(widths), -1), rows.lines


def _commas_separate(content: Sequence[Line], name: str) -> bool:
    """Whether commas stand between values. With no decimal point anywhere, they are decimal marks.

    If the digits before the commas count the rows, either reading is possible, and the file is refused.
    """
    lines = [line for line in content if not is_title(line.text)]
    if any("." in line.text for line in lines):
        return True
    starts = [re.match(r"([0-9]{1,16}),", line.text) for line in lines]
    ids = [int(start[1]) for start in starts if start]
    if len(ids) == len(lines) > 1 and ids == list(range(ids[0], ids[0] + len(ids))):
        cause = "the commas may separate an id from a value, or be decimal marks: write the values with a point"
        raise fault(name, lines[0].number, cause)
    return False


def _values_of_zones(numbers: Floats, lines: Ints, first_zone: int, name: str) -> tuple[Floats, Ints]:
    """The values of dfnWorks' rows `zone 0 0 value...` and their lines, in the order of the fractures."""
    is_anisotropic = (numbers[:, 3:] != numbers[:, 3:4]).any(axis=1)
    if is_anisotropic.any():
        raise fault(name, int(lines[is_anisotropic.argmax()]), "the three permeabilities of a fracture must be equal")
    order = np.argsort(-numbers[:, 0], kind="stable")
    is_misnumbered = numbers[order, 0] != first_zone - np.arange(len(numbers))
    if is_misnumbered.any():
        line = int(lines[order][is_misnumbered.argmax()])
        raise fault(name, line, "the zones must be -7, -8, -9 and so on, each once")
    return numbers[order, 3], lines[order]


def _factor_in_titles(source: TableText, first_row: int, kind: str) -> float:
    """The factor that converts bare values to SI, by a unit in the titles or comments above line `first_row`."""
    titles = source.text.split("\n", first_row)[: first_row - 1]
    for title in titles[-_TITLE_LINES:]:
        cells = headings_of(title)
        whole_line = Heading.of(title.strip(" \t#,;\"'"))
        for heading in [*cells, whole_line]:
            if heading.unit and (heading.hydraulic == kind or heading.unit in UNITS[kind]):
                with naming(source.name):
                    return heading.factor(kind)
        # A row of units, with none for the ids.
        units = [unit for unit in (unit_of(cell.text) for cell in cells) if unit]
        if len(units) == 1 and units[0] in UNITS[kind] and "#" not in title:
            return UNITS[kind][units[0]]
    return 1.0


# Checks that a file holds the property that it is given as


def _kinds_in(text: str) -> list[str]:
    """The properties that the words of a title or a file's name mention."""
    kinds = (Heading.of(word).hydraulic for word in re.findall(r"[a-z]+", text[:2000].lower()))
    return [kind for kind in kinds if kind]


def _check_file_name(path: PathLike, kind: str) -> None:
    named = _kinds_in(os.path.basename(os.path.splitext(path)[0]))
    if named and kind not in named:
        cause = f"by its name it holds the {named[0]}, but is given as the {kind}"
        raise InputError(f"{display_name(path)}: {cause}; if that is right, add a first line `{kind}`")


def _compare_with_apertures(path: PathLike, values: Floats, kind: str) -> None:
    """Check a file against the aperture.dat of the dfnWorks folder that it is in, if any."""
    beside = os.path.join(os.path.dirname(path), DFNWORKS_FILES["aperture"])
    if not os.path.isfile(beside):
        return
    try:
        apertures = _read_rows(beside, "aperture").values
    except InputError:
        return
    can_be_cubed = 1e-30 < apertures.min() <= apertures.max() < 1e30
    if apertures.shape != values.shape or not can_be_cubed:
        return
    if len(np.unique(values)) > 1:  # a constant may match by chance
        for other, expected in (("aperture", apertures), ("permeability", apertures**2 / 12)):
            if other != kind and np.allclose(values, expected, rtol=1e-4, atol=0):
                raise InputError(f"{path}: by {beside} it holds the {other}, but is given as the {kind}")
    is_twelfth = np.isclose(values, Water().cubic_factor * apertures**3 / 12, rtol=0.01, atol=0)
    if kind == "transmissivity" and is_twelfth.any():
        log.warning(
            f"{path}: {is_twelfth.sum()} of its {len(values)} values are 12 times smaller than the cubic law of "
            f"{beside}, as dfnWorks 2.6 to 2.10 write them for a family that is given by permeability; give that file "
            "to --aperture instead"
        )
