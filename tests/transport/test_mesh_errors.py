"""The mesh's error of travel times against closed forms and finer solves, and the values that must not mislead."""

import json
from dataclasses import replace

import numpy as np
import pytest
from flows import ALONG_X, ALONG_X_OPTIONS, conformed, demo_mesh, read_csv
from scipy.integrate import quad
from shapes import STEP, network, strip, write_csv
from support import ROOT, cli, cli_report, reference

from dfnagg import (
    Boundary,
    InputError,
    Problem,
    Release,
    Retention,
    read_mesh,
    read_network,
    solve,
    solve_adaptively,
    track,
)
from dfnagg.transport.tally import PERCENTS

SQUARE = strip(0, 0, 1, 0)
#: Half a wave of head on the top of the unit square. Water enters on the left of the top, and leaves on the right.
CELL_OF_FLOW = Problem(boundaries=[Boundary("ymax", head="cos(pi * x)")])


def time_in_cell_of_flow(share):
    """The time on the streamline sin(pi x) sinh(pi y) = (1 - share) sinh(pi), which that share of the water beats."""
    level = (1 - share) * np.sinh(np.pi)

    def slowness(x):
        return np.cosh(np.pi) / (np.pi * np.hypot(np.sin(np.pi * x), level))

    return 2 * quad(slowness, np.arcsin(1 - share) / np.pi, 0.5)[0]


def compared(mesh, truth, count=100_000, key="time", **options):
    """The true error of each quantile, its estimate, and its sampling error."""
    spread = track(mesh, count, **options).report[key]
    return np.abs(np.subtract(spread["quantiles"], truth)), *map(
        np.array, (spread["mesh_errors"], spread["quantile_errors"])
    )


def assert_covers_closely(rows, reference_error=0.0, ratio=5):
    errors, estimates, sampling = np.hstack(rows)
    assert np.mean(errors <= estimates + 2 * sampling + reference_error) >= 0.9
    assert np.median(estimates / errors) < ratio


def test_the_estimate_covers_the_error_in_a_cell_of_flow():
    truth = [time_in_cell_of_flow(percent / 100) for percent in PERCENTS]
    meshes = [(0.2, 1), (0.1, 1), (0.05, 1), (0.2, 2), (0.1, 2), (0.1, 3)]
    solved = [solve(conformed([SQUARE], size=size), CELL_OF_FLOW, order).mesh for size, order in meshes]
    rows = [compared(mesh, truth, aperture=1) for mesh in solved]
    assert_covers_closely(rows)
    assert (rows[-1][1] < 0.02 * np.array(truth)).all()


@pytest.mark.parametrize(
    ("retention", "ratio"), [(Retention(), 6), (Retention(matrix_porosity=0.01, matrix_diffusivity=1e-6), 10)]
)
def test_the_estimate_covers_the_error_on_a_network(retention, ratio):
    """The factors were not fitted to matrix diffusion, for which the estimate is more cautious.

    Without it the median ratio is 4.4 to 5.5, by the chance of the particles, which any change in rounding draws anew.
    """
    problem = Problem(aperture=np.geomspace(5e-5, 2e-4, 30).tolist(), boundaries=ALONG_X)
    fine = solve_adaptively(read_network(ROOT / "data/demo.dat"), problem, 0.002).solution.mesh
    truth = track(fine, 100_000, retention=retention).report["time"]["quantiles"]
    meshes = [solve(demo_mesh(size), problem, order).mesh for size, order in ((1.5, 1), (0.7, 1), (1.5, 2))]
    assert_covers_closely([compared(mesh, truth, retention=retention) for mesh in meshes], ratio=ratio)


@pytest.mark.slow
def test_the_estimate_covers_the_error_on_the_reference_networks():
    rows = []
    for name, answer in json.loads(reference("networks/answers.json").read_text()).items():
        if truth := answer.get("travel_time"):
            fractures = read_network(reference(f"networks/{name}"))
            fractures = replace(fractures, box=np.array([fractures.vertices.min(0), fractures.vertices.max(0)]))
            problem = Problem(boundaries=ALONG_X)
            solutions = [solve(conformed(fractures), problem, order) for order in (1, 2)]
            solutions.append(solve_adaptively(fractures, problem, 0.005).solution)
            rows += [np.divide(compared(each.mesh, truth, aperture=1), truth) for each in solutions]
    assert_covers_closely(rows, reference_error=0.005)


def test_an_exact_flux_has_next_to_no_error_and_every_spread_has_its_own(caplog):
    mesh = solve(conformed(STEP, size=0.3), Problem(boundaries=ALONG_X)).mesh
    report = track(mesh, 500, aperture=1e-3, planes=["x=0.5"]).report
    for spread in (report["time"], report["beta"], report["exits"]["xmax"]["time"], report["planes"]["x=0.5"]["time"]):
        assert np.divide(spread["mesh_errors"], spread["quantiles"]) == pytest.approx([1e-3] * 5, rel=1e-3)
    assert "mesh's error" not in caplog.text


def test_a_large_error_is_warned_of_and_can_be_refined_away(tmp_path):
    square = write_csv(tmp_path / "square.csv", SQUARE)
    run = "run", square, "--head", "ymax=cos(pi*x)", "-o", tmp_path
    follow = "track", tmp_path / "solve.vtu", "--aperture", 1, "-o", tmp_path / "rows.csv"
    cli(*run, "--size", 0.3)
    said = cli(*follow).stderr
    assert "warning: the mesh's error is estimated at" in said and "time.mesh_errors" in said

    cli(*run, "--size", 0.3, "--order", 1, "--rtol", 0.02, "--travel-times")
    report = cli_report(tmp_path, *follow)
    assert (
        report["warnings"] == [] and (np.divide(*map(report["time"].get, ("mesh_errors", "quantiles"))) <= 0.02).all()
    )
    times = cli_report(tmp_path, *follow, "--particles", 200_000)["time"]["quantiles"]
    assert times == pytest.approx([time_in_cell_of_flow(percent / 100) for percent in PERCENTS], rel=0.02)
    assert "--travel-times needs --rtol" in cli(*run, "--travel-times", status=2).stderr


def test_refining_for_travel_times_goes_further_than_for_flows():
    fractures, problem = read_network(ROOT / "data/demo.dat"), Problem(aperture=1e-4, boundaries=ALONG_X)
    worst = []
    for travel_times in (False, True):
        mesh = solve_adaptively(fractures, problem, 0.01, travel_times=travel_times).solution.mesh
        spread = track(mesh).report["time"]
        worst.append(np.divide(spread["mesh_errors"], spread["quantiles"]).max())
    assert worst[0] > 0.01 >= worst[1]
    with pytest.raises(InputError, match=r"at least 0\.002"):
        solve_adaptively(fractures, problem, 0.001, travel_times=True)


def test_no_particle_leaves_by_the_highest_head():
    """This mesh is too coarse for its transmissivity, so the flux runs the wrong way through bits of a boundary."""
    solution = solve(demo_mesh(3), Problem("exp(3 * sin(2 * y) + 3 * cos(3 * z))", boundaries=ALONG_X), 3)
    without_gross_flows = {key: value for key, value in solution.mesh.history[-1].items() if "flow" not in key}
    unguarded = replace(solution.mesh, history=(*solution.mesh.history[:-1], without_gross_flows))
    assert "xmin" in track(unguarded, 200_000, aperture=1).report["exits"]
    for backward, end in ((False, "xmax"), (True, "xmin")):
        report = track(solution.mesh, 200_000, aperture=1, backward=backward).report
        assert list(report["exits"]) == [end] and report["lost"] == 0
        assert report["inflow"] == pytest.approx(solution.flow["xmin"], rel=1e-9)


def test_a_particle_that_never_arrives_has_no_zeros(tmp_path):
    dead_end = strip(0.5, 0, 0.5, 1)
    cli("run", write_csv(tmp_path / "net.csv", SQUARE, dead_end), *ALONG_X_OPTIONS, "--aperture", 1e-4, "-o", tmp_path)
    (tmp_path / "points.csv").write_text("0.5,0.5,0.6\n0.25,0.5,0\n")
    still, moving = read_csv(cli("track", tmp_path / "solve.vtu", "--points", tmp_path / "points.csv").stdout)
    assert [still[key] for key in ("time", "advective_time", "beta", "length")] == ["inf", "inf", "inf", "nan"]
    assert float(moving["length"]) == pytest.approx(0.75)


def test_a_formula_for_the_aperture_uses_the_properties_of_the_solve():
    mesh = conformed(network(SQUARE, properties={"transmissivity": [1e-6], "aperture": [1e-4]}), size=0.5)
    scaled = solve(mesh, Problem("transmissivity * 0.01", boundaries=ALONG_X)).mesh
    widened = solve(mesh, Problem(aperture="2 * aperture", boundaries=ALONG_X))

    def time_with(solved, aperture):
        return track(solved, 1, aperture=aperture, release=Release("xmin")).particles["time"][0]

    assert time_with(scaled, "0.5 * sqrt(transmissivity)") == pytest.approx(0.5e-4 / 1e-8)
    assert time_with(scaled, "3 * aperture") == pytest.approx(3e-4 / 1e-8)
    assert time_with(widened.mesh, "3 * aperture") == pytest.approx(6e-4 / widened.flow["xmin"])


def test_stored_samples_with_and_without_errors_are_tracked(caplog):
    """Like the other samples, these must never be regenerated. The second is the cell of flow on a few cells."""
    assert "mesh_errors" not in track(read_mesh(ROOT / "tests/formats/v1-flux.vtu"), 100).report["time"]
    assert "the mesh's error is not estimated" in caplog.text
    mesh = read_mesh(ROOT / "tests/formats/v1-flux-errors.vtu")
    report = track(mesh, 1000, aperture=1).report
    assert report["inflow"] == pytest.approx(np.tanh(np.pi), rel=0.03)
    assert abs(report["time"]["quantiles"][2] - time_in_cell_of_flow(0.5)) < report["time"]["mesh_errors"][2]
