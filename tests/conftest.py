"""Skips the tests marked `mpi` where they cannot run, and adds --no-skips, under which any skip fails the run."""

import importlib.util
import logging
import shutil

import pytest


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")


@pytest.fixture(autouse=True)
def _untouched_logger():
    """A command that is run in this process sets the level, which would show later tests more messages."""
    yield
    logging.getLogger("dfnagg").setLevel(logging.NOTSET)


def pytest_runtest_setup(item):
    if item.get_closest_marker("mpi") and not (
        shutil.which("mpiexec") and all(map(importlib.util.find_spec, ("petsc4py", "mpi4py")))
    ):
        pytest.skip("no mpiexec, or not the petsc extra")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("no_skips"):
        report.outcome, report.longrepr = "failed", f"--no-skips: {report.longrepr[-1]}"
    return report
