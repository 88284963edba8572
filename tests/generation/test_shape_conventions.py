"""A disc's polygon and the rake, in tables and in generated networks, against closed forms."""

import numpy as np
import pytest

from dfnagg import InputError, generate
from dfnagg.io.networks import parse_network
from dfnagg.network.measures import outline_areas

DIP = np.radians(60)
#: Of the plane that dips east by that angle.
STRIKE = np.array([0, 1, 0])
UP_DIP = np.array([-np.cos(DIP), 0, np.sin(DIP)])
EASTWARD = {"distribution": "constant", "dip": 60, "dip_direction": 90}


def generated(**family):
    """One unclipped fracture."""
    return generate({"box": [-1e3] * 3 + [1e3] * 3, "family": [{"count": 1, "orientation": EASTWARD, **family}]})


def tabulated(**columns):
    columns = {"x": 0, "y": 0, "z": 0, "dip": 60, "dip_direction": 90, **columns}
    return parse_network(f"{','.join(columns)}\n{','.join(map(str, columns.values()))}\n".encode(), "net")


def centred(network):
    return network.vertices - network.vertices.mean(axis=0)


def area(network):
    return outline_areas(network.vertices, network.offsets)[0]


@pytest.mark.parametrize("vertices", [3, 7, 16, 1000])
def test_the_areas_of_the_two_polygons(vertices):
    ellipse = {"shape": "ellipse", "size": 3, "aspect": 1.5, "vertices": vertices}
    assert area(generated(**ellipse)) == pytest.approx(3 * 2 * vertices / 2 * np.sin(2 * np.pi / vertices), rel=1e-11)
    assert np.array_equal(generated(**ellipse).vertices, generated(**ellipse, polygon="inscribed").vertices)
    equal = generated(**ellipse, polygon="equal-area")
    assert area(equal) == pytest.approx(np.pi * 3 * 2, rel=1e-11)
    assert equal.properties["radius"] == pytest.approx(np.sqrt(3 * 2))


@pytest.mark.parametrize(
    ("key", "in_table", "in_generator"), [("rake_up", 30, 30), ("rake_down", -30, -30), ("rake", -30, 30)]
)
def test_the_long_axis_is_turned_from_the_strike(key, in_table, in_generator):
    from_table = tabulated(semi_major=3, semi_minor=2, **{key: 30})
    from_generator = generated(shape="ellipse", size=3, aspect=1.5, **{key: 30})
    for network, degrees_up in ((from_table, in_table), (from_generator, in_generator)):
        axis = centred(network)[0]
        angle = np.radians(degrees_up)
        assert axis / np.linalg.norm(axis) == pytest.approx(np.cos(angle) * STRIKE + np.sin(angle) * UP_DIP, abs=1e-11)


@pytest.mark.parametrize("key", ["rake_up", "rake_down"])
def test_a_generator_can_make_the_ellipse_of_a_table(key):
    made = generated(shape="ellipse", size=3, aspect=1.5, vertices=32, polygon="equal-area", **{key: 25})
    assert centred(made) == pytest.approx(centred(tabulated(semi_major=3, semi_minor=2, **{key: 25})), abs=1e-11)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_named_rake_does_not_depend_on_the_sense_of_the_pole(sense):
    orientation = {"distribution": "constant", "pole": (sense * np.cross(STRIKE, UP_DIP)).tolist()}
    axis = centred(generated(shape="ellipse", size=1, aspect=2, rake_up=30, orientation=orientation))[0]
    assert abs(axis @ (np.sqrt(3) * STRIKE + UP_DIP) / 2) == pytest.approx(1, abs=1e-11)


def test_a_table_has_one_rake():
    with pytest.raises(InputError, match="line 1: the columns 'rake' and 'rake_up' both stand for the rake"):
        tabulated(radius=1, rake=10, rake_up=10)
