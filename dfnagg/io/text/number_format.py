"""Writes numbers as the shortest text that reads back as exactly their values, which is what `repr` gives."""

from collections.abc import Iterator

import numpy as np

from dfnagg.arrays import Floats

#: The rows that are turned into text at once.
_BLOCK_ROWS = 20_000
#: Between these sizes, `repr` writes no exponent.
_PLAIN_SIZES = (1e-4, 1e16)


def format_numbers(values: Floats, separator: str = " ") -> str:
    """Some values as one text."""
    return separator.join(map(repr, values.ravel().tolist()))


def format_rows(table: Floats, separator: str = " ") -> Iterator[str]:
    """`format_numbers` of each row of a table, or of each value of a column, but several times faster.

    >>> list(format_rows(np.array([(1, 0.1), (-2.5e-7, np.nan)]), "; "))
    ['1.0; 0.1', '-2.5e-07; nan']
    """
    for start in range(0, len(table), _BLOCK_ROWS):
        block = np.ascontiguousarray(table[start : start + _BLOCK_ROWS], float)
        yield from _format_block(block.reshape(len(block), -1), separator)


def _format_block(block: Floats, separator: str) -> list[str]:
    """orjson finds the digits that `repr` does, but spells exponents otherwise, and has no NaN or infinity."""
    import orjson

    nested_lists = orjson.dumps(block, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    rows = nested_lists[2:-2].replace(",", separator).split(f"]{separator}[")

    least, most = _PLAIN_SIZES
    sizes = np.abs(block)
    is_plain = (sizes == 0) | ((sizes >= least) & (sizes < most))
    others = np.flatnonzero(~is_plain.all(axis=1))
    for row, values in zip(others.tolist(), block[others].tolist(), strict=True):
        rows[row] = separator.join(map(repr, values))
    return rows
