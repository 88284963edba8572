"""Flat pictures of the head against closed forms, the default colours in 3D, and users' text in pictures."""

import io
from xml.etree import ElementTree

import numpy as np
import pytest
from flows import ALONG_X, conformed
from matplotlib.contour import ContourSet
from matplotlib.image import imread
from shapes import STEP

from dfnagg.errors import InputError
from dfnagg.flow.problem import Problem
from dfnagg.flow.stage import solve
from dfnagg.io.exports.pictures import write_figure
from dfnagg.mesh.foreign.planar import planar_mesh
from dfnagg.viewing.breakthrough import plot_breakthrough
from dfnagg.viewing.figure import plot


def contours(figure):
    sets = [each for each in figure.axes[0].collections if isinstance(each, ContourSet)]
    return {level: path.vertices for each in sets for level, path in zip(each.levels, each.get_paths(), strict=True)}


def colour_at(figure, point):
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    image, (column, row) = imread(io.BytesIO(picture.getvalue())), figure.axes[0].transData.transform(point).astype(int)
    return image[len(image) - row, column, :3]


@pytest.fixture(scope="module")
def dome():
    """One cell, whose vertices all have the head 0."""
    square = planar_mesh([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)], [0, 4], [0, 1, 2, 3])
    return solve(square, Problem(exact="2 - x^2 - y^2"), 2, bounds=False).mesh


@pytest.mark.parametrize("window", [None, (0.2, -3, 0.9, 0.5)])
def test_one_cell_shows_its_circles(dome, window):
    lines = contours(plot(dome, window=window, width=400))
    assert len(lines) > 6
    for level, points in lines.items():
        assert 2 - (points**2).sum(axis=1) == pytest.approx(level, abs=1e-3)


def test_the_colours_are_the_heads_between_the_vertices(dome):
    figure = plot(dome, colormap="gray", contours=0, width=400)
    assert not contours(figure)
    for x, y in ((0, 0), (0.5, -0.7)):
        assert colour_at(figure, (x, y)) == pytest.approx([1 - (x * x + y * y) / 2] * 3, abs=0.02)


def test_contours_are_level_on_a_dipping_fracture():
    tilted = [(0, 0, 0), (4, 3, 0), (1, 7, 12), (-3, 4, 12)]
    mesh = solve(conformed([tilted], size=4), Problem(exact="z^3"), 3, bounds=False).mesh
    lines = contours(plot(mesh, width=400, contours=5))
    assert len(lines) > 2
    for level, points in lines.items():
        assert 6 + points[:, 1] * 12 / 13 == pytest.approx(np.cbrt(level), abs=1e-3)


def test_a_level_or_unsolved_fracture_has_no_contours():
    dead_end, island = [(0.5, 0, -1), (0.5, 1, -1), (0.5, 1, 0), (0.5, 0, 0)], [(1, 0, 3), (1, 1, 3), (0.5, 1, 3)]
    mesh = solve(
        conformed([*STEP, dead_end, island], size=0.3), Problem(boundaries=ALONG_X), 2, solver="amg", bounds=False
    ).mesh
    assert [bool(contours(plot(mesh, fracture=number, width=300))) for number in (1, 4, 5)] == [True, False, False]
    with pytest.raises(InputError, match="--contours"):
        plot(mesh, contours=5)


@pytest.mark.parametrize("color", [None, "quality", "transmissivity"])
def test_no_default_colour_in_3d_hides_dark_lines(dome, color):
    bar = plot(dome, color=color, view=(30, 30), width=300).axes[0].child_axes[0].collections[-1]
    lightness = bar.get_cmap()(np.linspace(0, 1, 20))[:, :3] @ [0.2126, 0.7152, 0.0722]
    assert lightness.min() > 0.35


def test_any_text_gives_a_sound_picture(dome, tmp_path):
    text = "$\\nosuch{$ <&> \x00\x1b \udcff"
    curves = {"kind": ["exit"] * 2, "name": [text] * 2, "time": [1, 2], "cumulative": [0.5, 1], "rate": [1, 1]}
    figures = (
        plot(dome.with_cell_data(**{text: np.ones(1)}), color=text, title=text),
        plot_breakthrough(curves, title=text),
    )
    for figure in figures:
        write_figure(figure, tmp_path / "a.svg")
        ElementTree.parse(tmp_path / "a.svg")
        assert (tmp_path / "a.svg").read_text().count(r"\x00\x1b \udcff") == 2
