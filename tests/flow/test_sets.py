"""Tables for sets of fractures, and formulas in their properties. Strips side by side carry the sum of their T."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from flows import ALONG_X, ALONG_X_OPTIONS, conformed
from shapes import network, quad_grid, strip
from support import cli, cli_report

from dfnagg import (
    Boundary,
    Fracture,
    InputError,
    Problem,
    Time,
    Water,
    conform,
    mesh_network,
    read_mesh,
    read_problem,
    read_traces,
    solve,
    solve_adaptively,
    sweep,
    trace_network,
    track,
    upscale,
    write_mesh,
    write_traces,
)
from dfnagg.flow.problem.sets import FractureSets

IDS, DEPTHS = [30, 10, 11, 20, 12, 5], np.arange(1.0, 7)
RQD = np.array([1, 2, 4, 8, 16, 32.0])
STRIPS = replace(
    network(
        *(strip(0, -depth, 1, -depth) for depth in DEPTHS),
        ids=IDS,
        box=[0, 0, -7, 1, 1, 0],
        properties={"set": [1, 1, 2, 2, 2, 3], "rqd [%]": RQD, "gap": [1, 1, 1, 1, 1, np.nan]},
    ),
    families={"joints": 1, "Faults": 2},
)


@cache
def strips():
    return conformed(STRIPS, size=0.6)


def transmissivities(mesh=None, **given):
    solved = solve(mesh or strips(), Problem(boundaries=ALONG_X, **given)).mesh
    return [solved.cell_data["transmissivity"][solved.fracture == number].mean() for number in IDS]


def saved(folder, text):
    (folder / "problem.toml").write_text(text)
    return folder / "problem.toml"


def test_an_id_beats_a_range_beats_a_family_and_the_later_of_equals_wins():
    values = {12: 2, "11-25": 3, "20, 30": 4, "family.faults": 5, "family.1": 6}
    for keys in (values, [*list(values)[3:], *list(values)[1:3], 12]):
        assert transmissivities(fractures={key: Fracture(values[key]) for key in keys}) == pytest.approx(
            [4, 6, 3, 4, 2, 1]
        )
    assert transmissivities(fractures={"20,30": Fracture(4), "11-25": Fracture(3)}) == pytest.approx([4, 1, 3, 3, 3, 1])


def test_overlapping_tables_are_merged_value_by_value():
    fractures = {"family.2": Fracture(aperture=1e-3, source=2.0), 20: Fracture(7.0), "12-19": Fracture(source=5.0)}
    cubic = Water().cubic_factor * 1e-9
    assert transmissivities(fractures=fractures) == pytest.approx([1, 1, cubic, 7, cubic, 1])
    assert sum(solve(strips(), Problem(boundaries=ALONG_X, fractures=fractures)).flow.values()) == pytest.approx(-9)


def test_a_million_fractures_in_sets_need_few_tables():
    ids = np.arange(1, 1_000_001)[::-1]
    problem = Problem(fractures={"family.1": Fracture(2), "1-600000": Fracture(source=1), 7: Fracture(3)})
    tables, index = problem.tables_on(FractureSets(ids, {"family": ids % 2.0}, {}))
    counts = {(table.transmissivity, table.source): n for table, n in zip(tables, np.bincount(index), strict=True)}
    assert counts == {(None, None): 200_000, (2, None): 200_000, (None, 1): 300_000, (2, 1): 299_999, (3, 1): 1}


def test_formulas_use_carried_and_built_in_properties():
    assert transmissivities(transmissivity="RQD^2 * exp(z / 2)") == pytest.approx(RQD**2 * np.exp(-DEPTHS / 2))
    expected = DEPTHS / np.pi + IDS + [1, 1, 2, 2, 2, 3]
    assert transmissivities(transmissivity="depth * radius^2 + id + family + dip") == pytest.approx(expected)
    tensor = [["rqd", 0, 0], [0, "4 * rqd", 0], [0, 0, 1]]
    assert transmissivities(transmissivity=tensor) == pytest.approx(2 * RQD)
    assert transmissivities(fractures={"10-30": Fracture("gap * 2")}) == pytest.approx([2, 2, 2, 2, 2, 1])


def test_sizes_are_those_before_clipping_and_else_a_warning_says_so(caplog):
    # A right triangle with legs 4 and 5 that dips at atan(3 / 4), cut to a rectangle of 1 by 1.25.
    cut = conformed(network([(0, 0, -1), (4, 0, -1), (0, 4, -4)], box=[0, 0, -9, 1, 1, 0]), size=1)
    dip = np.degrees(np.arctan(0.75))

    def value(mesh, formula):
        return solve(mesh, Problem(formula, boundaries=ALONG_X)).flow["xmin"] / 1.25

    assert [value(cut, name) for name in ("radius", "depth", "dip")] == pytest.approx([np.sqrt(10 / np.pi), 2, dip])
    assert not caplog.text
    bare = replace(cut, layout=replace(cut.layout, properties={}))
    assert [value(bare, name) for name in ("radius", "depth")] == pytest.approx([np.sqrt(1.25 / np.pi), 1.375])
    assert "carries no radius" in caplog.text


def test_a_formula_uses_a_property_cell_by_cell():
    mesh = quad_grid(2)
    left = np.add.reduceat(mesh.points[mesh.connectivity, 0], mesh.offsets[:-1]) < 2
    solution = solve(mesh.with_cell_data(aperture=np.where(left, 1.0, 2.0)), Problem("aperture^2", boundaries=ALONG_X))
    assert solution.flow["xmin"] == pytest.approx(1 / (0.5 + 0.5 / 4))
    assert track(solution.mesh, 3, aperture="3 * aperture").particles["time"] == pytest.approx(4.5 / 1.6)


def test_bounds_and_refinement_with_a_formula_in_properties_and_position():
    problem = Problem("rqd * exp(x * depth / 6)", fractures={"family.3": Fracture(2)}, boundaries=ALONG_X)
    exact = 2 + (RQD * DEPTHS / 6 / -np.expm1(-DEPTHS / 6))[:5].sum()
    for solution, width in ((solve(strips(), problem), 0.1), (solve_adaptively(STRIPS, problem, 3e-3).solution, 6e-3)):
        low, high = solution.flow_bounds["xmin"]
        assert low <= exact <= high < low * (1 + width) and solution.report["bounds_proven"]


def test_sweep_upscale_and_track_follow_the_sets():
    fractures = {"family.faults": Fracture(aperture="1e-3 * rqd^(1/3)"), "1-10": Fracture(aperture=2e-3)}
    problem, cubic = Problem(aperture=1e-3, fractures=fractures, boundaries=ALONG_X), Water().cubic_factor * 1e-9
    assert upscale(strips(), problem).conductivity[0, 0] == pytest.approx(45 * cubic / 7)
    rows = track(solve(strips(), problem).mesh, 300).particles
    cubes = np.array([1, 8, 4, 8, 16, 8])[np.rint(-rows["z"]).astype(int) - 1]
    assert rows["time"] == pytest.approx(1e-3 * np.cbrt(cubes) / (cubic * cubes))


def test_a_sweep_changes_sets_and_leaves_those_with_tables_of_their_own():
    problem = Problem(fractures={"family.joints": Fracture(10)}, boundaries=ALONG_X)
    rows = [
        {"transmissivity": 2},
        {"transmissivity.12": 5, "transmissivity.11-12": 4, "transmissivity.family.faults": 3},
        {"factor.family.1": 2, "factor.10-11": 3},
    ]
    assert sweep(strips(), problem, rows).table["flow.xmin"] == pytest.approx([28, 20 + 12 + 1, 20 + 60 + 3 + 3])
    with pytest.raises(InputError, match=r"column 'factor\.family\.falts': .* did you mean 'Faults'"):
        sweep(strips(), problem, [{"factor.family.falts": 2}])


def test_a_boundary_on_a_set(tmp_path):
    text = '[[fracture.family.faults.boundary]]\nwhere = "xmin and y < 0.25"\nflux = 1\n'
    boundaries = [*read_problem(saved(tmp_path, text)).boundaries, Boundary("xmax", head=0, fracture=["10-12", 20])]
    flow = solve(strips(), Problem(boundaries=boundaries)).flow
    assert flow == pytest.approx({"xmin and y < 0.25@family.faults": 0.75, "xmax@10-12,20": -0.75})
    write_mesh(strips(), tmp_path / "mesh.vtu")
    heads = "--head", "xmin@family.joints,11-12=1", "--head", "xmax=0"
    report = cli_report(tmp_path, "solve", tmp_path / "mesh.vtu", *heads, "-o", tmp_path / "out.vtu")
    assert report["flow"]["xmax"] == pytest.approx(-4)


def test_storage_and_initial_heads_by_set():
    """Closed strips with a source rise at source / S."""
    fractures = {"family.joints": Fracture(storativity=0.5, initial="depth")}
    solved = solve(strips(), Problem(source=1, fractures=fractures, time=Time("rqd", 2.0, 2))).mesh
    heads = [solved.cell_data["mean_head"][solved.fracture == number].mean() for number in IDS]
    assert heads == pytest.approx([5, 6, *(2 / RQD[2:])])


def test_families_and_sizes_last_through_traces_files_shards_and_stage_files(tmp_path):
    write_traces(trace_network(STRIPS), tmp_path / "net.traces")
    for index in (1, 2):
        write_mesh(
            mesh_network(read_traces(tmp_path / "net.traces"), size=1, shard=(index, 2)), tmp_path / f"{index}.vtu"
        )
    write_mesh(conform(*(read_mesh(tmp_path / f"{index}.vtu") for index in (1, 2))), tmp_path / "all.vtu")
    found = transmissivities(read_mesh(tmp_path / "all.vtu"), fractures={"family.joints": Fracture("10 * depth")})
    assert found == pytest.approx([10, 20, 1, 1, 1, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[fracture.faults]", "by its id.*family.joints"),
        ("[fracture.9-3]", "the range 9-3 runs backwards"),
        (
            "[fracture.13-19]",
            r"\[fracture.13-19\]: .* no fracture from 13 to 19; its ids run from 5 to 30",
        ),
        ('[fracture."5,6"]', "no fracture 6"),
        ('[fracture.5-10]\n[fracture."5 .. 10"]', "an earlier table names the same"),
        ("[fracture.family]\naperture = 1", "say which family"),
        ("[fracture.family.falts]", "family 'falts'; did you mean 'Faults'"),
        ("[fracture.family.4]", r"family '4'; its families have the 3 numbers \(1, 2, 3\)"),
        ("[fracture.family.1]\nexact = 'x'", "fracture 5 has no exact solution"),
        ("[fracture.family.1]\naperture = 'rdq'", r"family.1\] aperture: .* did you mean 'rqd'"),
        (
            "transmissivity = '2 * raduis'",
            "transmissivity: .*at character 5: .*'raduis'; did you mean 'radius'",
        ),
        ("transmissivity = 'expp(radius)'", "unknown name 'expp' of a function; did you mean 'exp'"),
        ("aperture = 'widths'", "unknown name 'widths'.*nor is there a file"),
        ("source = 'network'", "unknown name 'network'"),
        ("transmissivity = 'gap'", "uses the gap of fracture 5, for which the network has none"),
        ("transmissivity = 'rqd - 1'", "not positive .* on fracture 30"),
        ("[[boundary]]\nwhere = 'ymin'\nhead = 'depth'", "unknown name 'depth'"),
    ],
)
def test_faults(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        problem = read_problem(saved(tmp_path, text))
        solve(strips(), replace(problem, boundaries=[*ALONG_X, *problem.boundaries]))


def test_a_network_without_families_says_so():
    with pytest.raises(InputError, match="carried no families"):
        solve(quad_grid(1), Problem(fractures={"family.1": Fracture(2)}, boundaries=ALONG_X))


def test_a_name_is_a_file_if_there_is_one(tmp_path):
    path = saved(tmp_path, "transmissivity = 'rqd'")
    assert read_problem(path).transmissivity == "rqd"
    (tmp_path / "rqd").write_text("2.5\n")
    assert list(read_problem(path).transmissivity.values) == [2.5]


def test_from_a_table_of_discs_on_the_command_line(tmp_path):
    rows = "x,y,z,dip,dip_direction,radius,Set", "0,0,-1,0,0,3,Bedding", "0,0,-2,0,0,4,Sheet joints"
    (tmp_path / "discs.csv").write_text("\n".join(rows))
    saved(tmp_path, '[fracture.family."sheet joints"]\ntransmissivity = "radius * depth"')
    run = "run", "discs.csv", "--box", 0, 0, -3, 1, 1, 0, "--size", 1, *ALONG_X_OPTIONS, "-o", "out"
    report = cli_report(tmp_path, *run, "--problem", "problem.toml", "--transmissivity", "radius/10", cwd=tmp_path)
    assert report["solve"]["flow"]["xmin"] == pytest.approx(0.3 + 8)
    failed = cli("track", "out/solve.vtu", "--aperture", "1e-5*radus", "-o", "p.csv", cwd=tmp_path, status=2)
    assert "did you mean 'radius'" in failed.stderr
