import itertools

import numpy as np
import pytest
import shapely
from shapes import from_cells, network, network1, quad_grid, strip
from support import ROOT, reference

from dfnagg import InputError, agglomerate, conform, mesh_network, read_mesh, read_network
from dfnagg.agglomeration.energy import SCALE, make_energy
from dfnagg.agglomeration.labels import merge_labels
from dfnagg.agglomeration.loops import CellBatch, collect, make_loops
from dfnagg.agglomeration.swap import swap_labels
from dfnagg.geometry.polygon import cell_areas
from dfnagg.mesh.validity import find_faults


def loops_of(mesh):
    pinned = mesh.node[mesh.connectivity] >= 0
    return make_loops(
        CellBatch(mesh.xy, mesh.offsets, mesh.connectivity, mesh.sheet, mesh.corner_segment >= 0, pinned, 1e-15)
    )


def polygons_of(mesh):
    return shapely.polygons(
        shapely.linearrings(mesh.xy, indices=np.repeat(np.arange(mesh.cells), np.diff(mesh.offsets)))
    )


@pytest.mark.parametrize("max_area", [0.1, 0.01])
@pytest.mark.parametrize(
    "weight, removed, saved", [(0.25, (0.25, 0.41), (0.012, 0.022)), (1, (0.66, 0.74), (0.31, 0.39))]
)
def test_figures_of_the_paper(max_area, weight, removed, saved):
    third = agglomerate(mesh_network(network1(), max_area=max_area), lambda_=weight, per_fracture=True).report[
        "fractures"
    ]["3"]
    assert removed[0] < 1 - third["cells"] / third["cells_before"] < removed[1]
    assert saved[0] < 1 - third["energy_after"] / third["energy_before"] < saved[1]


@pytest.mark.parametrize("cost", ["squared", "linear"])
@pytest.mark.parametrize("weight", [0.25, 0.5, 1])
def test_energy_is_as_low_as_gco(weight, cost):
    pytest.importorskip("gco")
    for mesh in (
        mesh_network(network1(), max_area=0.04),
        mesh_network(read_network(ROOT / "data/demo.dat"), triangles=25),
    ):
        native, gco = (
            agglomerate(mesh, lambda_=weight, cost=cost, optimizer=name).report for name in ("native", "gco")
        )
        assert native["energy_before"] == gco["energy_before"]
        assert native["energy_after"] <= 1.01 * gco["energy_after"] < 1.01 * gco["energy_before"]


@pytest.mark.parametrize("weight", [0.5, 1])
def test_labels_that_grow_large_match_gco_too(weight):
    pytest.importorskip("gco")
    native, gco = (agglomerate(quad_grid(14, 0.3), lambda_=weight, optimizer=name) for name in ("native", "gco"))
    assert native.report["energy_after"] <= 1.01 * gco.report["energy_after"]
    assert find_faults(native) == []


@pytest.mark.parametrize("seed, weight", [(0, 0.25), (1, 0.4), (2, 0.7), (3, 1.0), (4, 1.0)])
def test_no_swap_of_any_two_labels_lowers_the_energy(seed, weight):
    outline = np.array([(0, 0, 0), (1, 0, 0), (1.2, 1, 0), (0.1 * seed, 0.8, 0)])
    mesh = mesh_network(network(outline), max_area=0.06)
    energy, count = make_energy(loops_of(mesh), weight, True), mesh.cells
    labels, _ = swap_labels(energy)
    own = np.repeat(np.arange(count), np.diff(energy.offsets))
    data = SCALE * (1 - np.eye(count, dtype=int))
    data[own, energy.neighbour] = energy.cost

    def total(labels):
        return (
            data[np.arange(count), labels].sum()
            + energy.smoothness * (labels[own] != labels[energy.neighbour]).sum() // 2
        )

    reached = total(labels)
    parts = energy.parts(labels)
    assert parts[0].sum() + weight * parts[1].sum() == pytest.approx(reached / SCALE)
    for pair in itertools.combinations(range(count), 2):
        members, trial = np.flatnonzero(np.isin(labels, pair)), labels.copy()
        assert len(members) < 15
        for choice in itertools.product(pair, repeat=len(members)):
            trial[members] = choice
            assert total(trial) >= reached


@pytest.mark.parametrize("cost, power", [("squared", 2), ("linear", 1)])
def test_energy_of_two_triangles_by_hand(cost, power):
    report = agglomerate(
        from_cells([[(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]]), lambda_=0.5, cost=cost
    ).report
    square = np.sqrt((np.sqrt(0.5) + 0.75 + 1) / 3)
    assert (report["cells"], report["energy_before"]) == (1, 0.5)
    assert report["energy_after"] == pytest.approx(1 - square**power, abs=2e-5)


@pytest.mark.parametrize(
    "picture",
    ["### #.# ###", "#.# #.# ###", "##. #.# ###", "#.# ... #.#", "#.. .#. ..#"],
    ids=["hole", "not star-shaped", "pinch", "disconnected", "corners"],
)
def test_label_that_makes_no_cell_is_split(picture):
    mesh = quad_grid(3)
    loops, marked = loops_of(mesh), np.array([mark == "#" for mark in picture.replace(" ", "")])
    merge_labels(loops, np.where(marked, marked.argmax(), np.arange(9)))
    offsets, corners, becomes = collect(loops)
    assert len(set(becomes[marked])) > 1
    assert from_cells(np.split(mesh.xy[corners], offsets[1:-1])).quality.min() > 0


def test_aligned_edges_merge_but_corners_and_trace_ends_stay():
    plate = agglomerate(quad_grid(2), keep=0.25)
    assert (plate.cells, len(plate.points)) == (1, 4)
    cut = mesh_network(network(strip(0, 0, 1, 0), strip(0.4, -1, 0.4, 1, 0.3, 0.6)), size=0.1)
    merged = agglomerate(cut, keep=0.001)
    assert np.array_equal(merged.points[merged.node >= 0], cut.points[cut.node >= 0])
    assert np.bincount(merged.fracture)[1:].min() >= 2  # no slit
    assert find_faults(merged) == []


@pytest.mark.parametrize("options", [{"lambda_": 1}, {"keep": 0.2, "nested": True}])
def test_new_cells_are_the_unions_of_their_parents(options):
    cut = mesh_network(network1(), max_area=0.02)
    merged = agglomerate(cut, **options)
    groups = np.split(merged.field_data["parents"], merged.field_data["parent_offsets"][1:-1])
    assert sorted(np.concatenate(groups)) == list(range(cut.cells))
    old = polygons_of(cut)
    for cell, (polygon, group) in enumerate(zip(polygons_of(merged), groups, strict=True)):
        assert set(cut.fracture[group]) == {merged.fracture[cell]}
        assert polygon.area == pytest.approx(shapely.area(old[group]).sum())
        assert polygon.buffer(1e-9).contains(old[group]).all()


@pytest.mark.parametrize("options", [{"lambda_": 0}, {"keep": 1}])
def test_nothing_changes_at_lambda_0(options):
    cut = mesh_network(network1(), max_area=0.02)
    same = agglomerate(cut, **options)
    assert np.array_equal(same.points, cut.points) and np.array_equal(same.connectivity, cut.connectivity)


@pytest.mark.parametrize("options", [{"lambda_": 1}, {"keep": 0.3}])
def test_conformed_mesh_stays_conforming(options):
    merged = agglomerate(conform(mesh_network(network1(), max_area=0.02)), **options)
    assert merged.conforming and find_faults(merged) == []


@pytest.mark.parametrize("keep", [0.7, 0.4, 0.2, 0.05])
def test_keep_reaches_its_share_with_good_balanced_cells(keep):
    merged = agglomerate(quad_grid(40, 0.35), keep=keep)
    areas = cell_areas(merged.xy, merged.offsets)
    assert merged.cells == round(1600 * keep) and find_faults(merged) == []
    assert merged.quality.min() > 0.4 and merged.quality.mean() > 0.72
    assert areas.max() < 4 * areas.mean()


def test_keep_leaves_a_graded_mesh_graded():
    grid = quad_grid(40, 0.2)
    graded = from_cells(np.split(np.expm1(4 * grid.points[grid.connectivity, :2]), grid.offsets[1:-1]))
    merged = agglomerate(graded, keep=0.2)
    fine = [
        (np.maximum.reduceat(m.points[m.connectivity].max(axis=1), m.offsets[:-1]) < 6).mean() for m in (graded, merged)
    ]
    assert fine[1] == pytest.approx(fine[0], rel=0.3)


def test_keep_beats_the_graph_cut_at_the_same_count_and_halves_the_vertices():
    cut = mesh_network(read_network(ROOT / "data/demo.dat"), size=0.25)
    graph_cut = agglomerate(cut, lambda_=1)
    greedy = agglomerate(cut, keep=graph_cut.cells / cut.cells)
    assert greedy.cells == pytest.approx(graph_cut.cells, rel=0.005)
    assert (greedy.quality < 0.3).sum() < 0.1 * (graph_cut.quality < 0.3).sum()
    assert len(conform(agglomerate(cut, keep=0.15)).points) < 0.5 * len(conform(graph_cut).points)


def test_keep_says_why_it_stopped(caplog):
    assert agglomerate(mesh_network(network1(), max_area=0.1), keep=0.01).cells >= 4 + 4 + 4
    assert "stopped at" in caplog.text and "cross a trace" in caplog.text


@pytest.mark.parametrize(
    "name, keep, mean", [("tri", 0.4, 0.8), ("tri", 0.2, 0.72), ("quad", 0.4, 0.72), ("quad", 0.2, 0.62)]
)
def test_keep_on_the_authors_meshes(name, keep, mean):
    merged = agglomerate(read_mesh(reference(f"meshes/{name}.off")), keep=keep)
    assert merged.quality.mean() > mean and merged.quality.min() > 0.4


@pytest.mark.parametrize(
    "options", [{"lambda_": -0.1}, {"lambda_": 1.5}, {"keep": 0}, {"keep": 0.5, "lambda_": 1}, {"optimizer": "metis"}]
)
def test_bad_options(options):
    with pytest.raises(InputError):
        agglomerate(quad_grid(2), **options)
