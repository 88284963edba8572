"""An enclosure holds every value that a formula takes, and tightens quickly."""

import numpy as np
import pytest

from dfnagg.formulas.enclosure import enclose
from dfnagg.formulas.formula import OPERATIONS
from dfnagg.formulas.parsing import parse_formula

BINARY = [name for name, rule in OPERATIONS.items() if rule.arity == 2]


def random_text(rng, depth, name=None):
    if depth == 0:
        return str(rng.choice(["x", "y", "x", "y", "(x - y)", "2", "3", "(-1)", "(-2)", "0.5"]))
    name = name or rng.choice(list(OPERATIONS))
    a, b = (random_text(rng, rng.integers(depth)) for _ in range(2))
    if name not in BINARY:
        return f"{name}({a})"
    return f"{name}({a}, {b})" if name.isalnum() else f"({a} {name} {b})"


@pytest.mark.parametrize("name", OPERATIONS)
def test_samples_lie_inside(name):
    rng, checked = np.random.default_rng(list(name.encode())), 0
    for _ in range(60):
        text = f"{random_text(rng, 3, name).replace('2', '(2 + 0.1*x)', rng.integers(2))} + x".replace(
            "atan(2 + 0.1*x)(", "atan2("
        )
        try:
            formula = parse_formula(text)
        except ValueError:
            continue
        vertices = rng.normal(size=(2, 1, 100)) * 2 + rng.normal(size=(2, 3, 100)) * 10 ** rng.uniform(-3, 0.7, 100)
        vertices[:, 0, :20] = vertices[:, 0, :20].round()
        weights = np.vstack([np.eye(3), rng.dirichlet([0.5] * 3, 60)])
        values = formula.evaluate(dict(zip("xy", weights @ vertices, strict=True)))
        found = enclose(formula, dict(zip("xy", vertices, strict=True)))
        with np.errstate(all="ignore"):
            known = found.known & np.isfinite(values).all(axis=0)
            slack = 1e-9 * (1 + np.abs(found.low) + np.abs(found.high))
            inside = (values >= found.low - slack) & (values <= found.high + slack)
            inside &= np.abs(values - weights @ found.values) <= found.radius + slack
        assert inside[:, known].all(), text
        checked += known.sum()
    assert checked > 500


def test_it_tightens_with_the_square_of_the_size_and_knows_jumps_and_poles():
    triangles = np.array([[0, 1, 0], [0, 0, 1]])[..., None] * [0.1, 0.01] + 0.45
    variables = dict(zip("xy", triangles, strict=True))
    smooth = enclose(parse_formula("sin(3*x) * exp(x*y) / (1 + x^2) + abs(y)"), variables)
    assert 70 < smooth.radius[0] / smooth.radius[1] < 140 and not smooth.jumps.any()
    assert enclose(parse_formula("x * floor(2*y)"), variables).jumps.tolist() == [True, False]
    assert enclose(parse_formula("1 / (x - 0.5)"), variables).known.tolist() == [False, True]
    assert enclose(parse_formula("sign(x + y - 0.8) * (x - 2*y)"), variables).radius.max() < 1e-14
