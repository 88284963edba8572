"""Tables of numbers are written exactly as Python writes each number."""

import numpy as np
import pytest

from dfnagg.io.text.number_format import format_rows

LIMITS = [1e-5, 1e-4, 1.0, 1e15, 1e16, 2.0**53]
SPECIAL = [0.0, -0.0, np.nan, np.inf, -np.inf, 5e-324, *LIMITS, *np.nextafter(LIMITS, 0), *np.nextafter(LIMITS, np.inf)]


@pytest.mark.parametrize("separator", [" ", ",", ", "])
def test_rows_are_as_repr_writes_them(separator):
    random = np.random.default_rng(1)
    values = random.normal(size=90_000) * 10.0 ** random.integers(-7, 19, 90_000)
    values[::7] = values[::7].round(2)
    values[: 3 * len(SPECIAL) : 3] = SPECIAL
    table = values.reshape(-1, 3)
    assert list(format_rows(table, separator)) == [separator.join(map(repr, row)) for row in table.tolist()]
    assert list(format_rows(table[:, 0])) == [repr(value) for value in table[:, 0].tolist()]


def test_single_precision_keeps_its_exact_value_and_no_rows_give_no_text():
    assert list(format_rows(np.float32([0.1]))) == ["0.10000000149011612"]
    assert list(format_rows(np.empty((0, 3)))) == []
