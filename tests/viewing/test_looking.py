"""`dfnagg info` and `dfnagg plot`: the figures against closed forms, and the pictures by their pixels."""

import io
import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from support import ROOT, cli

from dfnagg.agglomeration.stage import agglomerate
from dfnagg.errors import InputError
from dfnagg.io.meshes import write_mesh
from dfnagg.io.networks import read_network
from dfnagg.meshing.stage import mesh_network
from dfnagg.network.network import Network
from dfnagg.viewing.colouring import TRACE_COLOUR
from dfnagg.viewing.figure import plot
from dfnagg.viewing.flat import AFTER_COLOUR, BEFORE_COLOUR
from dfnagg.viewing.raster import fill_polygons
from dfnagg.viewing.summary import summarise

#: Two squares that cross like an X, seen from above: the first is on top where x > 0.
CROSS = Network.from_polygons(
    [[(-1, 0, -s), (1, 0, s), (1, 2, s), (-1, 2, -s)] for s in (1, -1)], properties={"t": [0.0, 1.0]}
)


@pytest.fixture(scope="module")
def fine():
    return mesh_network(read_network(ROOT / "data/network1.csv"), max_area=0.05)


@pytest.fixture(scope="module")
def coarse(fine):
    return agglomerate(fine)


def pixels(figure):
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return imread(io.BytesIO(picture.getvalue()))[..., :3]


def where(image, colour, within=0.04):
    """The rows and columns that have this colour."""
    return np.nonzero(np.abs(image - to_rgb(colour)).max(axis=2) < within)


def test_the_summary_of_a_network():
    far, alone = np.add(CROSS.outline(0), 50), [(0, 3, 0), (0.5, 3, 0), (0, 4, 0)]
    network = Network.from_polygons([CROSS.outline(0), far, CROSS.outline(1), alone], box=[-1, 0, -2, 1, 5, 1])
    summary = summarise(network)
    assert (summary["fractures"], summary["fractures_outside_box"], summary["traces"]) == (3, 1, 1)
    assert (summary["area"], summary["trace_length"]) == pytest.approx((8 * np.sqrt(2) + 0.25, 2))
    assert summary["p32"] == pytest.approx(summary["area"] / 30)
    assert summary["clusters"] == {"count": 2, "largest": 2, "isolated": 1, "spanning": ["x"]}
    assert summarise(network, box=[-1, 0, -1, 1, 2, 1])["clusters"]["spanning"] == ["x", "y", "z"]


def test_info_on_a_stage_file(coarse, tmp_path):
    head = np.where(coarse.points[:, 0] > 0, np.nan, coarse.points[:, 0])
    write_mesh(replace(coarse, point_data={"head": head}), tmp_path / "coarse.vtu")
    summary = json.loads(cli("info", tmp_path / "coarse.vtu", "--json").stdout)
    assert (summary["stage"], summary["cells"], summary["conforming"]) == ("agglomerate", coarse.cells, False)
    assert (summary["area"], summary["trace_length"]) == pytest.approx((9, 5))
    assert summary["history"][0]["max_area"] == 0.05
    assert summary["point_arrays"]["head"]["min"] == -1
    counts = summary["quality"]["histogram"]["counts"]
    assert sum(counts) == coarse.cells and sum(counts[8:]) == (coarse.quality >= 0.8).sum()
    text = cli("info", input=(tmp_path / "coarse.vtu").read_bytes()).stdout.decode()
    assert "mesh max_area=0.05" in text and f"{max(counts)}  {'#' * 40}" in text


def test_shards_share_out_the_summary():
    parts = [summarise(mesh_network(CROSS, size=1, shard=(share, 2))) for share in (1, 2)]
    assert [(part["fractures"], part["shard"]) for part in parts] == [(1, [1, 2]), (1, [2, 2])]
    assert sum(part["area"] for part in parts) == pytest.approx(8 * np.sqrt(2))


def test_a_concave_polygon_is_filled_and_interpolated():
    outline = np.array([(0, 0), (30, 0), (30, 30), (20, 30), (20, 10), (10, 10), (10, 30), (0, 30.0)])
    raster = fill_polygons(np.column_stack([outline, 0 * outline[:, 0], outline @ [2, 3]]), np.array([0, 8]), 40, 40)
    rows, columns = np.nonzero(raster.polygon == 0)
    assert len(rows) == 700
    assert np.allclose(raster.value[rows, columns], 2 * (columns + 0.5) + 3 * (rows + 0.5))


@pytest.mark.parametrize(("elevation", "side"), [(90, 1), (-90, -1)])
def test_crossing_fractures_hide_each_other(elevation, side):
    figure = plot(CROSS, color="t", colormap="bwr", view=(elevation, -90), width=700)
    figure.axes[0].child_axes[0].set_visible(False)
    image = pixels(figure)
    first, trace, second = (where(image, colour, 0.16)[1] for colour in ("blue", TRACE_COLOUR, "red"))
    assert (side * first).min() > side * trace.mean() > (side * second).max()
    assert len(first) == pytest.approx(len(second), rel=0.03) and len(first) > 50_000


def test_coplanar_polygons_do_not_stripe_each_other():
    outlines = np.array([(0, 0), (70, 3), (66, 61), (2, 58), (9, 7), (55, 9), (31, 50.0)])
    corners = np.column_stack([outlines, outlines @ [0.37, 1.13], np.zeros(7)])
    assert fill_polygons(corners, np.array([0, 4, 7]), 70, 70).polygon.max() == 0


def test_a_flat_fracture_shows_each_value_at_its_place(fine):
    mesh = fine.with_cell_data(push=np.outer(fine.points[fine.connectivity[fine.offsets[:-1]], 1] > 0, [3, 0, 4]))
    figure = plot(mesh, fracture=3, color="push", limits=(0, 10), edges=False, width=700)
    image, axes = pixels(figure), figure.axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("y", "z")
    for y, share in ((-0.7, 0.0), (0.7, 0.5)):
        column, row = axes.transData.transform((y, 0.5)).astype(int)
        assert image[len(image) - row, column] == pytest.approx(colormaps["viridis"](share)[:3], abs=0.01)


def test_the_overlay_shows_removed_edges(fine, coarse):
    def blue_and_red(after):
        image = pixels(plot(after, before=fine, fracture=3))[:-100]  # without the legend
        return len(where(image, BEFORE_COLOUR)[0]), len(where(image, AFTER_COLOUR)[0])

    same, merged = blue_and_red(fine), blue_and_red(coarse)
    assert same[0] == 0 and merged[0] > 1000 and 0 < merged[1] < same[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fracture": 9}, r"no fracture 9, only 3 fractures \(1, 2, 3\)"),
        ({"color": "qualty"}, "did you mean 'quality'"),
        ({"color": "area", "colormap": "virdis"}, "try viridis"),
        ({"color": "area", "limits": (0, 1), "log": True}, "positive for --log"),
        ({"color": "area", "limits": (1, np.nan)}, "LOW < HIGH"),
        ({"window": (0, 0, 1, 1)}, "choose a --fracture"),
        ({"fracture": 1, "view": (0, 0)}, "only one"),
        ({"fracture": 1, "before": mesh_network}, "does not have this fracture 1"),
    ],
)
def test_bad_options(fine, options, message):
    if "before" in options:
        options = {**options, "before": mesh_network(CROSS, size=1)}
    with pytest.raises(InputError, match=message):
        plot(fine, **options)


def test_the_command_writes_each_format_and_takes_text_as_it_is(fine, tmp_path):
    name = r"$\nosuch{ <a> & $"
    write_mesh(fine.with_cell_data(**{name: np.full(fine.cells, np.nan)}), tmp_path / "fine.vtu")
    cli("plot", tmp_path / "fine.vtu", "--color", name, "--title", name, "--fracture", 2, "-o", tmp_path / "a.SVG")
    assert ElementTree.parse(tmp_path / "a.SVG").getroot().tag.endswith("svg")
    cli("plot", ROOT / "data/network1.csv", "-o", tmp_path / "a.pdf")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    piped = cli("plot", "--width", 350, input=(tmp_path / "fine.vtu").read_bytes()).stdout
    assert imread(io.BytesIO(piped)).shape[:2] == (300, 350)
    assert ".png, .svg or .pdf" in cli("plot", tmp_path / "fine.vtu", "-o", tmp_path / "a.jpg", status=2).stderr
