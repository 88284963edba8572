"""The box tree finds the overlaps that comparing all pairs does."""

import numpy as np

from dfnagg.geometry.boxtree import overlapping_pairs


def test_box_tree_against_all_pairs():
    low = np.random.default_rng(0).integers(0, 12, (400, 3)).astype(float)
    boxes = np.hstack([low, low + np.random.default_rng(1).integers(0, 9, (400, 3))])
    overlap = ((boxes[:, None, :3] <= boxes[:, 3:]) & (boxes[:, None, 3:] >= boxes[:, :3])).all(axis=2)
    assert np.array_equal(overlapping_pairs(boxes, boxes), np.argwhere(overlap))
