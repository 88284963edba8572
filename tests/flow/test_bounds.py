"""Intervals against closed forms and independent bounds; when they are not proven; and what is said of them."""

import json
from functools import cache

import numpy as np
import pytest
from flows import ALONG_X, ALONG_X_OPTIONS, SOLVERS, conformed, demo_mesh, slope
from randomproblems import check_seed
from shapes import JUNCTIONS, STEP, from_cells, network, slit, strip, write_csv
from support import ROOT, cli, cli_report, reference, seeds

from dfnagg import (
    Boundary,
    Problem,
    Time,
    Well,
    agglomerate,
    conform,
    mesh_network,
    read_network,
    solve,
    solve_adaptively,
    upscale,
)
from dfnagg.adaptivity.jumps import cut_along_jumps

SQUARE = strip(0, 0, 1, 0)
AT_REST = (Boundary("xmin", head=0), Boundary("xmax", head=0))
#: A size, and how to agglomerate.
MESHES = [(0.9, {"lambda_": 0}), (0.3, {"lambda_": 1}), (0.1, {"keep": 0.3})]
#: The path of a well of radius 0.02.
BORE = [(0.3, 0.6, -1), (0.3, 0.6, 1)]
#: Thiem's head for a unit rate in that well.
THIEM = "-log(hypot(x - 0.3, y - 0.6)) / (2 * pi)"

#: A problem on the unit square, the key of a quantity, and its exact value.
#: A unit of water put in at x leaves by xmin with the share 1 - x, which gives most of these.
CLOSED_FORMS = {
    "smooth": (Problem("1 + x^2", boundaries=ALONG_X), "flow.xmin", 4 / np.pi),
    "layers": (Problem("exp(3 * y)", boundaries=ALONG_X), "flow.xmax", -(np.exp(3) - 1) / 3),
    "barrier": (Problem("10^(-2 + 2*sign(abs(x - 0.37) - 0.001))", boundaries=ALONG_X), "flow.xmin", 1 / 20.998),
    "stairs": (Problem("1 + floor(3 * x)", boundaries=ALONG_X), "flow.xmin", 18 / 11),
    "tensor": (
        Problem([["1 + x", 0, 0], [0, "9 + sin(9*y)", 0], [0, 0, 1]], boundaries=ALONG_X),
        "flow.xmin",
        1 / np.log(2),
    ),
    "recharge": (Problem(source=3, boundaries=ALONG_X), "flow.xmin", -0.5),
    "varying recharge": (Problem(source="x^3 * exp(y)", boundaries=AT_REST), "flow.xmax", -(np.e - 1) / 5),
    "spot": (
        Problem(source="exp(-((x-0.37)^2 + (y-0.41)^2) / 1e-6)", boundaries=AT_REST),
        "flow.xmin",
        -0.63e-6 * np.pi,
    ),
    "disc": (Problem(source="1 + sign(0.05 - hypot(x-0.6, y-0.3))", boundaries=AT_REST), "flow.xmin", -0.002 * np.pi),
    "flux": (Problem(boundaries=[*AT_REST, Boundary("ymin", flux="exp(x)")]), "flow.xmax", -1),
    "patch": (
        Problem(boundaries=[*AT_REST, Boundary("ymax", flux="1 + sign(0.002 - abs(x - 0.41))")]),
        "flow.ymax",
        0.008,
    ),
    "curved head": (
        Problem(boundaries=[Boundary("xmin", head="exp(3*y)"), AT_REST[1]]),
        "flow.xmax",
        -(np.exp(3) - 1) / 3,
    ),
    "spike of head": (
        Problem(boundaries=[Boundary("xmin", head="exp(-(y - 0.43)^2 / 1e-6)"), AT_REST[1]]),
        "flow.xmin",
        1e-3 * np.pi**0.5,
    ),
    "exact": (Problem("2 + x", exact="sin(3*x) * y"), "flow.all", (9 * np.cos(3) - 6) / 2),
    "well's head": (
        Problem(boundaries=[Boundary("all", head=THIEM)], wells=[Well(BORE, 0.02, rate=1)]),
        "well_head.well",
        -np.log(0.02) / (2 * np.pi),
    ),
    "well's flow": (
        Problem(
            5,
            source=20,
            boundaries=[Boundary("all", head=f"{THIEM} - (x-0.3)^2 - (y-0.6)^2")],
            wells=[Well(BORE, 0.02, head=-np.log(0.02) / (2 * np.pi) - 0.02**2)],
        ),
        "flow.well",
        5,
    ),
}
#: The closed forms with a feature that no mesh in MESHES resolves. The bounds allow for its worst place in its cell, or
#: on its piece of a side. So their width depends on the size of the cells there, and hardly on the order.
#: These have straight jumps, along which the cells can be cut.
STRAIGHT_JUMPS = ("barrier", "stairs", "patch")
#: These are narrower than a cell, or jump along a circle, and need smaller cells.
SMALL_FEATURES = ("spot", "disc", "spike of head")


@cache
def square_mesh(index):
    size, merging = MESHES[index]
    return conform(agglomerate(mesh_network(network(SQUARE), size=size), **merging))


def interval(report, key):
    """The bounds of a quantity, which must hold the reported value."""
    kind, _, name = key.partition(".")
    low, high = report[f"{kind}_bounds"][name]
    assert low <= report[kind][name] <= high
    return low, high


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms_are_inside_at_every_order_on_every_mesh(name):
    problem, key, exact = CLOSED_FORMS[name]
    widths = np.empty((4, len(MESHES)))
    for order, index in np.ndindex(widths.shape):
        report = solve(square_mesh(index), problem, order + 1).report
        low, high = interval(report, key)
        assert low <= exact <= high and report["bounds_proven"], (order + 1, index)
        widths[order, index] = high - low
    assert widths[-1, -1] < widths[0, 0]
    if name not in STRAIGHT_JUMPS + SMALL_FEATURES:  # the next two tests resolve those
        assert widths[-1, -1] < 0.1 * abs(exact)


@pytest.mark.parametrize("name", STRAIGHT_JUMPS)
def test_a_straight_jump_leaves_hardly_any_width_once_the_cells_are_cut_along_it(name):
    problem, key, exact = CLOSED_FORMS[name]
    report = solve(cut_along_jumps(square_mesh(2), problem), problem, 4).report
    low, high = interval(report, key)
    assert low <= exact <= high and report["bounds_proven"]
    assert high - low < 1e-6 * abs(exact)


@pytest.mark.parametrize("name", SMALL_FEATURES)
def test_a_small_feature_has_a_narrow_interval_once_the_cells_resolve_it(name):
    problem, key, exact = CLOSED_FORMS[name]
    report = solve_adaptively(network(SQUARE), problem, 0.04, 3).solution.report
    low, high = interval(report, key)
    assert low <= exact <= high and report["bounds_proven"]
    assert high - low < 0.1 * abs(exact)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 8])
def test_a_singular_head_is_bounded_from_both_sides_and_the_width_goes_with_the_size(order):
    fractures, exact = slit()
    smallest = 0.0125 if order < 3 else 0.018
    sizes = [0.1, 0.05, 0.025, smallest] if order < 8 else [0.2, 0.05]
    solutions = [solve(conformed(fractures, 0, size=size), Problem(boundaries=ALONG_X), order) for size in sizes]
    ends = np.array([solution.flow_bounds["xmin"] for solution in solutions])
    assert (ends[:, 0] < exact).all() and (exact < ends[:, 1]).all()
    assert 0.6 < slope(sizes, np.ptp(ends, axis=1)) < 1.4 and np.ptp(ends[-1]) < 0.06 / order


#: JUNCTIONS rounds these two flows, and the bounds are narrow enough to tell. One strip is tilted by 2e-5. The other
#: network has two parallel paths of length 1 + 1e-6, between lengths of 1 and 1 - 1e-6.
UNROUNDED_FLOWS = {"shallow": 1 / (1.5 + 1.5 * np.hypot(1, 2e-5)), "close traces": 1 / (2.5 - 0.5e-6)}


@pytest.mark.parametrize("name", [name for name, (_, _, flow) in JUNCTIONS.items() if flow is not None])
def test_flows_that_the_mesh_gets_exactly_have_hardly_any_width(name):
    polygons, _, flow = JUNCTIONS[name]
    exact = UNROUNDED_FLOWS.get(name, flow)
    low, high = solve(conformed(polygons, size=0.4), Problem(boundaries=ALONG_X), 2).flow_bounds["xmin"]
    assert low <= exact <= high and high - low <= 1e-7 * exact


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("contrast", [1e-12, 1e8])
def test_a_series_of_any_contrast_under_a_high_datum(solver, contrast):
    heads = [Boundary("xmin", head=1001), Boundary("xmax", head=1000)]
    solution = solve(conformed(STEP, size=0.3), Problem([1, contrast, 1], boundaries=heads), 2, solver=solver)
    low, high = solution.flow_bounds["xmin"]
    assert low <= 1 / (2 + 1 / contrast) <= high < low * (1 + 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dfnworks_46.dat", "dfnworks_166.dat", "benchmark_regular.csv"])
def test_intervals_overlap_those_of_an_independent_code(name):
    least, most = json.loads(reference("networks/answers.json").read_text())[name]["flow_between"]
    fractures = read_network(reference(f"networks/{name}"))
    for size in (0.5, 0.1) if name.endswith("csv") else (3, 1.2):
        cut = mesh_network(fractures, size=size)
        for mesh in (conform(agglomerate(cut, lambda_=1)), conform(agglomerate(cut, keep=0.3))):
            for order in (1, 2, 3, 4):
                low, high = solve(mesh, Problem(boundaries=ALONG_X), order).flow_bounds["xmin"]
                assert 0 < low <= most and least <= high
    assert high - low < 0.02 * least


@pytest.mark.parametrize("seed", seeds(range(12), 4))
def test_intervals_from_different_meshes_overlap(seed):
    pairs, _ = check_seed(seed)
    assert pairs >= 3


def test_boundaries_that_meet_are_not_proven_but_hold(caplog):
    """By symmetry each takes half of the recharge."""
    corner = Problem(source=1, boundaries=[Boundary("xmin", head=2), Boundary("ymin", head=2)])
    for index, order in np.ndindex(3, 3):
        report = solve(square_mesh(index), corner, order + 1).report
        low, high = interval(report, "flow.xmin")
        assert low < -0.5 < high and not report["bounds_proven"]
    assert high - low < 0.1 and report["bounds_caveats"] == ["the flow is shared by estimate where xmin and ymin meet"]
    assert "the bounds are not proven: the flow is shared" in caplog.text
    named = Problem(source=1, boundaries=[Boundary(face, head=2, name="both") for face in ("xmin", "ymin")])
    assert solve(square_mesh(0), named).report["bounds_proven"]


@pytest.mark.parametrize(
    "problem, caveat, exact",
    [
        (Problem("1 / sqrt(x)", boundaries=ALONG_X), "the transmissivity cannot be enclosed on fracture 1 near", 1.5),
        (Problem(source="log(1 - x)", boundaries=AT_REST), "the source cannot be enclosed on fracture 1 near", 0.25),
        (Problem(boundaries=[*AT_REST, Boundary("ymin", flux="log(1 - x)")]), "the formula of ymin cannot be", 0.25),
        (Problem(boundaries=[Boundary("xmin", head="sign(y - 0.3)"), AT_REST[1]]), "the head of xmin may jump", 0.4),
        (Problem(boundaries=[Boundary("xmin", head="sign(y - 0.5)"), AT_REST[1]]), "the head of xmin may jump", 0),
    ],
)
def test_what_is_approximated_is_named(problem, caveat, exact):
    report = solve(square_mesh(2), problem, 2).report
    low, high = interval(report, "flow.xmin")
    assert not report["bounds_proven"] and report["bounds_caveats"][0].startswith(caveat) and low < exact < high


def test_a_flow_without_limit_has_none():
    report = solve(square_mesh(1), Problem(boundaries=[Boundary("xmin", head=1), Boundary("ymin", head=0)])).report
    assert report["flow_bounds"]["xmin"] == [-np.inf, np.inf] and not report["bounds_proven"]
    wells = [Well(BORE, 0.02, head=1, name="a"), Well([(0.33, 0.6, -1), (0.33, 0.6, 1)], 0.02, head=0, name="b")]
    assert solve(square_mesh(1), Problem(wells=wells)).flow_bounds["a"] == [-np.inf, np.inf]


def test_a_well_through_a_trace_is_proven():
    well = Well([(0.99, 0.5, -1), (0.99, 0.5, 0.5)], 0.03, rate=1)
    report = solve(conformed(STEP, size=0.3), Problem(boundaries=ALONG_X, wells=[well]), 2).report
    assert report["bounds_proven"] and [row["fracture"] for row in report["well_flows"]] == [1, 2]
    assert np.ptp(report["well_head_bounds"]["well"]) < 0.1 * report["well_head"]["well"]


def test_what_is_left_out_has_no_flow_and_no_head():
    island = Well([(1.7, 0.5, 0.2), (1.7, 0.5, 0.7)], 0.01, rate=1)
    report = solve(
        conformed(JUNCTIONS["with an island"][0], size=0.3), Problem(boundaries=ALONG_X, wells=[island])
    ).report
    assert report["flow_bounds"]["well"] == [0, 0] and np.isnan(report["well_head_bounds"]["well"]).all()


def test_cells_that_are_not_star_shaped():
    comb = [(0, 0), (5, 0), (5, 4), (4, 4), (4, 1), (3, 1), (3, 4), (2, 4), (2, 1), (1, 1), (1, 4), (0, 4)]
    mesh = from_cells([comb, *([(x, 1), (x + 1, 1), (x + 1, 4), (x, 4)] for x in (1, 3))])
    for order in (1, 2, 3, 4):
        low, high = solve(mesh, Problem(source=1, boundaries=ALONG_X), order).flow_bounds["xmin"]
        assert low <= 0.8 - 10 <= high
        # The dual head is linear, so its gap is only the allowance for rounding. Order 1 misses the quadratic head of
        # the problem itself, so there the width is the root of that allowance.
        assert high - low < (1e-4 if order == 1 else 1e-6)


def test_upscaling_bounds_the_diagonal():
    """Three planes span the box, which gives Snow's tensor. A network's intervals overlap and narrow."""
    planes = [np.roll([(0, 0, 0.4), (1, 0, 0.4), (1, 1, 0.4), (0, 1, 0.4)], axis, axis=1) for axis in range(3)]
    report = upscale(conformed(planes, size=0.4), Problem([1, 2, 4])).report
    for (low, high), exact in zip(report["conductivity_bounds"], [5, 3, 6], strict=True):
        assert low <= exact <= high < low + 1e-8 and report["bounds_proven"]
    coarse = np.array(upscale(demo_mesh(1.5), order=1).report["conductivity_bounds"])
    fine = np.array(upscale(demo_mesh(0.7), order=3).report["conductivity_bounds"])
    assert (coarse[:, 0] < fine[:, 0]).all() and (fine[:, 1] < coarse[:, 1]).all()
    assert (fine[:, 1] < 1.06 * fine[:, 0]).all()
    assert "conductivity_bounds" not in upscale(demo_mesh(), bounds=False).report


def test_impossible_heads_are_a_warning(caplog):
    solve(demo_mesh(), Problem(boundaries=ALONG_X, source=1), 2)
    assert "heads run from" not in caplog.text
    solve(demo_mesh(), Problem(np.diag([1, 1e4, 1]), boundaries=ALONG_X), bounds=False)
    assert "but the data allow only 0 to 1" in caplog.text


def test_transient_flow_has_no_bounds():
    assert solve(square_mesh(0), Problem(boundaries=ALONG_X, time=Time(1, 1, 1))).flow_bounds == {}


def test_the_command_line(tmp_path):
    run = "run", ROOT / "data/demo.dat", "--size", 2, *ALONG_X_OPTIONS, "-o", tmp_path
    said = cli(*run, "--report", tmp_path / "report.json").stderr
    report = json.loads((tmp_path / "report.json").read_text())["solve"]
    line = next(line for line in said.splitlines() if "solve.flow.xmin" in line)
    low, high = json.loads(line.partition(" in ")[2])
    assert 0.99 * report["flow_bounds"]["xmin"][0] < low <= report["flow_bounds"]["xmin"][0]
    assert 1.01 * report["flow_bounds"]["xmin"][1] > high >= report["flow_bounds"]["xmin"][1]
    assert report["bounds_proven"] is True and "to narrow it, use `dfnagg run --rtol R`" in said
    plain = cli_report(
        tmp_path, "solve", tmp_path / "solve.vtu", *ALONG_X_OPTIONS, "--no-bounds", "-o", tmp_path / "a.vtu"
    )
    assert (
        plain["flow"] == report["flow"] and not {"flow_bounds", "bounds_proven"} & set(plain) and not plain["warnings"]
    )
    assert b'Name="flux"' in (tmp_path / "solve.vtu").read_bytes() and b'"flux' not in (tmp_path / "a.vtu").read_bytes()
    assert "--no-bounds" in cli(*run, "--rtol", 0.1, "--no-bounds", status=2).stderr
    assert "conductivity_bounds.zz" in cli("upscale", tmp_path / "conform.vtu").stderr
    corner = "run", write_csv(tmp_path / "square.csv", SQUARE), "--head", "xmin=1", "--head", "ymin=0", "-o", tmp_path
    assert cli_report(tmp_path, *corner)["solve"]["flow_bounds"]["xmin"] == [None, None]
