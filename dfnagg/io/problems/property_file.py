"""Files with one transmissivity, aperture, permeability or storativity for each fracture."""

import logging
import os
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError
from dfnagg.flow.problem import Water
from dfnagg.flow.problem.values import PerFracture
from dfnagg.io.files import PathLike, display_name, naming
from dfnagg.io.tables.columns import headings_of, role_of
from dfnagg.io.tables.csv_tables import named_columns
from dfnagg.io.tables.units import UNITS, Heading
from dfnagg.io.text.lines import Line, content_lines, fault, integers, is_title, parse_rows, read_text

log = logging.getLogger("dfnagg")

DFNWORKS_FILES = {"aperture": "aperture.dat", "permeability": "perm.dat", "transmissivity": "transmissivity.dat"}
#: A fracture is at least this wide, in metres, and a smaller value is more likely a permeability.
_LEAST_APERTURE = 1e-8


def read_property(path: PathLike, kind: str = "transmissivity") -> PerFracture:
    """Read one value a line (or all on one line), `id value` rows, a column headed by its kind, or dfnWorks' zones.

    A unit in the heading is converted. A file that does not say what it holds is judged by its name and its neighbours.
    """
    given, headed = _read(path, kind)
    values, name = np.asarray(given.values), given.name
    if not headed:
        named = _kinds_in(os.path.basename(os.path.splitext(path)[0]))
        if named and kind not in named:
            advice = f"if that is right, add a first line `{kind}`"
            raise InputError(f"{name}: by its name it holds the {named[0]}, but is given as the {kind}; {advice}")
        if kind == "aperture" and values.max() < _LEAST_APERTURE:
            log.warning("%s: apertures of at most %.3g m; are these permeabilities?", name, values.max())
    if kind != "aperture" and os.fspath(path) != "-":
        _compare_with_apertures(path, values, kind)
    return given


def _read(path: PathLike, kind: str) -> tuple[PerFracture, bool]:
    """The values, and whether the file says that they are of this kind."""
    text, name = read_text(path), display_name(path)
    named = named_columns(text, name, [kind], ["id"])
    beside = None
    if named is None:
        table, lines, headed = _plain_table(text, name, kind)
        ids, values = table[:, 0] if table.shape[1] == 2 else None, table[:, -1] * _factor(text, lines[0], name, kind)
    else:
        (columns, lines), headed = named, True
        ids, values = columns.get("id"), columns[kind]
        with suppress(InputError):  # a column that was not asked for may hold anything
            beside = named_columns(text, name, ["permeability"]) if kind == "aperture" else None
    if values.min() <= 0:
        raise fault(name, int(lines[values.argmin()]), f"the {kind} must be positive, not {values.min():g}")
    numbers = None if ids is None else integers(ids, lines, name, "a fracture id")
    return PerFracture(values, numbers, name, beside and PerFracture(beside[0]["permeability"], numbers, name)), headed


def _kinds_in(text: str) -> list[str]:
    """The properties that the words of a title or a file's name mention."""
    kinds = (Heading.of(word).hydraulic for word in re.findall(r"[a-z]+", text[:2000].lower()))
    return [kind for kind in kinds if kind]


def _factor(text: str, first: int, name: str, kind: str) -> float:
    """What makes SI of the values, by a unit in the titles or comments above line `first`."""
    for line in text.split("\n", first)[: first - 1][-20:]:
        for heading in [*headings_of(line), Heading.of(line.strip(" \t#,;\"'"))]:
            if heading.unit and (heading.hydraulic == kind or heading.unit in UNITS[kind]):
                with naming(name):
                    return heading.factor(kind)
    return 1.0


def _compare_with_apertures(path: PathLike, values: Floats, kind: str) -> None:
    """Check a file against the aperture.dat of the dfnWorks folder that it is in, if any."""
    beside = os.path.join(os.path.dirname(path), DFNWORKS_FILES["aperture"])
    try:
        apertures = np.asarray(_read(beside, "aperture")[0].values) if os.path.isfile(beside) else np.empty(0)
    except InputError:
        return
    if apertures.shape != values.shape or not 1e-30 < apertures.min() <= apertures.max() < 1e30:
        return
    for other, expected in (("aperture", apertures), ("permeability", apertures**2 / 12)):
        if other != kind and len(np.unique(values)) > 1 and np.allclose(values, expected, rtol=1e-4, atol=0):
            raise InputError(f"{path}: by {beside} it holds the {other}, but is given as the {kind}")
    twelfth = np.isclose(values, Water().cubic_factor * apertures**3 / 12, rtol=0.01, atol=0)
    if kind == "transmissivity" and twelfth.any():
        log.warning(
            "%s: %d of its %d values are 12 times smaller than the cubic law of %s, as dfnWorks 2.6 to 2.10 write "
            "them for a family that is given by permeability; give that file to --aperture instead",
            path, twelfth.sum(), len(values), beside,
        )  # fmt: skip


def _plain_table(text: str, name: str, kind: str) -> tuple[Floats, Ints, bool]:
    """A column of values, perhaps after one of ids; the line of each row; and whether the file names their kind."""
    content = content_lines(text)
    rows = parse_rows(text, name, one_column=not _commas_separate(content, name))
    widths = np.diff(rows.offsets)
    if not len(widths):
        raise InputError(f"{name}: it holds no numbers")
    if (widths != widths[0]).any():
        row = int((widths != widths[0]).argmax())
        raise fault(name, int(rows.lines[row]), f"{widths[row]} values, where the first row has {widths[0]}")
    table, lines = rows.values.reshape(len(widths), -1), rows.lines
    zoned = table.shape[1] >= 4 and not table[:, 1:3].any()
    titles = " ".join(line.text for line in content if line.number < lines[0])
    holds = ["ids"] if role_of(Heading.of(titles)) == "id" else _kinds_in(titles)
    # dfnWorks numbers fractures from -7 down, except in transmissivity.dat, which some versions head "aperture".
    first_zone = 0 if table[:, 0].max() == 0 else -7
    if zoned and first_zone == 0:
        holds = ["transmissivity"]
    elif zoned and table.shape[1] == 6:  # kx, ky and kz
        holds = ["permeability"]
    if holds and kind not in holds:
        raise InputError(f"{name}: it holds the {holds[0]}, but is given as the {kind}")
    if zoned and table.shape[1] in (4, 6):
        if (uneven := (table[:, 3:] != table[:, 3:4]).any(axis=1)).any():
            raise fault(name, int(lines[uneven.argmax()]), "the three permeabilities of a fracture must be equal")
        order = np.argsort(-table[:, 0], kind="stable")
        wrong = table[order, 0] != first_zone - np.arange(len(table))
        if wrong.any():
            raise fault(name, int(lines[order][wrong.argmax()]), "the zones must be -7, -8, -9 and so on, each once")
        return table[order, 3:4], lines[order], bool(holds)
    if len(table) == 1 and not zoned:
        return table.T, np.repeat(lines, table.size), bool(holds)
    if table.shape[1] > 2:
        cause = f"expected one value a line, `id value`, dfnWorks' `-7 0 0 value`, or a column headed {kind}"
        raise fault(name, int(lines[0]), f"{table.shape[1]} values in a row; {cause}")
    return table, lines, bool(holds)


def _commas_separate(content: Sequence[Line], name: str) -> bool:
    """Whether commas stand between values. With no decimal point anywhere they are decimal marks, unless the digits
    before them count the rows, which leaves it open."""
    lines = [line for line in content if not is_title(line.text)]
    if any("." in line.text for line in lines):
        return True
    starts = [re.match(r"([0-9]{1,16}),", line.text) for line in lines]
    ids = [int(start[1]) for start in starts if start]
    if len(ids) == len(lines) > 1 and ids == list(range(ids[0], ids[0] + len(ids))):
        cause = "the commas may separate an id from a value, or be decimal marks: write the values with a point"
        raise fault(name, lines[0].number, cause)
    return False
