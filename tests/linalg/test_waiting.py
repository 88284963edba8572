"""A factorization says that it is under way."""

import pytest
from flows import SOLVERS, progress_of_a_solve


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_factorization_is_named_while_it_lasts(solver):
    told = progress_of_a_solve(solver)
    label = "preparing multigrid" if solver == "amg" else "factorizing"
    assert told.index((label, 0, 1)) < told.index((label, 1, 1))
