"""Every network format, as tools write it and as people save it."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from samples import DFNWORKS, FRACMAN, IDS, OBJ, OFF, POLITO, POREPY, TEXTS, VERTICES
from scipy.spatial.transform import Rotation
from support import cli, reference

from dfnagg.errors import InputError
from dfnagg.io.networks import WRITERS, parse_network, read_network, write_network
from dfnagg.io.text.decoding import decode
from dfnagg.io.text.lines import parse_rows
from dfnagg.network.measures import outline_areas
from dfnagg.network.network import Network
from dfnagg.options import Reading


def parsed(text, **options):
    return parse_network(text if isinstance(text, bytes) else text.encode(), "net", Reading(**options))


def decimal_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


SAVED = {
    "clean": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: f"# Äspö, 20 °C\n{text}".encode("cp1252"),
    "cp1251 title": lambda text: f"Сеть трещин\n{text}".encode("cp1251"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \t\n")).encode(),
    "title": lambda text: f"Site 3 survey, 2024-05-01\n\n{text}".encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "dos end": lambda text: (text + "\x1a").encode(),
    "tabs": lambda text: re.sub(r"[,;]? +|,", "\t", text).encode(),
    "fortran": lambda text: text.replace("1.0e-3", "1.0D-3").encode(),
    "typeset": lambda text: text.replace("-0.5", "\u22120.5").replace(" ", "\u00a0").encode(),
    "trailing separators": lambda text: re.sub(r"(?m)(?<=[\d}])$", ";;" if ";" in text else ",,", text).encode(),
    "decimal commas": lambda text: decimal_commas(text.replace(",", ";")).encode(),
    "upper case": lambda text: text.upper().encode(),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("kind", TEXTS)
def test_a_saved_file_reads_as_the_clean_one(kind, saved):
    network = parsed(SAVED[saved](TEXTS[kind]))
    assert np.array_equal(network.vertices, VERTICES)
    assert network.offsets.tolist() == [0, 4, 7]
    assert network.ids.tolist() == IDS.get(kind, [1, 2])
    assert network.box is None


@pytest.mark.parametrize(
    "text",
    [
        "x0,y0,z0,x1,y1,z1,x2,y2,z2\n" + POREPY,
        "Ax,Ay,Az,Bx,By,Bz,Cx,Cy,Cz,Dx,Dy,Dz\n" + POREPY,
        "# P0_X, P0_Y, P0_Z, ..., PN_X, PN_Y, PN_Z\n" + POREPY,
        "sep=;\n" + POREPY.replace(",", ";"),
        ",".join(map(str, range(12))) + "\n" + POREPY.replace("e-3", "e-3,,,"),
        re.sub(r"[^,\n]+", lambda number: f'"{decimal_commas(number[0])}"', POREPY),
        decimal_commas(POREPY.replace(",", "\t")),
        POREPY.replace(",", " , ") + ",,,,\n",
        POREPY.replace("\n", "  # a joint\n"),
    ],
)
def test_spreadsheet_exports(text):
    assert np.array_equal(parsed(text).vertices, VERTICES)


def test_the_box_row_and_a_header_for_each_part():
    network = parsed("xmin,ymin,zmin,xmax,ymax,zmax\n0,1,2,3,4,5\nx,y,z\n" + POREPY)
    assert network.box.tolist() == [[0, 1, 2], [3, 4, 5]]
    assert np.array_equal(network.vertices, VERTICES)


def test_fracman_properties_have_lower_case_names():
    properties = {name: values.tolist() for name, values in parsed(FRACMAN).properties.items()}
    assert properties == {"transmissivity": [2e-6, 3e-7], "aperture": [1e-4, 2e-4]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing\n\n", "net: it is empty"),
        ("Dear all,\nthe data follow.\n", "line 1: 'Dear all,' starts no network"),
        ("1e-5\n2e-5\n", "line 1: one number to a line"),
        (b"PK\x03\x04rest", "spreadsheet"),
        (POREPY.encode("utf-16")[:-1], "UTF-16 that was cut"),
        (POREPY.replace("0,0,0.5,2.25", "O,0,0.5,2.25"), "line 1: value 1, 'O', is not a number"),
        (POREPY.replace("1.5", "NaN"), "line 2: value 5, 'NaN', is not a finite number"),
        (POREPY.replace("1.5", "1_5"), "line 2: value 5, '1_5', is not a number"),
        (POREPY.replace("1.5", ""), "line 2: value 5, between two separators, is empty"),
        (POREPY.replace(",1,0.5,1.0e-3", ",#N/A,#N/A,#N/A"), "line 2: value 7, '#N/A'"),
        (POREPY.replace(",0,1,0.5\n", ",#N/A,#N/A,#N/A\n"), "line 1: value 10, '#N/A'"),
        ("NA,NA,NA,NA,NA,NA,NA,NA,NA\n" + POREPY, "line 1: value 1, 'NA'"),
        (POREPY.replace("1.5", "1,5"), "line 2: 10 numbers"),
        (
            POREPY.replace(",", ";").replace("1.5", "1,500"),
            "line 2: the mark in '1,500' may be for decimals or for thousands",
        ),
        (POREPY.replace(",", ";").replace("1.5", "1.234,5"), "line 2: '1.234,5' is not a number"),
        (POREPY.replace(",", ";").replace("1.5", "1 234"), "line 2: value 5, '1 234', is not a number"),
        ("0\t0\t0\t1,250\t0\t0\t0\t2,500\t0\n", "line 1: the mark in '1,250'"),
        (POREPY + "0,0,0,1,1,1\n", "line 3: 6 numbers.*only the first row can be the box"),
        ("0,1,0,1,0,1\n" + POREPY, "line 1: a first row of 6 numbers is the box"),
        ("0,0,0,1,1,1\n", "net: the network has no fractures"),
        (DFNWORKS.replace(": 2", ": 3"), "line 1: the count of fractures is 3, but the file holds 2"),
        (DFNWORKS.replace(": 2", ": 1"), "line 1: the count of fractures is 1, but the file holds 2"),
        (DFNWORKS.replace(": 2", ": 99999999999"), "line 1: .*limit of 1,000,000; --max-fractures"),
        (DFNWORKS.replace("4 {", "5 {"), "line 2: the vertex count is 5, but 4 vertices follow"),
        (DFNWORKS.replace("0, 0.5} {2.25, 1", "0} {0.5, 2.25, 1"), r"line 2: .*found '\{2.25, 0\}'"),
        (DFNWORKS[:-4], r"line 3: .*found '\{1, 0.5, 1.0e'"),
        (DFNWORKS.partition("\n")[2], "line 1: .*nPolygons"),
        (POLITO.replace("7; 3", "0; 3"), "net: fracture id 0 is used 2 times"),
        (POLITO.replace("0; 0; 1; 1", "0; 0; 1"), "line 7: expected 4 y coordinates, but found 3"),
        (POLITO.replace("7; 3", "7.5; 3"), "line 10: a fracture id must be a whole number"),
        (POLITO.rpartition("0; 0;")[0], "line 13: the file ends inside a fracture"),
        (FRACMAN.replace("BEGIN TESSFRACTURE", "BEGIN TESSFRACTURE\n31 4 2 1"), "line 32: the section ends before"),
        (FRACMAN.partition("END FRACTURE")[0], "line 17: BEGIN FRACTURE has no END"),
        (FRACMAN.replace("3e-07 ", ""), "line 24: expected .* 2 properties, but found 4 numbers"),
        (FRACMAN.replace("        4 0 1 0.5\n", ""), "line 22: the normal comes before the 4 vertices"),
        (FRACMAN.replace("12 4 1", "12 3 1"), "line 22: expected the normal"),
        (FRACMAN.replace("12 4 1", "12 4000000000000 1"), "line 18: the section ends before"),
        (OBJ.replace("4//1", "9"), "line 8: there is no point 9"),
        (OBJ.replace("4//1", "0"), "line 8: there is no point 0"),
        (OFF.replace("4 5 6", "4 5 7"), "line 11: there is no point 7"),
        (OFF.replace("7 2 0", "7000000000000 2 0"), "line 2: 7000000000000 points"),
        (POREPY + "# dfnagg: columns id t\n# dfnagg: fracture 1 2.0\n", "line 3: there are 1 `fracture` notes for 2"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(text, message):
    with pytest.raises(InputError, match=message) as error:
        parsed(text)
    assert str(error.value).startswith("net")


@pytest.mark.parametrize("kind", TEXTS)
def test_the_limit_on_fractures(kind):
    assert len(parsed(TEXTS[kind], max_fractures=2)) == 2
    with pytest.raises(InputError, match="2 fractures are more than the limit of 1"):
        parsed(TEXTS[kind], max_fractures=1)


@pytest.mark.parametrize("first", ["about 0.5,3.5,8.25", "1.5,checked", "#VALUE!,1,2"])
def test_a_damaged_first_row_is_not_taken_for_a_title(first):
    with pytest.raises(InputError, match="line 2: value"):
        parse_rows(f"Exported 2024-05-01 12:00\n{first}\n1,2,3\n", "points")


def test_a_stray_byte_leaves_the_rest_of_the_text_as_it_is():
    assert decode("Äspö ".encode() + "20 °C".encode("cp1252"), "a") == "Äspö 20 °C"


def test_one_column_takes_decimal_commas():
    assert parse_rows("aperture (m)\n3,07e-05\n2\n", "b", one_column=True).values.tolist() == [3.07e-5, 2]


@pytest.mark.parametrize("degrees", [False, True])
def test_ellipses_are_turned_about_z_and_then_tilted_about_their_strike(degrees):
    angles = np.array([0.3, 1.1, 0.7])
    row = ",".join(map(str, [1, 2, 3, 4, 2.5, *(np.degrees(angles) if degrees else angles), 7]))
    network = parsed(f"{row}\n{POREPY.split()[0]}\n{row}\n", ellipses=True, degrees=degrees)
    phase = np.arange(7) * 2 * np.pi / 7
    flat = np.column_stack([4 * np.cos(phase), 2.5 * np.sin(phase), 0 * phase])
    tilt = Rotation.from_rotvec(angles[2] * np.array([np.cos(angles[1]), np.sin(angles[1]), 0]))
    expected = (tilt * Rotation.from_rotvec([0, 0, angles[0]])).apply(flat) + np.array([1, 2, 3])
    assert np.allclose(network.vertices, np.vstack([expected, VERTICES[:4], expected]), atol=1e-14)


def test_ellipses_are_read_only_on_request(tmp_path):
    (tmp_path / "DISKS.CSV").write_text("0,0,0,1,1,0,0,0,64\n")
    plain = cli("info", tmp_path / "DISKS.CSV", "--json")
    assert "give --ellipses" in plain.stderr
    area = json.loads(cli("info", tmp_path / "DISKS.CSV", "--json", "--ellipses").stdout)["area"]
    assert area == pytest.approx(32 * np.sin(np.pi / 32)) != json.loads(plain.stdout)["area"]


@pytest.mark.parametrize(("row", "message"), [("1,0,0,0,0,8", "semi-axes"), ("1,1,0,0,0,1e12", "at most 1000")])
def test_impossible_ellipses(row, message):
    with pytest.raises(InputError, match=f"line 1: .*{message}"):
        parsed(f"0,0,0,{row}\n", ellipses=True)


@pytest.mark.parametrize("extension", WRITERS)
def test_every_format_keeps_everything(tmp_path, extension):
    random = np.random.default_rng(1)
    outlines = [random.normal(size=(size, 3)) * 10.0 ** random.integers(-9, 9) for size in (5, 3, 4, 3)]
    properties = {"transmissivity": random.lognormal(-14, 3, 4), "a <b> & é": np.array([1, np.nan, 3, 4])}
    full = Network.from_polygons(outlines, [9, 0, 4, 2**40], [-1 / 3, 0, 0, 1, 2, 3e6], properties)
    for network in (full, replace(full, box=None, properties={}, ids=np.arange(1, 5))):
        write_network(network, tmp_path / f"NET{extension.upper()}")
        np.testing.assert_equal(vars(read_network(tmp_path / f"NET{extension.upper()}")), vars(network))


def test_a_stage_file_is_no_network():
    stage = cli("mesh", "--size", 1, input=POREPY.encode()).stdout
    with pytest.raises(InputError, match="a mesh that dfnagg made, not a network"):
        parsed(stage)


def test_the_reference_networks_have_their_counts_and_areas():
    for name, answer in json.loads(reference("networks/answers.json").read_text()).items():
        network = read_network(reference(f"networks/{name}"))
        assert len(network) == answer["fractures"]
        if "area" in answer:
            assert outline_areas(network.vertices, network.offsets).sum() == pytest.approx(answer["area"], rel=1e-6)
