"""What a solve does not spend time on: clusters that nothing acts on, and tables that nobody reads."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from flows import ALONG_X, ALONG_X_OPTIONS, conformed
from shapes import JUNCTIONS
from support import cli_report

from dfnagg.errors import InputError
from dfnagg.flow.bounds.intervals import needs_solves
from dfnagg.flow.model import inactive
from dfnagg.flow.problem import Boundary, Problem, Well
from dfnagg.flow.results import balance
from dfnagg.flow.stage import solve
from dfnagg.io.meshes import write_mesh
from dfnagg.linalg.system import System

WELL = Well([(0.4, 0.5, -1), (0.4, 0.5, 1)], 0.01, rate=1)
PROBLEMS = [
    (Problem(aperture=[1e-4, 2e-4, 3e-4, 4e-4, 5e-4], boundaries=ALONG_X), 1),
    (Problem([[2, 1, 0], [1, "3 + x^2", 0], [0, 0, 1]], exact="x * y", boundaries=ALONG_X), 2),
    (Problem(source=1, boundaries=ALONG_X, wells=[WELL]), 2),
]


@pytest.fixture(scope="module")
def mesh():
    return conformed(JUNCTIONS["with an island"][0], size=0.3)


def assert_same(one, other):
    if isinstance(one, dict):
        assert list(one) == list(other)
        for key in one.keys() - {"seconds", "condition"}:
            assert_same(one[key], other[key])
    elif isinstance(one, list):
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    else:
        assert one == (other if isinstance(one, str) else pytest.approx(other, rel=1e-9, abs=1e-12, nan_ok=True))


@pytest.mark.parametrize(("problem", "order"), PROBLEMS)
def test_leaving_out_inactive_cells_changes_no_result(monkeypatch, mesh, problem, order):
    lean = solve(mesh, problem, order, diagnostics=True)
    monkeypatch.setattr(inactive, "_reached_clusters", lambda _, is_touched: np.ones_like(is_touched))
    full = solve(mesh, problem, order, diagnostics=True)
    assert set(lean.model.mesh.fracture) == {1, 2, 3} and set(full.model.mesh.fracture) == {1, 2, 3, 4, 5}
    for name in ("report", "cell_data", "point_data", "field_data"):
        assert_same(getattr(lean.mesh, name), getattr(full.mesh, name))
    assert (lean.linear_system()[0] != full.linear_system()[0]).nnz == 0


def test_faults_in_inactive_cells_are_still_named(mesh):
    with pytest.raises(InputError, match="passes through the network"):
        solve(mesh, Problem(boundaries=[Boundary("xmin", head=1), Boundary("x = 0.123", head=0)]))
    cell = np.flatnonzero(mesh.fracture == 5)[0]
    connectivity = mesh.connectivity.copy()
    ring = connectivity[mesh.offsets[cell] : mesh.offsets[cell + 1]]
    ring[:] = ring[::-1]
    with pytest.raises(InputError, match=f"cell {cell} of fracture 5 is flat"):
        solve(replace(mesh, connectivity=connectivity), Problem(boundaries=ALONG_X))


def test_tables_are_built_once_and_only_when_read(monkeypatch, mesh):
    calls = []
    trace_flows = balance.trace_flows
    monkeypatch.setattr(balance, "trace_flows", lambda *given: calls.append(1) or trace_flows(*given))
    solution = solve(mesh, Problem(boundaries=ALONG_X), bounds=False)
    assert solution.flow["xmin"] > 0 and solution.report["balance"]["error"] < 1e-9 and not calls
    plain = json.loads(json.dumps(solution.report))
    assert plain == solution.report == pickle.loads(pickle.dumps(solution.mesh.report)) and len(calls) == 1
    assert [row["flow"] for row in plain["trace_flows"]] == solution.tables["traces"]["flow"].tolist()


def test_a_report_without_tables(tmp_path, mesh):
    write_mesh(mesh, tmp_path / "m.vtu")
    options = *ALONG_X_OPTIONS, "--no-bounds", "--no-tables", "--flows", tmp_path / "f.csv", "-o", tmp_path / "h.vtu"
    report = cli_report(tmp_path, "solve", tmp_path / "m.vtu", *options)
    assert report["nnz"] > report["dofs"] and not {"fracture_flows", "trace_flows"} & set(report)
    assert (tmp_path / "f.csv").read_text().count("\nfracture,") == 5


def test_flow_between_two_heads_is_bounded_without_its_factor(monkeypatch, mesh):
    made = []
    factorize = System.factorize
    monkeypatch.setattr(System, "factorize", lambda *given: made.append(1) or factorize(*given))
    for boundaries, needed in ((ALONG_X, False), ([*ALONG_X, Boundary("ymin", flux=1)], True)):
        made.clear()
        solution = solve(mesh, Problem(boundaries=boundaries))
        assert len(made) == 1 and needs_solves(solution.model, solution.state) == needed
