"""All five kinds of table accept the same ways of saving, and name the same faults in the same words."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest

from dfnagg import InputError, read_network, read_property
from dfnagg.io.problems.scenario_table import read_scenarios
from dfnagg.io.problems.well_path import read_well_path
from dfnagg.io.tables.point_table import read_points


def network_values(path):
    network = read_network(path)
    centres = network.vertices.reshape(len(network), -1, 3).mean(axis=1)
    return np.column_stack([centres, network.properties["aperture"]])


def property_values(path):
    apertures = read_property(path, "aperture")
    return np.column_stack([apertures.ids, apertures.values])


def scenario_values(path):
    scenarios = read_scenarios(path)
    for scenario in scenarios:
        if scenario.fault:
            raise InputError(f"{scenario.place.partition(' (')[0]}: {scenario.fault}")
    values = [{key.lower(): value for key, value in scenario.values.items()} for scenario in scenarios]
    return np.array([[row["head.xmin"], row["aperture"]] for row in values])


class Kind(NamedTuple):
    """A clean table. Its first column is text, and its last is a length in metres."""

    read: Callable
    rows: list[str]
    expected: list


POINTS = ["name,x,y,z", "A,1.5,-2,0.25", "B,10,20.5,0.5"]
KINDS = {
    "network": Kind(
        network_values,
        ["name,x,y,z,dip,dip_direction,radius,aperture", "A,1.5,-2,3,60,120,8,0.25", "B,10,20.5,6,80,30,6.5,0.5"],
        [[1.5, -2, 3, 0.25], [10, 20.5, 6, 0.5]],
    ),
    "property": Kind(property_values, ["note,id,aperture", "A,4,0.25", "B,7,0.5"], [[4, 0.25], [7, 0.5]]),
    "points": Kind(read_points, POINTS, [[1.5, -2, 0.25], [10, 20.5, 0.5]]),
    "well": Kind(read_well_path, POINTS, [[1.5, -2, 0.25], [10, 20.5, 0.5]]),
    "scenarios": Kind(
        scenario_values, ["name,head.xmin,aperture", "A,-2,0.25", "B,20.5,0.5"], [[-2, 0.25], [20.5, 0.5]]
    ),
}


def each_line(text, change):
    return "".join(f"{change(line)}\n" for line in text.splitlines())


def each_cell(text, change):
    return re.sub(r"[^,\n]+", lambda cell: change(cell[0]), text)


def with_header(text, change):
    header, _, rows = text.partition("\n")
    return f"{change(header)}\n{rows}"


def decimal_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


def in_centimetres(text, change_header):
    return with_header(text.replace(",0.25\n", ",25\n").replace(",0.5\n", ",50\n"), change_header)


def over_units(header, unit, none=""):
    return f"{header}\n{f'{none},' * header.count(',')}{unit}"


def named(text, first):
    return text.replace("\nA,", f"\n{first},")


VARIANTS = {
    "clean": lambda text: text,
    # Encodings and line ends
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: named(text, "Äspö").encode("cp1252"),
    "carriage returns": lambda text: text.replace("\n", "\r"),
    "no last line end": lambda text: text.rstrip(),
    # Separators
    "semicolons": lambda text: text.replace(",", ";"),
    "bars": lambda text: text.replace(",", " | "),
    "tabs": lambda text: text.replace(",", "\t"),
    "aligned tabs": lambda text: with_header(text, lambda header: header.replace(",", "\t")).replace(",", "\t\t"),
    "indented by tabs": lambda text: each_line(text.replace(",", "\t"), lambda line: f"\t{line}"),
    "blanks": lambda text: each_line(text.replace(",", "   "), lambda line: f"  {line}"),
    "padding": lambda text: text.replace(",", " , "),
    "trailing separators": lambda text: each_line(text, lambda line: f"{line},,"),
    "commas over blanks": lambda text: with_header(text.replace(",", " "), lambda header: header.replace(" ", ",")),
    "blanks over commas": lambda text: with_header(text.replace(",", ", "), lambda header: header.replace(",", "")),
    # Numbers
    "decimal commas and semicolons": lambda text: decimal_commas(text.replace(",", ";")),
    "decimal commas and tabs": lambda text: decimal_commas(text.replace(",", "\t")),
    "decimal commas and blanks": lambda text: decimal_commas(text.replace(",", " ")),
    "decimal commas in quotes": lambda text: each_cell(text, lambda cell: f'"{decimal_commas(cell)}"'),
    "fortran": lambda text: text.replace("0.25", "2.5D-1"),
    "typeset": lambda text: text.replace("-2", "\u22122").replace(",", ",\u00a0"),
    # Text
    "quotes": lambda text: each_cell(text, lambda cell: f'"{cell}"'),
    "quotes and blanks": lambda text: named(text, '"pale granite"').replace(",", " "),
    "blanks within tabs": lambda text: named(text, "wall 2 north").replace(",", "\t"),
    "quoted separators": lambda text: named(text, '"no. 1, 2, 3; ""old"""'),
    "another separator in text": lambda text: named(text, "open; wet"),
    "mostly words": lambda text: re.sub(r"\n(\w),", r"\nthe long name of one of the rows of this table \1,", text),
    "a hash in text": lambda text: named(text, "F#1"),
    "a line break in a cell": lambda text: named(text, '"upper\n\nwall"'),
    # Lines that are no rows
    "blank rows": lambda text: "\n" + text.replace("\n", "\n \n,,,\n"),
    "titles": lambda text: f"Site 3 survey, 2024-05-01\nSecond draft\n\n{text}",
    "excel's sep": lambda text: "sep=;\n" + text.replace(",", ";"),
    "comments": lambda text: "# made today\n" + text.replace("\n", "\n# 1,2,3\n"),
    "comments after rows": lambda text: each_line(text, lambda line: f"{line}  # checked, twice"),
    "a disused header": lambda text: with_header(text, lambda header: f"# {header}\n{header}"),
    "markdown fences": lambda text: f"```csv\n{text}```\n",
    # Headers
    "upper case": lambda text: text.upper(),
    "title case": lambda text: with_header(text, str.title),
    "other spellings": lambda text: text.replace("aperture", "Hydraulic Aperture").replace(",z", ",Elevation"),
    "a header in a comment": lambda text: f"# {text}",
    "numpy": lambda text: f"# {text.replace(',', ' ')}",
    "reversed columns": lambda text: each_line(text, lambda line: ",".join(reversed(line.split(",")))),
    # Units
    "a unit in brackets": lambda text: in_centimetres(text, lambda header: f"{header} [cm]"),
    "a unit in words": lambda text: in_centimetres(text, lambda header: f"{header} (centimetres)"),
    "a unit as a suffix": lambda text: in_centimetres(text, lambda header: f"{header}_cm"),
    "a unit between blanks": lambda text: in_centimetres(text, lambda header: f"{header} [cm]").replace(",", " "),
    "a unit on a second line": lambda text: in_centimetres(text, lambda head: re.sub(r"(\w+)$", r'"\1\n(cm)"', head)),
    "a row of units": lambda text: in_centimetres(text, lambda header: over_units(header, "cm")),
    "a row of units and tabs": lambda text: in_centimetres(text, lambda head: over_units(head, "cm")).replace(
        ",", "\t"
    ),
    "a row of units and dashes": lambda text: in_centimetres(text, lambda header: over_units(header, "[cm]", "-")),
    "a row of dashes": lambda text: with_header(text, lambda header: over_units(header, "-", "-")),
    "a unit twice": lambda text: in_centimetres(text, lambda header: over_units(f"{header} [cm]", "cm")),
}


def saved(folder, content):
    path = folder / "table.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def clean_text(kind):
    return "\n".join(KINDS[kind].rows) + "\n"


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_way_of_saving_gives_the_same_values(tmp_path, kind, variant):
    values = KINDS[kind].read(saved(tmp_path, VARIANTS[variant](clean_text(kind))))
    assert values == pytest.approx(np.array(KINDS[kind].expected), rel=1e-13)


FAULTS = {
    "a long row": (
        lambda text: text.replace(",0.5\n", ",0.5,9\n"),
        r"line 3: \d values under the \d headings of line 1",
    ),
    "a short row": (lambda text: text.replace(",0.5\n", "\n"), r"line 3: \d values under the \d headings of line 1"),
    "no rows": (lambda text: text.partition("\n")[0], "line 1: no rows follow this header"),
    "an unknown unit": (
        lambda text: with_header(text, lambda header: f"{header} [mils]"),
        r"line 1: the unit of '\w+ \[mils\]' is unknown",
    ),
    "a word under a unit": (
        lambda text: in_centimetres(text, lambda header: f"{header} [cm]").replace(",50\n", ",open\n"),
        r"line 3: '\w+ \[cm\]' must be a number, not 'open'",
    ),
    "thousands": (
        lambda text: text.replace(",0.5\n", ',"1,250"\n'),
        "line 3: the mark in '1,250' may be for decimals or for thousands",
    ),
    "two marks": (lambda text: text.replace(",0.5\n", ',"1.250,5"\n'), "line 3: '1.250,5' is not a number"),
    "a line after a broken cell": (
        lambda text: named(text, '"upper\nwall"').replace(",0.5\n", ",0.5,9\n"),
        r"line 4: \d values under",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_has_one_message(tmp_path, kind, fault):
    damage, message = FAULTS[fault]
    with pytest.raises(InputError, match=rf"^\S*table\.txt, {message}"):
        KINDS[kind].read(saved(tmp_path, damage(clean_text(kind))))


@pytest.mark.parametrize("kind", KINDS)
def test_a_unit_that_only_a_comment_states_never_passes_unseen(tmp_path, caplog, kind):
    path = saved(tmp_path, "# all in feet\n" + clean_text(kind))
    message = "line 1: 'feet' is stated here"
    if kind in ("property", "scenarios"):
        KINDS[kind].read(path)
        assert message in caplog.text
    else:
        with pytest.raises(InputError, match=message):
            KINDS[kind].read(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,z,easting\n1,2,3,9\n4,5,6,9\n", "line 1: the columns 'x' and 'easting' both stand for the x"),
        ("x,y,h\n1,2,3\n4,5,6\n", "line 1: .* the columns x, y and z"),
    ],
)
def test_points_warn_of_what_a_well_refuses(tmp_path, caplog, text, message):
    assert read_points(saved(tmp_path, text)).tolist() == [[1, 2, 3], [4, 5, 6]]
    assert re.search(message, caplog.text)
    with pytest.raises(InputError, match=message):
        read_well_path(saved(tmp_path, text))


@pytest.mark.parametrize(
    "text",
    [
        "x,y,depth\n5,0,50\n",
        "# z y x\n-50 0 5\n",
        "x,y,z\nkm,m,cm\n0.005,0,-5000\n",
        "points x y z\n5 0 -50\n",
        "# x y z\na b c\n5 0 -50\n",
        '"z", "y", "x"\n\t"-50", "0", "5"\n',
        "2024-05-01\nz,y,x\n-50,0,5\n",
        "x,y,z,note\n5,0,-50\n",
    ],
)
def test_layouts_of_points(tmp_path, text):
    assert read_points(saved(tmp_path, text)).tolist() == [[5, 0, -50]]


@pytest.mark.parametrize(
    "text",
    [
        "# fracture apertures\n1,5e-3\n2,5e-1\n7,0\n",
        "# aperture values\n4 1.5e-3\n2 0.25\n9 7\n",
        "# id x y aperture\n-7 0 0 1.5e-3\n-8 0 0 0.25\n-9 0 0 7\n",
        "# aperture id\n7 9\n0.25 2\n1.5e-3 4\n",
        "aperture\nmm\n1.5\n250\n7000\n",
    ],
)
def test_titles_of_a_property_file_are_told_from_headers(tmp_path, text):
    assert read_property(saved(tmp_path, text), "aperture").on(np.array([4, 2, 9])).tolist() == [1.5e-3, 0.25, 7]


@pytest.mark.parametrize(
    ("text", "name", "values"),
    [
        ("name,transmissivity.2 (m2/d),rate.P [l/min],head.top [ft]\na,86400,60,10", "a", [1, 1e-3, 3.048]),
        ("name,T [m2/h],flux.xmin,3\n,,m2/min,cm2/s\na,3600,120,5", "a", [1, 2, 5e-4]),
        ("factor,name\n2,run #1", "run #1", [2]),
        ("name,factor\nnone,", "none", []),
        ("name,factor\nm,", "m", []),
        ("name\tfactor\n\t2", "1", [2]),
        ("name;factor;head.top\na;1,500;0.5", "a", [1.5, 0.5]),
        ("head.top\n1 + y", "1", ["1 + y"]),
    ],
)
def test_cells_of_scenarios(tmp_path, text, name, values):
    (scenario,) = read_scenarios(saved(tmp_path, text))
    assert (scenario.name, scenario.fault) == (name, None)
    assert list(scenario.values.values()) == pytest.approx(values)


@pytest.mark.parametrize("heading", ["head.x = 0", "head.tunnel (in)", "rate.well (north)", "head.A'", "factor.1,2"])
def test_a_scenario_heading_keeps_what_belongs_to_its_target(tmp_path, heading):
    (scenario,) = read_scenarios(saved(tmp_path, f'name,"{heading}"\na,2\n'))
    assert scenario.values == {heading: 2}
