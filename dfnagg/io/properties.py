"""Files with one transmissivity, aperture or storativity for each fracture."""

import re

import numpy as np

from dfnagg.errors import InputError
from dfnagg.flow.values import PerFracture
from dfnagg.io.files import PathLike, display_name
from dfnagg.io.text import content_lines, fault, integers, is_title, parse_rows, read_text

_KINDS = ("transmissivity", "aperture", "permeability", "storativity")
#: dfnWorks numbers its zones -1 to -6 for the faces of the box, and from -7 down for the fractures.
_FIRST_ZONE = -7


def read_property(path: PathLike, kind: str = "transmissivity") -> PerFracture:
    """Read one value a line (or all on one line), `id value` rows, or dfnWorks' zone rows `-7 0 0 value`."""
    text, name = read_text(path), display_name(path)
    first = next(iter(content_lines(text)), None)
    if first is not None and is_title(first.text):
        named = [word for word in _KINDS if re.search(word, first.text, re.I)]
        if named and kind not in named:
            raise fault(name, first.number, f"its heading says {named[0]}, but it is given as the {kind}")
    rows = parse_rows(text, name, one_column=not _has_id_column(text))
    widths = np.diff(rows.offsets)
    if not len(widths):
        raise InputError(f"{name}: it holds no numbers")
    if (widths != widths[0]).any():
        row = int((widths != widths[0]).argmax())
        raise fault(name, int(rows.lines[row]), f"{widths[row]} values, where the first row has {widths[0]}")
    table, lines, ids = rows.values.reshape(len(widths), -1), rows.lines, None
    zoned = table.shape[1] >= 4 and not table[:, 1:3].any()
    if zoned and table.shape[1] == 4:
        order = np.argsort(-table[:, 0], kind="stable")
        table, lines = table[order], lines[order]
        wrong = table[:, 0] != _FIRST_ZONE - np.arange(len(table))
        if wrong.any():
            raise fault(name, int(lines[wrong.argmax()]), "the zones must be -7, -8, -9 and so on, each once")
    elif len(table) == 1 and not zoned:
        table, lines = table.T, np.repeat(lines, table.size)
    elif table.shape[1] == 2:
        ids = integers(table[:, 0], lines, name, "a fracture id")
    elif table.shape[1] != 1:
        cause = "expected one value a line, `id value`, or dfnWorks' `-7 0 0 value`"
        raise fault(name, int(lines[0]), f"{table.shape[1]} values in a row; {cause}")
    values = table[:, -1].copy()
    if values.min() <= 0:
        raise fault(name, int(lines[values.argmin()]), f"the {kind} must be positive, not {values.min():g}")
    return PerFracture(values, ids, name)


def _has_id_column(text: str) -> bool:
    """Whether commas separate ids from values, and are not decimal marks: the rows then start with different ids.

    Scientific notation with a decimal comma can start with different digits too, but ids come in ascending order.
    """
    lines = [line.text for line in content_lines(text) if not is_title(line.text)]
    starts = [re.match(r"([0-9]{1,16}),", line) for line in lines]
    ids = [int(start[1]) for start in starts if start]
    counted = len(ids) == len(lines) > 1 and ids == list(range(ids[0], ids[0] + len(ids)))
    return counted or any("," in line and "." in line for line in lines)
