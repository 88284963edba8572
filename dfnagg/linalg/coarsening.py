"""Classical algebraic coarsening (Ruge and Stüben, 1987) with direct interpolation, block by block.

Its second pass matters: a network hangs together by narrow links, and without it both ends of one may interpolate
from their own side only.
"""

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Bools, Floats
from dfnagg.linalg.blocks import Rows, Unsigned, blocks_of, rows_of
from dfnagg.linalg.matrices import Indices, row_starts
from dfnagg.runtime.jit import inner, integer, kernel
from dfnagg.runtime.team import Team

#: An unknown depends strongly on another if their entry is this share of the most negative in its row.
_STRONG = 0.5
#: A matrix whose strong entries come first in each row, and where they end.
Strong = tuple[Unsigned, Unsigned, Floats, Unsigned]


def coarsen(matrix: csr_matrix, team: Team) -> tuple[Bools, csr_matrix]:
    """The unknowns that are kept, and the interpolation from them. This reorders the entries within each row."""
    size = matrix.shape[0]
    blocks = [(block.start, block.stop) for block in blocks_of(size)]
    strong, chosen = (*rows_of(matrix), np.empty(size, np.uint32)), np.zeros(size, bool)

    def choose(block: tuple[int, int]) -> None:
        rows, entries = block[1] - block[0], _put_strong_first(strong, _STRONG, *block)
        dependants = np.full(rows, -1, np.int32), np.empty((entries, 2), np.int32)
        weights = np.zeros(rows, np.int32)
        _find_dependants(strong, block[0], *dependants, weights)
        buckets = np.full(2 * weights.max() + 1, -1, np.int32), np.empty((rows + entries, 2), np.int32)
        _first_pass(strong, block[0], dependants, weights, buckets, chosen)

    team.map(choose, blocks)
    kept, counts = chosen.copy(), np.empty(size, np.int32)
    team.map(lambda block: _second_pass(strong, *block, chosen, np.zeros(size, np.int32), kept), blocks)
    team.map(lambda block: _count_sources(strong, *block, kept, counts), blocks)
    starts, numbers = row_starts(counts), np.cumsum(kept, dtype=np.int32)
    columns, values = np.empty(starts[-1], np.int32), np.empty(starts[-1])
    team.map(lambda block: _interpolate(strong, *block, kept, numbers, (starts, columns, values)), blocks)
    return kept, csr_matrix((values, columns, starts), (size, numbers[-1]))


def galerkin_product(matrix: csr_matrix, interpolation: csr_matrix, team: Team) -> csr_matrix:
    """The matrix on the coarser space. Its rows are not sorted."""
    fine, size = interpolation.shape
    factors, counts = (
        (rows_of(interpolation.T.tocsr()), rows_of(matrix), rows_of(interpolation)),
        np.empty(size, np.int32),
    )

    def multiply(block: slice) -> list[tuple[Unsigned, Floats]]:
        row, last, pieces = block.start, block.stop, []
        while row < last:
            room = (last - row) * (2 * matrix.nnz // fine + 1)
            between, product = _accumulator(fine, fine), _accumulator(size, room + size)
            row, used = _multiply_rows(factors, row, last, between, product, room, counts)
            pieces.append((product[1][1 : used + 1].copy(), product[2][1 : used + 1].copy()))
        return pieces

    def store(number: int) -> None:
        at = starts[blocks[number].start]
        while results[number]:
            piece = results[number].pop(0)
            columns[at : at + len(piece[0])], values[at : at + len(piece[0])] = piece
            at += len(piece[0])

    blocks = blocks_of(size)
    results, starts = team.map(multiply, blocks), row_starts(counts)
    columns, values = np.empty(starts[-1], np.int32), np.empty(starts[-1])
    team.map(store, range(len(blocks)))
    return csr_matrix((values, columns, starts), (size, size))


#: Gathers the entries of sparse rows: each column's latest place, and the column and the value at each place from 1.
Accumulator = tuple[Unsigned, Unsigned, Floats]


def _accumulator(columns: int, entries: int) -> Accumulator:
    """Only the few pages that are used take memory."""
    return np.zeros(columns, np.uint32), np.empty(entries + 1, np.uint32), np.zeros(entries + 1)


@kernel
def _put_strong_first(strong: Strong, share: float, first: int, last: int) -> int:
    """Returns the number of strong entries."""
    (starts, columns, values, ends), count = strong, 0
    for row in range(first, last):
        least, end = 0.0, np.int64(starts[row])
        for at in range(starts[row], starts[row + 1]):
            least = values[at] if values[at] < least else least
        for at in range(starts[row], starts[row + 1]):
            column, value, place = columns[at], values[at], np.uint64(end)
            columns[at], values[at] = columns[place], values[place]
            columns[place], values[place] = column, value
            end += (value < share * least) & (column != row)
        ends[row], count = end, count + end - starts[row]
    return count


@kernel
def _find_dependants(strong: Strong, first: int, heads: Indices, links: Indices, counts: Indices) -> None:
    """List for each unknown of a block those in it that depend on it. A link is an unknown and the next link."""
    (starts, columns, _, ends), used = strong, 0
    for row in range(len(heads)):
        for at in range(starts[first + row], ends[first + row]):
            column = columns[at] - first
            if 0 <= column < len(heads):
                links[used, 0], links[used, 1], heads[column] = row, heads[column], used
                counts[column] += 1
                used += 1


@kernel
def _first_pass(
    strong: Strong,
    first: int,
    dependants: tuple[Indices, Indices],
    weights: Indices,
    buckets: tuple[Indices, Indices],
    kept: Bools,
) -> None:
    """Again and again, keep the unknown on which most depend, counting dropped ones twice, and drop those.

    `buckets` list the unknowns of each weight as `dependants` does. One that is decided has the weight 0.
    """
    (starts, columns, _, ends), (heads, links), (tops, stack) = strong, dependants, buckets
    used, top = len(weights), len(tops) - 1
    for row in range(len(weights) - 1, -1, -1):
        stack[row, 0], stack[row, 1], tops[weights[row]] = row, tops[weights[row]], row
    while top > 0:
        if tops[top] < 0:
            top -= 1
            continue
        row, tops[top] = stack[tops[top], 0], stack[tops[top], 1]
        if weights[row] == 0:
            continue
        kept[first + row], weights[row], link = True, 0, heads[row]
        while link >= 0:
            dropped, link = links[link, 0], links[link, 1]
            if weights[dropped] > 0:
                weights[dropped] = 0
                for at in range(starts[first + dropped], ends[first + dropped]):
                    other = columns[at] - first
                    if 0 <= other < len(weights) and weights[other] > 0:
                        weights[other] = weight = weights[other] + 1
                        stack[used, 0], stack[used, 1], tops[weight] = other, tops[weight], used
                        used, top = used + 1, weight if weight > top else top


@kernel
def _second_pass(strong: Strong, first: int, last: int, chosen: Bools, sources: Indices, kept: Bools) -> None:
    """Keep more unknowns, until each dropped one shares a kept one with every dropped one that it depends on.

    Of other blocks, only what the first pass has `chosen` is known.
    """
    starts, columns, _, ends = strong
    for row in range(first, last):
        if kept[row]:
            continue
        for at in range(starts[row], ends[row]):
            other = columns[at]
            if kept[other] if first <= other < last else chosen[other]:
                sources[other] = row + 1
        added = -1
        for at in range(starts[row], ends[row]):
            other, shared = columns[at], False
            if sources[other] == row + 1:
                continue
            for beyond in range(starts[other], ends[other]):
                shared |= sources[columns[beyond]] == row + 1
            if shared:
                continue
            if added >= 0 or not first <= other < last:
                added = row
                break
            added, sources[other] = integer(other), row + 1
        if added >= 0:
            kept[added] = True


@kernel
def _count_sources(strong: Strong, first: int, last: int, kept: Bools, counts: Indices) -> None:
    starts, columns, _, ends = strong
    for row in range(first, last):
        count = 0
        for at in range(starts[row], ends[row]):
            count += kept[columns[at]]
        counts[row] = 1 if kept[row] else count


@kernel
def _interpolate(
    strong: Strong, first: int, last: int, kept: Bools, numbers: Indices, result: tuple[Indices, Indices, Floats]
) -> None:
    """The kept strong neighbours stand for all negative entries, and positive ones go to the diagonal.

    `numbers` counts the kept unknowns from 1.
    """
    (starts, columns, values, ends), (places, sources, weights) = strong, result
    for row in range(first, last):
        place = np.int64(places[row])
        if kept[row]:
            sources[place], weights[place] = numbers[row] - 1, 1.0
            continue
        negative = positive = used = 0.0
        for at in range(starts[row], starts[row + 1]):
            negative += values[at] if values[at] < 0 else 0.0
            positive += values[at] if values[at] > 0 else 0.0
        for at in range(starts[row], ends[row]):
            if kept[columns[at]]:
                sources[place], weights[place] = numbers[columns[at]] - 1, values[at]
                place, used = place + 1, used + values[at]
        for entry in range(places[row], place):
            weights[entry] = weights[entry] / used * (-negative / positive)


@inner
def _add_row(matrix: Rows, row: int, factor: float, sums: Accumulator, begun: int, used: int) -> int:
    """Add to the row that fills the places after `begun`, up to `used`. Returns the last place now in use."""
    (starts, columns, values), (places, found, totals) = matrix, sums
    for at in range(starts[row], starts[row + 1]):
        column = columns[at]
        new = places[column] <= begun
        used += new
        place = np.uint32(used) if new else places[column]
        places[column], found[place] = place, column
        totals[place] += factor * values[at]
    return used


@kernel
def _multiply_rows(
    factors: tuple[Rows, Rows, Rows],
    row: int,
    last: int,
    between: Accumulator,
    product: Accumulator,
    room: int,
    counts: Indices,
) -> tuple[int, int]:
    """Rows of a product of three matrices, until they exceed the `room`. Returns the next row and the entries made."""
    ((starts, columns, values), middle, right), used = factors, integer(0)
    while row < last and used <= room:
        begun, reached = used, integer(0)
        for at in range(starts[row], starts[row + 1]):
            reached = _add_row(middle, columns[at], values[at], between, integer(0), reached)
        for place in range(1, reached + 1):
            column = between[1][place]
            used = _add_row(right, column, between[2][place], product, begun, used)
            between[0][column], between[2][place] = 0, 0.0
        counts[row], row = used - begun, row + 1
    return row, used
