"""The limit on unknowns, which by default follows the memory at hand."""

import logging
import math

import pytest
from flows import ALONG_X
from shapes import network1

from dfnagg import NotAccurate, Problem, Time, solve_adaptively
from dfnagg.adaptivity import budget
from dfnagg.options import Accuracy

STEADY = Problem(boundaries=ALONG_X)


def budget_in(monkeypatch, memory, problem=STEADY, **options):
    monkeypatch.setattr(budget, "memory_limit", lambda: (memory, "Slurm grants the job"))
    return budget.Budget.of(Accuracy(0.1, **options), problem, 3)


def test_the_limit_follows_the_memory_unless_it_is_given(monkeypatch):
    assert budget_in(monkeypatch, 64e9).unknowns > 3.9 * budget_in(monkeypatch, 16e9).unknowns
    assert str(budget_in(monkeypatch, 16e9)).endswith(", as Slurm grants the job 16 GB")
    assert str(budget_in(monkeypatch, 16e9, max_unknowns=5000)) == "--max-unknowns is 5,000"


def test_the_released_limit_is_kept_wherever_it_fitted(monkeypatch):
    transient = Problem(boundaries=ALONG_X, time=Time(end=1, storativity=1))
    for memory, problem in ((6e9, STEADY), (16e9, transient), (math.inf, STEADY)):
        assert budget_in(monkeypatch, memory, problem).unknowns >= 4_000_000


def test_an_accuracy_out_of_reach_is_announced_after_the_first_mesh(caplog):
    caplog.set_level(logging.INFO, "dfnagg")
    with pytest.raises(NotAccurate, match="--max-unknowns is 3,000"):
        solve_adaptively(network1(), STEADY, 1e-7, 1, max_unknowns=3000)
    assert caplog.text.count("is likely to take over") == 1
    assert caplog.text.index("is likely to take over") < caplog.text.index("mesh 2:")
