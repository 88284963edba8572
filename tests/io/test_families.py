"""Families and sizes, as each source of networks carries them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from shapes import network, strip

from dfnagg import InputError, generate, read_network, write_network
from dfnagg.flow.problem.sets import FractureSets
from dfnagg.io.networks import WRITERS, parse_network
from dfnagg.network.attributes import with_sizes
from dfnagg.options import Reading

STRIPS = network(*(strip(0, z, 1, z) for z in range(3)))


def members(fractures, family):
    sets = FractureSets(fractures.ids, fractures.properties, fractures.families)
    return fractures.ids[sets.positions(f"family.{family}")].tolist()


@pytest.mark.parametrize("extension", WRITERS)
@pytest.mark.parametrize("numbers", [(2, 1), (0, -1)])
def test_every_format_keeps_their_names(tmp_path, extension, numbers):
    names = dict(zip(("Äspö <NE> = 1", "sub horizontal"), numbers, strict=True))
    named = replace(STRIPS, properties={"family": np.array(numbers, float)[[0, 1, 0]]}, families=names)
    write_network(named, tmp_path / f"net{extension}")
    found = read_network(tmp_path / f"net{extension}")
    assert found.families == names and members(found, "äspö <ne> = 1") == [1, 3] and members(found, numbers[1]) == [2]


@pytest.mark.parametrize(
    ("heading", "words", "family"),
    [("family", "NE,EW,NE", "NE"), ("Joint Set", "NE,,NE", "1"), ("set_id", "7,2,7", "7"), ("Set", "2,2a,2", "2")],
)
def test_a_column_of_a_table(heading, words, family, caplog):
    rows = [f"{word},0,0,{z},0,0,1" for z, word in enumerate(words.split(","))]
    found = parse_network("\n".join([f"{heading},x,y,z,dip,dip_direction,radius", *rows]).encode(), "net")
    assert members(found, family) == [1, 3] and not caplog.text


def test_a_field_of_geojson():
    lines = [{"type": "LineString", "coordinates": [[500, y], [501, y]]} for y in range(3)]
    features = [{"type": "Feature", "geometry": g, "properties": {"Set": s}} for g, s in zip(lines, "aba", strict=True)]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    assert members(parse_network(text.encode(), "map", Reading(extrude=1)), "a") == [1, 3]


def fracman(sets, names):
    rows = [f"{z + 1} 3 {own}\n1 0 0 {z}\n2 1 0 {z}\n3 0 1 {z}\n0 0 0 1" for z, own in enumerate(sets)]
    heads = [f'Set{number} = "{name}"' for number, name in enumerate(names, 1)]
    text = "\n".join(["BEGIN SETS", *heads, "END SETS", "BEGIN FRACTURE", *rows, "END FRACTURE"])
    return parse_network(text.encode(), "net.fab")


def test_the_sets_of_fracman():
    found = fracman([2, 1, 2], ["Joints", "Fault zone", "Unused"])
    assert (members(found, "fault zone"), members(found, 1)) == ([1, 3], [2])
    assert members(fracman([1, 1], ["Joints"]), "joints") == [1, 2]
    with pytest.raises(InputError, match="no fracture in the family 'Joints'; its families have the 2 numbers"):
        members(fracman([1, 2], ["Joints", "Joints"]), "Joints")


def test_the_radii_and_families_of_a_dfnworks_folder(tmp_path, caplog):
    write_network(STRIPS, tmp_path / "polygons.dat")
    titles = "Fracture Radii List After Isolated Fracture and Cluster Removal\nFormat: xRadius yRadius Family#\n"
    (tmp_path / "radii_Final.dat").write_text(titles + "2 8 1\n0 0 -2\n3 3 1\n")
    found = read_network(tmp_path)
    assert found.properties["radius"] == pytest.approx([4, np.nan, 3], nan_ok=True)
    assert (members(found, 1), members(found, -2)) == ([1, 3], [2])
    (tmp_path / "radii_Final.dat").write_text(titles + "2 8 1\n")
    assert not read_network(tmp_path).properties and "for each of the 3 fractures; so it is not used" in caplog.text


def test_generated_fractures_carry_their_names_and_their_sizes_before_clipping():
    families = [{"count": 20, "size": 3, "name": "joints"}, {"count": 20, "size": 2, "shape": "rectangle", "aspect": 4}]
    made = generate({"box": [0, 0, 0, 9, 9, 9], "family": families})
    assert members(made, "joints") == list(range(1, 21)) and members(made, 2) == list(range(21, 41))
    assert made.properties["radius"] == pytest.approx(np.repeat([3, np.sqrt(4 / np.pi)], 20))
    measured = with_sizes(replace(made, properties={}))
    whole = np.isclose(measured["radius"], made.properties["radius"])
    assert 3 < whole.sum() < 20 and made.properties["depth"][whole] == pytest.approx(measured["depth"][whole])
    for names, message in ((["a", "a"], "two families have the `name` 'a'"), ([3], "`name` must be a word")):
        with pytest.raises(InputError, match=message):
            generate({"box": [0, 0, 0, 9, 9, 9], "family": [{"count": 1, "size": 1, "name": name} for name in names]})


def test_sizes_of_a_concave_and_of_a_curved_fracture():
    ell = network([(2, 0, 1), (1, 0, 1), (1, 0, 2), (0, 0, 2), (0, 0, 0), (2, 0, 0)])
    bent = replace(network(strip(0, 0, 1, 0), strip(1, 0, 1, -2)), ids=np.array([1]), pieces=np.array([0, 0]))
    for fractures, depth in ((ell, -5 / 6), (bent, 2 / 3)):
        assert [own[0] for own in with_sizes(fractures).values()] == pytest.approx([np.sqrt(3 / np.pi), depth])
