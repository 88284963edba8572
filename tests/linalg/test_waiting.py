"""A factorization says that it is under way."""

import pytest
from flows import ALONG_X, SOLVERS, demo_mesh

from dfnagg import Problem, solve
from dfnagg.runtime import progress


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_factorization_is_named_while_it_lasts(solver):
    told = []
    token = progress.observer.set(lambda *step: told.append(step))
    try:
        solve(demo_mesh(), Problem(boundaries=ALONG_X), solver=solver, bounds=False)
    finally:
        progress.observer.reset(token)
    label = "preparing multigrid" if solver == "amg" else "factorizing"
    assert told.index((label, 0, 1)) < told.index((label, 1, 1))
