"""`run --rtol` on transient problems, against closed forms."""

import numpy as np
import pytest
from flows import read_csv
from scipy.special import exp1
from shapes import network
from support import cli, cli_report

from dfnagg import Boundary, NotAccurate, Problem, Time, Well, solve_adaptively

#: With T = S, a change spreads 1 m in the first second.
T = S = 1e-5
ACCURACIES = [0.05, pytest.param(0.01, marks=pytest.mark.slow), pytest.param(0.002, marks=pytest.mark.slow)]


def rectangle(length, width, corner=(0, 0)):
    x, y = corner
    return network(np.array([(x, y, 0), (x + length, y, 0), (x + length, y + width, 0), (x, y + width, 0)], float))


def theis(radius, times):
    """The head for the rate -T, which starts at t = 0."""
    return -exp1(radius**2 / (4 * np.maximum(times, 1e-200))) / (4 * np.pi)


def assert_within(result, expected, rtol, latest):
    """Every row that is said to be valid is within `rtol`, and they all are from the time `latest` at the latest."""
    history = result.solution.tables["history"]
    report = result.solution.report
    assert result.estimate <= rtol and report["valid_from"] <= latest
    for key, values in expected.items():
        is_valid = (history["valid"] == 1) | (history["time"] >= report["values_valid_from"][key])
        assert history[key][is_valid] == pytest.approx(values[is_valid], rel=rtol, abs=0), key
    assert history["valid"][history["time"] >= report["valid_from"]].all()


@pytest.mark.parametrize("rtol", ACCURACIES)
def test_a_step_of_head_crosses_a_strip_as_the_fourier_series_says(rtol):
    ends = [Boundary("xmin", head=351), Boundary("xmax", head=350)]
    result = solve_adaptively(rectangle(10, 2), Problem(T, boundaries=ends, time=Time(S, 100, initial=350)), rtol)
    times = result.solution.tables["history"]["time"]
    # The series of images keeps its digits where the flow is tiny.
    images = np.exp(-((10 * np.arange(-40, 41)) ** 2) / (4 * times[:, None])) * 2 * T / np.sqrt(np.pi * times[:, None])
    expected = {"flow.xmin": images[:, ::2].sum(axis=1), "flow.xmax": -images[:, 1::2].sum(axis=1)}
    assert_within(result, expected, rtol, latest=5)
    assert result.solution.report["values_valid_from"]["flow.xmin"] == times[0] < 1.5


@pytest.mark.parametrize("rtol", ACCURACIES)
def test_a_flow_that_decays_is_held_to_its_own_size(rtol):
    problem = Problem(T, boundaries=[Boundary("xmin", head=1)], time=Time(S, 300, 10))
    result = solve_adaptively(rectangle(10, 2), problem, rtol)
    times = result.solution.tables["history"]["time"]
    modes = np.exp(-(((np.arange(20) + 0.5) * np.pi / 10) ** 2) * times[:, None])
    assert times == pytest.approx(np.arange(30, 301, 30))
    assert_within(result, {"flow.xmin": 0.4 * T * modes.sum(axis=1)}, rtol, latest=30)


@pytest.mark.slow
@pytest.mark.parametrize("rtol", [0.05, 0.002])
def test_drawdown_and_recovery_follow_theis_in_both_wells(rtol):
    wells = [
        Well([(0, 0, 1), (0, 0, -1)], 0.01, rate=f"-{T} * (1 - sign(t - 100)) / 2", name="pump"),
        Well([(8, 0, 1), (8, 0, -1)], 0.01, rate=0, name="observer"),
    ]
    problem = Problem(T, wells=wells, time=Time(S, [100, 200]))
    result = solve_adaptively(rectangle(200, 200, (-100, -100)), problem, rtol)
    times = result.solution.tables["history"]["time"]
    radii = {"well_head.pump": 0.01, "well_head.observer": 8}
    assert_within(result, {key: theis(r, times) - theis(r, times - 100) for key, r in radii.items()}, rtol, latest=10)
    assert not result.solution.tables["history"]["valid"][0]


def test_a_tide_passes_through_zero_without_endless_refinement():
    wave = "exp(-x / sqrt(2)) * sin(t - x / sqrt(2))"
    problem = Problem(T, exact=wave, boundaries=[Boundary("xmin", head="exact")], time=Time(S, 10))
    result = solve_adaptively(rectangle(20, 1), problem, 0.02)
    history = result.solution.tables["history"]
    assert history["flow.xmin"] == pytest.approx(T * np.sin(history["time"] + np.pi / 4), rel=0.02, abs=0.002 * T)
    assert history["valid"].all() and result.solution.report["dofs"] < 5000


def test_given_flows_alone_do_not_meet_the_accuracy():
    problem = Problem(T, boundaries=[Boundary("xmin", flux=T)], time=Time(S, 1, 2))
    result = solve_adaptively(rectangle(100, 10), problem, 0.02)
    assert result.solution.head.max() == pytest.approx(2 / np.sqrt(np.pi), rel=0.02)


def test_gross_flows_are_refined_where_the_net_flow_is_zero():
    problem = Problem(T, boundaries=[Boundary("xmin", head="cos(pi * y)")], time=Time(S, 1000, 2))
    report = solve_adaptively(rectangle(20, 8), problem, 0.01).solution.report
    assert report["inflow"]["xmin"] == pytest.approx(8 * T, rel=0.01)


def test_water_at_rest_needs_one_mesh():
    problem = Problem(T, boundaries=[Boundary("xmin", head=350.1)], time=Time(S, 1, initial=350.1))
    assert len(solve_adaptively(rectangle(10, 10), problem, 0.01).history) == 1


def test_a_flow_without_limit_is_never_accurate():
    ends = [Boundary("xmin", head="t"), Boundary("ymin", head=0)]
    with pytest.raises(NotAccurate, match="unequal fixed heads meet on xmin and ymin") as failure:
        solve_adaptively(rectangle(1, 1), Problem(T, boundaries=ends, time=Time(S, 1, 2)), 0.2)
    assert failure.value.result.solution.report["valid_from"] is None


def test_rows_are_marked_if_the_accuracy_is_not_reached():
    problem = Problem(T, boundaries=[Boundary("xmin", head=1)], time=Time(S, 0.01, 4))
    with pytest.raises(NotAccurate, match=r"by estimate: .* the worst is ") as failure:
        solve_adaptively(rectangle(100, 100), problem, 0.01, max_unknowns=3000)
    solution = failure.value.result.solution
    assert solution.report["valid_from"] is None and not solution.tables["history"]["valid"].any()


@pytest.mark.parametrize("order", [pytest.param(1, marks=pytest.mark.slow), 3])
def test_the_command_line_says_that_it_estimates(tmp_path, order):
    (tmp_path / "strip.dat").write_text("nPolygons: 1\n4 {0, 0, 0} {100, 0, 0} {100, 5, 0} {0, 5, 0}\n")
    (tmp_path / "p.toml").write_text(f"transmissivity = {T}\n[time]\nstorativity = {S}\nend = 1\nsteps = 4\n")
    command = ["run", tmp_path / "strip.dat", "--problem", tmp_path / "p.toml", "--head", "xmin=1", "--rtol", 0.05]
    command += ["-k", order, "--history", tmp_path / "h.csv", "-o", tmp_path / "out"]
    done = cli(*command)
    said = done.stdout.decode() + done.stderr
    assert "estimated error" in said and "proven" not in said and "warning" not in said
    rows = read_csv(tmp_path / "h.csv")
    assert list(rows[0])[-2:] == ["error_estimate", "valid"] and [row["valid"] for row in rows] == ["1"] * 4
    for row in rows:
        error = float(row["flow.xmin"]) * np.sqrt(np.pi * float(row["time"])) / (5 * T) - 1
        assert abs(error) <= float(row["error_estimate"]) <= 0.05
    report = cli_report(tmp_path, *command)
    assert report["adaptive"]["reached"] and report["solve"]["head"]["min"] > -0.01
