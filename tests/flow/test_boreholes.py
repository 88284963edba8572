"""Skin, storage in the casing and early drawdown, against Thiem and against Papadopulos and Cooper (1967)."""

import numpy as np
import pytest
from flows import SOLVERS, conformed
from fluxes import imbalance
from scipy.special import kve
from test_wells import VERTICAL, far_field, square

from dfnagg import InputError, Problem, Time, Well, solve, sweep, track


def papadopulos_cooper(times, transmissivity, storativity, radius, casing=0.0, skin=0.0):
    """The rise of the head in a well for a unit rate: its Laplace transform, inverted along Talbot's contour."""
    angles = np.pi * (np.arange(24) + 0.5) / 24
    contour = angles * (1 / np.tan(angles) + 1j)
    tangent = 1 / np.tan(angles) - angles / np.sin(angles) ** 2 + 1j
    scale = 9.6 / np.reshape(times, (-1, 1))
    p = scale * contour
    z = radius * np.sqrt(p * storativity / transmissivity)
    resistance = (kve(0, z) / (z * kve(1, z)) + skin) / (2 * np.pi * transmissivity)
    transform = 1 / p / (1 / resistance + np.pi * casing**2 * p)
    return (scale * np.exp(9.6 * contour) * transform * tangent).imag.mean(axis=1)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("skin", [-2, 0, 3, 1e4])
def test_a_skin_adds_to_thiems_resistance(skin, solver):
    mesh = conformed([square()], size=2)
    resistance = (skin - np.log(0.05)) / (8 * np.pi)
    for given, key, value in ({"rate": 1}, "well_head", resistance), ({"head": 1}, "flow", 1 / resistance):
        wells = [Well(VERTICAL, 0.05, skin=skin, **given)]
        scaled = far_field(4.0 if "rate" in given else 4.0 * resistance)
        solution = solve(mesh, Problem(4.0, boundaries=scaled, wells=wells), 2, solver=solver)
        low, high = solution.report[f"{key}_bounds"]["well"]
        assert solution.report[key]["well"] == pytest.approx(value, rel=1e-3)
        assert low <= value <= high < low + 0.05 * value and solution.report["bounds_proven"]
        assert imbalance(solution.mesh) < 1e-9


def test_each_fracture_has_its_own_skin_in_sweeps_too_and_particles_pass_it():
    mesh = conformed([square(0), square(1)], size=2)
    wells = [Well(VERTICAL, 0.05, rate=4, skin=5)]
    problem = Problem([1.0, 3.0], boundaries=far_field(), wells=wells)
    solution = solve(mesh, problem, 2)
    head = (5 - np.log(0.05)) / (2 * np.pi)
    assert solution.tables["wells"]["flow"] == pytest.approx([3, 1], rel=1e-4)
    assert solution.report["well_head"]["well"] == pytest.approx(head, rel=1e-3)
    scenario = {"factor": 2, "rate.well": 8}
    assert sweep(mesh, problem, [scenario], 2).table["well_head.well"] == pytest.approx([head], rel=1e-3)
    particles = track(solution.mesh, 2000, aperture=1.0).particles
    assert set(particles["exit"]) == {"all"} and np.mean(particles["z"]) == pytest.approx(0.75, abs=0.03)


@pytest.mark.parametrize(("casing", "skin"), [(None, None), (0.08, None), (0.08, 4)])
def test_drawdown_follows_papadopulos_and_cooper_from_the_start(casing, skin, caplog):
    ends = 10.0 ** np.arange(-1, 4)
    time = Time(storativity=1e-3, end=ends.tolist(), steps=12, initial=30)
    wells = [Well(VERTICAL, 0.05, rate=-1e-4, casing_radius=casing, skin=skin)]
    solution = solve(conformed([square(half=40)], size=8), Problem(1e-4, wells=wells, time=time), 2)
    history = solution.tables["history"]
    expected = -1e-4 * papadopulos_cooper(history["time"], 1e-4, 1e-3, 0.05, casing or 0, skin or 0)
    valid = history["time"] >= solution.report["valid_from"]
    assert valid[1] and history["well_head.well"][valid] - 30 == pytest.approx(expected[valid], rel=0.02)
    assert history["well_head.well"][11::12] - 30 == pytest.approx(expected[11::12], rel=0.003)
    assert history["flow.well"] == pytest.approx(-history["storage"], abs=1e-12) and "holds only" not in caplog.text
    # At first the pump takes the water that stands in the casing.
    assert history["flow.well"][0] == pytest.approx(0 if casing else -1e-4, abs=3e-6)


@pytest.mark.parametrize("order", [1, 3])
def test_drawdown_that_the_mesh_cannot_resolve_is_told(order, caplog):
    ends = 10.0 ** np.arange(-4, 0, 0.25)
    time = Time(storativity=1, end=ends.tolist(), steps=4)
    problem = Problem(wells=[Well(VERTICAL, 1.0, rate=1)], time=time)
    solution = solve(conformed([square()], size=2), problem, order)
    valid = ends >= solution.report["valid_from"]
    heads = solution.tables["history"]["well_head.well"][3::4]
    errors = np.abs(heads / papadopulos_cooper(ends, 1, 1, 1.0) - 1)
    assert valid.any() and errors[valid].max() < 0.02 and errors[0] > 0.1
    assert "well well holds only from t = " in caplog.text


@pytest.mark.parametrize(
    ("keywords", "said"),
    [
        ({"rate": 1, "skin": -50}, "skin must be from -10"),
        ({"rate": 1, "skin": "x"}, "skin must be a number"),
        ({"rate": 1, "casing_radius": 0}, "casing_radius must be positive"),
        ({"head": 1, "casing_radius": 0.1}, "casing_radius needs a rate"),
    ],
)
def test_bad_boreholes_are_named(keywords, said):
    with pytest.raises(InputError, match=said):
        Well(VERTICAL, 0.1, **keywords)
