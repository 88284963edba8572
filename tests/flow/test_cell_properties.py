"""Properties that vary from cell to cell or piece to piece, and permeabilities from files of their own."""

import meshio
import numpy as np
import pytest
from flows import ALONG_X, ALONG_X_OPTIONS, conformed
from shapes import arch, network, squares, strip, write_cells, write_csv
from support import cli, cli_report

from dfnagg import (
    Boundary,
    Fracture,
    InputError,
    Problem,
    Time,
    Water,
    Well,
    agglomerate,
    conform,
    mesh_network,
    read_mesh,
    read_network,
    read_property,
    solve,
    solve_adaptively,
    sweep,
    write_mesh,
)

CELLS = squares((0, 0, 0), (1, 0, 0), (0, 1, 0), 8)
X, Y, _ = np.mean(CELLS, axis=1).T
LAYERS = np.where(X < 0.5, 1e-6, 1e-8)
IN_SERIES = 2 / (1e6 + 1e8)
THROUGH = Problem(boundaries=ALONG_X)


def grid(folder, **arrays):
    return read_mesh(write_cells(folder / "grid.vtu", CELLS, **arrays))


def flow(mesh, **problem):
    return solve(mesh, Problem(boundaries=ALONG_X, **problem)).flow["xmin"]


def near(value, rel=1e-9):
    return pytest.approx(value, rel=rel, abs=0)


def test_a_cell_array_is_the_transmissivity_through_every_stage(tmp_path):
    mesh = grid(tmp_path, Transmissivity=LAYERS)
    merged = conform(agglomerate(mesh))
    write_mesh(solve(merged, Problem(transmissivity=3, boundaries=ALONG_X)).mesh, tmp_path / "solved.vtu")
    solved = read_mesh(tmp_path / "solved.vtu")
    assert merged.cells < 32 and solved.cell_data["transmissivity"] == pytest.approx(3)
    for each in (mesh, merged, solved, agglomerate(solved), solve(solved, THROUGH).mesh):
        assert flow(each) == near(IN_SERIES)
    assert flow(mesh, fractures={1: Fracture(transmissivity=2)}) == near(2)


def test_the_result_of_a_solve_is_not_the_input_of_the_next(tmp_path):
    solved = solve(grid(tmp_path), Problem(transmissivity=3, boundaries=ALONG_X)).mesh
    assert [flow(solved), flow(agglomerate(solved))] == near([1, 1])


def test_a_point_array_gives_each_cell_its_mean_also_round_a_well(tmp_path):
    bare = meshio.read(write_cells(tmp_path / "grid.vtu", CELLS))
    meshio.write(tmp_path / "grid.vtu", meshio.Mesh(bare.points, bare.cells, {"aperture_mm": 1 + bare.points[:, 0]}))
    mesh = read_mesh(tmp_path / "grid.vtu")
    expected = Water().cubic_factor / np.mean((1e-3 * (1 + X)) ** -3.0)
    assert [flow(mesh), flow(agglomerate(mesh))] == near([expected] * 2)
    idle = Well(name="idle", path=[(0.31, 0.44, -1), (0.31, 0.44, 1)], radius=1e-3, rate=0)
    assert flow(mesh, wells=[idle]) == near(expected, 1e-4)


@pytest.mark.parametrize("order", [1, 2])
def test_the_bounds_hold_the_flow_through_a_chequerboard(tmp_path, order):
    """By Keller's duality, a square of four quarters conducts as the geometric mean of its two values."""
    mesh = grid(tmp_path, transmissivity=np.where((X < 0.5) == (Y < 0.5), 9.0, 1.0))
    for each in (mesh, agglomerate(mesh, keep=0.3)):
        report = solve(each, THROUGH, order=order).report
        low, high = report["flow_bounds"]["xmin"]
        assert report["bounds_proven"] and 1.5 < low < 3 < high < 6


def test_storativity_by_cell(tmp_path):
    problem = Problem(source="1 + 2 * (1 + sign(x - 0.5))", time=Time("network", 2.0, 2))
    heads = solve(grid(tmp_path, storativity=np.where(X < 0.5, 1.0, 5.0)), problem).mesh.point_data["head"]
    assert heads == pytest.approx(2)


@pytest.mark.parametrize("value", [0, -1, np.nan])
def test_a_bad_value_is_refused_by_its_cell(tmp_path, value):
    with pytest.raises(InputError, match="the mesh's aperture must be positive, and is not on cell 9 of fracture 1"):
        flow(grid(tmp_path, aperture=np.where(np.arange(64) == 9, value, 1e-4)))


def test_a_sweep_scales_values_by_cell_and_cannot_replace_them(tmp_path):
    table = sweep(grid(tmp_path, transmissivity=LAYERS), THROUGH, [{"factor": 2}, {"transmissivity": 1}]).table
    assert table["flow.xmin"][0] == near(2 * IN_SERIES) and "values by cell" in table["error"][1]


def test_the_pieces_of_a_fracture_keep_their_own_values(tmp_path):
    pieces = read_network(write_cells(tmp_path / "grid.vtu", CELLS, transmissivity=LAYERS, fracture=[5] * 64))
    shards = [mesh_network(pieces, size=0.2, shard=(share, 2)) for share in (1, 2)]
    assert len(pieces.owners) == 2
    assert [flow(conformed(pieces, size=0.2)), flow(conform(*shards))] == near([IN_SERIES] * 2)
    assert solve_adaptively(pieces, THROUGH, 0.01).solution.flow["xmin"] == near(IN_SERIES)


def test_seams_are_neither_outlines_nor_traces(tmp_path):
    cells, length = arch()
    mesh = conformed(read_network(write_cells(tmp_path / "arch.vtu", cells, fracture=[4] * 12)), size=0.4)
    fed = [Boundary("all", flux=1, fracture=[4]), Boundary("xmax", head=0, fracture=[4])]
    solution = solve(mesh, Problem(boundaries=fed))
    assert solution.tables["fractures"]["inflow"].tolist() == near([2 * length + 1])
    assert len(solution.tables["traces"]["flow"]) == 0


#: The transmissivity k b rho g / mu, for a permeability k of 1e-12 and an aperture b of 1e-5.
K_B = 1e-12 * 1e-5 * 12 * Water().cubic_factor


def test_permeability_and_aperture_come_from_anywhere(tmp_path):
    plane = conformed(network(strip(0, 0, 1, 0), properties={"permeability": [1e-12]}), size=1)
    assert flow(plane, permeability="network", aperture=1e-5) == near(K_B)
    layered = grid(tmp_path, permeability=1e-6 * LAYERS)
    assert flow(layered, transmissivity="permeability", aperture=[1e-5]) == near(K_B * 1e6 * IN_SERIES)
    with pytest.raises(InputError, match="means the cubic law"):
        sweep(plane, Problem(aperture=1, permeability=1, boundaries=ALONG_X), [{"aperture": 2}])
    with pytest.raises(InputError, match="not a formula"):
        flow(plane, permeability=1e-12, aperture="1 + x")
    with pytest.raises(InputError, match=r"transmissivity.*permeability"):
        Problem(transmissivity=1, permeability=1e-12)


def test_a_permeability_beside_the_apertures_is_told_of_and_used_on_request(tmp_path, caplog):
    (tmp_path / "info.dat").write_text("num_connections perm aperture\n1 1e-12 1e-05\n")
    plane = conformed([strip(0, 0, 1, 0)], size=1)
    apertures = read_property(tmp_path / "info.dat", "aperture")
    assert flow(plane, transmissivity="permeability", aperture=apertures) == near(K_B) and caplog.messages == []
    assert flow(plane, aperture=apertures) == near(1e-15 * Water().cubic_factor)
    assert f"`--permeability {tmp_path / 'info.dat'}`" in caplog.text


def test_permeability_on_the_command_line_and_in_a_problem_file(tmp_path):
    write_csv(tmp_path / "plane.csv", strip(0, 0, 1, 0))
    (tmp_path / "perm.dat").write_text("permeability\n-7 0 0 1e-12 1e-12 1e-12\n")
    (tmp_path / "problem.toml").write_text('permeability = "perm.dat"\naperture = 1\n')
    run = "run", "plane.csv", "--size", 1, *ALONG_X_OPTIONS, "-o", "out"
    for given in (("--permeability", "perm.dat"), ("--problem", "problem.toml")):
        report = cli_report(tmp_path, *run, *given, "--aperture", 1e-5, cwd=tmp_path)
        assert report["solve"]["flow"]["xmin"] == near(K_B)
    assert "carried no aperture" in cli(*run, "--permeability", "perm.dat", cwd=tmp_path, status=2).stderr
