"""A traces file stands for its network, and damage to it never passes unseen."""

import io
from dataclasses import replace

import numpy as np
import pytest
from shapes import STEP, arch, network, strip, write_cells, write_csv
from support import ROOT, cli

from dfnagg import (
    InputError,
    agglomerate,
    conform,
    mesh_network,
    read_network,
    read_traces,
    trace_network,
    write_traces,
)
from dfnagg.io.stored import block_arrays
from dfnagg.io.stored.stage_file import write_stage_file

SAMPLE = ROOT / "tests" / "formats" / "v1.traces"


def as_bytes(mesh):
    write_stage_file(mesh, stream := io.BytesIO())
    return stream.getvalue()


def test_command_line(tmp_path):
    source, path = write_csv(tmp_path / "step.csv", *STEP), tmp_path / "step.traces"
    box, shard = ("--box", 0, 0, -1, 1.9, 1, 2), ("--size", 0.3, "--shard", "2/3")
    path.write_bytes(cli("traces", source, *box).stdout)
    expected = cli("mesh", source, *box, *shard).stdout
    assert cli("mesh", path, *shard).stdout == cli("mesh", *box, *shard, input=path.read_bytes()).stdout == expected
    assert f"{path}: --ellipses is for reading a network" in cli("mesh", path, "--ellipses", status=2).stderr
    assert f"{path}: it is a traces file, which only `dfnagg mesh`" in cli("info", path, status=2).stderr


@pytest.mark.parametrize("options", [{"size": 0.9, "grade": 3}, {"triangles": 20}, {}])
@pytest.mark.parametrize("curved", [False, True])
def test_shards_from_the_file_make_the_whole_mesh(tmp_path, monkeypatch, options, curved):
    monkeypatch.setattr(block_arrays, "BLOCK_ROWS", 7)
    fractures = read_network(ROOT / "data" / "demo.dat")
    if curved:
        walls = [strip(x, 0.2, x + 0.1, 1.3, 0.2, 0.7) for x in (-0.6, 0.1, 0.5)]
        cells = [*arch()[0], *(wall[half] for wall in walls for half in ([0, 1, 2], [0, 2, 3]))]
        arrays = {"fracture": [9] * 12 + [1, 1, 2, 2, 3, 3], "transmissivity": np.arange(1.0, 19)}
        fractures = read_network(write_cells(tmp_path / "arch.vtu", cells, **arrays))
    write_traces(trace_network(fractures), tmp_path / "net.traces")
    traces, whole = read_traces(tmp_path / "net.traces"), mesh_network(fractures, **options)
    assert as_bytes(mesh_network(traces, **options)) == as_bytes(whole)
    for shares in (3, 5):
        shards = [mesh_network(traces, **options, shard=(index + 1, shares)) for index in range(shares)]
        assert as_bytes(shards[1]) == as_bytes(mesh_network(fractures, **options, shard=(2, shares)))
        assert as_bytes(conform(*shards)) == as_bytes(conform(whole))


def test_a_shard_is_a_compact_region_that_knows_only_its_neighbours():
    places = np.random.default_rng(0).permutation(60)
    chain = network(*(strip(x - 0.1, x % 2, x + 1.1, 1 - x % 2) for x in places))
    shard = agglomerate(mesh_network(trace_network(chain), size=0.5, shard=(2, 4)), keep=0.5)
    own = np.sort(places[np.unique(shard.fracture) - 1])
    assert own.tolist() == list(range(15, 30)) and shard.layout.sheets == 17


def test_options_must_agree():
    traces = trace_network(network(*STEP), tolerance=1e-4)
    assert mesh_network(traces, size=1, tolerance=1e-4).history[0]["tolerance"] == 1e-4
    with pytest.raises(InputError, match=r"found with --tolerance 0\.0001; for another, give --tolerance to"):
        mesh_network(traces, tolerance=0)
    with pytest.raises(InputError, match="found without --box"):
        mesh_network(traces, box=[0, 0, 0, 1, 1, 1])


def test_the_sample_still_opens():
    mesh = mesh_network(read_traces(SAMPLE), size=0.8)
    assert mesh.layout.fracture_ids.tolist() == [7, 8, 9] and mesh.layout.properties["aperture"][2] == 3e-4
    assert (mesh.report["area"], mesh.report["trace_length"]) == pytest.approx((3.7, 2))


def test_any_damage_is_named(tmp_path):
    content, path = SAMPLE.read_bytes(), tmp_path / "bad.traces"
    flipped = (content[:at] + bytes([content[at] ^ 4]) + content[at + 1 :] for at in range(20, len(content), 11))
    for damaged in (*flipped, content[:18], content[:40], content[:-1], content + b"\0"):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"bad\.traces: it is damaged: .*; make it again"):
            read_traces(path).loaded()
    path.write_bytes(content[:16] + b"\3" + content[17:])
    with pytest.raises(InputError, match=r"format version 3, .* upgrade dfnagg"):
        read_traces(path)
    with pytest.raises(InputError, match="not a traces file"):
        read_traces(ROOT / "data" / "demo.dat")


@pytest.mark.parametrize("name, change", [("ends", 99), ("segment", -1), ("offsets", 1)])
def test_an_index_out_of_range_is_refused(tmp_path, name, change):
    traces = trace_network(network(*STEP))
    constraints = traces.constraints._replace(**{name: getattr(traces.constraints, name) + change})
    write_traces(replace(traces, constraints=constraints), tmp_path / "bad.traces")
    with pytest.raises(InputError, match="it is damaged"):
        mesh_network(read_traces(tmp_path / "bad.traces"), shard=(1, 2))
