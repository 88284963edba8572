"""Classical algebraic coarsening (Ruge and Stüben, 1987) with direct interpolation, block by block.

The unknown i *depends strongly* on j if a_ij is below half of the most negative entry in row i. Coarsening splits the
unknowns into *coarse* ones (C-points), which make up the next level, and *fine* ones (F-points). The *sources* of a
fine unknown i are the coarse ones on which it depends strongly, and it is interpolated from them with the weights

    w_ij = -(a_ij / sum of a_ik over the sources k) (sum of the negative a_ik) / (sum of the positive a_ik).

The last sum includes the diagonal, so the weights add up to 1 where the row adds up to 0.

The first pass picks coarse unknowns greedily. The second adds more, until any two fine unknowns of which one depends
strongly on the other have a source in common. That pass matters: a network hangs together by narrow links, and without
it both ends of a link may interpolate from their own side only.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Bools, Floats
from dfnagg.linalg.blocks import blocks_of
from dfnagg.linalg.csr import Indices, Unsigned, csr_arrays, row_starts
from dfnagg.runtime.jit import integer, kernel
from dfnagg.runtime.team import Team

#: The share of a row's most negative entry beyond which an entry is strong.
_STRENGTH_THRESHOLD = 0.5


class CoarseSpace(NamedTuple):
    """The unknowns of the next level of multigrid, and the way back from them."""

    is_coarse: Bools
    #: Shape (unknowns, coarse unknowns).
    interpolation: csr_matrix


class StrongFirst(NamedTuple):
    """A sparse matrix in CSR form, with the strong entries of each row before its others."""

    starts: Unsigned
    columns: Unsigned
    values: Floats
    #: Where the strong entries of each row end.
    strong_ends: Unsigned


class UnknownLists(NamedTuple):
    """Singly linked lists of the unknowns of a block. The entry -1 ends a list."""

    #: The first entry of each list.
    heads: Indices
    #: Each entry's unknown, and the next entry of its list: shape (entries, 2).
    entries: Indices


def coarsen(matrix: csr_matrix, team: Team) -> CoarseSpace:
    """The coarse space for a matrix. This reorders the entries within each of its rows."""
    size = matrix.shape[0]
    blocks = blocks_of(size)
    strong = StrongFirst(*csr_arrays(matrix), np.empty(size, np.uint32))

    is_first_choice = np.zeros(size, bool)
    team.map(lambda rows: _choose_in_block(strong, rows, is_first_choice), blocks)

    is_coarse = is_first_choice.copy()

    def add_choices(rows: slice) -> None:
        marks = np.zeros(size, np.int32)
        _second_pass(strong, rows.start, rows.stop, is_first_choice, marks, is_coarse)

    team.map(add_choices, blocks)
    return CoarseSpace(is_coarse, _direct_interpolation(strong, is_coarse, team))


def _choose_in_block(strong: StrongFirst, rows: slice, is_coarse: Bools) -> None:
    """Find the strong entries of one block, and make the first pass over it as if there were no other blocks."""
    size = rows.stop - rows.start
    strong_count = _put_strong_first(strong, rows.start, rows.stop)
    dependants = _empty_lists(size, strong_count)
    measures = np.zeros(size, np.int32)
    _find_dependants(strong, rows.start, dependants, measures)
    # A measure can double at most, and each strong entry raises one measure once at most.
    buckets = _empty_lists(2 * measures.max() + 1, size + strong_count)
    _first_pass(strong, rows.start, dependants, measures, buckets, is_coarse)


def _empty_lists(count: int, room: int) -> UnknownLists:
    return UnknownLists(np.full(count, -1, np.int32), np.empty((room, 2), np.int32))


def _direct_interpolation(strong: StrongFirst, is_coarse: Bools, team: Team) -> csr_matrix:
    size = len(is_coarse)
    blocks = blocks_of(size)
    counts = np.empty(size, np.int32)
    team.map(lambda rows: _count_sources(strong, rows.start, rows.stop, is_coarse, counts), blocks)

    starts = row_starts(counts)
    columns = np.empty(starts[-1], np.int32)
    weights = np.empty(starts[-1])
    result = (starts, columns, weights)
    coarse_so_far = np.cumsum(is_coarse, dtype=np.int32)
    team.map(lambda rows: _fill_weights(strong, rows.start, rows.stop, is_coarse, coarse_so_far, result), blocks)
    return csr_matrix((weights, columns, starts), (size, coarse_so_far[-1]))


@kernel
def _put_strong_first(strong: StrongFirst, first: int, last: int) -> int:
    """Reorder the rows from `first` to `last`, and fill their `strong_ends`. Returns the number of strong entries."""
    starts, columns, values, strong_ends = strong
    count = 0
    for row in range(first, last):
        most_negative = 0.0
        for entry in range(starts[row], starts[row + 1]):
            most_negative = values[entry] if values[entry] < most_negative else most_negative
        end = np.int64(starts[row])
        for entry in range(starts[row], starts[row + 1]):
            # Weak entries are swapped too, which is harmless and spares a branch that cannot be predicted.
            place = np.uint64(end)
            is_strong = (values[entry] < _STRENGTH_THRESHOLD * most_negative) & (columns[entry] != row)
            columns[entry], columns[place] = columns[place], columns[entry]
            values[entry], values[place] = values[place], values[entry]
            end += 1 if is_strong else 0
        strong_ends[row] = end
        count += end - starts[row]
    return count


@kernel
def _find_dependants(strong: StrongFirst, first: int, dependants: UnknownLists, counts: Indices) -> None:
    """List and count, for each unknown of the block that starts at `first`, those in the block that depend on it."""
    starts, columns, _, strong_ends = strong
    heads, entries = dependants
    used = 0
    for row in range(len(heads)):
        for entry in range(starts[first + row], strong_ends[first + row]):
            column = columns[entry] - first
            if 0 <= column < len(heads):
                entries[used, 0] = row
                entries[used, 1] = heads[column]
                heads[column] = used
                used += 1
                counts[column] += 1


@kernel
def _first_pass(
    strong: StrongFirst,
    first: int,
    dependants: UnknownLists,
    measures: Indices,
    buckets: UnknownLists,
    is_coarse: Bools,
) -> None:
    """Repeatedly make the unknown of the greatest measure coarse, and its dependants fine.

    An unknown's *measure* is the number of its dependants, with the fine ones counted twice. It becomes 0 once the
    unknown is decided. `buckets` has a list for each measure. An unknown whose measure rises is put in its new bucket,
    and is passed over when it comes up in the old one.
    """
    starts, columns, _, strong_ends = strong
    dependant_heads, dependant_entries = dependants
    bucket_heads, bucket_entries = buckets
    size = len(measures)
    for row in range(size - 1, -1, -1):
        bucket_entries[row, 0] = row
        bucket_entries[row, 1] = bucket_heads[measures[row]]
        bucket_heads[measures[row]] = row
    used = size

    greatest = len(bucket_heads) - 1
    while greatest > 0:
        head = bucket_heads[greatest]
        if head < 0:
            greatest -= 1
            continue
        chosen = bucket_entries[head, 0]
        bucket_heads[greatest] = bucket_entries[head, 1]
        if measures[chosen] == 0:
            continue
        is_coarse[first + chosen] = True
        measures[chosen] = 0

        link = dependant_heads[chosen]
        while link >= 0:
            fine = dependant_entries[link, 0]
            link = dependant_entries[link, 1]
            if measures[fine] == 0:
                continue
            measures[fine] = 0
            # The undecided unknowns on which the new fine one depends become better candidates.
            for entry in range(starts[first + fine], strong_ends[first + fine]):
                other = columns[entry] - first
                if 0 <= other < size and measures[other] > 0:
                    raised = measures[other] + 1
                    measures[other] = raised
                    bucket_entries[used, 0] = other
                    bucket_entries[used, 1] = bucket_heads[raised]
                    bucket_heads[raised] = used
                    used += 1
                    greatest = raised if raised > greatest else greatest


@kernel
def _second_pass(
    strong: StrongFirst, first: int, last: int, is_first_choice: Bools, marks: Indices, is_coarse: Bools
) -> None:
    """Make more of a block's unknowns coarse, until each fine one shares a source with every fine one it depends on.

    Other blocks are changing meanwhile, so of them only the result of the first pass, `is_first_choice`, is read.
    `marks` is work space, and must start as zeros.
    """
    starts, columns, _, strong_ends = strong
    for row in range(first, last):
        if is_coarse[row]:
            continue
        source_mark = row + 1
        for entry in range(starts[row], strong_ends[row]):
            other = columns[entry]
            is_source = is_coarse[other] if first <= other < last else is_first_choice[other]
            if is_source:
                marks[other] = source_mark

        # One neighbour in the block that shares no source becomes coarse. In any other case, the row itself does.
        promoted = -1
        for entry in range(starts[row], strong_ends[row]):
            other = columns[entry]
            if marks[other] == source_mark:
                continue
            shares_a_source = False
            for others_entry in range(starts[other], strong_ends[other]):
                shares_a_source |= marks[columns[others_entry]] == source_mark
            if shares_a_source:
                continue
            if promoted >= 0 or not first <= other < last:
                promoted = row
                break
            promoted = integer(other)
            marks[other] = source_mark
        if promoted >= 0:
            is_coarse[promoted] = True


@kernel
def _count_sources(strong: StrongFirst, first: int, last: int, is_coarse: Bools, counts: Indices) -> None:
    """Count the entries in some rows of the interpolation. A coarse unknown is its own only source."""
    starts, columns, _, strong_ends = strong
    for row in range(first, last):
        count = 0
        for entry in range(starts[row], strong_ends[row]):
            count += 1 if is_coarse[columns[entry]] else 0
        counts[row] = 1 if is_coarse[row] else count


@kernel
def _fill_weights(
    strong: StrongFirst,
    first: int,
    last: int,
    is_coarse: Bools,
    coarse_so_far: Indices,
    interpolation: tuple[Indices, Indices, Floats],
) -> None:
    """Fill some rows of the interpolation. `coarse_so_far` is the cumulative sum of `is_coarse`."""
    starts, columns, values, strong_ends = strong
    weight_starts, sources, weights = interpolation
    for row in range(first, last):
        place = np.int64(weight_starts[row])
        if is_coarse[row]:
            sources[place] = coarse_so_far[row] - 1
            weights[place] = 1.0
            continue
        negative_sum = 0.0
        positive_sum = 0.0
        for entry in range(starts[row], starts[row + 1]):
            negative_sum += values[entry] if values[entry] < 0 else 0.0
            positive_sum += values[entry] if values[entry] > 0 else 0.0
        source_sum = 0.0
        for entry in range(starts[row], strong_ends[row]):
            if is_coarse[columns[entry]]:
                sources[place] = coarse_so_far[columns[entry]] - 1
                weights[place] = values[entry]
                place += 1
                source_sum += values[entry]
        for entry in range(weight_starts[row], place):
            weights[entry] = weights[entry] / source_sum * (-negative_sum / positive_sum)
