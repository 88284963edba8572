"""The dissipation and the gross flows, against closed forms; and `--rtol` where every net flow is right on any mesh."""

import csv
from functools import cache

import numpy as np
import pytest
from flows import ALONG_X, ALONG_X_OPTIONS, conformed, demo_mesh
from shapes import network, slit, strip, write_csv
from support import cli, cli_report

from dfnagg import (
    Boundary,
    NotAccurate,
    Problem,
    Time,
    Well,
    mesh_network,
    read_mesh,
    solve,
    solve_adaptively,
    write_network,
)

SQUARE = strip(0, 0, 1, 0)
AT_REST = (Boundary("xmin", head=0), Boundary("xmax", head=0))
BORE = [(0.5, 0.5, -1), (0.5, 0.5, 1)]
THIEM = "-log(hypot(x - 0.5, y - 0.5)) / (2 * pi)"
#: The integral of the square of Thiem's gradient over the square, outside a radius of 0.02. 0.91596... is Catalan's.
THIEM_ENERGY = (np.log(1 / 0.02) - 2 * 0.915965594177219 / np.pi) / (2 * np.pi)
WAVE = 2 * np.pi
#: A wave of head on the top of the unit square drives a cell of flow with these.
WAVE_ENERGY = WAVE * np.tanh(WAVE) / 2
WAVE_INFLOW = 2 * np.tanh(WAVE)
#: The share of the wave that gets through a leaky layer of conductance 5.
LEAKED = 5 / (5 + WAVE * np.tanh(WAVE))

#: A problem on the unit square, and its dissipation.
CLOSED_FORMS = {
    "heads": (Problem("1 + x^2", boundaries=ALONG_X), 4 / np.pi),
    "recharge to one outlet": (Problem(source=1, boundaries=[Boundary("xmin", head=350)]), 1 / 3),
    "heads and a source": (Problem(source=2, boundaries=ALONG_X), 1 + 1 / 3),
    "a source that varies": (Problem(source="sin(pi * x)", boundaries=AT_REST), 1 / (2 * np.pi**2)),
    "a flux that varies": (
        Problem(boundaries=[Boundary("ymin", head=0), Boundary("ymax", flux="cos(pi * x)")]),
        np.tanh(np.pi) / (2 * np.pi),
    ),
    "a wave of head": (Problem(boundaries=[Boundary("ymax", head="cos(2 * pi * x)")]), WAVE_ENERGY),
    "a rate": (Problem(4, boundaries=[Boundary("xmin", rate=2), Boundary("xmax", head=7)]), 1),
    "a leaky layer": (Problem(boundaries=[Boundary("xmin", head=1, conductance=0.5), AT_REST[1]]), 1 / 9),
    "a leaky rate and a source": (
        Problem(source=1, boundaries=[Boundary("xmin", rate=1, conductance=3), AT_REST[1]]),
        7 / 3,
    ),
    "a leaky wave": (
        Problem(boundaries=[Boundary("ymax", head="cos(2 * pi * x)", conductance=5)]),
        LEAKED**2 * WAVE_ENERGY,
    ),
    "a well": (Problem(boundaries=[Boundary(head=THIEM)], wells=[Well(BORE, 0.02, rate=1)]), THIEM_ENERGY),
    "a skin": (Problem(boundaries=[Boundary(head=THIEM)], wells=[Well(BORE, 0.02, rate=1, skin=5)]), THIEM_ENERGY),
}
#: A problem in which water goes both ways through ymax, and the inflow there.
TWO_WAY = {
    "head": (CLOSED_FORMS["a wave of head"][0], WAVE_INFLOW),
    "leaky": (CLOSED_FORMS["a leaky wave"][0], LEAKED * WAVE_INFLOW),
    "flux": (CLOSED_FORMS["a flux that varies"][0], 1 / np.pi),
    "rate": (
        Problem(boundaries=[Boundary("ymin", head="cos(pi * x)"), Boundary("ymax", rate=0)]),
        1 / np.sinh(np.pi),
    ),
    "leaky rate": (
        Problem(boundaries=[Boundary("ymin", head="cos(pi * x)"), Boundary("ymax", rate=0, conductance=2)]),
        2 / (np.pi * np.cosh(np.pi) + 2 * np.sinh(np.pi)),
    ),
}


@cache
def square_mesh(size):
    return conformed([SQUARE], size=size)


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_the_dissipation_is_inside_its_bounds_on_every_mesh(name):
    problem, exact = CLOSED_FORMS[name]
    for size, order in ((0.9, 1), (0.5, 4), (0.2, 2), (0.1, 1), (0.06, 3)):
        report = solve(square_mesh(size), problem, order).report
        low, high = report["dissipation_bounds"]
        assert low <= exact <= high and low <= report["dissipation"] <= high and report["bounds_proven"], (size, order)
    assert high - low < 0.06 * exact
    assert report["dissipation"] == pytest.approx(exact, rel=1e-3)


def test_between_two_heads_it_is_the_flow_times_their_difference():
    heads = [Boundary("xmin", head=353), Boundary("xmax", head=350)]
    report = solve(demo_mesh(), Problem(1e-7, boundaries=heads), 2).report
    assert report["dissipation"] / report["flow"]["xmin"] == pytest.approx(3, rel=1e-9)
    assert np.divide(report["dissipation_bounds"], report["flow_bounds"]["xmin"]) == pytest.approx([3, 3], rel=1e-8)
    assert (report["outflow"]["xmin"], report["outflow_bounds"]["xmin"]) == (0, [0, 0])
    assert report["inflow_bounds"]["xmin"] == report["flow_bounds"]["xmin"] and "inflow_errors" not in report


@pytest.mark.parametrize("name", TWO_WAY)
def test_the_estimate_covers_the_error_of_gross_flows(name):
    problem, exact = TWO_WAY[name]
    for size, order in ((0.15, 1), (0.2, 2), (0.1, 3)):
        report = solve(square_mesh(size), problem, order).report
        inflow, outflow = report["inflow"]["ymax"], report["outflow"]["ymax"]
        assert inflow - outflow == pytest.approx(report["flow"]["ymax"], abs=1e-12)
        assert abs(inflow - exact) <= report["inflow_errors"]["ymax"], (size, order)
        assert "ymax" not in report.get("inflow_bounds", {})
        assert report["balance"]["inflow"] == pytest.approx(sum(report["inflow"].values()))
    assert report["inflow_errors"]["ymax"] < 0.02 * exact


@pytest.mark.parametrize("name", TWO_WAY)
def test_rtol_brings_gross_flows_within_it(name):
    problem, exact = TWO_WAY[name]
    report = solve_adaptively(network(SQUARE), problem, 0.002, size=0.5).solution.report
    assert report["inflow"]["ymax"] == pytest.approx(exact, rel=0.002)
    assert report["inflow_errors"]["ymax"] <= 0.002 * report["inflow"]["ymax"]


def test_gross_flows_without_bounds_and_in_time():
    problem, exact = TWO_WAY["head"]
    plain = solve(square_mesh(0.06), problem, 3, bounds=False).report
    settled = Problem(boundaries=problem.boundaries, time=Time(1.0, 100, 4))
    for report in (plain, solve(square_mesh(0.06), settled, 3).report):
        assert report["inflow"]["ymax"] == pytest.approx(exact, rel=2e-3) and "inflow_errors" not in report
        assert report["dissipation"] == pytest.approx(WAVE_ENERGY, rel=1e-3)


def test_what_a_well_passes_between_fractures_is_no_inflow():
    levels = strip(0, 0, 1, 0), strip(0.2, 0.5, 1.2, 0.5)
    problem = Problem(boundaries=ALONG_X, wells=[Well([(0.6, 0.5, -1), (0.6, 0.5, 1)], 0.02, rate=0)])
    report = solve(conformed(levels, size=0.3), problem, 2).report
    assert report["flow"]["xmin"] > 0.3 and report["inflow"]["well"] < 1e-9
    assert report["balance"]["inflow"] == pytest.approx(report["flow"]["xmin"])


#: Problems whose flows are all given, or follow from the balance, although the flux is far from resolved at first.
TRIVIAL_FLOWS = {
    "recharge to one outlet": Problem(source=1, boundaries=[Boundary("xmin and y < 0.1", head=0)]),
    "a flux to one outlet": Problem(boundaries=[Boundary("xmin and y < 0.1", head=0), Boundary("xmax", flux=1)]),
    "a rate far above the datum": Problem(
        boundaries=[Boundary("xmin and y < 0.1", head=1e4), Boundary("xmax", rate=1)]
    ),
}


@pytest.mark.parametrize("name", TRIVIAL_FLOWS)
def test_rtol_is_not_met_by_flows_that_are_right_on_any_mesh(name):
    problem = TRIVIAL_FLOWS[name]
    rough, fine = (solve_adaptively(network(SQUARE), problem, rtol, size=0.5) for rtol in (0.01, 0.001))
    assert len(rough.history) > 1 and abs(rough.history[0]["dissipation"] / fine.history[-1]["dissipation"] - 1) > 0.01
    assert rough.solution.report["dissipation"] == pytest.approx(fine.solution.report["dissipation"], rel=0.01)


def test_a_head_that_jumps_has_no_dissipation_to_reach():
    stepped = Boundary("xmin", head="sign(y - 0.3)")
    with pytest.raises(NotAccurate, match="cannot be: the head of xmin may jump, so the dissipation"):
        solve_adaptively(network(SQUARE), Problem(boundaries=[stepped]), 0.01)
    report = solve_adaptively(network(SQUARE), Problem(boundaries=[stepped, AT_REST[1]]), 0.02).solution.report
    assert report["flow"]["xmin"] == pytest.approx(0.4, rel=0.02)
    assert report["dissipation_bounds"][1] == report["inflow_errors"]["xmin"] == np.inf


def test_a_head_may_jump_beyond_a_leaky_layer():
    """The mean of the head, 0.4, drives the net flow through the layer and the square in series."""
    problem = Problem(boundaries=[Boundary("xmin", head="sign(y - 0.3)", conductance=2), AT_REST[1]])
    waves = np.pi * np.arange(1, 2000)
    amplitudes = -4 * np.sin(0.3 * waves) / waves * 2 / (2 + waves / np.tanh(waves))
    energy = (0.4 / 1.5) ** 2 + (amplitudes**2 * waves / np.tanh(waves)).sum() / 2
    reports = [solve(square_mesh(size), problem, order).report for size, order in ((0.9, 1), (0.2, 2), (0.06, 3))]
    reports.append(solve_adaptively(network(SQUARE), problem, 0.01).solution.report)
    for report in reports:
        assert report["bounds_proven"]
        assert report["flow_bounds"]["xmin"][0] <= 0.4 / 1.5 <= report["flow_bounds"]["xmin"][1]
        assert report["dissipation_bounds"][0] <= energy <= report["dissipation_bounds"][1]


@pytest.mark.parametrize("origin", [(0, 0), (512_000, 6_712_000)])
@pytest.mark.parametrize("condition", ["{0} < y < {0} + 0.01", "abs(y - {0} + 50 * (x - {1})) < 0.005"])
def test_the_ends_of_a_narrow_patch_are_allowed_for(origin, condition):
    square = np.array([(0, 0, 0), (100, 0, 0), (100, 100, 0), (0, 100, 0)]) + np.array([*origin, 0.0])
    where = f"xmin and {condition.format(origin[1] + 30, origin[0])}"
    problem = Problem(boundaries=[Boundary("ymin", head=0), Boundary(where, flux=100, name="patch")])
    report = solve(mesh_network(network(square), size=20), problem, 2).report
    for name, exact in (("patch", 1), ("ymin", -1)):
        low, high = report["flow_bounds"][name]
        assert low <= exact <= high and high - low < 0.005 and report["bounds_proven"]


def test_the_command_line_under_a_topographic_head(tmp_path):
    """A section 200 wide and 120 deep under four waves, each of which takes in 2 T."""
    section = write_csv(tmp_path / "section.csv", [(0, 0, -120), (200, 0, -120), (200, 0, 0), (0, 0, 0)])
    run = "run", section, "--transmissivity", 1e-6, "--head", "zmax=cos(2*pi*x/50)", "--rtol", 0.002, "-o", tmp_path
    report = cli_report(tmp_path, *run, "--flows", tmp_path / "flows.csv")["solve"]
    assert report["inflow"]["zmax"] == pytest.approx(8e-6, rel=0.002, abs=0)
    assert report["dissipation_bounds"][0] < 4e-6 * np.pi < report["dissipation_bounds"][1] < 1.004 * 4e-6 * np.pi
    network_row, boundary_row, *_ = csv.DictReader((tmp_path / "flows.csv").read_text().splitlines())
    assert float(network_row["inflow"]) == float(boundary_row["inflow"]) == report["balance"]["inflow"]

    said = cli("solve", tmp_path / "conform.vtu", *run[2:6], "-k", 3, "-o", tmp_path / "again.vtu").stderr
    assert ", estimated" in next(line for line in said.splitlines() if "inflow.zmax" in line)
    assert " in [" in next(line for line in said.splitlines() if "dissipation" in line)
    tracked = cli_report(tmp_path, "track", tmp_path / "solve.vtu", "--aperture", 1e-4, "-o", tmp_path / "rows.csv")
    assert tracked["inflow"] / report["inflow"]["zmax"] == pytest.approx(1, rel=1e-12)


def test_a_plain_run_is_accurate_and_any_option_of_the_mesh_ends_its_defaults(tmp_path):
    fractures, exact = slit()
    write_network(fractures, tmp_path / "slit.dat")
    run = "run", tmp_path / "slit.dat", *ALONG_X_OPTIONS, "-o", tmp_path
    plain = cli_report(tmp_path, *run)
    assert plain["solve"]["flow"]["xmin"] == pytest.approx(exact, rel=0.002) and plain["solve"]["order"] == 2
    for option in (("--order", 1), ("--lambda", 1), ("--size", 0.2)):
        other = cli_report(tmp_path, *run, *option)
        assert other["solve"]["order"] == 1 and "grade" not in read_mesh(tmp_path / "mesh.vtu").history[0]
        assert all(other[stage].keys() == plain[stage].keys() for stage in ("mesh", "agglomerate", "conform", "solve"))
