"""Array types, and helpers for ragged lists.

A *ragged list* has rows of different lengths, such as the vertices of cells. It is stored as one flat array of entries
and its `offsets`: row `i` is `entries[offsets[i]:offsets[i + 1]]`.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def offsets_of(counts: Ints) -> Ints:
    """Where each row starts, with the total appended."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def row_of(offsets: Ints) -> Ints:
    """The row that each flat entry belongs to."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def following(offsets: Ints) -> Ints:
    """For each flat entry, the next one in its row, wrapping round. No row may be empty."""
    after = np.arange(1, offsets[-1] + 1)
    after[offsets[1:] - 1] = offsets[:-1]
    return after


def take_rows(offsets: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """The offsets of the chosen rows, and the flat entries that fill them."""
    counts = offsets[rows + 1] - offsets[rows]
    taken = offsets_of(counts)
    return taken, np.repeat(offsets[rows] - taken[:-1], counts) + np.arange(taken[-1])


def insert_after(offsets: Ints, entries: NDArray[Any], places: Ints, new: NDArray[Any]) -> tuple[Ints, NDArray[Any]]:
    """The offsets and entries of a ragged list with each new entry put after that at its place, in the same row.

    Several for one place keep their order. With cells as the rows, this inserts vertices into their sides.

    >>> offsets, entries = insert_after(np.array([0, 2, 4]), np.array([1, 2, 3, 4]), np.array([1, 1]), np.array([8, 9]))
    >>> offsets.tolist(), entries.tolist()
    ([0, 4, 6], [1, 2, 8, 9, 3, 4])
    """
    rows = offsets.searchsorted(places, side="right") - 1
    added = offsets_of(np.bincount(rows, minlength=len(offsets) - 1))
    return offsets + added, np.insert(entries, places + 1, new, axis=0)


def spans_of(offsets: Ints, size: int = 2**15) -> list[slice]:
    """Runs of whole rows with about `size` entries: by default, few enough to work on within the processor's cache.

    >>> spans_of(np.array([0, 2, 4, 20, 21]), 4)
    [slice(0, 2, None), slice(2, 3, None), slice(3, 4, None)]
    """
    cuts = np.searchsorted(offsets, np.arange(size, offsets[-1], size)).tolist()
    return [slice(*bounds) for bounds in pairwise(sorted({0, *cuts, len(offsets) - 1}))]


def span_rows(offsets: Ints, span: slice) -> tuple[Ints, slice]:
    """The offsets of a run of rows, and the slice of flat entries that fills them."""
    taken = offsets[span.start : span.stop + 1]
    return taken - taken[0], slice(taken[0], taken[-1])


class Pile:
    """An array that grows in place as rows are added, so that they are never held twice."""

    def __init__(self) -> None:
        self._bytes = bytearray()
        #: An array with no rows, of the type and row shape of the first that was added.
        self._like: NDArray[Any] = np.empty(0)

    def add(self, rows: ArrayLike) -> None:
        array = np.ascontiguousarray(rows)
        if not self._bytes:
            self._like = array[:0].copy()
        self._bytes += array.astype(self._like.dtype, casting="safe", copy=False).data

    @property
    def array(self) -> NDArray[Any]:
        """The rows. No more can be added while it lives."""
        return np.frombuffer(self._bytes, self._like.dtype).reshape(-1, *self._like.shape[1:])


def concatenated(results: Iterable[Sequence[ArrayLike]]) -> list[NDArray[Any]]:
    """The first arrays of all results joined, then the second, and so on. Each is let go once it is copied.

    >>> [array.tolist() for array in concatenated([([1], [[0.5, 2]]), ([2, 3], [[4.0, 5]])])]
    [[1, 2, 3], [[0.5, 2.0], [4.0, 5.0]]]
    """
    piles: dict[int, Pile] = defaultdict(Pile)
    for result in results:
        for place, rows in enumerate(result):
            piles[place].add(rows)
    return [pile.array for pile in piles.values()]


def flattened(arrays: Iterable[Ints]) -> Ints:
    """The entries of all these arrays in one, which is of integers even if there are none."""
    return np.concatenate([np.empty(0, np.int64), *map(np.ravel, arrays)])


def stable_order(keys: Ints) -> Ints:
    """The stable sorting order of non-negative keys; linear in time when they are small."""
    small = len(keys) > 0 and keys.max() < 2**16
    return np.argsort(keys.astype(np.uint16) if small else keys, kind="stable")


def distinct(numbers: Ints) -> Ints:
    """The numbers that occur, ascending. It is quickest when they come in sorted runs."""
    ordered = np.sort(numbers, kind="stable")
    return np.compress(np.diff(ordered, prepend=ordered[:1] - 1) != 0, ordered)


def sum_by(groups: Ints, values: Floats, count: int = 0) -> Floats:
    """The sum of the values in each group, for at least `count` groups."""
    return np.asarray(np.bincount(groups, values, count), np.float64)
