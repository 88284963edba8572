"""Files with one transmissivity, aperture or storativity for each fracture."""

import re
from collections.abc import Sequence

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError
from dfnagg.flow.problem.values import PerFracture
from dfnagg.io.files import PathLike, display_name
from dfnagg.io.tables import named_columns
from dfnagg.io.text import Line, content_lines, fault, integers, is_title, parse_rows, read_text

_KINDS = ("transmissivity", "aperture", "permeability", "storativity")
_ID = r"(fracture|frac)?[ _]?(id|number|no\.?)|fracture"


def read_property(path: PathLike, kind: str = "transmissivity") -> PerFracture:
    """Read one value a line (or all on one line), `id value` rows, a column headed by its kind, or dfnWorks' zones."""
    text, name = read_text(path), display_name(path)
    named = named_columns(text, name, [kind], [_ID])
    if named is None:
        table, lines = _plain_table(text, name, kind)
        ids, values = table[:, 0] if table.shape[1] == 2 else None, table[:, -1].copy()
    else:
        (values, *others), lines = named
        ids = others[0] if others else None
    if values.min() <= 0:
        raise fault(name, int(lines[values.argmin()]), f"the {kind} must be positive, not {values.min():g}")
    return PerFracture(values, None if ids is None else integers(ids, lines, name, "a fracture id"), name)


def _plain_table(text: str, name: str, kind: str) -> tuple[Floats, Ints]:
    """A column of values, perhaps after one of ids, and the line of each row."""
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
    titles = " ".join(line.text for line in content if line.number < lines[0]).lower()
    holds = ["ids"] if re.fullmatch(_ID, titles.strip("\"',; ")) else [word for word in _KINDS if word in titles]
    # dfnWorks numbers fractures from -7 down, except in transmissivity.dat, which some versions head "aperture".
    first_zone = 0 if table[:, 0].max() == 0 else -7
    if zoned and first_zone == 0:
        holds = ["transmissivity"]
    if holds and kind not in holds:
        raise InputError(f"{name}: it holds the {holds[0]}, but is given as the {kind}")
    if zoned and table.shape[1] == 4:
        order = np.argsort(-table[:, 0], kind="stable")
        wrong = table[order, 0] != first_zone - np.arange(len(table))
        if wrong.any():
            raise fault(name, int(lines[order][wrong.argmax()]), "the zones must be -7, -8, -9 and so on, each once")
        return table[order, 3:], lines[order]
    if len(table) == 1 and not zoned:
        return table.T, np.repeat(lines, table.size)
    if table.shape[1] > 2:
        cause = f"expected one value a line, `id value`, dfnWorks' `-7 0 0 value`, or a column headed {kind}"
        raise fault(name, int(lines[0]), f"{table.shape[1]} values in a row; {cause}")
    return table, lines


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
