"""The needs file: a CSV table of what each fracture needs. `dfnagg look` writes it, and a user may edit it."""

import numpy as np

from dfnagg.arrays import Bools
from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, display_name
from dfnagg.io.tables.csv_tables import write_table
from dfnagg.io.text.decoding import read_text
from dfnagg.io.text.lines import fault, integers, parse_rows
from dfnagg.network.needs import Needs
from dfnagg.options import MAX_ORDER

_COLUMNS = ("fracture", "size", "grade", "order")


def write_needs(needs: Needs, path: PathLike) -> None:
    """Write a row for each fracture."""
    write_table(dict(zip(_COLUMNS, (needs.ids, needs.sizes, needs.grades, needs.orders), strict=True)), path)


def read_needs(path: PathLike) -> Needs:
    """The needs in a file that `write_needs` wrote."""
    name = display_name(path)
    text = read_text(path)
    header = text.lstrip().partition("\n")[0]
    if "".join(filter(str.isalpha, header.lower())) != "".join(_COLUMNS):
        raise InputError(f"{name}: this is no file from `dfnagg look`, whose first line is {','.join(_COLUMNS)}")
    rows = parse_rows(text, name)
    if not len(rows.lines):
        raise InputError(f"{name}: it lists no fracture")

    def require(is_good: Bools, rule: str) -> None:
        if not is_good.all():
            raise fault(name, int(rows.lines[is_good.argmin()]), rule)

    require(np.diff(rows.offsets) == len(_COLUMNS), f"a row is the {len(_COLUMNS)} numbers {', '.join(_COLUMNS)}")
    ids, sizes, grades, orders = rows.values.reshape(-1, len(_COLUMNS)).T.copy()
    require((sizes >= 0) & (grades >= 0), "a size or a grade cannot be negative")
    require((sizes > 0) | (grades == 0), "a fracture with the size 0 gets no triangles, so its grade must be 0 too")
    require(np.isin(orders, np.arange(MAX_ORDER + 1)), f"an order is a whole number from 0 to {MAX_ORDER}")
    first = orders[(orders > 0).argmax()]
    require((orders == 0) | (orders == first), f"the solved fractures have one order, which above is {first:g}")
    return Needs(integers(ids, rows.lines, name, "a fracture id"), sizes, grades, orders.astype(np.int64))
