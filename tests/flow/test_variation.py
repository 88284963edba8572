"""Log-normal variation inside fractures: its statistics, its enclosure, and the flow through it."""

from dataclasses import replace

import numpy as np
import pytest
from flows import ALONG_X, conformed, slope
from shapes import STEP, network, quad_grid, strip

from dfnagg import (
    Boundary,
    Fracture,
    InputError,
    Problem,
    Time,
    Variation,
    Water,
    Well,
    Workers,
    mesh_network,
    planar_mesh,
    read_problem,
    solve,
    solve_adaptively,
    sweep,
    track,
    upscale,
)
from dfnagg.flow.model.coefficients import Coefficients
from dfnagg.formulas import random_field
from dfnagg.formulas.enclosure import enclose
from dfnagg.formulas.formula import ONE
from dfnagg.formulas.random_field import field_keys, field_values

ROUGH = Variation("transmissivity", 1.0, 0.4, seed=3)


def keys_of(seed, ids):
    return field_keys(np.full(len(ids), seed), np.array(ids))


def logarithms(variation, points, number=1):
    """Of the factor on the transmissivity."""
    scale = np.sqrt(variation.variance) * (3 if variation.of == "aperture" else 1)
    return scale * field_values(*(points / variation.correlation_length).T, keys_of(variation.seed, [number]))


def midpoints(count):
    x, y = np.meshgrid(*[(np.arange(count) + 0.5) / count] * 2)
    return np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])


def test_over_many_fractures_it_is_normal_with_the_stated_covariance():
    keys, distances = keys_of(0, range(20_000)), np.array([0, 0.25, 0.5, 1, 1.5, 2, 4])
    for direction in ((1, 0, 0), (0, 0.6, 0.8)):
        values = field_values(*(5 + np.outer(direction, distances))[:, None], keys[:, None])
        assert np.abs(values.mean(axis=0)).max() < 0.025
        assert values[:, 0] @ values / len(keys) == pytest.approx(np.exp(-np.pi * distances**2 / 4), abs=0.03)
    assert np.quantile(values, [0.02275, 0.15866, 0.84134, 0.97725]) == pytest.approx([-2, -1, 1, 2], abs=0.04)


def test_one_large_fracture_has_those_statistics_and_is_independent_of_others():
    points = np.random.default_rng(0).uniform(0, 500, (3, 20_000)) * [[1], [1], [0]]
    fields = [field_values(*points, keys_of(seed, [number])) for seed, number in ((1, 2), (2, 1), (1, 3), (2, 2))]
    assert np.abs(np.mean(fields, axis=1)).max() < 0.03 and np.cov(fields) == pytest.approx(np.eye(4), abs=0.04)
    for step in (*np.eye(3)[:2] / 2, *np.eye(3)[:2]):
        moved = field_values(*(points + step[:, None]), keys_of(1, [2]))
        assert np.mean(moved * fields[0]) == pytest.approx(np.exp(-np.pi * step @ step / 4), abs=0.06)


def test_a_seed_keeps_its_field():
    """Users rely on it from release to release."""
    found = field_values([0.0, 1.5], 2.0, -3.0, keys_of(7, [-4, 2**40]))
    assert found == pytest.approx([-2.0643249035580316, 0.08358976763974843], abs=1e-10)


def test_it_depends_on_the_id_and_the_point_only():
    points = midpoints(3)
    outline, problem = strip(0, 0, 1, 0), Problem(2.0, variation=ROUGH)
    meshes = [
        mesh_network(network(outline, ids=[9]), size=0.3),
        mesh_network(network(strip(0, 1, 1, 1), strip(-2, 0, 3, 0)[::-1], ids=[1, 9], box=[0, 0, -1, 1, 1, 2]), size=1),
    ]
    meshes += [mesh_network(network(*STEP[1:], outline, ids=[1, 2, 9]), size=1, shard=(i, 3)) for i in (1, 2, 3)]
    found = [
        Coefficients(problem, mesh).evaluate("transmissivity", np.flatnonzero(mesh.fracture == 9)[:1], points[None])
        for mesh in meshes
        if 9 in mesh.fracture
    ]
    assert len(found) == 3 and all(np.array_equal(each, found[0]) for each in found)
    assert found[0][0, 0] == pytest.approx(2 * np.exp(logarithms(ROUGH, points, 9)))


@pytest.mark.parametrize("vertices", [2, 3])
def test_the_enclosure_holds_the_field_and_its_slope_and_tightens(vertices):
    rng, sizes = np.random.default_rng(vertices), np.geomspace(1e-3, 3, 400)
    corners = rng.uniform(-1e5, 1e5, (3, 1, 400)) + rng.normal(size=(3, vertices, 400)) * sizes
    weights, key = np.vstack([np.eye(vertices), rng.dirichlet([0.7] * vertices, 100)]), keys_of(0, range(400))
    factor = Variation("aperture", 0.1, 2.0).factor("transmissivity")
    for formula in (factor, factor.derivative({"y": ONE})):
        values = formula.evaluate({**dict(zip("xyz", weights @ corners, strict=True)), "key": key})
        found = enclose(formula, {**dict(zip("xyz", corners, strict=True)), "key": key})
        assert ((found.low <= values) & (values <= found.high)).all()
        assert (np.abs(values - weights @ found.values) <= found.radius).all()
        assert slope(sizes[50:250], found.radius[50:250]) == pytest.approx(2, abs=0.25)
    nodes, bernstein, _ = random_field._bernstein_lattice(vertices)
    dense, powers = rng.dirichlet([0.5] * vertices, 5000), np.rint(nodes * random_field.DEGREE)
    shapes = (dense[:, None] ** powers).prod(axis=2) @ np.linalg.inv((nodes[:, None] ** powers).prod(axis=2))
    assert 4 < np.abs(shapes).sum(axis=1).max() < random_field.LEBESGUE and bernstein.sum(axis=1) == pytest.approx(1)


def test_a_narrow_strip_has_the_harmonic_mean_within_its_bounds():
    """Between the flow in which nothing crosses the strip and that in which the head is level across it."""
    n, width = 60, 1e-3
    points = [(x, y) for x in np.linspace(0, 2, n + 1) for y in (0, width)]
    mesh = planar_mesh(points, 4 * np.arange(n + 1), (2 * np.arange(n)[:, None] + [0, 2, 3, 1]).ravel())
    values = np.exp(logarithms(ROUGH, midpoints(200) * [2, width, 0])).reshape(200, 200)
    least, most = np.mean(1 / np.mean(1 / values, axis=1)) * width / 2, width / 2 / np.mean(1 / values.mean(axis=0))
    solution = solve(mesh, Problem(variation=ROUGH, boundaries=ALONG_X), 2)
    low, high = solution.flow_bounds["xmin"]
    assert low < least < most < high < 1.03 * low and solution.report["bounds_proven"]
    assert solution.flow["xmin"] == pytest.approx(least, rel=1e-3)


def test_bounds_hold_on_any_mesh_and_refinement_narrows_them(caplog):
    problem, step = Problem(variation=replace(ROUGH, correlation_length=0.7), boundaries=ALONG_X), network(*STEP)
    fine = solve_adaptively(step, problem, 0.02).solution
    assert fine.report["bounds_proven"] and "correlation length" not in caplog.text
    for size, order in ((1.0, 1), (0.4, 2), (0.2, 1)):
        low, high = solve(conformed(step, size=size), problem, order).flow_bounds["xmin"]
        assert 0 <= low < fine.flow["xmin"] < high < np.inf


def test_a_large_plane_conducts_as_the_geometric_mean(caplog):
    """As Matheron (1967) showed. The arithmetic and the harmonic mean are 65% over it and 39% under it."""
    mesh, flows = quad_grid(48), []
    for seed in range(6):
        problem = Problem(3.0, variation=Variation("transmissivity", 1.0, 1 / 32, seed), boundaries=ALONG_X)
        flows.append(solve(mesh, problem, 2, bounds=False).flow["xmin"])
    assert np.exp(np.log(flows).mean()) == pytest.approx(3, rel=0.04) and not caplog.text


def test_cells_that_are_too_large_for_the_field_are_told(caplog):
    problem = Problem(variation=replace(ROUGH, correlation_length=0.1), boundaries=ALONG_X)
    mesh = conformed(network(strip(0, 1, 1, 1), box=[0, 0, 0, 1, 1, 2]), size=0.5)
    solve(mesh, problem, bounds=False), upscale(mesh, problem, bounds=False), sweep(mesh, problem, [{"factor": 2}])
    assert caplog.text.count("too large for its correlation length") == 3 and "under 0.04 across" in caplog.text


def test_an_exact_solution_converges_through_the_field():
    for time, exact in ((None, "x * y + sin(x)"), (Time(1.0, 0.1, 2), "(1 + t) * (x * y + sin(x))")):
        problem = Problem([[2, 1, 0], [1, 2, 0], [0, 0, 1]], exact=exact, variation=ROUGH, time=time)
        errors = [solve(quad_grid(n), problem, 2, bounds=False).report["errors"]["h1"] for n in (8, 16)]
        assert errors[0] / errors[1] > 3.5


@pytest.mark.parametrize(
    "given",
    [
        {"aperture": 1e-3},
        {"aperture": [1e-3]},
        {"aperture": "1e-3 * id"},
        {"aperture": 1e-3, "permeability": 1e-9},
        {"transmissivity": Water().cubic_factor * 1e-9},
    ],
)
def test_particles_take_the_volume_of_the_varying_aperture_over_the_flow(given):
    """On cells this large, the aperture of the mean transmissivity would hold a fifth more."""
    variation = Variation("aperture", 0.3, 0.25, seed=1)
    solution = solve(quad_grid(3), Problem(**given, variation=variation, boundaries=ALONG_X), 3)
    volume = 1e-3 * np.exp(logarithms(variation, midpoints(60)) / 3).mean()
    times = track(solution.mesh, 4000).particles["time"]
    assert times.mean() * solution.flow["xmin"] == pytest.approx(volume, rel=0.03) and times.std() > 0.3 * times.mean()


def test_sets_sweeps_upscaling_wells_and_jobs_share_the_field():
    mesh = conformed(network(strip(0, 1, 1, 1), strip(0, 2, 1, 2), box=[0, 0, 0, 1, 1, 3]), size=0.15)
    smooth = {2: Fracture(5.0, variation=replace(ROUGH, variance=0))}
    problem = Problem(2.0, variation=ROUGH, fractures=smooth, boundaries=ALONG_X)
    flow = solve(mesh, problem, 2, bounds=False).flow["xmin"]
    alone = Problem(2.0, fractures={1: Fracture(variation=ROUGH), 2: Fracture(5.0)}, boundaries=ALONG_X)
    assert solve(mesh, alone, 2, bounds=False, workers=Workers(2)).flow["xmin"] == pytest.approx(flow, rel=1e-12)
    assert sweep(mesh, problem, [{"transmissivity": 6}], 2).table["flow.xmin"] == pytest.approx([5 + 3 * (flow - 5)])
    linear = replace(problem, boundaries=[Boundary("box", head="x")])
    solution = solve(mesh, linear, 2, bounds=False)
    mean_flux = -solution.mesh.cell_data["darcy_flux"][:, 0] @ solution.model.space.areas / 3
    assert upscale(mesh, problem, 2).conductivity[0, 0] == pytest.approx(mean_flux, rel=0.01) != 7 / 3
    pumped = solve(mesh, replace(problem, wells=[Well([(0.5, 0.5, 0), (0.5, 0.5, 3)], 0.01, rate=-1)]), 2)
    low, high = pumped.report["well_head_bounds"]["well"]
    assert low < pumped.report["well_head"]["well"] < high and pumped.report["bounds_proven"]


TEXT = """
[variation]
of = "aperture"
variance = 0.25
correlation_length = 2
[fracture.2]
variation.seed = 5
"""


def test_a_set_takes_the_keys_that_it_leaves_out_from_the_top(tmp_path):
    (tmp_path / "p.toml").write_text(TEXT)
    own = {2: Fracture(variation=Variation("aperture", 0.25, 2, 5))}
    assert read_problem(tmp_path / "p.toml") == Problem(variation=Variation("aperture", 0.25, 2), fractures=own)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('of = "aperture"', "", r"\[variation\]: the key 'of' is missing"),
        ('"aperture"', '"apertures"', "did you mean 'aperture'"),
        ('"aperture"', "[1]", "`of` cannot be"),
        ("0.25", "-1", "variance .* must be from 0 to 25, not -1"),
        ("0.25", '"x"', "variance must be a number"),
        ("length = 2", "length = 0", "correlation_length must be positive"),
        ("correlation_length", "correlation", "did you mean 'correlation_length'"),
        ("seed = 5", "seed = 1.5", r"\[fracture.2\]: variation: seed must be a whole number"),
        ("variation.seed = 5", "variation = 1", "expected one table"),
    ],
)
def test_faults(tmp_path, old, new, message):
    (tmp_path / "p.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=f"p.toml: .*{message}"):
        read_problem(tmp_path / "p.toml")
