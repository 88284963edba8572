"""Checks that several readers share: numbered points, the option --extrude, and counts of fractures."""

from collections.abc import Sequence

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError
from dfnagg.io.text.lines import Line, fault
from dfnagg.options import Reading


def positions_of_ids(ids: Floats, wanted: Floats, lines: Sequence[Line], name: str) -> Ints:
    """The position in `ids` of each number in `wanted`, whose row `i` stands on `lines[i]` of the file `name`."""
    order = np.argsort(ids)
    is_repeated = ids[order[1:]] == ids[order[:-1]]
    if is_repeated.any():
        raise InputError(f"two points or cells have the number {ids[order[is_repeated.argmax()]]:.16g}")
    positions: Ints = order[np.searchsorted(ids, wanted, sorter=order).clip(max=len(ids) - 1)]
    is_unknown = ids[positions] != wanted
    if is_unknown.any():
        line = lines[is_unknown.any(axis=1).argmax()]
        raise fault(name, line.number, f"nothing has the number {wanted[is_unknown][0]:.16g}")
    return positions


def refuse_extrude(reading: Reading) -> None:
    """Refuse the option --extrude. Readers call this once they know that their file is in three dimensions."""
    if reading.extrude is not None:
        raise InputError("--extrude is for maps of traces in 2D, and this file is in 3D")


def too_many(count: int, limit: int) -> str:
    """The message for more fractures than the limit allows."""
    return f"{count:,} fractures are more than the limit of {limit:,}; --max-fractures raises it"


def check_declared(declared: int, limit: int, name: str, line: int) -> None:
    """Refuse too high a count of fractures at the top of a file, before reading what follows."""
    if declared > limit:
        raise fault(name, line, too_many(declared, limit))


def check_found(declared: int, found: int, name: str, line: int) -> None:
    """Refuse a file that holds another number of fractures than it declares on `line`."""
    if found != declared:
        hint = "; was it cut short?" if found < declared else ""
        raise fault(name, line, f"the count of fractures is {declared}, but the file holds {found}{hint}")
