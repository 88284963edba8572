"""Tables of numbers are written exactly as Python writes each number."""

from itertools import pairwise

import numpy as np

from dfnagg.io.text.number_format import fill, format_ragged, format_table

LIMITS = [1e-100, 1e-9, 1e-5, 1e-4, 1.0, 1e15, 1e16, 2.0**53]
SPECIAL = [0.0, -0.0, np.nan, np.inf, -np.inf, 5e-324, *LIMITS, *np.nextafter(LIMITS, 0), *np.nextafter(LIMITS, np.inf)]


def awkward_values():
    random = np.random.default_rng(1)
    values = random.normal(size=90_000) * 10.0 ** random.integers(-12, 19, 90_000)
    values[::7] = values[::7].round(2)
    values[: 3 * len(SPECIAL) : 3] = SPECIAL
    return values


def lines_of(blocks):
    return "\n".join(blocks).split("\n")


def test_a_table_is_as_python_writes_it():
    table = awkward_values().reshape(3, -1).T
    ids = np.random.default_rng(2).integers(-(2**63), 2**63, len(table))
    expected = [f"é {x!r},{number} [{y!r}, {z!r}]" for number, (x, y, z) in zip(ids, table.tolist(), strict=True)]
    assert lines_of(format_table("é %r,%d [%r, %r]", table, ids)) == expected


def test_ragged_lists_are_as_python_writes_them():
    offsets = np.unique([0, 90_000, *np.random.default_rng(3).integers(90_000, size=9000)])
    for place, entries in (("%r;", awkward_values()), ("%d;", np.arange(-5, 89_995))):
        expected = ["".join(f"{entry!r};" for entry in entries[a:b].tolist()) for a, b in pairwise(offsets)]
        assert lines_of(format_ragged(place.__mul__, offsets, entries)) == expected


def test_single_precision_keeps_its_exact_value_and_no_rows_give_no_text():
    assert fill("%r", np.float32([0.1])) == "0.10000000149011612"
    assert list(format_table("%r %r %r", np.empty((0, 3)))) == []
