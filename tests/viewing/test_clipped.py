"""Looking at a clipped or a flat domain."""

import json

import pytest
from shapes import network, strip, write_csv
from support import cli

from dfnagg import InputError, mesh_network, summarise


def test_info_counts_what_is_left(tmp_path):
    source = write_csv(tmp_path / "level.csv", strip(0, 1, 10, 1, 0, 10))
    summary = json.loads(cli("info", source, "--box", 0, 0, 0, 10, 10, 4, "--clip", "x+y<=15", "--json").stdout)
    assert (summary["area"], summary["p32"]) == pytest.approx((87.5, 1 / 4))
    mesh = mesh_network(network(strip(0, 1, 10, 1, 0, 10)), size=5, box=(0, 0, 0, 10, 10, 4), clip=[(1, 1, 0, 15)])
    assert summarise(mesh)["p32"] == pytest.approx(1 / 4)
    with pytest.raises(InputError, match="--clip is for networks"):
        summarise(mesh, clip=[(1, 1, 0, 15)])


def test_a_flat_domain_has_no_p32():
    assert summarise(network(strip(0, 0, 10, 6e-16)))["p32"] is None
    assert summarise(network(strip(0, 0, 1, 1)), clip=[(1, 0, -1, 0), (-1, 0, 1, 0)])["p32"] is None
