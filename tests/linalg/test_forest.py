"""Flows on a spanning forest, against the incidence matrix of its graph."""

import numpy as np
import pytest

from dfnagg.linalg.spanning_forest import SpanningForest


@pytest.mark.parametrize("seed", range(5))
def test_flows_balance_and_cycles_span_all_that_keeps_them_so(seed):
    rng = np.random.default_rng(seed)
    ends = rng.integers(0, 30, (40, 2))
    ground = np.where(rng.random(30) < 0.1, 0, -1)
    incidence = np.eye(30)[ends[:, 0]].T - np.eye(30)[ends[:, 1]].T
    forest = SpanningForest(ends, 10 ** rng.uniform(-20, 20, 40), ground)
    start = rng.normal(size=30)
    left = start.copy()
    assert start + incidence @ forest.balance(left) == pytest.approx(left)
    held = incidence[ground < 0]
    cycles = forest.cycles().toarray()
    assert np.count_nonzero(left[ground < 0]) == len(held) - np.linalg.matrix_rank(held)
    assert not (held @ cycles.T).any() and np.linalg.matrix_rank(cycles) == 40 - np.linalg.matrix_rank(held)


def test_water_takes_the_way_of_least_resistance():
    forest = SpanningForest(np.array([(0, 1), (1, 2), (0, 2)]), np.array([1.0, 2.0, 50.0]), np.array([-1, -1, 0]))
    assert forest.balance(np.array([1.0, 0, 0])).tolist() == [-1, -1, 0]
