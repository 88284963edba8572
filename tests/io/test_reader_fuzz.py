"""Damaged files give a network or an InputError, and nothing else. DFNAGG_FUZZ multiplies the number of cases."""

import os
import random
import re
import warnings

import meshio
import numpy as np
import pytest
from samples import DISCS, GEOJSON, POREPY, SURFACES, TESSELLATED, TEXTS, TRACES, USER_ELLIPSES

from dfnagg.errors import InputError
from dfnagg.io.networks import parse_network, write_network
from dfnagg.network.network import Network
from dfnagg.options import Reading

CASES = 400 * int(os.environ.get("DFNAGG_FUZZ", "1"))
PIECES = [
    *(bytes([byte]) for byte in b'\n\r\t ,;|#"{}<>=-+.eD\\/\0\xff019'),
    *(b"nan", b"inf", b"1e308", b"1e999", b"-1", b"0", b"3", b"2.5", b"4294967296", b"9" * 30, b"\xef\xbb\xbf", b""),
    *(b"\nEND FRACTURE\n", b"\nf 1 2 3\n", b"\nv 1\n", b"\n# dfnagg: box\n", b"\n# dfnagg: columns id\n", b"\nOFF\n"),
]


def damaged(content, dice):
    for _ in range(dice.randint(1, 3)):
        at, lines = dice.randrange(len(content) + 1), content.splitlines(keepends=True) or [b""]
        words = list(re.finditer(rb"[\w.+-]+", content))
        match dice.randrange(6):
            case 0:
                content = content[:at]
            case 1:
                content = content[:at] + dice.choice(PIECES) + content[at + dice.randrange(3) :]
            case 2:
                lines[dice.randrange(len(lines))] = dice.choice([b"", dice.choice(lines)])
                content = b"".join(lines)
            case 3:
                content = content[:at] + dice.randbytes(1) + content[at + 1 :]
            case _ if words:
                word = dice.choice(words)
                content = content[: word.start()] + dice.choice(PIECES) + content[word.end() :]
    return content


def survives(content, **options):
    """Whether the content was read; if so, what came of it must be consistent."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            network = parse_network(content, "net", Reading(**options))
    except InputError as error:
        assert str(error).startswith("net") and "\n" not in str(error) and len(str(error)) < 400, content
        return False
    except Exception as error:
        raise AssertionError(content) from error
    assert network.vertices.shape == (network.offsets[-1], 3) and len(network.offsets) == len(network.owners) + 1, (
        content
    )
    assert network.vertices.dtype == np.float64 and network.offsets.dtype == network.ids.dtype == np.int64
    return True


@pytest.fixture
def sample(request, tmp_path):
    if request.param in TEXTS:
        return TEXTS[request.param].encode()
    if request.param == "ellipses":
        return b"0,0,0,1,1,1\n0,0,0,2,1,0.1,0.2,0.3,8\n" + POREPY.split()[0].encode()
    path, corners = tmp_path / request.param, np.eye(3)
    if request.param.startswith("own"):
        write_network(Network.from_polygons([corners, -corners], [4, 2], [0, 0, 0, 1, 1, 1], {"t": [1, 2]}), path)
    else:
        meshio.write(path, meshio.Mesh(corners, [("triangle", np.array([[0, 1, 2]], np.int32))]))
    return path.read_bytes()


@pytest.mark.parametrize("sample", [*TEXTS, "ellipses", "own.dat", "own.vtu", "zlib.vtu"], indirect=True)
def test_damaged_files(sample, request):
    dice, ellipses = random.Random(len(sample)), "ellipses" in request.node.name
    read = sum(survives(damaged(sample, dice), ellipses=ellipses) for _ in range(CASES))
    assert 0 < read < CASES


FURTHER = {
    **SURFACES,
    "tessellated": TESSELLATED,
    "discs": DISCS,
    "rectangles": "x;y;z;nx;ny;nz;length;height;rake;shape\nm;m;m;;;;m;m;deg;\n1;2;3;0;1;1;4;2,5;10;ellipse\n",
    "user ellipses": USER_ELLIPSES,
    "user rectangles": "nRectangles: 1\nCoordinates:\n{0,0,0} {1,0,0} {1,1,0} {0,1,0}\n",
    "eight numbers": "0,0,0,9,9,9\n1,2,3,2,1,0.1,0.2,0.3\n",
    "map": TRACES,
    "map in rows": "0 0 1 0.5 2 0\n0 1 2 2\n",
    "map in json": GEOJSON,
}


@pytest.mark.parametrize("kind", FURTHER)
def test_damaged_tables_and_surfaces(kind):
    dice, options = random.Random(kind), {"extrude": 1} if "map" in kind else {}
    read = sum(survives(damaged(FURTHER[kind].encode(), dice), **options) for _ in range(CASES // 2))
    assert 0 < read < CASES // 2


def test_a_line_of_control_characters_is_blank():
    assert survives(TEXTS["obj"].encode() + b"\x1e")


@pytest.mark.parametrize("kind", ["dfnworks", "polito", "fracman", "off"])
def test_a_file_with_counts_never_loses_a_fracture_silently(kind):
    content = TEXTS[kind].encode()
    for end in range(1, len(content)):
        if survives(content[:end]):
            assert np.diff(parse_network(content[:end], "net").offsets).tolist() == [4, 3]
