"""The formula language: its values, its derivatives, its limits, and what fuzzing it must never find."""

import math
import random

import numpy as np
import pytest

from dfnagg.errors import InputError
from dfnagg.formulas.formula import ONE, OPERATIONS
from dfnagg.formulas.parsing import MAX_DEPTH, MAX_LENGTH, parse_formula

POINT = {"x": 0.3, "y": 1.7, "z": -0.6, "t": 2.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4), ("2^3^2", 512), ("2**-1", 0.5), ("2*x^2", 0.18), ("1 - 2 - 3", -4), ("8/4/2", 1), ("1/2", 0.5),
        ("--x", 0.3), ("1.0D-3 + .5e1 + 1.", 6.001), ("\u22121", -1), ("Sin(PI/2)", 1), ("ln(e)", 1), ("007", 7),
        ("atan2(1, -1)", 0.75 * math.pi), ("pow(z, 3)", -0.216), ("max(x, y) - min(x, t)", 1.4), ("x\n+ y", 2),
    ],
)  # fmt: skip
def test_values(text, value):
    assert parse_formula(text).evaluate(POINT) == pytest.approx(value)


@pytest.mark.parametrize("name", [name for name in OPERATIONS if name.isalnum()] + ["pow"])
def test_two_derivatives_of_every_function_match_finite_differences(name):
    inner = "1.3 + x*y" if name == "acosh" else "x * sin(y) + 0.1"
    two = name in ("atan2", "hypot", "min", "max", "pow")
    formula = parse_formula(f"{name}({inner}{', y / (1 + x)' * two}) / (2 - x)")
    for _ in range(2):
        derivative = formula.derivative({"x": ONE})
        ahead, behind = (formula.evaluate(POINT | {"x": 0.3 + step}) for step in (1e-6, -1e-6))
        assert derivative.evaluate(POINT) == pytest.approx((ahead - behind) / 2e-6, rel=1e-7, abs=1e-8)
        formula = derivative


def test_whole_powers_of_zero_and_of_negative_numbers_have_derivatives():
    curvature = parse_formula("x^2 + x^1 + x^3").derivative({"x": ONE}).derivative({"x": ONE})
    assert curvature.evaluate({"x": np.array([0.0, -1.0])}).tolist() == [2, -4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "a value is missing"), ("x +", "at its end"), ("(x", r"'\)' is missing"), ("x)", "character 2"),
        ("2x", r"\* is missing before 'x'"), ("x(1)", r"\* is missing"), ("sinn(x)", "did you mean 'sin'"),
        ("sin", "needs brackets"), ("atan2(x)", "takes 2 arguments, not 1"), ("1,5", "decimals with a point"),
        ("T * x", "unknown name 'T'"), ("nan", "not a finite"), ("1e999", "too large"), ("1/0", "not a finite"),
        ("9^9^9^9", "not a finite"), ("(-8)^0.5", "not a finite"), ("x\0", "not allowed"), ("x\u00b2", "unknown name"),
        ("\u0663", "not allowed"), ("__import__('os').getcwd()", "unknown name"), ("x.real", "not allowed"),
        ("[x for x in y]", "not allowed"), ("x if y else z", "missing before 'if'"), ("lambda: 1", "unknown name"),
        ("x < 1", "not allowed"), ("(" * 4000 + "x", "deeper than"), ("-" * 4000 + "x", "deeper than"),
        ("x^" * 4000 + "x", "deeper than"), ("sin(" * 2000, "deeper than"), ("x+" * MAX_LENGTH + "x", "the limit is"),
    ],
    ids=lambda value: ascii(value[:20]),
)  # fmt: skip
def test_what_is_refused(text, message):
    with pytest.raises(InputError, match=message) as caught:
        parse_formula(text)
    assert len(str(caught.value)) < 400


def test_the_largest_formulas_can_be_differentiated_twice():
    count, depth = MAX_LENGTH // 2, MAX_DEPTH - 1
    for text, x, expected in [
        ("*".join("x" * count), 1.0, count * (count - 1)),
        ("sin(" * depth + "x" + ")" * depth, 0.0, 0),
    ]:
        curvature = parse_formula(text).derivative({"x": ONE}).derivative({"x": ONE})
        assert curvature.evaluate({"x": x}) == expected


def random_formula(rng, depth):
    """A formula's text with as few brackets as chance gives it. It means the same in Python."""
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(["x", "y", "z", "0.0", "1.0", "2.0", "3.0", "0.25", "1e-1"])
    a, b = random_formula(rng, depth - 1), random_formula(rng, depth - 1)
    return rng.choice([f"{a}+{b}", f"{a} - {b}", f"{a}*{b}", f"{a}/{b}", f"{a}**2", f"-{a}", f"({a})", f"cos({a})"])


def test_random_formulas_have_the_value_that_python_gives():
    rng, compared = random.Random(0), 0
    for _ in range(1500):
        text = random_formula(rng, 4)
        try:
            expected = eval(text, {"cos": math.cos, **POINT})
        except ArithmeticError:
            continue
        assert parse_formula(text).evaluate(POINT) == pytest.approx(expected, rel=1e-9), text
        compared += 1
    assert compared > 1000


def test_fuzzed_text_gives_a_formula_or_one_message():
    rng, accepted = random.Random(1), 0
    pieces = [
        *"xyzte0129.,()()+-*/^ _=\n\\'\u00bd\u0130\u212a",
        "**",
        "1e308",
        "1e-320",
        "pi",
        *(f"{name}(" for name in OPERATIONS),
    ]
    for _ in range(6000):
        text = list(random_formula(rng, 2))
        for _ in range(rng.randint(1, 3)):
            at = rng.randint(0, len(text))
            text[at : at + rng.randint(0, 1)] = [rng.choice(pieces)]
        try:
            formula = parse_formula("".join(text))
        except InputError as error:
            assert "\n" not in str(error)
            continue
        formula.derivative({"x": ONE}).derivative({"y": ONE}).evaluate(POINT)
        accepted += 1
    assert accepted > 300
