"""The one syntax of inequalities, and its two users: `--clip` and the conditions on a place."""

import numpy as np
import pytest

from dfnagg.cli.clip_option import half_spaces
from dfnagg.flow.problem.places import check_place
from dfnagg.formulas.inequalities import Inequality, parse_inequalities, split_at_word

SIGNS = [
    ("<", True, True),
    ("<=", True, False),
    ("\u2264", True, False),
    (">", False, True),
    (">=", False, False),
    ("\u2265", False, False),
]


@pytest.mark.parametrize("sign, is_less, is_strict", SIGNS)
def test_a_sign_means_the_same_to_a_clip_and_to_a_condition(sign, is_less, is_strict):
    text = f"z{sign}2"
    assert parse_inequalities(text) == [Inequality("z", "2", is_less, is_strict)]
    assert half_spaces(text) == [[0, 0, 1, 2] if is_less else [0, 0, -1, -2]]
    below_on_above = np.array([(0, 0, 1.0), (0, 0, 2), (0, 0, 3)])
    holds = check_place(f"xmin and {text}").criterion.holds(below_on_above, 1e-12)
    assert holds.tolist() == [is_less, not is_strict, not is_less]


def test_a_chain_shares_its_middle_sides():
    assert [inequality[:3] for inequality in parse_inequalities("1<x>=y<4")] == [
        ("1", "x", True),
        ("x", "y", False),
        ("y", "4", True),
    ]


@pytest.mark.parametrize("text", ["", "x", "x=1", "x<", " <1", "x=<1", "x<>1", "x<<1", "x<==1", "x<1=y"])
def test_what_is_no_chain(text):
    assert parse_inequalities(text) == []


def test_only_whole_words_outside_brackets_split_a_text():
    assert split_at_word("or", "floor(x) > 1 OR (y > 1 or z > 1)") == ["floor(x) > 1", "(y > 1 or z > 1)"]
