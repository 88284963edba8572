"""A well's path from a file."""

import numpy as np
import pytest
from flows import conformed
from shapes import network

from dfnagg import InputError, read_problem, solve

PROBLEM = """
transmissivity = 2
boundary = {where = "all", head = 0}
[[well]]
path = "wells/path.dat"
radius = 0.01
rate = 1
"""


def problem_with(folder, text, encoding="utf-8", problem=PROBLEM):
    (folder / "wells").mkdir(exist_ok=True)
    (folder / "wells" / "path.dat").write_bytes(text.encode(encoding))
    (folder / "problem.toml").write_text(problem)
    return read_problem(folder / "problem.toml")


def test_thiems_head_where_a_bent_path_crosses_a_disc(tmp_path):
    turns = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    mesh = conformed(network(np.column_stack([np.cos(turns), np.sin(turns), 0 * turns])), size=0.3)
    solution = solve(mesh, problem_with(tmp_path, "3 3 4\n0 0 1\n0 0 -1\n2 0 -2\n"), 2)
    assert solution.report["well_head"]["well"] == pytest.approx(np.log(100) / (4 * np.pi), rel=3e-3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5 2 0\n1.5 3 -40",
        "Well KLX 2\r\n\r\n1.5D0, 2, 0 # collar\r\n1.5,2,0\r\n1.5,3,-40,\r\n",
        "points x y z\nid x y z dip\n1 1.5 2 0 90\n2 1.5 3 -40 88\n",
        "x;y;z\n1,5;2;0\n1,5;3;-40\n",
        "# z y x\n0 2 1.5\n-40 3 1.5\n",
        "MD,Easting,Northing,TVD,Inc\n0,1.5,2,0,0\n40.1,1.5,3,40,2\n",
        "station,x [cm],y [m],z [km]\ntop,150,2,0\nend,150,3,-0.04\n",
        "x,y,z\nmm,m,m\n1500,2,0\n1500,3,-40\n",
    ],
)
def test_layouts(tmp_path, text, encoding):
    path = problem_with(tmp_path, text, encoding).wells[0].path
    assert np.array(path) == pytest.approx(np.array([(1.5, 2, 0), (1.5, 3, -40)]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# soon\n", ": it holds no points"),
        ("0 0 0\n0 0 0\n", ", line 1: a well's path needs two or more points"),
        ("0 0 0\n1 1\n", ", line 2: a point is three numbers"),
        ("0 0 0\n1 1 1\n1 l 2\n", ", line 3: value 2, 'l', is not a number"),
        ("0 0 0\n1 1 1e99\n", ", line 2: a coordinate is beyond"),
        ("x,y,z\n0,0,0\n1,,1\n", ", line 3: 'y' must be a number"),
        ("x,y,md\n0,0,0\n1,1,1\n", ", line 1: a path needs the columns x, y and z"),
        ("MD INC AZI\n0 0 0\n100 2 45\n", ", line 1: 'MD INC AZI' heads a deviation survey"),
        ("# in feet\n0 0 0\n1 1 1\n", ", line 1: 'feet' is stated here"),
        ("x [miles],y,z\n0,0,0\n1,1,1\n", ".*unit of 'x .miles.' is unknown"),
    ],
)
def test_faults(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"problem.toml: \[\[well\]\] 1: .*path.dat{message}"):
        problem_with(tmp_path, text)


def test_the_file_may_be_named_in_a_table_and_must_exist(tmp_path):
    as_table = PROBLEM.replace('"wells/path.dat"', '{file = "wells/path.dat"}')
    assert problem_with(tmp_path, "0 0 0\n0 0 1", problem=as_table).wells[0].path == ((0, 0, 0), (0, 0, 1))
    with pytest.raises(InputError, match=r"absent\.dat: cannot read it"):
        problem_with(tmp_path, "", problem=PROBLEM.replace("path.dat", "absent.dat"))
