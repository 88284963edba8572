"""The first look at a large network, and what `run`, `mesh`, `solve` and `track` do with it."""

import json
import logging
from functools import cache

import numpy as np
import pytest
from flows import ALONG_X, ALONG_X_OPTIONS, read_csv
from randomproblems import compare_intervals
from shapes import network, strip
from support import ROOT, cli, cli_report

from dfnagg import (
    Boundary,
    Fracture,
    InputError,
    NotAccurate,
    Problem,
    Release,
    Time,
    Well,
    agglomerate,
    conform,
    find_faults,
    generate,
    look,
    mesh_network,
    read_mesh,
    read_needs,
    solve,
    solve_adaptively,
    track,
    write_needs,
    write_network,
)
from dfnagg.adaptivity import first_look, opening

SIDE = 22.0
WELL = Well([(9, 11, 2), (12, 10, 20)], 0.05, rate=-1e-8)
PROBLEMS = {
    "two heads": Problem(boundaries=ALONG_X),
    "a well": Problem(boundaries=[Boundary("xmin", head=100), Boundary("xmax", head=100)], wells=[WELL]),
    "several boundaries": Problem(boundaries=[*ALONG_X, Boundary("zmax and 8 < x < 14", head=3, conductance=1e-7)]),
    "some sources": Problem(boundaries=ALONG_X, fractures={"1-20": Fracture(source=1e-10)}),
    "sources everywhere": Problem(source=1e-11, boundaries=[Boundary("xmin", head=0), Boundary("xmax", head=0)]),
}


@cache
def site():
    """Fractures of many sizes and transmissivities, of which a few carry the water."""
    size = {"distribution": "power-law", "exponent": 2.6, "min": 1, "max": 8}
    transmissivity = {"distribution": "correlated", "factor": 1e-8, "exponent": 1.3, "sigma": 1.5}
    family = {"count": 700, "vertices": 6, "size": size, "transmissivity": transmissivity}
    return generate({"box": [0, 0, 0, SIDE, SIDE, SIDE], "family": [family]}, 4)


@cache
def refined_alike(name):
    """The result from a first mesh that is alike on all fractures."""
    return solve_adaptively(site(), PROBLEMS[name], 0.1, size=100)


def uniform(name):
    return refined_alike(name).solution


def unknowns_spent(result):
    return sum(step["dofs"] for step in result.history)


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(opening, "LARGE_NETWORK", 1)
    monkeypatch.setattr(opening, "LARGE_SOLVE", 0)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("name", PROBLEMS)
def test_it_proves_the_same_values_with_fewer_unknowns(name):
    result = solve_adaptively(site(), PROBLEMS[name], 0.1, None)
    report, whole = result.solution.report, uniform(name).report
    assert report["bounds_proven"] and result.estimate <= 0.1 and len(result.history) <= 2
    assert compare_intervals([report, whole]) >= 3
    share = 0.85 if name == "several boundaries" else 0.65  # a flow that nearly cancels needs most of the network
    assert unknowns_spent(result) < share * unknowns_spent(refined_alike(name))
    assert ("minor" in report) == (name != "sources everywhere")
    assert report["left_out"]["fractures"] == whole["left_out"]["fractures"]
    assert [find_faults(mesh) for mesh in result.meshes.values()] == [[], [], []]


def test_the_backbone_holds_nearly_all_of_the_dissipation():
    needs = look(site(), PROBLEMS["two heads"], 0.1)
    mesh = uniform("two heads").mesh
    energies = np.bincount(mesh.fracture - 1, mesh.field_data["flux_energies"], len(site()))
    assert needs.backbone.mean() < 0.45 and energies[needs.backbone].sum() > 0.98 * energies.sum()


@pytest.mark.usefixtures("as_if_large")
def test_a_look_that_misleads_is_mended_by_refinement(monkeypatch):
    monkeypatch.setattr(first_look, "_MINOR_SHARE", 100.0)
    monkeypatch.setattr(first_look, "_AIM", 100.0)
    monkeypatch.setattr(first_look, "_LEAST_GRADING", 0.0)
    result = solve_adaptively(site(), PROBLEMS["two heads"], 0.05, None)
    assert result.history[0]["estimate"] > 0.5 and result.estimate <= 0.05
    steps = [step | {"bounds_proven": True} for step in result.history]
    assert compare_intervals([*steps, uniform("two heads").report])
    assert sorted(result.meshes["agglomerate"].field_data["parents"]) == list(range(result.meshes["mesh"].cells))


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("option", ["all_fractures", "travel_times"])
def test_every_fracture_gets_a_flow_on_request(option):
    assert "minor" not in solve_adaptively(site(), PROBLEMS["two heads"], 0.3, None, **{option: True}).solution.report


def test_a_modest_network_gets_a_look_but_no_minor_fractures(monkeypatch):
    monkeypatch.setattr(opening, "LARGE_NETWORK", 1)
    report = solve_adaptively(site(), PROBLEMS["two heads"], 0.1, None).solution.report
    assert "minor" not in report and report["dofs"] < 0.6 * uniform("two heads").report["dofs"]


def test_a_limit_under_the_first_mesh_gives_the_best_that_fits_and_says_so_first(caplog):
    caplog.set_level(logging.INFO, "dfnagg")
    limit = uniform("two heads").report["dofs"] // 3
    with pytest.raises(NotAccurate, match=f"--max-unknowns is {limit:,}") as failure:
        solve_adaptively(site(), PROBLEMS["two heads"], 0.005, None, max_unknowns=limit)
    report = failure.value.result.solution.report
    assert 0.7 * limit < report["dofs"] <= limit and report["bounds_proven"] and report["estimate"] < 0.2
    assert compare_intervals([report, uniform("two heads").report])
    assert caplog.text.index("--rtol 0.005 should take about") < caplog.text.index("mesh 1:")


@pytest.mark.usefixtures("as_if_large")
def test_travel_times_on_a_backbone_are_short_and_their_estimate_shows_it(caplog):
    mesh = solve_adaptively(site(), PROBLEMS["two heads"], 0.1, None).solution.mesh
    report, truth = (track(each, 20_000, aperture=1e-4).report for each in (mesh, uniform("two heads").mesh))
    assert report["lost"] == 0 and "minor fractures having no flow" in caplog.text
    for column in ("time", "beta"):
        errors = np.subtract(truth[column]["quantiles"], report[column]["quantiles"])
        assert errors[-1] > 0.1 * truth[column]["quantiles"][-1]
        assert (np.abs(errors) < report[column]["mesh_errors"]).all()
        assert report[column]["mesh_errors"][-1] < 5 * errors[-1]

    track(mesh, 1000, aperture=1e-4, release=Release(box=[0, 0, 0, SIDE, SIDE, SIDE]))
    assert "of the particles start on minor fractures" in caplog.text


def test_the_stages_take_what_a_look_stores(tmp_path):
    write_network(site(), tmp_path / "site.dat")
    run = {"cwd": tmp_path}
    cli("traces", "site.dat", "-o", "site.traces", **run)
    looked = cli_report(tmp_path, "look", "site.traces", "--rtol", 0.1, *ALONG_X_OPTIONS, "-o", "needs.csv", **run)
    for shard in (1, 2):
        cli("mesh", "site.traces", "--needs", "needs.csv", "--shard", f"{shard}/2", "-o", "cut.vtu", **run)
        cli("agglomerate", "cut.vtu", "-o", f"{shard}.vtu", **run)
    options = "--needs", "needs.csv", *ALONG_X_OPTIONS, "--flows", "flows.csv", "-o", "head.vtu"
    report = cli_report(tmp_path, "solve", "1.vtu", "2.vtu", *options, **run)

    needs = read_needs(tmp_path / "needs.csv")
    whole = solve(conform(agglomerate(mesh_network(site(), needs=needs))), PROBLEMS["two heads"], 2, needs=needs)
    assert report["flow"] == pytest.approx(whole.flow, rel=1e-8) and report["order"] == looked["order"] == 2
    assert report["dofs"] == pytest.approx(looked["predicted_dofs"], rel=0.15)
    assert report["flow_bounds"]["xmin"] == pytest.approx([report["flow"]["xmin"]] * 2, rel=0.1)
    rows = [row for row in read_csv(tmp_path / "flows.csv") if row["kind"] == "fracture"]
    assert len(rows) == len(site()) and sum(int(row["minor"]) for row in rows) == report["minor"]["fractures"]
    assert track(read_mesh(tmp_path / "head.vtu"), 100).report["lost"] == 0


def test_needs_come_back_from_their_file(tmp_path):
    needs = look(site(), PROBLEMS["a well"], 0.05, 3)
    write_needs(needs, tmp_path / "needs.csv")
    for name, column in vars(read_needs(tmp_path / "needs.csv")).items():
        np.testing.assert_array_equal(column, getattr(needs, name), strict=True)


def test_the_samples_of_needs_and_of_minor_fractures_open_whole():
    """Like the other samples, they must never be regenerated."""
    needs = read_needs(ROOT / "tests/formats/v1-needs.csv")
    mesh = read_mesh(ROOT / "tests/formats/v1-minor.vtu")
    assert set(needs.ids[~needs.backbone]) == set(mesh.fracture[mesh.cell_data["minor_fracture"] == 1]) == {2, 3, 4}
    assert track(mesh, 10, aperture=1).report["time"]["mesh_errors"][-1] > 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,aperture\n1,2\n", "no file from `dfnagg look`"),
        ("fracture,size,grade,order\n", "needs.csv: it"),
        ("fracture,size,grade,order\n1,1,2,3\n2,1,2\n", "line 3: a row is the 4 numbers"),
        ("fracture,size,grade,order\n1,-1,2,3\n", "line 2: a size or a grade cannot be negative"),
        ("fracture,size,grade,order\n1,0,2,3\n", "line 2: a fracture with the size 0"),
        ("fracture,size,grade,order\n1,1,2,2.5\n", "line 2: an order is a whole number"),
        ("fracture,size,grade,order\n1,0,0,0\n2,1,2,3\n3,1,2,2\n", "line 4: the solved fractures have one order"),
    ],
)
def test_a_faulty_needs_file_is_refused(tmp_path, text, message):
    (tmp_path / "needs.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_needs(tmp_path / "needs.csv")


def test_what_a_look_cannot_serve_is_refused():
    with pytest.raises(InputError, match="steady flow"):
        look(site(), Problem(boundaries=ALONG_X, time=Time(end=1, storativity=1)), 0.1)
    with pytest.raises(InputError, match="give no other"):
        mesh_network(site(), size=1, needs=look(site(), PROBLEMS["two heads"], 0.1))


@pytest.mark.parametrize("has_well", [False, True])
def test_run_makes_no_triangles_in_a_cluster_that_takes_no_part(tmp_path, has_well):
    island = [(0.1, 0, 1), (0.9, 0, 1), (0.9, 8, 1), (0.1, 8, 1)]
    write_network(network(strip(0, 0, 1, 0), island), tmp_path / "two.dat")
    well = "[[well]]\npath = [[0.5, 4, 0.5], [0.5, 4, 1.5]]\nradius = 0.01\nhead = 3\n"
    (tmp_path / "problem.toml").write_text(well if has_well else "transmissivity = 1")
    options = "--size", 0.04, "--problem", "problem.toml", *ALONG_X_OPTIONS, "-o", "out", "--report", "report.json"
    cli("run", "two.dat", *options, cwd=tmp_path)
    cells = np.bincount(read_mesh(tmp_path / "out/mesh.vtu").fracture)
    assert cells[1] > 1000 and (cells[2] > 10_000 if has_well else cells[2] == 1)
    report = json.loads((tmp_path / "report.json").read_text())["solve"]
    assert report["flow"]["xmin"] == pytest.approx(1) and len(report["fracture_flows"]) == 2
