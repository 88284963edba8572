"""Problem files, property files and tables of scenarios, clean, as people save them, and wrong."""

import random
import re

import numpy as np
import pytest
from flows import CONFIGS

from dfnagg.errors import InputError
from dfnagg.flow.problem import Boundary, Fracture, Problem, Time, Well
from dfnagg.io.problems.problem_file import read_problem
from dfnagg.io.problems.property_file import read_property
from dfnagg.io.problems.scenario_table import read_scenarios
from dfnagg.io.tables.point_table import read_points

FULL = """
transmissivity = "1e-6 * exp(z)"
exact = "x + 2*y"

[[boundary]]
where = "XMIN"
head = 10

[[boundary]]
where = {point = [1, 0, 0], normal = [2, 0, -1]}
flux = "1e-7 * t"

[[well]]
from = [0, 0, 0]
to = [0, 0, 1]
radius = 0.1
rate = "-2^-1"

[fracture.2]
aperture = 1e-4
time.storativity = 2e-4

[[fracture.2.boundary]]
head = "exact"

[time]
storativity = 1e-4
initial = 0.0
end = 3600.0
steps = 100
"""


def saved(folder, text, name="file.txt", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_every_key_of_a_problem_file(tmp_path, encoding):
    problem = read_problem(saved(tmp_path, "# m\u00b2/s" + FULL.replace("\n", "\r\n"), encoding=encoding))
    assert problem == Problem(
        "1e-6 * exp(z)",
        exact="x + 2*y",
        boundaries=[
            Boundary("xmin", 10),
            Boundary("2*x - z = 2", flux="1e-7 * t"),
            Boundary("all", "exact", fracture=2),
        ],
        wells=[Well([(0, 0, 0), (0, 0, 1)], 0.1, rate=-0.5)],
        fractures={2: Fracture(aperture=1e-4, storativity=2e-4)},
        time=Time(1e-4, 3600, 100, 0),
    )
    assert [boundary.label for boundary in problem.boundaries] == ["xmin", "2*x-z=2", "all@2"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("transmissivity", "transmisivity", "unknown key 'transmisivity'; did you mean 'transmissivity'"),
        ("head = 10", "haed = 10", r"\[\[boundary\]\] 1: unknown key 'haed'; did you mean 'head'"),
        ("head = 10", "head = 10\nsource = 1", "put it above the first table"),
        ("head = 10", "head = 10\nflux = 1", "either head or flux, not both"),
        ("head = 10", "", "either head or flux"),
        ("head = 10", "head = nan", "head must be a finite number"),
        ("head = 10", "head = true", "head must be a number or a formula"),
        ("head = 10", "head = 1" + "0" * 400, "head is out of range"),
        ("head = 10", "head = 2020-01-01", "head must be a number or a formula"),
        ('where = "XMIN"', "", "the key 'where' is missing"),
        ("XMIN", "xmn", "unknown place 'xmn'; did you mean 'xmin'"),
        ("XMIN", "x*y = 1", "not a plane"),
        ("XMIN", "x + sign(y) = 1", "not a plane"),
        ("XMIN", "surface", "needs a fracture"),
        ("[2, 0, -1]", "[0, 0, 0]", "normal that is not zero"),
        ('"1e-6 * exp(z)"', "0", "transmissivity must be positive"),
        ('"1e-6 * exp(z)"', "inf", "transmissivity must be a finite number"),
        ('"1e-6 * exp(z)"', '"1 + t"', "cannot depend on the time"),
        ('"1e-6 * exp(z)"', "[[1, 2, 0], [0, 1, 0], [0, 0, 1]]", "must be symmetric"),
        ('"1e-6 * exp(z)"', "[[1, 0], [0, 1]]", "three rows of three"),
        ('"1e-6 * exp(z)"', '"absent.dat"', "absent.dat: cannot read it"),
        ('"1e-6 * exp(z)"', "1\naperture = 1", "either transmissivity or aperture"),
        ("x + 2*y", "x + 2y", "exact: formula 'x . 2y', at character 6"),
        ('exact = "x + 2*y"', "", "no exact solution is given"),
        ("radius = 0.1", "radius = -1", r"\[\[well\]\] 1: radius must be positive"),
        ("to = [0, 0, 1]", "", "both from and to"),
        ("to = [0, 0, 1]", "to = [0, 0, 0]", "same point twice"),
        ("-2^-1", "x", "not on x, y or z"),
        ("radius", 'name = "xmin"\nradius', "has the name of another"),
        ("[fracture.2]", "[fracture.two]", "by its id"),
        ("aperture = 1e-4", "aperture = [1, 2]", "cannot be a value for each fracture"),
        ("steps = 100", "steps = 1e9", r"\[time\]: steps must be from 1 to 1,000,000"),
        ("steps = 100", "steps = 2.5", "whole number"),
        ("steps = 100", "steps = 10\noutputs = [4000]", "between 0 and the end"),
        ("end = 3600.0", "end = [2, 1]", "must increase"),
        ("storativity = 1e-4", "", "the key 'storativity' is missing"),
        (FULL[FULL.index("[time]") :], "", "depends on the time t, but the problem has no"),
        ("head = 10", "head = 1,5", "line 7"),
    ],
    ids=lambda value: value[:24],
)
def test_faults_in_a_problem_file(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"^{re.escape(str(tmp_path))}.*{message}"):
        read_problem(saved(tmp_path, FULL.replace(old, new, 1)))


def test_any_value_under_any_key_gives_a_problem_or_a_message(tmp_path):
    values = [
        '""',
        '"x"',
        '"t"',
        '"."',
        '"\\u0000"',
        '"network"',
        '"exact"',
        '"="',
        "-1",
        "0",
        "1e300",
        "inf",
        "true",
        "[]",
    ]
    values += [
        "[[]]",
        "[1, 2, 3]",
        '["x", 1, 2, 3]',
        "[[1, 2, 3], 1]",
        "{}",
        "{file = 1}",
        "{point = 1, normal = 2}",
        "07:00:00",
    ]
    lines = FULL.split("\n")
    texts = [
        f"{key} = {value}"
        for key in ("boundary", "well", "fracture", "fracture.1", "time", "water")
        for value in values
    ]
    for at, line in enumerate(lines):
        keys = [line.split(" = ")[0]] if " = " in line else []
        keys += {"[[well]]": ["name", "path"], "[time]": ["outputs"], "[[boundary]]": ["fracture", "name"]}.get(
            line, []
        )
        kept = at + (" = " not in line)
        texts += ["\n".join([*lines[:kept], f"{key} = {value}", *lines[at + 1 :]]) for key in keys for value in values]
    refused = 0
    for text in texts:
        try:
            read_problem(saved(tmp_path, text)).check_fractures(np.array([1, 2, 3]), {})
        except InputError:
            refused += 1
    assert len(texts) / 2 < refused < len(texts)


@pytest.mark.parametrize(
    "text",
    [
        "1.5e-3\n2.0e-3\n0.25\n",
        "Aperture [m]\r\n\r\n1.5D-3;\r\n2.0D-3;\r\n0.25;\r\n",
        "1,5e-3\n2,0e-3\n0,25\n",
        "1.5e-3, 2e-3, 0.25",
        "aperture\n-7 0 0 1.5e-3\n-9 0 0 0.25\n-8 0 0 2e-3\n",
        "id,aperture\n9,0.25\n4,1.5e-3\n2,2e-3\n",
        "Aperture (m),note,Fracture ID\n0.25,wide open,9\n1.5e-3,,4\n2e-3,x,2\n",
        "num_connections perm aperture\n1 1e-9 1.5e-3\n3 1e-9 2e-3\n1 1e-9 0.25\n",
        "Aperture of each fracture\n1.5e-3\n2.0e-3\n0.25\n",
        "4;0,0015\n2;0,002\n9;0,25\n",
    ],
)
def test_layouts_of_a_property_file(tmp_path, text):
    assert read_property(saved(tmp_path, text), "aperture").on(np.array([4, 2, 9])).tolist() == [1.5e-3, 2e-3, 0.25]


@pytest.mark.parametrize("heading", ["aperture", "transmissivity"])
def test_the_transmissivity_file_of_dfnworks_counts_its_zones_from_zero(tmp_path, heading):
    path = saved(tmp_path, f"{heading}\n-0 0 0 2.5e-08\n-1 0 0 1.5e-08\n")
    assert read_property(path).on(np.array([1, 2])).tolist() == [2.5e-8, 1.5e-8]
    with pytest.raises(InputError, match="it holds the transmissivity"):
        read_property(path, "aperture")


def test_points_follow_their_header(tmp_path):
    for text in ("1 2 3\n4 5 6", "Wells\nname,Z [m],y,x\nnorth well,3,2,1\nB 2,6,5,4\n"):
        assert read_points(saved(tmp_path, text)).tolist() == [[1, 2, 3], [4, 5, 6]]
    with pytest.raises(InputError, match="line 2: a point is three numbers"):
        read_points(saved(tmp_path, "1 2 3\n4 5"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n2\n", "has 2 values, but the network has 3 fractures"),
        ("1\n0\n3\n", "line 2: the transmissivity must be positive"),
        ("1\nNaN\n3\n", "line 2: .*not a finite number"),
        ("1\n2 2\n3\n", "line 2: 2 values"),
        ("1 1\n2 1\n2 1\n", "no value for fracture 3"),
        ("1,5e-3\n2,1e-3\n3,2e-3\n", "may separate an id from a value, or be decimal"),
        ("aperture\n1\n2\n3\n", "it holds the aperture"),
        ("permeability\n-7 0 0 1 1 1\n", "it holds the permeability"),
        ("id,transmissivity\n1,\n2,\n3,\n", "line 2: 'transmissivity' must be a number, not ''"),
        ("id,transmissivity\n1\n2,1\n3,1\n", "line 2: 1 values under the 2 headings"),
        ("1,\n2,\n3,\n", "may separate an id from a value"),
        ("-7 0 0 1\n-7 0 0 1\n-9 0 0 1\n", "line 2: the zones must be"),
        ("id\n1\n2\n3\n", "it holds the ids"),
        ("values\n", "holds no numbers"),
    ],
)
def test_faults_in_a_property_file(tmp_path, text, message):
    with pytest.raises(InputError, match=f"file.txt.*{message}"):
        read_property(saved(tmp_path, text)).on(np.array([1, 2, 3]))


@pytest.mark.parametrize(
    "text",
    [
        "scenario,transmissivity.2,head.xmin\na,1.5e-6,\nb c,,1 + y\n",
        'Runs of May\r\n\r\nScenario;transmissivity.2;head.xmin;\r\na;1,5D-6;;\r\n;;;\r\n"b c";;1 + y;\r\n',
        "# note\nname\ttransmissivity.2\thead.xmin\na\t1.5e-6\t\nb c\t\t1 + y",
        'scenario, transmissivity.2, head.xmin\na, "1,5e-6",\nb c, , 1 + y\n',
    ],
)
def test_layouts_of_a_scenario_table(tmp_path, text):
    rows = [(row.name, row.values, row.fault) for row in read_scenarios(saved(tmp_path, text))]
    assert rows == [("a", {"transmissivity.2": 1.5e-6}, None), ("b c", {"head.xmin": "1 + y"}, None)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_guessed_code_page_is_announced(tmp_path, caplog, encoding):
    rows = read_scenarios(saved(tmp_path, "```\nscenario,factor\n\u00e9t\u00e9,2\n```\n", encoding=encoding))
    assert [row.name for row in rows] == ["\u00e9t\u00e9"]
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("reader", "name"),
    [(read_problem, "pumping_test.toml"), (read_property, "demo_aperture.dat"), (read_scenarios, "sweep.csv")],
)
def test_damaged_files_are_read_or_refused(tmp_path, reader, name):
    rng, content = random.Random(0), (CONFIGS / name).read_bytes().removeprefix(b"aperture\n")
    for _ in range(400):
        damaged = bytearray(content[: rng.choice([len(content), rng.randrange(len(content))])])
        for _ in range(rng.randint(0, 4)):
            at = rng.randint(0, len(damaged))
            damaged[at : at + rng.randint(0, 3)] = bytes([rng.choice(b'\0\xff\n\r\t ,;."#=[]-e09')])
        (tmp_path / name).write_bytes(damaged)
        try:
            reader(tmp_path / name)
        except InputError as error:
            assert name in str(error)
