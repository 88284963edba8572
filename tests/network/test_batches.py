"""Work in batches gives what it would in one piece."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import ROOT

from dfnagg import Workers, arrays, read_network, trace_network
from dfnagg.geometry.boxtree import TooManyPairs, build_box_trees
from dfnagg.network import contacts, joints, noding, traces
from dfnagg.sorting import lexical_order


@pytest.mark.parametrize("digits", [3, 20])
def test_the_layout_depends_on_neither_batches_nor_threads(monkeypatch, digits):
    network = read_network(ROOT / "data" / "demo.dat")
    turned = Rotation.random(random_state=1).apply(network.vertices).round(digits)
    network = replace(network, vertices=turned, box=np.quantile(turned, [0.03, 0.97], axis=0))
    whole = trace_network(network, workers=Workers(1))
    monkeypatch.setattr(arrays.spans_of, "__defaults__", (20,))
    for module, name in ((joints, "BLOCK_LINES"), (noding, "BLOCK_LINES"), (contacts, "_BLOCK"), (traces, "_BLOCK")):
        monkeypatch.setattr(module, name, 7)
    parts = trace_network(network, workers=Workers(3))
    assert parts.layout.digest == whole.layout.digest and whole.layout.traces > 10
    assert all(map(np.array_equal, parts.constraints, whole.constraints))


def test_each_query_searches_its_own_group():
    rng = np.random.default_rng(0)
    low, sizes = rng.integers(0, 9, (400, 3)).astype(float), [0, 1, 16, 17, 0, 366]
    boxes, group = np.hstack([low, low + rng.integers(0, 6, low.shape)]), np.repeat(range(6), sizes)
    forest, asked = build_box_trees(boxes, np.cumsum([0, *sizes])), rng.integers(0, 6, 400)
    overlap = ((boxes[:, None, :3] <= boxes[:, 3:]) & (boxes[:, None, 3:] >= boxes[:, :3])).all(axis=2)
    for groups in (asked, group):
        expected = np.argwhere(overlap & (groups[:, None] == group))
        assert np.array_equal(forest.search(boxes, groups, len(expected)), expected)
        with pytest.raises(TooManyPairs):
            forest.search(boxes, groups, len(expected) - 1)


@pytest.mark.parametrize("groups", [1, 30, 5000])
def test_lexical_order(groups):
    group, first, second = np.random.default_rng(groups).integers(0, [groups, 9, 4], (3000, 3)).T
    assert np.array_equal(lexical_order(group, first, second), np.lexsort((second, first, group)))
