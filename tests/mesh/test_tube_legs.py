"""Legs fit together at a bend, and the stretch of a line in a leg is where its points are inside."""

import numpy as np
import pytest

from dfnagg.mesh.cutting.tube_legs import E0, E1, TubeLeg, outside_leg, spans_in_leg, unit_vectors


def test_legs_share_a_mitre_but_end_square_at_a_hairpin():
    path = np.array([(0.0, 0, 0), (1, 0, 0), (1, 1, 0), (1.1, 0, 0)])
    directions = unit_vectors(np.diff(path, axis=0))
    first, second, third = (TubeLeg.of(path, directions, number, 0.1) for number in range(3))
    assert [leg.is_square.tolist() for leg in (first, second, third)] == [[True, False], [False, True], [True, True]]
    assert first.gradients[E1] == pytest.approx(-second.gradients[E0])
    assert first.gradients[E1] == pytest.approx(np.array([1, 1, 0]) / np.sqrt(2) / 0.1)
    assert second.gradients[E1] == pytest.approx([0, 10, 0])


def test_spans_against_samples_along_the_lines():
    start, end = np.random.default_rng(0).uniform(-1.5, 1, (2, 300, 4))
    along = np.linspace(0.005, 0.995, 100)[:, None]
    is_inside = outside_leg(start + along[..., None] * (end - start)) < -0.1
    spans = spans_in_leg(start, end, depth=0.1)
    assert 0 < spans.has_length.sum() < 300
    assert np.array_equal((spans.first < along) & (along < spans.last), is_inside)
