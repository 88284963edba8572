"""What must hold on any network: nothing is lost, and particles go where the water goes."""

import json
from dataclasses import replace

import numpy as np
import pytest
from flows import ALONG_X, CONFIGS, conformed, demo_mesh
from fluxes import flux_mesh
from randomnets import random_polygons
from shapes import JUNCTIONS, network, quad_grid
from support import reference

from dfnagg import Boundary, Problem, Release, read_network, read_problem, solve, solve_adaptively, track
from dfnagg.arrays import following, row_of


def assert_follows_the_water(solution, count, **options):
    """None is lost, and each outlet gets its share of the flow."""
    tracks, flows = track(solution.mesh, count, aperture=1, **options), solution.flow
    report, sign = tracks.report, -1 if options.get("backward") else 1
    assert report["lost"] == 0 and np.isfinite(tracks.particles["time"]).all()
    starts, ends = tracks.particles["start"], tracks.particles["exit"]
    for name, flow in flows.items():
        net = (starts == name).mean() - (ends == name).mean()
        assert net == pytest.approx(sign * flow / report["inflow"], abs=3 / np.sqrt(count))
    return tracks


def test_fractures_pass_particles_in_proportion_to_their_flow():
    """What leaves a stretch of trace into a fracture is new to it as far as it came from elsewhere."""
    values = 10 ** np.random.default_rng(3).uniform(-3, 0, len(demo_mesh().layout.fracture_ids))
    solution = solve(demo_mesh(0.7), Problem(values.tolist(), boundaries=ALONG_X), 3)
    mesh, (_, _, connectivity, after) = solution.mesh, flux_mesh(solution.mesh)
    ends, fracture = np.column_stack([connectivity, connectivity[after]]), mesh.fracture[row_of(mesh.offsets)] - 1
    flows = np.diff(mesh.field_data["flux"], prepend=0) / solution.flow["xmin"]
    flows = np.where(ends[:, :1] < ends[:, 1:], flows, flows[:, ::-1])

    def summed(amounts, *keys):
        group = np.unique(np.column_stack([*keys, np.sort(ends, axis=1)]), axis=0, return_inverse=True)[1].ravel()
        return np.column_stack([np.bincount(group, column)[group] for column in amounts.T])

    taken = (-flows).clip(0)
    new = taken * (1 - summed(flows.clip(0), fracture) / summed(taken).clip(1e-100))
    fractures = assert_follows_the_water(solution, 50_000).fractures
    assert fractures["entries"] == pytest.approx(np.bincount(fracture, new.sum(axis=1)), abs=0.004, rel=0.02)
    assert (fractures["share"] <= np.minimum(fractures["entries"], 1)).all()


def test_the_mean_time_is_the_volume_over_the_flow():
    """Both plates are swept whole."""
    plates = network(*JUNCTIONS["ell"][0])
    solution = solve(conformed(plates, size=0.3), Problem("exp(sin(4*x + 3*z) * y)", boundaries=ALONG_X), 2)
    times = track(solution.mesh, 20_000, aperture="1 + y").particles["time"]
    assert times.mean() == pytest.approx(7.5 / solution.flow["xmin"], abs=4 * times.std() / np.sqrt(len(times)))


@pytest.mark.parametrize("name", [name for name in JUNCTIONS if name != "point contact"])
def test_junctions(name):
    for order, mixing in ((1, "complete"), (2, "streamline")):
        solution = solve(conformed(JUNCTIONS[name][0], size=0.4), Problem(boundaries=ALONG_X), order)
        assert_follows_the_water(solution, 2000, mixing=mixing)


@pytest.mark.parametrize("seed", range(24))
def test_random_networks(seed):
    """Odd seeds are on the lattice. Water enters and leaves along every outline, and in some also by sources."""
    polygons, rng = random_polygons(seed)
    values = (10 ** rng.uniform(-6, 0, len(polygons))).tolist()
    problem = Problem(values, source=[None, "sin(3*x + y)/10"][seed % 3 == 0], boundaries=[Boundary(head="x + y*z")])
    solution = solve(conformed(polygons, size=rng.uniform(0.4, 2)), problem, int(rng.integers(1, 5)))
    assert_follows_the_water(solution, 4000, mixing=rng.choice(["complete", "streamline"]), backward=seed % 4 > 1)


@pytest.mark.parametrize("name", ["wells", "recharge"])
def test_wells_and_drains(name):
    solution = solve(demo_mesh(), read_problem(CONFIGS / f"{name}.toml"), 2)
    for backward in (False, True):
        assert_follows_the_water(solution, 10_000, backward=backward)
    assert track(solution.mesh, 10).report["aperture_from"] == "transmissivity"


def test_particles_in_still_water_are_counted_and_explained(caplog):
    mesh = solve(conformed(JUNCTIONS["with an island"][0], size=0.4), Problem(boundaries=ALONG_X), 2).mesh
    tracks = track(mesh, aperture=1, release=Release(points=[(0.5, 0, 0), (1.6, 0.5, 0.375), (1.3, 0.5, 0)]))
    assert tracks.particles["exit"].tolist() == ["xmax", "stagnant", "stagnant"]
    assert tracks.particles["time"] == pytest.approx([7.5, np.inf, np.inf])
    assert (tracks.report["lost"], tracks.report["lost_because"]) == (2, {"stagnant": 2, "circling": 0})
    assert "2 of 3 particles never arrive" in caplog.text


def test_a_closed_streamline_is_noticed():
    """Four squares, round whose common corner the water turns."""
    mesh = solve(quad_grid(2), Problem(boundaries=ALONG_X)).mesh
    stream = (mesh.points[mesh.connectivity, :2] == 0.5).all(axis=1).astype(float)
    fields = {**mesh.field_data, "flux": (stream[following(mesh.offsets)] - stream)[:, None]}
    report = track(replace(mesh, field_data=fields), aperture=1, release=Release(points=[(0.4, 0.45, 0)])).report
    assert report["lost_because"]["circling"] == 1 and report["steps"] < 1100


@pytest.mark.parametrize("name", ["dfnworks_46.dat", "benchmark_regular.csv"])
def test_reference_quantiles(name):
    expected = np.array(json.loads(reference("networks/answers.json").read_text())[name]["travel_time"])
    solved = solve_adaptively(read_network(reference(f"networks/{name}")), Problem(boundaries=ALONG_X), rtol=0.005)
    report = track(solved.solution.mesh, 100_000, aperture=1).report
    assert (np.abs(report["time"]["quantiles"] / expected - 1) < [0.02, 0.02, 0.02, 0.02, 0.04]).all()
