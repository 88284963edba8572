"""Regions carry only their own part of the layout, and add up to the whole again."""

import io
from dataclasses import replace

import numpy as np
import pytest
from randomnets import random_polygons
from support import ROOT

from dfnagg import (
    InputError,
    Network,
    agglomerate,
    conform,
    mesh_network,
    read_mesh,
    read_network,
    summarise,
    write_mesh,
)
from dfnagg.io.stored.stage_file import write_stage_file
from dfnagg.mesh.parallel.regions import region_of, unite_regions
from dfnagg.mesh.validity import find_faults
from dfnagg.network.partition import bisect


def stored(mesh):
    """The bytes of a mesh's stage file."""
    write_stage_file(mesh, stream := io.BytesIO())
    return stream.getvalue()


def split(mesh, count):
    """A mesh as this many shards, each a compact region."""
    owner = bisect(mesh.layout.origins, np.bincount(mesh.sheet), count)[mesh.sheet]
    return [replace(region_of(mesh, np.flatnonzero(owner == i)), shard=(i + 1, count)) for i in range(count)]


@pytest.mark.parametrize("shares", [1, 2, 7, 16])
def test_shares_are_balanced_and_compact(shares):
    rng = np.random.default_rng(shares)
    points, weights = rng.random((4000, 3)) + 4e6, rng.integers(1, 20, 4000)
    owner = bisect(points, weights, shares)
    assert np.bincount(owner, weights) == pytest.approx(np.full(shares, weights.sum() / shares), rel=0.01)
    assert sum(np.prod(np.ptp(points[owner == share], axis=0)) for share in range(shares)) < 1


def test_one_heavy_point_leaves_no_share_empty():
    assert sorted(bisect(np.eye(5), np.array([1, 1, 1000, 1, 1]), 5)) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("seed", range(12))
def test_regions_conform_to_the_same_bytes_as_the_whole(seed, tmp_path):
    mesh = mesh_network(Network.from_polygons(random_polygons(seed)[0]), triangles=12)
    parts = []
    for part in split(mesh, min(3, len(mesh.layout.fracture_ids))):
        write_mesh(agglomerate(part, keep=0.3), tmp_path / "part.vtu")
        parts.insert(0, read_mesh(tmp_path / "part.vtu"))
        assert find_faults(parts[0]) == []
    assert stored(conform(*parts)) == stored(conform(agglomerate(mesh, keep=0.3)))


def test_conforming_regions_share_their_points_again():
    mesh = conform(mesh_network(read_network(ROOT / "data/demo.dat"), size=2))
    united = unite_regions(split(mesh, 5)).mesh
    assert (len(united.points), len(united.edges.points)) == (len(mesh.points), len(mesh.edges.points))
    assert find_faults(replace(united, layout=replace(united.layout, region=None))) == []


def test_a_region_holds_part_of_the_layout_and_still_describes_the_whole(tmp_path):
    mesh = mesh_network(read_network(ROOT / "data/demo.dat"), size=2)
    part = split(mesh, 8)[0]
    assert len(part.layout.nodes) < len(mesh.layout.nodes) / 2
    own, whole = summarise(part), summarise(mesh)
    assert own["traces"] == whole["traces"] and own["clusters"]["largest"] == whole["clusters"]["largest"]
    numbers = part.layout.numbers._replace(nodes=part.layout.numbers.nodes[::-1])
    layout = replace(part.layout, region=part.layout.region._replace(numbers=numbers))
    write_mesh(replace(part, layout=layout), tmp_path / "bad.vtu")
    with pytest.raises(InputError, match=r"bad\.vtu: it is damaged: the array 'whole_nodes'"):
        read_mesh(tmp_path / "bad.vtu")
