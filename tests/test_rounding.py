"""Rounded values and intervals still tell the truth."""

import json
import math

import numpy as np
import pytest

from dfnagg.rounding import format_estimate, format_interval, format_value, format_within


def test_a_value_stays_in_its_interval_and_has_its_digits():
    random = np.random.default_rng(1)
    for _ in range(3000):
        value = float(random.choice([-1, 1]) * 10 ** random.uniform(-30, 30))
        below, above = (abs(value) * 10 ** random.uniform(-9, 2) * random.uniform(0, 1, 2).round(1)).tolist()
        low, high = json.loads(format_interval(value - below, value + above))
        shown = float(format_within(value, value - below, value + above))
        assert low <= value - below and value + above <= high and low <= shown <= high
        assert abs(shown - value) <= max((below + above) / 2, 5e-7 * abs(value))
        if 1e-5 < (below + above) / abs(value) < 0.5:
            assert float(f"{shown:.{3 + int(math.log10(abs(value) / (below + above)))}g}") == shown


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((1.872874, 1.8213, 1.8741), "1.87"),
        ((1 / 3, 1 / 3, 1 / 3), "0.3333333"),
        ((-1e-5, -1e-5, -1e-5), "-1e-05"),
        ((-0.0, 0.0, 0.0), "0"),
        ((-1e-20, -0.1, 0.1), "0"),
        ((5.43219, -math.inf, math.inf), "5.432"),
        ((math.nan, math.nan, math.nan), "nan"),
    ],
)
def test_values_with_intervals(numbers, text):
    assert format_within(*numbers) == text


def test_values_without():
    assert [format_value(-0.0123456, spread) for spread in (5.0, 0.0, math.nan, 2e-3)] == ["-0.01235"] * 3 + [
        "-0.012346"
    ]
    assert format_value(1000.0123456, 1e-300) == "1000.012"
    assert [format_estimate(0.123456, error) for error in (0.5, 0.003, 1e-9, math.nan)] == [
        "0.12",
        "0.123",
        *["0.1235"] * 2,
    ]
