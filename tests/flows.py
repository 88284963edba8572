"""What the tests of the solve stage share: conforming meshes, and ways to read results."""

import csv
import importlib.util
from functools import cache

import numpy as np
import pytest
from shapes import network, network1
from support import ROOT

from dfnagg import Problem, solve
from dfnagg.agglomeration.stage import agglomerate
from dfnagg.conforming.stage import conform
from dfnagg.flow.problem import Boundary
from dfnagg.io.networks import read_network
from dfnagg.meshing.stage import mesh_network
from dfnagg.runtime import progress

CONFIGS = ROOT / "configs"
ALONG_X = (Boundary("xmin", head=1), Boundary("xmax", head=0))
ALONG_X_OPTIONS = ("--head", "xmin=1", "--head", "xmax=0")

_NEEDS_CHOLMOD = pytest.mark.skipif(importlib.util.find_spec("sksparse") is None, reason="no scikit-sparse")
SOLVERS = [pytest.param("cholmod", marks=_NEEDS_CHOLMOD), "superlu", "amg"]


def conformed(source, lambda_=1.0, **sizing):
    """The mesh of a network, or of a list of polygons, ready to solve."""
    source = network(*source) if isinstance(source, list | tuple) else source
    return conform(agglomerate(mesh_network(source, **sizing), lambda_=lambda_))


@cache
def network1_mesh(max_area, lambda_=1.0):
    """The mesh of the paper's Network 1, which has three fractures."""
    return conformed(network1(), lambda_, max_area=max_area)


@cache
def demo_mesh(size=1.5):
    """The mesh of data/demo.dat, which has 30 fractures."""
    return conformed(read_network(ROOT / "data" / "demo.dat"), size=size)


def polynomial(degree):
    """A polynomial in which every monomial of x, y and z up to the degree appears."""
    return f"(0.7 + 0.3*x - 0.4*y + 0.5*z)^{degree} + (0.2*x + 0.6*y - 0.1*z - 0.3)^{degree}"


def relative_h1(report):
    """The error of the gradient, as a share of its norm."""
    return report["errors"]["h1"] / report["norms"]["h1"]


def slope(sizes, errors):
    """The observed order of convergence: the slope of the best line through log(error) against log(size)."""
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def read_csv(source):
    """The rows of a CSV file, or of its bytes."""
    text = source.decode() if isinstance(source, bytes) else source.read_text()
    return list(csv.DictReader(text.splitlines()))


def progress_of_a_solve(solver):
    """Each (label, done, total) that a solve of the demo network reports as its progress."""
    told = []
    token = progress.observer.set(lambda *step: told.append(step))
    try:
        solve(demo_mesh(), Problem(boundaries=ALONG_X), solver=solver, bounds=False)
    finally:
        progress.observer.reset(token)
    return told
