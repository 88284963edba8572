"""Particles against flows whose paths and times are known."""

import numpy as np
import pytest
from flows import ALONG_X, conformed
from scipy.stats import kstest
from shapes import STEP, network, quad_grid, strip

from dfnagg import Boundary, Fracture, Problem, Release, Well, solve, track


def exits(tracks):
    return {name: figures["share"] for name, figures in tracks.report["exits"].items()}


def well(x, y, name, radius=0.01, **given):
    return Well([(x, y, -1), (x, y, 2)], radius, name=name, **given)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_strips_in_series(order):
    apertures, flow = np.array([0.1, 0.2, 0.4]), 1 / (1 + 1 / 2 + 1 / 4)
    mesh = solve(conformed(STEP, size=0.4), Problem([1, 2, 4], boundaries=ALONG_X), order).mesh
    tracks = track(mesh, 500, aperture=apertures, planes=["z = 0.25", "x=2", "x=0", "y=7"], paths=3)
    rows, planes = tracks.particles, tracks.report["planes"]
    assert rows["time"] == pytest.approx(apertures.sum() / flow) and rows["beta"] == pytest.approx(6 / flow)
    assert rows["length"] == pytest.approx(3) and rows["y"] == pytest.approx(rows["start_y"], abs=1e-8)
    assert set(rows["exit"]) == {"xmax"} and set(rows["fracture"]) == {3} and rows["x"] == pytest.approx(2)
    assert tracks.report["inflow"] == pytest.approx(flow) and planes["y=7"]["share"] == 0
    for name, volume in (("z = 0.25", 0.15), ("x=2", 0.7), ("x=0", 0)):
        assert planes[name]["share"] == 1 and planes[name]["time"]["quantiles"] == pytest.approx([volume / flow] * 5)
    points, times, offsets = tracks.paths
    assert len(offsets) == 4 and times[offsets[1:] - 1].tolist() == rows["time"][:3].tolist()
    assert np.linalg.norm(np.diff(points[: offsets[1]], axis=0), axis=1).sum() == pytest.approx(3)


@pytest.mark.parametrize("uniform, share", [(False, 0.75), (True, 0.5)])
def test_strips_in_parallel(uniform, share):
    mesh = solve(conformed([strip(0, 0, 2, 0), strip(0, 1, 2, 1)], size=0.5), Problem([1, 3], boundaries=ALONG_X)).mesh
    tracks = track(mesh, 20_000, aperture=1, release=Release("xmin", uniform))
    rows, curve = tracks.particles, tracks.breakthrough
    assert rows["time"] == pytest.approx(np.where(rows["fracture"] == 1, 4, 4 / 3))
    assert tracks.fractures["share"] == pytest.approx([1 - share, share], abs=4 * tracks.fractures["share_error"][0])
    assert kstest(rows["start_y"], "uniform").pvalue > 1e-3
    total = np.array(curve["kind"]) == "total"
    times, come, rates = (np.array(curve[name])[total] for name in ("time", "cumulative", "rate"))
    assert come == pytest.approx([(rows["time"] < time).mean() for time in times]) and come[-1] == 1
    assert rates[1:] * np.diff(times) == pytest.approx(np.diff(come))


@pytest.mark.parametrize("order", [2, 3])
def test_curved_paths_follow_their_streamlines(order):
    """With the head y^2 - x^2, a particle is at (x e^2t, y e^-2t)."""
    mesh = solve(quad_grid(6, jitter=0.3), Problem(exact="y^2 - x^2"), order).mesh
    rows = track(mesh, 2000, aperture=1, release=Release(box=[0.2, 0.2, 0, 0.8, 0.8, 0])).particles
    assert rows["time"] == pytest.approx(-np.log(rows["start_x"]) / 2, rel=0.01)
    assert rows["y"] == pytest.approx(rows["start_x"] * rows["start_y"], abs=1e-3)
    assert all(kstest(rows[name], "uniform", (0.2, 0.6)).pvalue > 1e-3 for name in ("start_x", "start_y"))


def test_a_path_traced_backwards_returns_to_its_start():
    mesh = solve(conformed([strip(0, 0, 1, 0)], size=0.2), Problem("exp(3*sin(5*x*y))", boundaries=ALONG_X), 3).mesh
    there = track(mesh, 300, aperture="1 + y").particles
    ends = Release(points=np.column_stack([there[axis] for axis in "xyz"]))
    back = track(mesh, aperture="1 + y", release=ends, backward=True).particles
    assert back["y"] == pytest.approx(there["start_y"], abs=1e-7) and set(back["exit"]) == {"xmin"}
    assert back["time"] == pytest.approx(there["time"], rel=1e-6)


@pytest.mark.parametrize("order, accuracy", [(1, 0.03), (3, 0.005)])
def test_a_well_in_a_disc(order, accuracy):
    angles = np.linspace(0, 2 * np.pi, 96, endpoint=False)
    disc = conformed([np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])], size=0.2)
    mesh = solve(disc, Problem(boundaries=[Boundary(head=0)], wells=[well(0, 0, "pump", 0.05, rate=-2)]), order).mesh
    rows = track(mesh, 2000, aperture=0.3, release=Release("pump"), backward=True).particles
    assert rows["time"].mean() == pytest.approx(np.pi * 0.3 * (1 - 0.05**2) / 2, rel=0.003)
    assert np.quantile(rows["time"], [0.05, 0.95]) == pytest.approx(rows["time"].mean(), rel=3 * accuracy)
    rows = track(mesh, aperture=0.3, release=Release(points=[(0.3, 0.4, 0), (0.01, 0, 0)])).particles
    assert rows["time"] == pytest.approx([np.pi * 0.3 * (0.5**2 - 0.05**2) / 2, 0], rel=3 * accuracy)
    assert set(rows["exit"]) == {"pump"}


def test_a_doublet():
    """Muskat's times, for wells 2 a apart and the streamline that leaves at an angle to the line between them."""
    plate = conformed([np.array([(-30, -30, 0), (30, -30, 0), (30, 30, 0), (-30, 30, 0)], float)], size=5)
    problem = Problem(wells=[well(-0.5, 0, "in", rate=1), well(0.5, 0, "out", head=0)])
    tracks = track(solve(plate, problem, 3).mesh, 40_000, aperture=1)
    angles = np.pi * np.array([0.05, 0.25, 0.5, 0.75])
    times, found = np.pi * (1 - angles / np.tan(angles)) / np.sin(angles) ** 2, tracks.report["time"]
    assert (np.abs(found["quantiles"][:4] - times) < 0.01 * times + 3 * np.array(found["quantile_errors"][:4])).all()
    assert exits(tracks) == {"out": 1}


def test_a_well_passes_on_what_it_does_not_pump():
    """The only way from the lower plate to the upper is through the well, which takes a quarter."""
    feed, plates = Boundary("xmin", flux=1, fracture=1, name="feed"), [strip(0, 0, 1, 0), strip(0, 1, 1, 1)]
    problem = Problem(boundaries=[feed, Boundary("xmax", head=0, fracture=2)], wells=[well(0.5, 0.5, "w", rate=-0.25)])
    mesh = solve(conformed(plates, size=0.3), problem, 2).mesh
    tracks = track(mesh, 10_000, aperture=1)
    assert exits(tracks) == pytest.approx({"w": 0.25, "xmax@2": 0.75}, abs=0.015)
    assert set(tracks.particles["start"]) == {"feed"} and tracks.report["inflow"] == pytest.approx(1)
    assert exits(track(mesh, 100, aperture=1, release=Release("w"))) == {"xmax@2": 1}
    assert exits(track(mesh, 100, aperture=1, backward=True)) == {"feed": 1}


@pytest.mark.parametrize(
    "inflows, mixing, to_top",
    [
        ({"xmin": 3, "zmin": 1, "zmax": -2}, "complete", 1 / 2),
        ({"xmin": 3, "zmin": 1, "zmax": -2}, "streamline", 2 / 3),
        ({"xmin": 1, "zmin": 3, "zmax": -2}, "streamline", 1),
        ({"xmin": 1, "zmin": -0.5, "zmax": -1.5}, "streamline", 3 / 4),
        ({"xmin": 4, "zmin": -1, "zmax": -2}, "streamline", 1 / 2),
    ],
)
def test_mixing_at_a_crossing(inflows, mixing, to_top):
    """Streamlines fill the neighbouring branch first (Berkowitz, Naumann and Smith, 1994)."""
    boundaries = [Boundary("xmax", head=0), *(Boundary(face, flux=flux) for face, flux in inflows.items())]
    mesh = solve(conformed([strip(-1, 0, 1, 0), strip(0, -1, 0, 1)], size=0.4), Problem(boundaries=boundaries), 2).mesh
    tracks = track(mesh, 10_000, aperture=1, mixing=mixing, release=Release("xmin"))
    assert exits(tracks)["zmax"] == pytest.approx(to_top, abs=0.02)
    total, outflows = sum(max(flow, 0) for flow in [*inflows.values(), -sum(inflows.values())]), -inflows["zmax"]
    assert exits(track(mesh, 10_000, aperture=1, mixing=mixing))["zmax"] == pytest.approx(outflows / total, abs=0.02)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("backward", [False, True])
def test_recharge_and_sinks_have_exponential_ages(sign, backward):
    """The flux is s x, so x grows as exp(s t / b)."""
    problem = Problem(source=2 * sign, boundaries=[Boundary("xmax", head=0)])
    tracks = track(solve(quad_grid(5, 0.3), problem, 2).mesh, 10_000, aperture=0.5, backward=backward)
    rows, word = tracks.particles, "sources" if sign > 0 else "sinks"
    inner = rows["start_x"] if (sign > 0) != backward else rows["x"]
    assert {*rows["start"], *rows["exit"]} == {"xmax", word} and tracks.report["inflow"] == pytest.approx(2)
    assert rows["time"][inner > 0.1] == pytest.approx(-np.log(inner[inner > 0.1]) / 4, rel=0.04, abs=0.003)
    assert kstest(inner, "uniform").pvalue > 1e-3


def test_a_drained_fracture_takes_particles():
    problem = Problem(boundaries=[Boundary("xmin", head=1), Boundary("surface", head=0, fracture=2, name="sinks")])
    tracks = track(solve(conformed(STEP, size=0.5), problem).mesh, 100, aperture=1)
    assert exits(tracks) == {"sinks": 1} and tracks.particles["time"] == pytest.approx(1)


def test_where_apertures_come_from(caplog):
    def times(problem, mesh=None, **given):
        solution = solve(mesh or conformed(STEP, size=0.5), problem, 3)
        tracks = track(solution.mesh, 10, **given)
        return tracks.particles["time"] * solution.flow["xmin"], tracks.report["aperture_from"]

    def volume(value):
        return pytest.approx([value] * 10, rel=0.015)

    own = {2: Fracture(aperture="1e-4 * (1 + z)"), 3: Fracture(aperture=3e-4)}
    assert times(Problem(aperture=[1e-4, 2e-4, 3e-4], boundaries=ALONG_X)) == (volume(6e-4), "solve")
    assert times(Problem(aperture="1e-4 * (2 - x)", fractures=own, boundaries=ALONG_X)) == (volume(6e-4), "solve")
    assert times(Problem(aperture=1e-4, boundaries=ALONG_X), aperture="1 + z") == (volume(4.5), "given")
    assert "cubic law" not in caplog.text
    cubic = 1e-12 * 997 * 9.8 / (12 * 8.9e-4)
    assert times(Problem(cubic, boundaries=ALONG_X)) == (volume(3e-4), "transmissivity")
    assert "derived from the transmissivity" in caplog.text
    carrying = conformed(network(*STEP, properties={"transmissivity": [1, 1, 1], "aperture": [1, 2, 4]}), size=0.5)
    assert times(Problem(boundaries=ALONG_X), carrying) == (volume(7), "network")
    assert times(Problem(boundaries=ALONG_X), carrying, aperture="network") == (volume(7), "given")
    by_cell = carrying.with_cell_data(aperture=np.where(carrying.fracture == 2, 3.0, 1.0))
    assert times(Problem(boundaries=ALONG_X), by_cell) == (volume(5), "network")
    assert times(Problem(aperture=2, permeability=1e-9, boundaries=ALONG_X), carrying) == (volume(6), "solve")
    assert times(Problem(aperture=[1, 2, 3], permeability=1e-9, boundaries=ALONG_X), carrying) == (volume(6), "solve")
