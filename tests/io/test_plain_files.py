"""The compiled reader of plain files gives just what the general one does, or leaves the file to it."""

import numpy as np
import pytest

from dfnagg import InputError, Network, Workers, write_network
from dfnagg.io.network_formats import plain
from dfnagg.io.networks import parse_network
from dfnagg.options import Reading

MARKS = [b"", b" ", b",", b"{", b"}", b"#", b"\n", b"\r", b"e", b"-", b".", b"9", b"x", b"e999", b"\t", b"nan"]


def outcome(content):
    try:
        network = parse_network(content, "net")
    except InputError as error:
        return str(error)
    arrays = network.vertices, network.offsets, network.ids, network.box, *network.properties.values()
    return [list(network.properties), *(None if array is None else array.tobytes() for array in arrays)]


@pytest.mark.parametrize("extension", [".dat", ".csv"])
@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
def test_both_readers_agree_on_files_with_and_without_faults(tmp_path, monkeypatch, extension, line_end):
    rng, path = np.random.default_rng(1), tmp_path / f"net{extension}"
    outlines = [rng.normal(size=(size, 3)) * 10.0 ** rng.integers(-25, 25, (size, 3)) for size in (4, 3, 5, 4)]
    write_network(Network.from_polygons(outlines, [4, 2, 9, 1], [0, 0, 0, 1, 1, 1], {"k": rng.random(4)}), path)
    content = path.read_bytes().replace(b"\n", line_end)
    monkeypatch.setattr(plain, "CHUNK", 300)
    assert np.array_equal(plain.parse(content, "net", Reading(), Workers(3)).vertices, np.vstack(outlines))

    files = [content, content.rstrip(), content[: content.index(b"#")].rstrip()]
    for at in rng.integers(len(content), size=300):
        files.append(content[:at] + MARKS[rng.integers(len(MARKS))] + content[at + rng.integers(3) :])
    outcomes = list(map(outcome, files))
    monkeypatch.setattr(plain, "parse", lambda *_: None)
    assert outcomes == list(map(outcome, files))
